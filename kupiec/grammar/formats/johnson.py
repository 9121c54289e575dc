"""The grammar files of Mark Johnson's `io`: `[weight [pseudocount]] A --> B C`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, islice

import numpy as np

from kupiec.core.arrays import Longs
from kupiec.core.table import RuleTable
from kupiec.errors import FormatError, located, warn
from kupiec.grammar.formats.rules import (
    RuleArrays,
    Written,
    cannot_hold,
    join_rules,
    repeated_rules,
    require_bare,
    respellings,
)
from kupiec.text.decoding import shorten
from kupiec.text.fields import Fields
from kupiec.text.numbers import read_number, read_numbers, read_weight

ARROW = "-->"
_LONGEST = 63  # The size of io's buffers, for the bytes of a symbol and the symbols of a rule.


def read(text: str, source: str | None) -> Written:
    """The grammar in this text."""
    fields, rows, arrows = _find_rules(text)
    if np.any(arrows < 0):
        lines = text.split("\n")
        for row in rows[arrows < 0].tolist():
            lines[row] = lines[row].replace(ARROW, f" {ARROW} ", 1)
        fields, rows, arrows = _find_rules("\n".join(lines))
    for row in rows[(arrows < 1) | (arrows > 3)][:1].tolist():
        found = shorten(" ".join(fields[row]))
        cause = f"expected [weight [pseudocount]] Parent --> children, not {found}"
        raise FormatError(located(cause, source, row + 1))
    lhs, sides = fields.column(rows, arrows - 1), fields.take(rows, arrows + 1)
    for row in rows[_first_arrows(sides) >= 0][:1].tolist():
        cause = "a second arrow; each rule needs a line of its own"
        raise FormatError(located(cause, source, row + 1))

    weights, prior = np.ones(len(rows)), np.full(len(rows), np.nan)
    for column, (numbers, reader) in enumerate([(weights, read_weight), (prior, read_number)]):
        stated = arrows > column + 1
        texts = fields.texts(fields.column(rows[stated], column))
        numbers[stated] = read_numbers(texts, reader, source, rows[stated] + 1)
    is_parent = np.bincount(lhs, minlength=len(fields.words)) > 0
    if not text.isascii() and (composed := respellings(fields.words)):
        parents = {composed.get(name) for name in fields.texts(np.unique(lhs))} - {None}
        is_parent |= np.array([composed.get(word) in parents for word in fields.words])
    rhs = np.where(is_parent[sides.codes], sides.codes, ~sides.codes)
    arrays = RuleArrays(lhs, sides.offsets, rhs, weights, prior, rows + 1)
    table = arrays.table(fields.words, fields.words, source)
    if np.all(arrows == 1):
        _doubt_syntax(table, source)
    _doubt_comments(table, arrays.lines, source)
    return Written(table, weights, arrays.stated_prior(), lines=arrays.lines, counts=True)


def write(grammar: Written) -> str:
    """Text that `io` reads as the same grammar."""
    table = grammar.table
    require_bare((*table.nonterminals, *table.terminals), "io")
    if ARROW in table.nonterminals or ARROW in table.terminals:
        raise cannot_hold("io", f"the symbol {ARROW}")
    defined = {table.nonterminals[parent] for parent in np.unique(table.lhs).tolist()}
    if undefined := [name for name in table.nonterminals if name not in defined]:
        raise cannot_hold("io", f"{undefined[0]}, a nonterminal with no rules")
    if both := defined.intersection(table.terminals):
        raise cannot_hold("io", f"{min(both)} as both a terminal and a nonterminal")
    for what in _beyond_io(grammar):
        warn(f"the grammar has {what}")
    grammar = start_first(grammar, "io")
    before = [f"{weight!r}\t" for weight in grammar.weights.tolist()]
    if grammar.prior is not None:
        pairs = zip(before, grammar.prior.tolist(), strict=True)
        before = [f"{weight}{count!r}\t" for weight, count in pairs]
    return join_rules(grammar.table, table.nonterminals, table.terminals, f" {ARROW}", before)


def _beyond_io(grammar: Written) -> Iterator[str]:
    """What the file will have that we read back, but the program refuses or misreads."""
    table = grammar.table
    unread = "which kupiec reads from this format but io does not"
    if np.any(table.lengths == 0):
        yield f"empty rules, {unread}; convert it to Chomsky normal form for io"
    if np.any(table.lengths[table.rule_of_position[table.rhs < 0]] > 1):
        yield f"terminals in longer rules, {unread}; convert it to Chomsky normal form for io"
    # After both numbers, io looks for no third.
    numeric = [name for name in table.nonterminals if name[0] in "+-0123456789"]
    if numeric and grammar.prior is None:
        yield f"the parent {shorten(numeric[0])}, whose start io takes for a number; rename it"
    for name in (*table.nonterminals, *table.terminals):
        if len(name) > _LONGEST // 4 and len(name.encode()) > _LONGEST:
            yield f"symbols of over {_LONGEST} bytes, such as {shorten(name)}, {unread}"
            break
    if table.lengths.max() >= _LONGEST:
        yield f"rules of {_LONGEST} symbols or more, {unread}"
    if repeated_rules(table):
        yield f"repeated rules, {unread}"
    if clash := _binarized_clash(table):
        yield f"the name {shorten(clash)}, which io also gives to the start of a long rule"
    if grammar.unnormalized:
        yield "weights that do not sum to 1, which io normalises"


def _binarized_clash(table: RuleTable) -> str | None:
    """A symbol such as A_B, if a rule starts with `A B` and goes on."""
    joined = {name for name in (*table.nonterminals, *table.terminals) if "_" in name}
    symbols = [*table.nonterminals, *table.terminals[::-1]]
    for rule in np.flatnonzero(table.lengths > 2).tolist() if joined else ():
        codes = table.rhs[table.offsets[rule] : table.offsets[rule + 1] - 1][:_LONGEST].tolist()
        starts = accumulate((symbols[code] for code in codes), "{}_{}".format)
        if clashes := joined.intersection(islice(starts, 1, None)):
            return min(clashes)
    return None


def start_first(grammar: Written, format: str) -> Written:
    """The grammar with a rule of its start symbol at the top, which is how the format names it."""
    table = grammar.table
    if table.lhs[0] == table.start:
        return grammar
    start = table.nonterminals[table.start]
    warn(f"the {format} format starts from the first rule, so those of {start} moved to the top")
    order = np.argsort(table.lhs != table.start, kind="stable")
    return replace(
        grammar,
        table=table.take(order),
        weights=grammar.weights[order],
        prior=None if grammar.prior is None else grammar.prior[order],
    )


def _find_rules(text: str) -> tuple[Fields, Longs, Longs]:
    """The text's fields, its rows other than blanks and comments, and where their arrows are."""
    fields = Fields.of(text)
    rows = np.flatnonzero(fields.lengths)
    arrows = _first_arrows(fields)[rows]
    # In `# --> x` the parent is a Penn tag.
    kept = ~fields.starts_with("#")[fields.column(rows, 0)] | (arrows == 1)
    return fields, rows[kept], arrows[kept]


