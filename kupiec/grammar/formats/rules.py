"""What the readers and writers of grammar formats share: rules as a file states them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Indexes, Ints, Longs, offsets_of, take_runs
from kupiec.core.escapes import UNWRITABLE
from kupiec.core.table import RuleTable
from kupiec.errors import FormatError, located
from kupiec.text.decoding import shorten


class Tie(NamedTuple):
    """Nonterminals that share one distribution, and the line that says so."""

    names: tuple[str, ...]
    line: int | None = None


@dataclass(frozen=True, eq=False)
class Written:
    """A grammar as its file has it. A weight that the file leaves out is NaN."""

    table: RuleTable
    weights: Floats
    prior: Floats | None = None
    unknown: str | None = None
    lines: Longs | None = None  # where each rule stands
    ties: tuple[Tie, ...] = ()
    counts: bool = False  # the weights are frequencies, and are not expected to sum to 1
    start_named: bool = False  # the start symbol is not merely the first left side
    unnormalized: bool = False  # the weights are to be kept even though they do not sum to 1
    plain: bool = False  # the file is in a notation whose authors seldom put the start first
    saved: bool = False  # we wrote the file, so its symbols stay exactly as they are


class RuleArrays(NamedTuple):
    """Rules as in a `RuleTable`, with their lines. A number that is left out is NaN."""

    lhs: Ints
    offsets: Longs
    rhs: Ints
    weights: Floats
    prior: Floats
    lines: Longs

    def take(self, chosen: Indexes) -> "RuleArrays":
        """The chosen rules, in the order given."""
        positions, offsets = take_runs(self.offsets, chosen)
        numbers = self.weights[chosen], self.prior[chosen], self.lines[chosen]
        return RuleArrays(self.lhs[chosen], offsets, self.rhs[positions], *numbers)

    def followed_by(self, other: "RuleArrays") -> "RuleArrays":
        """These rules, then the others."""
        shifted = other._replace(offsets=other.offsets[1:] + len(self.rhs))
        pairs: Iterable[Any] = zip(self, shifted, strict=True)
        return RuleArrays._make(np.concatenate(pair) for pair in pairs)

    def merged(self, other: "RuleArrays") -> "RuleArrays":
        """These rules and the others, in the order of their lines."""
        if not len(other.lhs):
            return self
        both = self.followed_by(other)
        return both.take(np.argsort(both.lines, kind="stable"))

    def table(
        self,
        nonterminals: Iterable[str],
        terminals: Iterable[str],
        source: str | None,
        start: int | None = None,
    ) -> RuleTable:
        """The table with these names. The start is the first left side unless given."""
        if not len(self.lhs):
            raise FormatError(located("there are no rules", source))
        names = tuple(nonterminals), tuple(terminals)
        start = int(self.lhs[0]) if start is None else start
        return renumbered(RuleTable(*names, start, self.lhs, self.offsets, self.rhs))

    def stated_prior(self) -> Floats | None:
        """Each rule's pseudo-count, or None if no rule has one."""
        missing = np.isnan(self.prior)
        return None if missing.all() else np.where(missing, 0.0, self.prior)


class Numbering(dict[str, int]):
    """Gives each name the next number when it is first looked up."""

    def __missing__(self, name: str) -> int:
        self[name] = number = len(self)
        return number


class RuleList:
    """Rules as a reader collects them, in the coding of a `RuleTable`."""

    def __init__(self) -> None:
        self.nonterminals = Numbering()
        self.terminals = Numbering()
        self.lhs: list[int] = []
        self.rhs: list[int] = []
        self.offsets = [0]
        self.weights: list[float] = []
        self.lines: list[int] = []
        self.priors: dict[int, float] = {}
        self.ties: list[tuple[list[int], int]] = []  # the nonterminals of each, and its line

    def add(self, lhs: int, rhs: list[int], weight: float, line: int = 0) -> None:
        """Append a rule."""
        self.lhs.append(lhs)
        self.rhs += rhs
        self.offsets.append(len(self.rhs))
        self.weights.append(weight)
        self.lines.append(line)

    def arrays(self) -> RuleArrays:
        """The rules so far."""
        prior = np.full(len(self.lhs), math.nan)
        prior[list(self.priors)] = list(self.priors.values())
        return RuleArrays(
            np.array(self.lhs, np.int32),
            np.array(self.offsets, np.int64),
            np.array(self.rhs, np.int32),
            np.array(self.weights, np.float64),
            prior,
            np.array(self.lines, np.int64),
        )

    def table(self, start: int | None = None) -> RuleTable:
        """The rules so far, as a table."""
        return self.arrays().table(self.nonterminals, self.terminals, None, start)


def renumbered(table: RuleTable) -> RuleTable:
    """The same rules with symbols numbered by first use, left sides first, and no unused ones.

    Equal grammars then have equal arrays, whatever they were read from, and score to the same bit.
    """
    is_word = table.rhs < 0
    named = np.concatenate([table.lhs, table.rhs[~is_word], [table.start]])
    nonterminals, new = _by_first_use(table.nonterminals, named)
    terminals, new_words = _by_first_use(table.terminals, ~table.rhs[is_word])
    rhs = np.concatenate([new, ~new_words[::-1]])[table.rhs]
    start = int(new[table.start])
    return RuleTable(nonterminals, terminals, start, new[table.lhs], table.offsets, rhs)


