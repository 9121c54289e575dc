"""NLTK's `LeftCornerChartParser`."""

import math
import time
from functools import cache

import nltk

from benchmarks.timing import Timed


def count_parses(text, corpus):
    """Only filling the chart is timed. Counting its parses afterwards is our check."""
    grammar = nltk.CFG.fromstring(text)
    parser = nltk.LeftCornerChartParser(grammar)
    seconds, counts = 0.0, []
    for sentence in corpus:
        started = time.perf_counter()
        try:
            chart = parser.chart_parse(sentence)
        except ValueError:  # An unknown word.
            chart = None
        seconds += time.perf_counter() - started
        counts.append(0 if chart is None else _parses_in(chart, grammar.start()))
    return Timed(seconds, counts).per(len(corpus))


def _parses_in(chart, start):
    @cache
    def count(edge):
        return sum(math.prod(map(count, children)) for children in chart.child_pointer_lists(edge))

    roots = chart.select(start=0, end=chart.num_leaves(), lhs=start)
    return sum(count(edge) for edge in roots if edge.is_complete())
