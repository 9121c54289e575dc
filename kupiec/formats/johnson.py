"""The grammar files of Mark Johnson's `io`: `[weight [pseudocount]] A --> B C`."""

import re
from dataclasses import replace

import numpy as np

from kupiec.arrays import take_runs
from kupiec.errors import FormatError, located, warn
from kupiec.formats.rules import (
    RuleList,
    Written,
    cannot_hold,
    join_rules,
    read_number,
    read_weight,
    renumbered,
    require_bare,
)
from kupiec.formats.text import shorten, split_rows, split_tokens
from kupiec.table import RuleTable

ARROW = "-->"


def read(text: str, source: str | None) -> Written:
    """The grammar in this text."""
    rules = RuleList()
    code = rules.nonterminals.__getitem__
    for number, fields in enumerate(split_rows(text), 1):
        if not fields:
            continue
        if len(fields) > 2 and fields[2] == ARROW and fields[0][0] != "#" and fields[1] != ARROW:
            arrow = 2
        elif fields[0][0] == "#" and fields[1:2] != [ARROW]:
            continue
        else:
            fields, arrow = _find_arrow(fields, source, number)
        weight = read_weight(fields[0], source, number) if arrow > 1 else 1.0
        if arrow > 2:
            rules.priors[len(rules.lhs)] = read_number(fields[1], "pseudo-count", source, number)
        rules.add(code(fields[arrow - 1]), [*map(code, fields[arrow + 1 :])], weight, number)
    if ARROW in rules.nonterminals:
        rule = int(np.searchsorted(rules.offsets, rules.rhs.index(code(ARROW)), "right")) - 1
        cause = "a second arrow; each rule needs a line of its own"
        raise FormatError(located(cause, source, rules.lines[rule]))
    table = _childless_as_terminals(rules.table(source))
    if min(rules.weights) == max(rules.weights) == 1:
        _doubt_syntax(table, source)
    return Written(table, np.array(rules.weights), rules.prior(), lines=rules.lines, counts=True)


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
    grammar = start_first(grammar, "io")
    before = [f"{weight!r}\t" for weight in grammar.weights.tolist()]
    if grammar.prior is not None:
        pairs = zip(before, grammar.prior.tolist(), strict=True)
        before = [f"{weight}{count!r}\t" for weight, count in pairs]
    return join_rules(grammar.table, table.nonterminals, table.terminals, f" {ARROW}", before)


def start_first(grammar: Written, format: str) -> Written:
    """The grammar with a rule of its start symbol at the top, which is how the format names it."""
    table = grammar.table
    if table.lhs[0] == table.start:
        return grammar
    start = table.nonterminals[table.start]
    warn(f"the {format} format starts from the first rule, so those of {start} moved to the top")
    order = np.argsort(table.lhs != table.start, kind="stable")
    positions, offsets = take_runs(table.offsets, order)
    return replace(
        grammar,
        table=replace(table, lhs=table.lhs[order], offsets=offsets, rhs=table.rhs[positions]),
        weights=grammar.weights[order],
        prior=None if grammar.prior is None else grammar.prior[order],
    )


def _find_arrow(fields: list[str], source: str | None, line: int) -> tuple[list[str], int]:
    text = " ".join(fields)
    if ARROW not in fields:
        fields = split_tokens(text.replace(ARROW, f" {ARROW} ", 1))
    if ARROW not in fields[1:4] or fields[0] == ARROW:
        cause = f"expected [weight [pseudocount]] Parent --> children, not {shorten(text)}"
        raise FormatError(located(cause, source, line))
    return fields, fields.index(ARROW)


def _childless_as_terminals(table: RuleTable) -> RuleTable:
    is_parent = np.zeros(len(table.nonterminals), bool)
    is_parent[table.lhs] = True
    rhs = np.where(is_parent[table.rhs], table.rhs, ~table.rhs)
    return renumbered(replace(table, terminals=table.nonterminals, rhs=rhs))


def _doubt_syntax(table: RuleTable, source: str | None) -> None:
    for word in table.terminals:
        if re.fullmatch(r"""\||\[[0-9.]+\]|'\w+'|"\w+\"""", word):
            cause = (
                f"{word} is read as a terminal, because --> marks the io format; "
                "for NLTK's alternatives, quotes and weights, write the arrows as ->"
            )
            warn(located(cause, source))
            return
