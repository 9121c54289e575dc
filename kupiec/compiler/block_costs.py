"""What the block trellis's steps cost: rough nanoseconds a span, in a counting pass."""

from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Longs
from kupiec.engine.layouts import BLOCK

MULTIPLY_ADD = 0.2  # one entry of a block or a matrix
LINK = 0.8
LOOKUP = 5.0
ROW = 1.5  # the upkeep of one symbol
WORD_PAIR = 1.0
SPLIT = 0.6  # of one listed pair
BANDED_SPLIT = 0.35
STEP = 3.0  # Each step's own upkeep is shared by the spans of a width.
PAIRS_IN_A_TILE = 25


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
    by_span += LINK * parents * np.ceil(pairs / PAIRS_IN_A_TILE)
    return by_span, MULTIPLY_ADD * (1.3 * pairs + 1.5 * (lefts + rights))


def _third_padded(count: Longs) -> Floats:
    """One of the three passes has its vectors along this axis."""
    return count + -count % BLOCK / 3
