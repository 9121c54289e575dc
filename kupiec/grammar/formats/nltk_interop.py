"""Grammars as NLTK has them: its objects, and text that keeps to what it can read."""

import math
import re
from itertools import pairwise
from typing import Any

import numpy as np

from kupiec.core.arrays import sum_by
from kupiec.errors import FormatError, ModelError, import_extra
from kupiec.grammar.formats.rules import (
    RuleList,
    Written,
    cannot_hold,
    join_rules,
    without_exponent,
)
from kupiec.grammar.formats.spelling import quoted
from kupiec.text.decoding import shorten

_READABLE_NAME = re.compile(r"[\w/][\w/^<>-]*")
# NLTK refuses a PCFG in which the probabilities of some nonterminal are this far from 1.
_TOLERANCE = 0.01


def from_object(grammar: Any) -> Written:
    """The rules of an `nltk.CFG` or `nltk.PCFG`."""
    if not (hasattr(grammar, "productions") and hasattr(grammar, "start")):
        raise ModelError(f"expected an nltk.CFG or nltk.PCFG, not {type(grammar).__name__}")
    rules = RuleList()

    def code(symbol: Any) -> int:
        if isinstance(symbol, str):
            return ~rules.terminals[symbol]
        if isinstance(symbol, dict):
            raise ModelError("a feature grammar is not context-free; expand its features first")
        if not hasattr(symbol, "symbol"):
            raise ModelError(f"terminals must be strings, but the grammar has {symbol!r:.40}")
        return rules.nonterminals[str(symbol.symbol())]

    for production in grammar.productions():
        weight = math.nan
        if hasattr(production, "prob"):
            weight = float(production.prob())
            if not 0 <= weight < math.inf:
                raise ModelError(f"the probability of {production} is negative or not finite")
        lhs = code(production.lhs())
        if lhs < 0:
            raise ModelError(f"the left side of {production} is not a Nonterminal")
        rules.add(lhs, [code(symbol) for symbol in production.rhs()], weight)
    start = grammar.start()
    start = rules.nonterminals[start] if isinstance(start, str) else code(start)
    if rules.lhs and start not in rules.lhs:
        raise ModelError(f"the start symbol {grammar.start()} has no rules")
    return Written(rules.table(start), np.array(rules.weights), start_named=True)


def to_object(grammar: Written) -> Any:
    """An `nltk.PCFG`, or an `nltk.CFG` if the weights are all 1 and no probabilities."""
    nltk, table = import_extra("nltk", "nltk"), grammar.table
    weighted = _is_weighted(grammar)
    names = [nltk.Nonterminal(name) for name in table.nonterminals]
    symbols = [*names, *table.terminals[::-1]]
    rhs = [symbols[code] for code in table.rhs.tolist()]
    spans = zip(table.lhs.tolist(), pairwise(table.offsets.tolist()), strict=True)
    rules = [(names[lhs], rhs[start:end]) for lhs, (start, end) in spans]
    if not weighted:
        return nltk.CFG(names[table.start], [nltk.Production(*rule) for rule in rules])
    pairs = zip(rules, grammar.weights.tolist(), strict=True)
    productions = [nltk.ProbabilisticProduction(*rule, prob=prob) for rule, prob in pairs]
    return nltk.PCFG(names[table.start], productions)


def write(grammar: Written) -> str:
    """Text for `nltk.PCFG.fromstring`, or for `nltk.CFG.fromstring` as `to_object` decides."""
    table = grammar.table
    for name in table.nonterminals:
        if not _READABLE_NAME.fullmatch(name):
            raise FormatError(
                f"NLTK cannot read the nonterminal {shorten(name)} from a file; save in the "
                "default format, then use kupiec.load(path).to_nltk()"
            )
    words = [quoted(word) or "" for word in table.terminals]
    if "" in words:
        raise cannot_hold("nltk", f"the terminal {shorten(table.terminals[words.index('')])}")
    after: list[str] | str = "\n"
    if _is_weighted(grammar):
        if grammar.weights.max() > 1:
            raise cannot_hold("nltk", f"the probability {grammar.weights.max()}, which is above 1")
        after = [f" [{without_exponent(weight)}]\n" for weight in grammar.weights.tolist()]
    rules = join_rules(table, table.nonterminals, words, " ->", after=after)
    return f"%start {table.nonterminals[table.start]}\n{rules}"


def _is_weighted(grammar: Written) -> bool:
    table = grammar.table
    totals = sum_by(table.lhs, grammar.weights, len(table.nonterminals))[table.lhs]
    wrong = np.flatnonzero(~((totals > 1 - _TOLERANCE) & (totals < 1 + _TOLERANCE)))
    if len(wrong) and np.any(grammar.weights != 1):
        name = table.nonterminals[table.lhs[wrong[0]]]
        raise FormatError(
            f"NLTK needs probabilities, but the weights of {name} sum to {totals[wrong[0]]:g}"
        )
    return not len(wrong)
