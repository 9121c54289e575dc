"""What an evaluator returns."""

from typing import NamedTuple

from kupiec.core.arrays import Bools, Floats, Ints, Longs
from kupiec.core.batch import Batch
from kupiec.errors import LimitError


class Scores(NamedTuple):
    """A log probability for each sentence, and a count for each rule if counts were asked for.

    The sentences in `too_large` did not fit in memory, and have -inf.
    """

    log_probs: Floats
    counts: Floats
    too_large: Longs


class Derivations(NamedTuple):
    """Derivation d is `rules[offsets[d]:offsets[d + 1]]`, in preorder.

    Sentence s has the derivations from `first[s]` up to `first[s + 1]`.
    """

    rules: Ints
    offsets: Longs
    log_probs: Floats
    first: Longs
    too_large: Longs


class Paths(NamedTuple):
    """A label for each token, which is -1 throughout a sentence that is not `possible`."""

    labels: Longs
    possible: Bools
    too_large: Longs


class Posteriors(NamedTuple):
    """Each sentence's log probability, and its posteriors [symbol, start, end].

    Those of a sentence in `too_large` are read-only zeros that take no memory.
    """

    log_probs: Floats
    spans: list[Floats]
    too_large: Longs


class Chart(NamedTuple):
    """Log inside and outside weights, indexed [symbol, start, end]."""

    log_prob: float
    inside: Floats
    outside: Floats


def chart_too_large(length: int) -> LimitError:
    return LimitError(f"the chart of a sentence of {length:,} tokens does not fit in memory")


def require_room(too_large: Longs, batch: Batch) -> None:
    """Refuse a result from which sequences are missing for lack of memory."""
    if len(too_large):
        index = too_large[0]
        which = f"sequence {index}," if len(batch) > 1 else "the sequence,"
        raise LimitError(f"{which} of {batch.lengths[index]} symbols, exceeds the memory")
