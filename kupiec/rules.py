"""A grammar's rules as users see them: made one at a time, from the arrays."""

import operator
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, overload

from kupiec.arrays import Floats
from kupiec.formats.spelling import spell_name, spell_word
from kupiec.table import RuleTable

_SHOWN = 10


class Terminal(str):
    """A word on a right side. It equals the plain string; `isinstance` tells it from a name."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"Terminal({super().__repr__()})"


class Rule(NamedTuple):
    """`lhs -> rhs`, with its probability. The words in `rhs` are `Terminal`s."""

    lhs: str
    rhs: tuple[str, ...]
    prob: float

    def __str__(self) -> str:
        rhs = [spell_word(s) if isinstance(s, Terminal) else spell_name(s) for s in self.rhs]
        return " ".join([spell_name(self.lhs), "->", *rhs, f"[{self.prob:.6g}]"])


class Rules(Sequence[Rule]):
    """A read-only list of rules."""

    def __init__(self, table: RuleTable, weights: Floats) -> None:
        self._table = table
        self._weights = weights

    @cached_property
    def _symbols(self) -> list[str]:
        """Indexed by the codes on a right side, of which the negative ones count from the end."""
        return [*self._table.nonterminals, *map(Terminal, self._table.terminals[::-1])]

    def __len__(self) -> int:
        return len(self._table)

    @overload
    def __getitem__(self, index: int) -> Rule: ...

    @overload
    def __getitem__(self, index: slice) -> list[Rule]: ...

    def __getitem__(self, index: int | slice) -> Rule | list[Rule]:
        if isinstance(index, slice):
            return [self._rule(rule) for rule in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no rule {index}: the grammar has {len(self)}")
        return self._rule(operator.index(index) % len(self))

    def __iter__(self) -> Iterator[Rule]:
        return map(self._rule, range(len(self)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rules | list | tuple):
            return NotImplemented
        return len(self) == len(other) and all(map(operator.eq, self, other))

    def __repr__(self) -> str:
        more = [f"... and {len(self) - _SHOWN:,} more"] if len(self) > _SHOWN else []
        return "\n".join([*map(str, self[:_SHOWN]), *more])

    def _rule(self, index: int) -> Rule:
        table, symbol = self._table, self._symbols.__getitem__
        codes = table.rhs[table.offsets.item(index) : table.offsets.item(index + 1)].tolist()
        return Rule(
            symbol(table.lhs.item(index)), (*map(symbol, codes),), self._weights.item(index)
        )