def _first_arrows(fields: Fields) -> Longs:
    """The index of the first arrow in each row, or -1."""
    positions = np.append(np.flatnonzero(fields.codes == fields.code_of(ARROW)), len(fields.codes))
    following = positions[np.searchsorted(positions, fields.offsets[:-1])]
    return np.where(following < fields.offsets[1:], following - fields.offsets[:-1], -1)


def _doubt_syntax(table: RuleTable, source: str | None) -> None:
    for word in table.terminals:
        if re.fullmatch(r"""\||\[[0-9.]+\]|'\w+'|"\w+\"""", word):
            cause = (
                f"{word} is read as a terminal, because --> marks the io format; "
                "for alternatives, quotes and weights, give the format 'plain'"
            )
            warn(located(cause, source))
            return
    longer = table.lengths > 1
    lasts = table.rhs[table.offsets[1:][longer] - 1]
    words = [table.terminals[~code] for code in np.unique(lasts[lasts < 0]).tolist()]
    counted = longer.all() and np.all(lasts < 0) and all(map(str.isdecimal, words))
    for word in words:
        if re.fullmatch(r"0?\.[0-9]+|1\.0+", word) or (counted and len(table) > 1):
            cause = (
                f"{shorten(word)} is read as a terminal, because --> marks the io format; "
                "if it is a weight, put it before the rule"
            )
            warn(located(cause, source))
            return


def _doubt_comments(table: RuleTable, lines: Longs, source: str | None) -> None:
    marks = [~code for code, word in enumerate(table.terminals) if word[0] == "#"]
    rules = table.rule_of_position[np.isin(table.rhs, marks)] if marks else table.lhs[:0]
    for rule in rules[table.lengths[rules] > 1][:1].tolist():
        cause = (
            "# and what follows it are read as symbols, as io reads them; "
            "if that is a comment, give the format 'plain'"
        )
        warn(located(cause, source, int(lines[rule])))
