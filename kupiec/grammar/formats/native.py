"""Our grammar format, which is a superset of NLTK's.

Large files have one rule a line, with spaces between all its parts. Such lines are read together
as arrays, and all the others by `rule_lines`.
"""

import math
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kupiec.core.arrays import Floats, Ints, Longs, offsets_of
from kupiec.errors import FormatError, located
from kupiec.grammar.formats.rule_lines import PRINTED_BY_NLTK, PRIOR, Directive, read_rule_lines
from kupiec.grammar.formats.rules import RuleArrays, RuleList, Tie, Written, join_rules
from kupiec.grammar.formats.spelling import ARROWS, SYMBOL, code_of, spell_name, spell_word
from kupiec.text.decoding import shorten
from kupiec.text.fields import Fields
from kupiec.text.numbers import NumberReader, read_number, read_numbers, read_weight

VERSION = 2  # It adds ties. A grammar with none is written as version 1.
HEADER = re.compile(r"\s*# kupiec grammar, version (\S+)")

_NOT_A_SYMBOL = np.iinfo(np.int32).min


def read(text: str, source: str | None) -> Written:
    """The grammar in this text."""
    if (header := HEADER.match(text)) and header[1] not in map(str, range(1, VERSION + 1)):
        cause = f"grammar version {shorten(header[1])} needs a newer kupiec; this reads {VERSION}"
        raise FormatError(located(cause, source, header[0].count("\n") + 1))
    rules, fields, lines = RuleList(), Fields.of(text), text.split("\n")
    rows = np.flatnonzero(fields.lengths)
    rows = rows[~fields.starts_with("#")[fields.column(rows, 0)]]
    plain = _read_plain_rules(fields, rows, rules)
    others = [(row + 1, lines[row]) for row in rows[~np.isin(rows + 1, plain.lines)].tolist()]
    if any(_bears_on_others(line.strip()) for _, line in others):
        directives = read_rule_lines(enumerate(lines, 1), rules, source)
        arrays = rules.arrays()
    else:
        directives = read_rule_lines(others, rules, source)
        arrays = plain.merged(rules.arrays())
    return replace(_directed(arrays, rules, directives, source), saved=bool(header))


def write(grammar: Written) -> str:
    """Text that reads back as exactly this grammar."""
    table = grammar.table
    names = [spell_name(name) for name in table.nonterminals]
    version = VERSION if grammar.ties else 1
    head = [f"# kupiec grammar, version {version}\n", f"%start {names[table.start]}\n"]
    if grammar.unknown is not None:
        head.append(f"%unknown {spell_word(grammar.unknown)}\n")
    if grammar.unnormalized:
        head.append("%unnormalized\n")
    head += [f"%tie {' '.join(map(spell_name, tie.names))}\n" for tie in grammar.ties]
    after = [f" [{weight!r}]\n" for weight in grammar.weights.tolist()]
    if grammar.prior is not None:
        pairs = zip(after, grammar.prior.tolist(), strict=True)
        after = [f"{weight[:-1]} {PRIOR}{count!r}]\n" for weight, count in pairs]
    words = [spell_word(word) for word in table.terminals]
    return "".join(head) + join_rules(table, names, words, " ->", after=after)


def _bears_on_others(line: str) -> bool:
    return line.endswith("\\") or line.startswith(("|", PRINTED_BY_NLTK))


def _read_plain_rules(fields: Fields, rows: Longs, rules: RuleList) -> RuleArrays:
    """Those of the rows that are `A -> B 'c'`, perhaps with a weight and a pseudo-count."""
    rows = rows[fields.lengths[rows] > 1]
    rows = rows[fields.column(rows, 1) == fields.code_of("->")]
    stop = fields.lengths[rows]
    prior = np.full(len(rows), math.nan)
    if len(rows) and np.any(fields.starts_with("[")[fields.column(rows, stop - 2)]):
        prior = _read_bracketed(fields, fields.column(rows, stop - 1), PRIOR, read_number)
        stop = stop - ~np.isnan(prior)
    weights = _read_bracketed(fields, fields.column(rows, stop - 1), "[", read_weight)
    sides = fields.take(rows, 2, stop - ~np.isnan(weights))
    parents = fields.column(rows, 0)

    symbols = _code_symbols(fields.words, np.concatenate([parents, sides.codes]), rules)
    lhs, rhs = symbols[parents], symbols[sides.codes]
    faults = np.diff(offsets_of((rhs == _NOT_A_SYMBOL).view(np.int8))[sides.offsets])
    arrays = RuleArrays(lhs, sides.offsets, rhs, weights, prior, rows + 1)
    whole = (lhs >= 0) & (faults == 0)
    return arrays if whole.all() else arrays.take(np.flatnonzero(whole))


def _read_bracketed(fields: Fields, codes: Ints, opening: str, read: NumberReader) -> Floats:
    """The number in each of these fields, or NaN where it is anything but one in brackets."""

    def read_or_leave(text: str, source: str | None, line: int) -> float:
        with suppress(FormatError):
            return read(text, source, line)
        return math.nan

    chosen = np.flatnonzero(fields.starts_with("[")[codes])
    start = len(opening)
    texts = [
        text[start:-1] if text[-1] == "]" and text[:start] == opening else ""
        for text in fields.texts(codes[chosen])
    ]
    numbers = np.full(len(codes), math.nan)
    numbers[chosen] = read_numbers(texts, read_or_leave, None, chosen)
    return numbers


def _code_symbols(words: list[str], used: Ints, rules: RuleList) -> Ints:
    """For each word that is used and is one whole symbol, its code."""
    codes = np.full(len(words), _NOT_A_SYMBOL, np.int32)
    match_symbol = re.compile(SYMBOL).fullmatch
    for index in np.flatnonzero(np.bincount(used)).tolist():
        word = words[index]
        if word not in ARROWS and word[0] != "%" and word[-1] != "\\":
            match = match_symbol(word)
            codes[index] = code_of(rules, match.lastgroup, word) if match else _NOT_A_SYMBOL
    return codes


def _directed(
    arrays: RuleArrays, rules: RuleList, directives: dict[str, Directive], source: str | None
) -> Written:
    start = directives.get("start")
    table = arrays.table(rules.nonterminals, rules.terminals, source, start.code if start else None)
    if start and start.code not in arrays.lhs:
        cause = f"the start symbol {shorten(table.nonterminals[table.start])} has no rules"
        raise FormatError(located(cause, source, start.line))
    unknown = None
    if directive := directives.get("unknown"):
        unknown = list(rules.terminals)[~directive.code]
        if unknown not in table.terminals:
            cause = f"the unknown-word token {shorten(unknown)} is in no rule"
            raise FormatError(located(cause, source, directive.line))
    name_of = list(rules.nonterminals).__getitem__
    return Written(
        table,
        arrays.weights,
        arrays.stated_prior(),
        unknown,
        arrays.lines,
        tuple(Tie(tuple(map(name_of, codes)), line) for codes, line in rules.ties),
        start_named=bool(start),
        unnormalized="unnormalized" in directives,
    )
