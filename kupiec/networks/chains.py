"""Networks from context-free rules: a chain of states for each right side."""

from itertools import pairwise

import numpy as np

from kupiec.compiler.analysis import count_in_rules, positions_of, productive
from kupiec.core.arrays import Bools, Floats, offsets_of, sum_by, take_runs
from kupiec.core.table import RuleTable
from kupiec.errors import ModelError, warn
from kupiec.networks.wiring import (
    EMIT,
    EMPTY,
    FINAL,
    INITIAL,
    LEXICON,
    NEXT,
    NO_CALL,
    NO_TARGET,
    Entries,
    Wiring,
    name_states,
)


def from_rules(table: RuleTable, weights: Floats) -> Wiring:
    """Kupiec's figures 1 and 2: a rule's weight is the initial weight of its chain.

    All of a nonterminal's one-word rules become one state, which emits those words.
    """
    finishes, usable = _usable(table)
    network_of = np.cumsum(finishes) - 1
    lengths, first_symbol = table.lengths, np.append(table.rhs, 0)[table.offsets[:-1]]
    lexical = usable & (lengths == 1) & (first_symbol < 0)
    parents, words, word_weights = _merged(table, lexical, ~first_symbol[lexical], weights)
    _, spokesmen = np.unique(table.lhs[lexical], return_index=True)
    has_chain = usable & (lengths > 0) & ~lexical
    has_chain[np.flatnonzero(lexical)[spokesmen]] = True
    rules = np.flatnonzero(has_chain)
    rules = rules[np.argsort(table.lhs[rules], kind="stable")]
    positions, offsets = take_runs(table.offsets, rules)
    symbols, heads, tails = table.rhs[positions], offsets[:-1], offsets[1:] - 1
    owners = np.repeat(network_of[table.lhs[rules]], lengths[rules]).astype(np.int32)

    count = len(table.nonterminals)
    totals, sizes = sum_by(parents, word_weights, count), np.bincount(parents, minlength=count)
    lexicon_of = np.zeros(count, np.int64)
    lexicon_of[table.lhs[rules[lexical[rules]]]] = heads[lexical[rules]]
    in_lexicon = np.repeat(lexical[rules], lengths[rules])
    shares = np.divide(
        word_weights, totals[parents], out=1 / sizes[parents], where=totals[parents] > 0
    )
    entries = Entries()
    starts = np.where(lexical[rules], totals[table.lhs[rules]], weights[rules])
    entries.add(INITIAL, owners[heads], heads, starts)
    inner = np.delete(np.arange(len(symbols)), tails)
    entries.add(NEXT, inner, inner + 1, 1.0)
    entries.add(FINAL, tails, NO_TARGET, 1.0)
    fixed = np.flatnonzero((symbols < 0) & ~in_lexicon)
    entries.add(EMIT, fixed, ~symbols[fixed], 1.0)
    entries.add(EMIT, lexicon_of[parents], words, shares)
    empty = lengths == 0
    parents, _, empty_weights = _merged(table, empty, np.zeros(empty.sum(), np.int32), weights)
    entries.add(EMPTY, network_of[parents], NO_TARGET, empty_weights)

    labels = [table.terminals[~s] if s < 0 else table.nonterminals[s] for s in symbols.tolist()]
    for state in lexicon_of[sizes > 1].tolist():
        labels[state] = LEXICON
    bounds = pairwise(offsets_of(np.bincount(owners)).tolist())
    return Wiring(
        tuple(table.nonterminals[symbol] for symbol in np.flatnonzero(finishes).tolist()),
        int(network_of[table.start]),
        tuple(name for first, end in bounds for name in name_states(labels[first:end])),
        owners,
        np.where(symbols < 0, NO_CALL, network_of[np.maximum(symbols, 0)]).astype(np.int32),
        table.terminals,
        *entries.arrays(),
    ).in_order()


def _usable(table: RuleTable) -> tuple[Bools, Bools]:
    """The nonterminals that derive something, and the rules that use no others."""
    finishes = productive(table)
    if not finishes[table.start]:
        raise ModelError(f"{table.nonterminals[table.start]!r} cannot finish: it derives nothing")
    if not finishes.all():
        names = [repr(table.nonterminals[symbol]) for symbol in np.flatnonzero(~finishes)[:5]]
        warn(
            f"left out the rules that use {np.count_nonzero(~finishes)} nonterminals which "
            f"cannot finish, among them {', '.join(names)}"
        )
    return finishes, count_in_rules(table, positions_of(table, ~finishes)) == 0


def _merged(
    table: RuleTable, chosen: Bools, words: np.ndarray, weights: Floats
) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The distinct (parent, word) pairs of the chosen rules, and each one's summed weight."""
    width = len(table.terminals) + 1
    keys = table.lhs[chosen].astype(np.int64) * width + words
    pairs, pair_of = np.unique(keys, return_inverse=True)
    return pairs // width, pairs % width, sum_by(pair_of, weights[chosen], len(pairs))
