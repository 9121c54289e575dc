"""What all layouts share: numbering symbols, and finding each rule a place in the weights."""

from typing import NamedTuple

import numpy as np

from kupiec.compiler.analysis import heights
from kupiec.compiler.cycles import Closed
from kupiec.compiler.horn import depths
from kupiec.compiler.rules import Rules
from kupiec.core.arrays import Bools, Ints, Longs, group_by, stable_order
from kupiec.engine.blocks.layout import BlockLayout
from kupiec.engine.items.layout import ItemLayout
from kupiec.engine.layouts import (
    BLOCK,
    ChainLayout,
    Relation,
    SharedLayout,
    SparseLayout,
    Unary,
)


class NumberedLayout(NamedTuple):
    """A layout, with each symbol's number in it (or -1) and each rule's slot in its weights.

    `cost` estimates the nanoseconds for counting, a word, a span and a split.
    """

    layout: BlockLayout | SparseLayout | ChainLayout | ItemLayout
    numbers: Ints
    slots: Longs
    cost: tuple[float, float, float]


def whole_blocks(count: int) -> int:
    """The count, rounded up to the primitives' block size."""
    return -(-count // BLOCK) * BLOCK


def used_symbols(rules: Rules) -> Bools:
    """The start symbol and every symbol in a rule."""
    used = np.zeros(rules.symbol_count, bool)
    used[rules.lhs] = used[rules.rhs[rules.rhs >= 0]] = used[rules.start] = True
    return used


def symbols_above(rules: Rules, seeds: Ints) -> Bools:
    """These symbols, and all that lead to one of them by unary rules."""
    seeds = np.flatnonzero(np.bincount(seeds)).astype(np.int32)
    heads = np.concatenate([seeds, rules.lhs[rules.unary]], dtype=np.int32)
    body = np.concatenate([np.full(len(seeds), -1), rules.first[rules.unary]], dtype=np.int32)
    clauses = np.arange(len(heads) + 1, dtype=np.int64)
    return depths(heads, clauses, body, rules.symbol_count) >= 0


def phrasal_symbols(closed: Closed) -> Bools:
    """Which symbols can cover more than one word, and their entries, which hold their outsides."""
    phrasal = symbols_above(closed.rules, closed.rules.lhs[closed.rules.lengths > 1])
    phrasal[closed.entries] |= phrasal[: len(closed.entries)]
    return phrasal


def unary_heights(rules: Rules) -> Ints:
    """A rank that puts the child of each unary rule below its parent."""
    return heights(rules.lhs[rules.unary], rules.first[rules.unary], rules.symbol_count)


def ordered_unary(rules: Rules, unary: Longs) -> Longs:
    """These unary rules, sorted so that a symbol is complete before it is used."""
    return unary[np.argsort(unary_heights(rules)[rules.first[unary]], kind="stable")]


def numbering(order: Longs, symbols: int) -> Ints:
    """Each symbol's place in the order, or -1."""
    numbers = np.full(symbols, -1, np.int32)
    numbers[order] = np.arange(len(order))
    return numbers


def lexicon_of(rules: Rules, numbers: Ints, words: int) -> tuple[Relation, Longs]:
    """The lexicon, and the rule of each of its entries."""
    lexical = np.flatnonzero(rules.lexical)
    lexical = lexical[stable_order(numbers[rules.lhs[lexical]], len(numbers))]
    order, offsets = group_by(~rules.first[lexical], words)
    return Relation(offsets, numbers[rules.lhs[lexical[order]]]), lexical[order]


class Slots:
    """Hands out the places in a layout's weights, starting with the lexicon and unary rules."""

    def __init__(self, rules: Rules, numbers: Ints, words: int, unary: Longs) -> None:
        self._rules, self._numbers = rules, numbers
        self._slots = np.full(len(rules), -1, np.int64)
        self._count = 0
        self.lexicon, by_word = lexicon_of(rules, numbers, words)
        self.append(by_word)
        self._unary = Unary(
            numbers[rules.lhs[unary]], numbers[rules.first[unary]], self.append(unary)
        )

    def append(self, rules: Longs) -> int:
        """Give these rules the next places, in order. Returns the first."""
        return self.block(rules, np.arange(len(rules)), len(rules))

    def block(self, rules: Longs, places: Longs, size: int) -> int:
        """Put these rules at their places in a new block. Returns where it starts."""
        start = whole_blocks(self._count)
        self._slots[rules] = start + places
        self._count = start + size
        return start

    def finish(self, symbol_count: int) -> tuple[SharedLayout, Longs]:
        """The rules without a place, whose weight is 1, share one more at the end."""
        rules, numbers = self._rules, self._numbers
        constituent = np.zeros(symbol_count, bool)
        placed = (numbers >= 0) & (numbers < symbol_count)
        constituent[numbers[placed]] = rules.constituent[placed]
        start = int(numbers[rules.start])
        symbols = SharedLayout(constituent, start, self.lexicon, self._unary, self._count + 1)
        return symbols, np.where(self._slots < 0, self._count, self._slots)
