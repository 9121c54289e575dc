"""A grammar's rules as users see them: made one at a time, from the arrays."""

from typing import NamedTuple

from kupiec.core.arrays import Floats
from kupiec.core.display import Rows
from kupiec.core.table import RuleTable
from kupiec.grammar.formats.spelling import spell_name, spell_word


class Terminal(str):
    """A word on a right side. It equals the plain string; `isinstance` tells it from a name.

    Example:
        >>> rule = kupiec.Grammar.from_string("S -> 'a' S | 'b'").rules[0]
        >>> [isinstance(symbol, kupiec.Terminal) for symbol in rule.rhs]
        [True, False]
    """

    __slots__ = ()

    def __repr__(self) -> str:
        return f"Terminal({super().__repr__()})"


class Rule(NamedTuple):
    """`lhs -> rhs`, with its probability. The words in `rhs` are `Terminal`s.

    Example:
        >>> kupiec.Grammar.from_string("S -> 'a' S | 'b'").rules[0]
        Rule(lhs='S', rhs=(Terminal('a'), 'S'), prob=0.5)
    """

    lhs: str
    rhs: tuple[str, ...]
    prob: float

    def __str__(self) -> str:
        rhs = [spell_word(s) if isinstance(s, Terminal) else spell_name(s) for s in self.rhs]
        return " ".join([spell_name(self.lhs), "->", *rhs, f"[{self.prob:.6g}]"])


def rules_of(table: RuleTable, weights: Floats) -> Rows[Rule]:
    """The table's rules, as a read-only list."""
    # Indexed by the codes on a right side, of which the negative ones count from the end.
    symbol = [*table.nonterminals, *map(Terminal, table.terminals[::-1])].__getitem__

    def rule(index: int) -> Rule:
        codes = table.rhs[table.offsets.item(index) : table.offsets.item(index + 1)].tolist()
        return Rule(symbol(table.lhs.item(index)), (*map(symbol, codes),), weights.item(index))

    return Rows(len(table), rule)
