"""The arrays that describe a grammar to the item trellis."""

from typing import NamedTuple

from kupiec.core.arrays import Bools, Ints, Longs
from kupiec.engine.layouts import Relation, SharedLayout


class Mirror(NamedTuple):
    """The grammar read from right to left, with the fields of a sparse layout that `Neighbours`
    takes. What it says comes after a word then comes before it."""

    symbols: SharedLayout
    phrasal: Bools
    last_of: Relation
    followers: Relation
    corners: Relation


class Budget(NamedTuple):
    """The work that finding a sentence's items may take, in bytes written.

    `chart` is the work that takes as long as a full chart would: a word, a span and a split. Each
    word earns its part of that, up to `most_a_word`. A small part of it, up to `most_ahead`, may be
    spent before it is earned.
    """

    chart: tuple[float, float, float]
    most_a_word: float
    most_ahead: float


class ItemLayout(NamedTuple):
    """Rules of one or two symbols, by parent. The child of a unary rule has the lower number.

    `root` is above the start symbol, and in no rule's right side.
    """

    symbols: SharedLayout
    root: int
    offsets: Longs
    left: Ints
    right: Ints  # NO_CHILD in a unary rule
    slots: Longs  # of the weights
    run_ends: Ints  # where the binary rules with the same parent and left child end
    mirror: Mirror
    budget: Budget
