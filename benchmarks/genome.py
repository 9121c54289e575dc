"""Folds a long random RNA with `max_span`. As a program, it prints its peak memory."""

import sys

import numpy as np

from benchmarks.timing import timed
from kupiec import rna
from kupiec.training.monitor import peak_memory

SPAN = 200
WAYS = {
    "most probable": lambda grammar, text: len(rna.fold(grammar, text, None, SPAN)),
    "MEA": lambda grammar, text: len(rna.fold(grammar, text, 2, SPAN)),
    "pair probabilities": lambda grammar, text: rna.pair_probs(grammar, text, SPAN).shape[0],
}


def folding(way, length):
    """The time is for one base."""
    grammar = rna.grammar("g6")
    sequence = "".join(np.random.default_rng(0).choice(list("ACGU"), length))
    WAYS[way](grammar, sequence[: 3 * SPAN])
    return lambda: timed(WAYS[way], grammar, sequence).per(length)


if __name__ == "__main__":
    folding(sys.argv[1], int(sys.argv[2]))()
    print(peak_memory())
