"""The arrays that describe a grammar to each trellis.

Every grammar here is binary, with no empty rules and no unary cycles. Its weights are one flat
array that starts with the lexicon's; a layout's `*_weights` fields say where the others start.
The gradient has the same shape.
"""

from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kupiec.core.arrays import Bools, Floats, Ints, Longs

BLOCK = 8  # KP_BLOCK in csrc/primitives.h


class Semiring(IntEnum):
    """As in csrc/primitives.h."""

    SUM = 0
    MAX = 1
    LOG_SUM = 2


class Task(IntEnum):
    """What a trellis is asked for, as in trellis.pxd."""

    SCORING = 0
    COUNTING = 1
    PARSING = 2
    INSPECTING = 3  # Like counting, with outside values even where inside ones are zero.
    TRACING = 4  # The best path alone, on the Markov trellis.


class Status(IntFlag):
    """What went wrong in a sentence, as in trellis.pxd."""

    UNDERFLOW = 1  # Some value was flushed to zero, which may not matter.
    OUT_OF_RANGE = 2  # The result is wrong.
    TOO_LARGE = 4
    STOPPED = 8
    ENDLESS = 16  # A derivation is too long to write down.


class Relation(NamedTuple):
    """Key k leads to `symbols[offsets[k]:offsets[k + 1]]`. A lexicon's keys are words."""

    offsets: Longs
    symbols: Ints


class Unary(NamedTuple):
    """Unary rules, sorted so that a symbol is complete before it is used."""

    parents: Ints
    children: Ints
    weights: int


class SharedLayout(NamedTuple):
    """What every trellis needs. A `constituent` may not cross a bracket."""

    constituent: Bools
    start: int
    lexicon: Relation
    unary: Unary
    weight_count: int


class Copies(NamedTuple):
    """The rules that have the weight of one of the user's, or of 1 if the origin is negative."""

    slots: Longs
    origins: Ints


class SparseLayout(NamedTuple):
    """A long rule is its first symbol and a tail, and the tails form a prefix trie.

    A rest is the weighted sum of the tails that follow one first symbol under one parent. Numbers
    run over symbols (children first), then rests, then trie nodes; a tail of one symbol is that
    symbol. Each `*_offsets` array groups the array after it.
    """

    symbols: SharedLayout
    phrasal: Bools  # by symbol: can it cover more than one word?
    unary_offsets: Longs  # by child
    rest_firsts: Ints
    rest_parents: Ints
    opening_offsets: Longs  # by symbol: the rests with a tail that opens with it
    openings: Ints
    tail_offsets: Longs  # by rest
    tails: Ints
    tail_weights: int
    step_offsets: Longs  # by step: the nodes of one depth that end in one symbol
    node_parents: Ints
    node_users: NDArray[np.uint64]  # bit s % 64 is set if first symbol s needs the node
    step_symbols: Ints
    step_depths: Ints
    symbol_step_offsets: Longs  # by symbol
    symbol_steps: Ints
    last_of: Relation  # by symbol: the parents of the rules that end in it
    followers: Relation  # by symbol: those that come next to it in some rule
    corners: Relation  # by symbol: those that its rules begin with


class Arcs(NamedTuple):
    """Rules `source -> word_symbol target`, grouped by word symbol."""

    offsets: Longs
    sources: Ints
    targets: Ints


class ChainLayout(NamedTuple):
    """States are numbered from 0 here, and from `word_symbols` in `symbols`.

    The target `states` stands for the end of the text. Without `arcs`, word symbol s leads to state
    s or the end, and the weights are indexed [to the end?, word symbol, source], both `padded`.
    """

    symbols: SharedLayout
    word_symbols: int
    states: int
    padded: int
    arcs: Arcs | None
    arc_weights: int
    full_words: Bools  # by word: does its lexicon row list every word symbol, in order?


NO_CHILD = -1
NO_ORIGIN = -1
ORIGIN_ON_RIGHT = -2


class ForestLayout(NamedTuple):
    """The binary rules with their unary cycles and empty children, for reading off derivations.

    Symbol s has the rules from `offsets[2 * s]` that stay within a span, then from
    `offsets[2 * s + 1]` those that split it. Symbols from `first_empty` on derive nothing. A
    rule's origin is the user's rule that it stands for, if any; its weight is that rule's.
    """

    offsets: Longs
    left: Ints
    right: Ints
    origins: Ints
    run_ends: Ints  # by rule: where the rules with its parent and left child end
    lexicon: Relation
    lexicon_origins: Ints
    first_empty: int
    empty_start: int


class Automaton(NamedTuple):
    """For `RowOfPieces`. A move reads one piece from one state, and its arcs lead to others."""

    initial: Floats  # by state; all weights are logs
    final: int
    move_states: Longs
    move_pieces: Longs
    arc_moves: Longs
    arc_states: Longs
    arc_weights: Floats
