"""A grammar's structure, compiled once for one kind of trellis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kupiec.compiler.cycles import Closed
from kupiec.compiler.fixpoint import PolynomialSystem
from kupiec.compiler.numbering import lexicon_of
from kupiec.compiler.rules import Rules
from kupiec.core.arrays import Indexes, Ints, Longs, group_by, stable_order
from kupiec.core.table import RuleTable
from kupiec.engine.blocks.layout import BlockLayout
from kupiec.engine.items.layout import ItemLayout
from kupiec.engine.layouts import (
    NO_CHILD,
    ChainLayout,
    Copies,
    ForestLayout,
    SparseLayout,
)

SLOT_BLOCK = 1 << 14


@dataclass(frozen=True, eq=False)
class Plan:
    """`empty` derives the empty string, `binary` everything else, and `closed` is `binary` without
    unary cycles: the grammar that the layout describes."""

    table: RuleTable
    empty: Rules
    binary: Rules
    closed: Closed
    layout: BlockLayout | SparseLayout | ChainLayout | ItemLayout
    numbers: Ints
    slots: Longs
    cost: tuple[float, float, float]

    @cached_property
    def empty_system(self) -> PolynomialSystem:
        return PolynomialSystem(self.empty)

    @cached_property
    def optional(self) -> Ints:
        """The symbols whose weight for the empty string matters."""
        dropped = self.binary.dropped
        return np.append(dropped[dropped >= 0] >> 1, np.int32(self.empty.start))

    @cached_property
    def shortened(self) -> Longs:
        """The closed rules that dropped a child."""
        return np.flatnonzero(self.closed.rules.dropped >= 0)

    @cached_property
    def derived(self) -> Longs:
        """The closed rules whose weights are computed: the shortened ones, then the closures."""
        entries = sum(len(cycle.rows) * len(cycle.symbols) for cycle in self.closed.cycles)
        return np.append(self.shortened, len(self.closed.kept) + np.arange(entries))

    @cached_property
    def only_copies(self) -> bool:
        """Has it no empty rules or cycles, for which weights must be worked out?"""
        return not (len(self.empty) or self.closed.cycles)

    @cached_property
    def copies(self) -> Copies:
        """The other closed rules, less those in the last slot, which no trellis reads."""
        last = self.layout.symbols.weight_count - 1
        copied = self.slots < last
        copied[self.derived] = False
        rules = np.flatnonzero(copied)
        # Within a block of slots that fits the cache, the rules keep their own order.
        rules = rules[stable_order(self.slots[rules] // SLOT_BLOCK, last // SLOT_BLOCK + 1)]
        return Copies(self.slots[rules], self.closed.rules.origins[rules])

    @cached_property
    def lexicon_origins(self) -> Ints:
        """The table's rule behind each entry of the layout's lexicon."""
        rules = self.closed.rules
        origins = np.empty(len(self.layout.symbols.lexicon.symbols), np.int32)
        origins[self.slots[rules.lexical]] = rules.origins[rules.lexical]
        return origins

    def columns_of(self, symbols: Indexes) -> Ints:
        """For each entry of the lexicon, the place of its rule's left side in `symbols`, or -1."""
        places = np.full(self.table.symbol_count, -1, np.int32)
        places[symbols] = np.arange(len(symbols))
        origins = self.lexicon_origins
        return np.where(origins < 0, np.int32(-1), places[self.table.lhs[origins]])

    @cached_property
    def lexicon_entries(self) -> Longs:
        """The inverse of `lexicon_origins`, with -1 for a rule that has no entry."""
        entries = np.full(len(self.table) + 1, -1)
        entries[self.lexicon_origins] = np.arange(len(self.lexicon_origins))
        return entries[:-1]

    @cached_property
    def lexical_symbols(self) -> int:
        """How many symbols have an entry in the layout's lexicon."""
        return int(np.count_nonzero(np.bincount(self.layout.symbols.lexicon.symbols)))

    @cached_property
    def forest(self) -> ForestLayout:
        rules, empty, numbers = self.binary, self.empty, self.numbers
        first_empty = int(numbers.max()) + 1
        lexicon, by_word = lexicon_of(rules, numbers, len(self.table.terminals))
        inner = rules.where(~rules.lexical)
        left, pair = numbers[inner.first], inner.lengths == 2
        right = np.where(pair, numbers[inner.last], NO_CHILD)
        gone, side = (
            first_empty + (inner.dropped >> 1),
            np.where(inner.dropped < 0, -1, inner.dropped & 1),
        )
        left, right = (
            np.where(side == 0, gone, left),
            np.select([side == 0, side == 1], [left, gone], right),
        )
        left = np.append(left, np.where(empty.lengths > 0, first_empty + empty.first, NO_CHILD))
        right = np.append(right, np.where(empty.lengths > 1, first_empty + empty.last, NO_CHILD))
        groups = np.append(2 * numbers[inner.lhs] + pair, 2 * (first_empty + empty.lhs))
        by_left = np.argsort(np.where(groups & 1, left, 0), kind="stable")
        order, offsets = group_by(groups[by_left], 2 * (first_empty + empty.symbol_count))
        order = by_left[order]
        changes = (np.diff(groups[order], append=-1) != 0) | (np.diff(left[order], append=-2) != 0)
        ends = np.flatnonzero(changes) + 1
        return ForestLayout(
            offsets,
            left[order].astype(np.int32),
            right[order].astype(np.int32),
            np.append(inner.origins, empty.origins)[order],
            np.repeat(ends, np.diff(ends, prepend=0)).astype(np.int32),
            lexicon,
            rules.origins[by_word],
            first_empty,
            first_empty + empty.start,
        )
