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
