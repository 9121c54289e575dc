"""Nonterminals that share one distribution, rule by rule in the order written."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from kupiec.core.arrays import Floats, Ints, Longs, group_by
from kupiec.core.table import Parameters, RuleTable
from kupiec.core.ties import evened, merged
from kupiec.errors import ModelError, located, warn
from kupiec.grammar.formats.rules import Tie
from kupiec.text.decoding import shorten

_Side = tuple[tuple[bool, str], ...]  # For each symbol: is it a word, and its name.


def tied(
    table: RuleTable, weights: Floats, ties: Iterable[Tie], source: str | None = None
) -> Parameters:
    """The rules' parameters under these ties. Tied weights become their mean."""
    numbers = {name: number for number, name in enumerate(table.nonterminals)}
    rules = _rules_by_parent(table)
    sets = []
    for names, line in ties:
        try:
            sets.append(_members(names, numbers, rules))
        except ModelError as error:
            raise ModelError(located(str(error), source, line)) from None
    leaders = np.arange(len(table), dtype=np.int32)
    for first, *others in merged(sets):
        for other in others:
            leaders[rules[other]] = rules[first]
    return Parameters(np.maximum(evened(weights, leaders), 0.0), table.lhs, leaders=leaders)


def ties_of(table: RuleTable, parameters: Parameters) -> tuple[Tie, ...]:
    """The ties that the parameters hold, with names in the order of their first rules."""
    if parameters.leaders is None:
        return ()
    firsts = np.sort(np.unique(table.lhs, return_index=True)[1])
    sets = defaultdict(list)
    for leader, parent in zip(parameters.leaders[firsts].tolist(), table.lhs[firsts], strict=True):
        sets[leader].append(table.nonterminals[parent])
    return tuple(Tie(tuple(names)) for names in sets.values() if len(names) > 1)


def carried_over(
    table: RuleTable, parameters: Parameters, normal: RuleTable, weights: Floats
) -> tuple[Longs, list[Tie]]:
    """An order for the rules of the normal form, and the ties that hold in that order.

    A nonterminal stays tied if each of its rules was only cut into pairs.
    """
    old, new = _Sides(table, table), _Sides(normal, table)
    order, kept, lost = np.arange(len(normal)), [], []
    for names, _ in ties_of(table, parameters):
        intact = []
        for name in names:
            wanted = [(side, w) for side, _, w in old.of(name, parameters.values) if w]
            offered = {(side, w): rule for side, rule, w in new.of(name, weights)}
            if len(wanted) == len(offered) > 0 and offered.keys() == set(wanted):
                order[list(offered.values())] = [offered[rule] for rule in wanted]
                intact.append(name)
        if len(intact) > 1:
            kept.append(Tie(tuple(intact)))
        lost += [name for name in names if name not in intact or len(intact) == 1]
    if lost:
        shown = ", ".join(map(shorten, lost[:5])) + ", ..." * (len(lost) > 5)
        warn(f"the normal form has other rules, so these are no longer tied: {shown}")
    return order, kept


class _Sides:
    """A table's right sides, with the symbols that `original` lacks written out."""

    def __init__(self, table: RuleTable, original: RuleTable) -> None:
        self._table, self._rules = table, _rules_by_parent(table)
        self._numbers = {name: number for number, name in enumerate(table.nonterminals)}
        self._original = set(original.nonterminals)

    def of(self, name: str, weights: Floats) -> Iterator[tuple[_Side, int, float]]:
        """The side, number and weight of each of this nonterminal's rules."""
        for rule in self._rules[self._numbers[name]].tolist() if name in self._numbers else ():
            yield tuple(self._written_out(rule)), rule, weights.item(rule)

    def _written_out(self, rule: int) -> Iterator[tuple[bool, str]]:
        table, pending = self._table, self._side(rule)[::-1].tolist()
        while pending:
            symbol = pending.pop()
            if symbol < 0:
                yield True, table.terminals[~symbol]
            elif table.nonterminals[symbol] in self._original or len(self._rules[symbol]) != 1:
                yield False, table.nonterminals[symbol]
            else:
                pending += self._side(self._rules[symbol][0])[::-1].tolist()

    def _side(self, rule: int) -> Ints:
        return self._table.rhs[self._table.offsets[rule] : self._table.offsets[rule + 1]]


def _rules_by_parent(table: RuleTable) -> list[Longs]:
    order, offsets = group_by(table.lhs, table.symbol_count)
    return np.split(order, offsets[1:-1])


def _members(names: Sequence[object], numbers: dict[str, int], rules: list[Longs]) -> set[int]:
    members: dict[int, str] = {}
    for name in names:
        if not isinstance(name, str):
            raise ModelError(f"a tie takes the names of nonterminals, not {name!r:.40}")
        number = numbers.get(name, numbers.get(unicodedata.normalize("NFC", name)))
        if number is None or not len(rules[number]):
            raise ModelError(f"cannot tie {shorten(name)}, which has no rules")
        first = next(iter(members), number)
        if len(rules[number]) != len(rules[first]):
            raise ModelError(
                f"cannot tie {shorten(members[first])} to {shorten(name)}: they have "
                f"{len(rules[first]):,} and {len(rules[number]):,} rules"
            )
        members[number] = name
    if len(members) < 2:
        raise ModelError(f"a tie needs two different nonterminals or more, not {len(members)}")
    return set(members)
