"""What the block trellis's steps cost: rough nanoseconds a span, in a counting pass."""

from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Longs
from kupiec.engine.layouts import BLOCK

# Listed rules cost far more than their arithmetic, because each fetches a row of its own.
MULTIPLY_ADD = 0.16  # one entry of a block or a matrix
LINK = 2.0
LOOKUP = 10.0
ROW = 5.0  # the upkeep of one symbol
WORD_PAIR = 3.0
SPLIT = 2.0  # of one listed pair
BANDED_SPLIT = 0.5
BLOCK_CHILD = 1.5  # at each split
STEP = 5.0  # Each step's own upkeep is shared by the spans of a width.
TILE = 5  # A block's children go this many of each side at a time.
CROWDING_ROWS, MOST_CROWDING = 1000, 10.0  # With more rows, less of the chart stays in cache.


class Setting(NamedTuple):
    """The sentences that a layout is made for."""

    length: float
    banded: bool

    @property
    def splits(self) -> float:
        """The mean for a span."""
        return self.length / 3

    @property
    def split_cost(self) -> float:
        return BANDED_SPLIT if self.banded else SPLIT

    def total(self, steps: list[float], pairs: int, rows: int) -> tuple[float, float, float]:
        """A whole layout's cost for a word, a span and a split, fitted to the sweep's grammars.

        `steps` has those of all but the listed `pairs` of phrases.
        """
        crowding = min(rows / CROWDING_ROWS, MOST_CROWDING)
        by_span = 0.4 * steps[1] + (1.5 * pairs if self.banded else 0.0)
        by_split = 0.9 * steps[2] + (0.65 if self.banded else 1.25) * pairs
        return 0.4 * steps[0], (1 + 0.8 * crowding) * by_span, (1 + 1.5 * crowding) * by_split


def matrix_cost(parents: Longs, children: Longs) -> Floats:
    return STEP + MULTIPLY_ADD * parents * _third_padded(children) + LINK * (parents + children)


def block_cost(parents: Longs, lefts: Longs, rights: Longs) -> tuple[Floats, Floats]:
    """For a span, and for each of its splits."""
    pairs = lefts * rights
    by_span = STEP + MULTIPLY_ADD * pairs * (_third_padded(parents) + 4)
    by_span += LINK * parents * np.ceil(lefts / TILE) * np.ceil(rights / TILE)
    return by_span, MULTIPLY_ADD * pairs + BLOCK_CHILD * (lefts + rights)


def _third_padded(count: Longs) -> Floats:
    """One of the three passes has its vectors along this axis."""
    return count + -count % BLOCK / 3
