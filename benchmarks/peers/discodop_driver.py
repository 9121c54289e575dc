"""Runs in disco-dop's Python, which need not have kupiec. Speaks JSON on the standard streams."""

import json
import sys
import time

from discodop import kbest, pcfg
from discodop.containers import Grammar

rules, lexicon, start, k, corpus = json.load(sys.stdin)
grammar = Grammar(rules, lexicon, start=start)
started = time.perf_counter()
found = [kbest.lazykbest(pcfg.parse(sentence, grammar)[0], k) for sentence in corpus]
seconds = time.perf_counter() - started
json.dump([seconds, [[(tree, -cost) for tree, cost in parses] for parses in found]], sys.stdout)
