"""The grammars that the compiler derives, each rule with a note of where it came from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kupiec.compiler.analysis import useful_rules
from kupiec.core.arrays import Bools, Indexes, Ints, Longs, offsets_of, take_runs
from kupiec.core.table import RuleTable
from kupiec.engine.layouts import NO_CHILD, NO_ORIGIN


@dataclass(frozen=True, eq=False)
class Rules:
    """Rules as in a `RuleTable`, whose nonterminals keep their numbers; helpers come after them.

    A rule's weight is that of the table's rule `origins[r]` (1 if it is negative), times the
    weight with which a dropped child derives the empty string. `dropped[r]` is 2 * that child, plus
    1 if it stood on the right; or -1.
    """

    constituent: Bools
    start: int
    lhs: Ints
    offsets: Longs
    rhs: Ints
    origins: Ints
    dropped: Ints

    @classmethod
    def of(cls, table: RuleTable) -> Self:
        """The table's rules that some sentence can use."""
        return cls(
            table.shown,
            table.start,
            np.ascontiguousarray(table.lhs, np.int32),
            np.ascontiguousarray(table.offsets, np.int64),
            np.ascontiguousarray(table.rhs, np.int32),
            np.arange(len(table), dtype=np.int32),
            np.full(len(table), -1, np.int32),
        ).trimmed()

    def __len__(self) -> int:
        return len(self.lhs)

    @property
    def symbol_count(self) -> int:
        return len(self.constituent)

    @cached_property
    def lengths(self) -> Longs:
        return np.diff(self.offsets)

    @cached_property
    def first(self) -> Ints:
        """Each rule's first symbol, for rules that are not empty."""
        return np.append(self.rhs, np.int32(NO_CHILD))[self.offsets[:-1]]

    @cached_property
    def last(self) -> Ints:
        """Each rule's last symbol, for rules that are not empty."""
        return np.append(self.rhs, np.int32(NO_CHILD))[self.offsets[1:] - 1]

    @cached_property
    def lexical(self) -> Bools:
        """Which rules have one terminal and nothing else."""
        return np.equal(self.lengths, 1) & (self.first < 0)

    @cached_property
    def unary(self) -> Bools:
        """Which rules have one nonterminal and nothing else."""
        return np.equal(self.lengths, 1) & (self.first >= 0)

    def trimmed(self) -> Self:
        """Without the rules that no finished derivation uses."""
        return self.where(useful_rules(self))

    def where(self, kept: Bools) -> Self:
        if kept.all():
            return self
        chosen = np.flatnonzero(kept)
        positions, offsets = take_runs(self.offsets, chosen)
        return replace(
            self,
            lhs=self.lhs[chosen],
            offsets=offsets,
            rhs=self.rhs[positions],
            origins=self.origins[chosen],
            dropped=self.dropped[chosen],
        )

    def with_helpers(self, count: int) -> tuple[Self, Ints]:
        """With `count` more symbols, none of them constituents; and their numbers."""
        numbers = np.arange(self.symbol_count, self.symbol_count + count, dtype=np.int32)
        return replace(
            self, constituent=np.append(self.constituent, np.zeros(count, bool))
        ), numbers

    def with_rules(
        self,
        lhs: Indexes,
        *children: Indexes,
        origins: Indexes | int = NO_ORIGIN,
        dropped: Indexes | int = -1,
    ) -> Self:
        """With more rules at the end, `lhs[r] -> children[0][r] children[1][r] ...`."""
        if not len(lhs):
            return self

        def joined(old: Ints, new: Indexes | int) -> Ints:
            return np.concatenate([old, np.broadcast_to(new, len(lhs))], dtype=np.int32)

        added = offsets_of(np.full(len(lhs), len(children)))[1:]
        return replace(
            self,
            lhs=joined(self.lhs, lhs),
            offsets=np.append(self.offsets, self.offsets[-1] + added),
            rhs=np.concatenate([self.rhs, np.array(children, np.int32).ravel("F")]),
            origins=joined(self.origins, origins),
            dropped=joined(self.dropped, dropped),
        )
