"""A grammar as the block trellis takes it: steps, which run in order on the spans of each width.

Steps that join two spans come first, and linear maps within a span after them. Every step adds to
its parents, and a symbol is complete before a step reads it.
"""

from typing import NamedTuple

from kupiec.core.arrays import Ints
from kupiec.engine.layouts import SharedLayout


class Pairs(NamedTuple):
    """The rules `parents[r] -> left[r] right[r]`, each of weight 1.

    A side has word symbols only, or none. No phrase among the children is below `shortest` words.
    """

    parents: Ints
    left: Ints
    right: Ints
    shortest: int


class Block(NamedTuple):
    """Every rule `parent -> left right`, with the weights at [left, right, parent].

    The children are all phrases or all word symbols, and none is below `shortest` words.
    """

    parents: Ints
    left: range
    right: range
    shortest: int
    weights: int


class Links(NamedTuple):
    """The rules `parents[r] -> children[r]`, with the weights at [r]."""

    parents: Ints
    children: Ints
    weights: int


class Matrix(NamedTuple):
    """Every rule `parent -> child`, with the weights at [parent, child]."""

    parents: Ints
    children: Ints
    weights: int


class Lookup(NamedTuple):
    """One rule `parent -> child`, whose weight depends on the words at the ends of the span.

    The word before the span, its first, its last and the one after it each have a letter, which is
    0 if there is no such word. The weight is at the sum of those letters times the `strides`.
    """

    parents: Ints
    children: Ints
    weights: int
    letters: Ints  # by word
    strides: tuple[int, int, int, int]


class Readout(NamedTuple):
    """No rules: it reads off the summed posteriors of these phrases. It is the first step."""

    parents: Ints


class Pieces(NamedTuple):
    """No rules: these phrases are the pieces of something longer than the chart's widest span.

    It hands their values out, and takes their posteriors back in. It is the last step.
    """

    parents: Ints


Step = Pairs | Block | Links | Matrix | Lookup | Readout | Pieces


class BlockLayout(NamedTuple):
    """The first `word_symbols` symbols cover one word only; the rest are phrases.

    Symbols outside `named` are the layout's own helpers. The last axis of a block's or a matrix's
    weights is padded to whole vectors. If `banded`, pairs are summed as suits long sentences.
    The chart has no span of more than `widest` words, so its size is linear beyond that length.
    """

    symbols: SharedLayout
    word_symbols: int
    named: range
    steps: list[Step]
    banded: bool
    widest: int = 2**62