def _by_first_use(names: tuple[str, ...], uses: Ints) -> tuple[tuple[str, ...], Ints]:
    first = np.full(len(names), len(uses))
    np.minimum.at(first, uses, np.arange(len(uses)))
    order = np.argsort(first, kind="stable")[: np.count_nonzero(first < len(uses))]
    new = np.zeros(len(names), np.int32)
    new[order] = np.arange(len(order))
    return tuple(names[old] for old in order.tolist()), new


def repeated_rules(table: RuleTable) -> list[int]:
    """The rules that are the same as an earlier one."""
    keys = _fingerprints(table)
    ordered = np.sort(keys)
    suspects = ordered[1:][ordered[1:] == ordered[:-1]]
    seen, repeats = set(), []
    for rule in np.flatnonzero(np.isin(keys, suspects)).tolist() if len(suspects) else ():
        symbols = (table.lhs[rule], *table.rhs[table.offsets[rule] : table.offsets[rule + 1]])
        if symbols in seen:
            repeats.append(rule)
        seen.add(symbols)
    return repeats


def _fingerprints(table: RuleTable) -> Longs:
    """A number for each rule that is the same for equal rules, and seldom for others."""
    places = np.arange(len(table.rhs)) - np.repeat(table.offsets[:-1], table.lengths)
    mixed = (table.rhs + ((places + 1) << 32)) * 0x1E3779B97F4A7C15
    mixed = (mixed ^ (mixed >> 29)) * 0x3F58476D1CE4E5B9
    running = offsets_of(mixed ^ (mixed >> 32))[table.offsets]
    keys: Longs = np.add(np.diff(running), table.lhs)
    return keys


def started_at(grammar: Written, name: str, source: str | None, line: int | None = None) -> Written:
    """The same rules, from this start symbol."""
    table = grammar.table
    parents = {table.nonterminals[parent]: parent for parent in np.unique(table.lhs).tolist()}
    start = parents[start_among(list(parents), name, source, line)]
    return replace(grammar, table=renumbered(replace(table, start=start)), start_named=True)


def start_among(names: Sequence[str], name: str, source: str | None, line: int | None) -> str:
    """The one of the names that is asked for as the start symbol."""
    from difflib import get_close_matches

    if name in names:
        return name
    composed = {unicodedata.normalize("NFC", one): one for one in names}
    if found := composed.get(unicodedata.normalize("NFC", name)):
        return found
    folded = {one.casefold(): one for one in names}
    close = get_close_matches(name.casefold(), folded, 1, cutoff=0.7)
    hint = f"; did you mean {shorten(folded[close[0]])}?" if close else ""
    raise FormatError(located(f"the start symbol {shorten(name)} has no rules{hint}", source, line))


def respellings(names: Iterable[str]) -> dict[str, str]:
    """The composed form of each name that is there in more than one Unicode form."""
    forms: dict[str, set[str]] = {}
    for name in names:
        if not name.isascii():
            forms.setdefault(unicodedata.normalize("NFC", name), set()).add(name)
    return {name: composed for composed, same in forms.items() if len(same) > 1 for name in same}


def spelled_alike(grammar: Written) -> Written:
    """The grammar with one symbol for `café`, if it has both the composed and decomposed form."""
    table = grammar.table
    names, words = respellings(table.nonterminals), respellings(table.terminals)
    if not names and not words:
        return grammar
    merged = RuleList()
    new = np.array([merged.nonterminals[names.get(one, one)] for one in table.nonterminals])
    new_words = [~merged.terminals[words.get(one, one)] for one in table.terminals]
    codes = np.array([*new, *new_words[::-1]], np.int32)
    symbols = tuple(merged.nonterminals), tuple(merged.terminals), int(new[table.start])
    table = renumbered(RuleTable(*symbols, codes[table.lhs], table.offsets, codes[table.rhs]))
    unknown = grammar.unknown and words.get(grammar.unknown, grammar.unknown)
    return replace(grammar, table=table, unknown=unknown)


def join_rules(
    table: RuleTable,
    nonterminals: Sequence[str],
    terminals: Sequence[str],
    arrow: str,
    before: Sequence[str] | str = "",
    after: Sequence[str] | str = "\n",
) -> str:
    """Every rule as `before`, its left side, `arrow`, its symbols each after a space, `after`."""
    symbols = np.array([f" {name}" for name in (*nonterminals, *terminals[::-1])], object)
    parents = np.array([name + arrow for name in nonterminals], object)
    shift = 3 * np.arange(len(table))
    pieces = np.empty(len(table.rhs) + 3 * len(table), object)
    pieces[table.offsets[:-1] + shift] = np.array(before, object)
    pieces[table.offsets[:-1] + shift + 1] = parents[table.lhs]
    pieces[np.arange(len(table.rhs)) + np.repeat(shift + 2, table.lengths)] = symbols[table.rhs]
    pieces[table.offsets[1:] + shift + 2] = np.array(after, object)
    return "".join(pieces.tolist())


def without_exponent(weight: float) -> str:
    """The shortest digits that give the weight back, which is under 1e16."""
    digits, _, exponent = repr(weight).partition("e")
    return f"0.{'0' * (-int(exponent) - 1)}{digits.replace('.', '')}" if exponent else digits


def cannot_hold(format: str, what: str) -> FormatError:
    """The error for a grammar that would change if it were written in this format."""
    return FormatError(f"the {format} format cannot hold {what}; the default format, kupiec, can")


def require_bare(names: Sequence[str], format: str) -> None:
    """Refuse symbols that a format without quotes would not give back."""
    for name in names:
        if (
            not name
            or " " in name
            or (not name.isprintable() and re.search(f"[{UNWRITABLE}]", name))
        ):
            raise cannot_hold(format, f"the symbol {shorten(name)}")
