"""Helmut Schmid's BitPar."""

import math
import re
import subprocess

from benchmarks.peers.programs import SECONDS_ALLOWED
from benchmarks.timing import Timed

TOLERANCE = 1e-5  # It prints six digits.


def parse(program, grammar, corpus, folder):
    """Best parses, by its own clock, which starts once the grammar is loaded."""
    rules, lexicon = folder / "grammar.gram", folder / "grammar.lex"
    grammar.save(rules, "bitpar")
    # -mlp 0 keeps a word's unlikely tags.
    command = [program, "-v", "-vp", "-mlp", "0", rules, lexicon]
    text = "".join("\n".join(sentence) + "\n\n" for sentence in corpus)
    done = subprocess.run(
        command, input=text, capture_output=True, encoding="utf-8", timeout=SECONDS_ALLOWED
    )
    clock = re.search(r"raw cpu time (\S+)", done.stderr)
    assert clock, done.stderr
    in_base_10 = re.findall(r"logvitprob=(\S+)", done.stdout)
    scores = [[float(score) * math.log(10)] for score in in_base_10]
    return Timed(float(clock[1]), scores).per(len(corpus))
