"""Derivations as paths: an HMM that visits a CNF grammar's nonterminals in preorder."""

from typing import Any

import numpy as np

from kupiec.core.arrays import Floats, Longs, ranges, sum_by
from kupiec.core.table import RuleTable
from kupiec.errors import CorpusError, LimitError, ModelError
from kupiec.hmm.arc_table import ArcTable
from kupiec.text.corpus import Record

MAX_ARCS = 50_000_000


def arcs_of(table: RuleTable, lambda_symbol: str) -> tuple[ArcTable, Longs]:
    """The arcs for a CNF grammar, and the rule whose weight each one has.

    `X -> Y Z` is a lambda arc from X to Y. `X -> 'w'` is an arc that reads w, from X to each
    symbol that may be expanded after X, and to an extra last state if the sentence may end there.
    """
    if not isinstance(lambda_symbol, str) or lambda_symbol in table.terminals:
        raise ModelError(f"lambda_symbol must be a string that is no word, not {lambda_symbol!r}")
    binary, lexical = np.flatnonzero(table.lengths == 2), np.flatnonzero(table.lengths == 1)
    left, right = table.rhs[table.offsets[binary]], table.rhs[table.offsets[binary] + 1]
    follow = _follow(table, table.lhs[binary], left, right)
    sizes = np.diff(follow.indptr)[table.lhs[lexical]].astype(np.int64)
    if sizes.sum() > MAX_ARCS:
        raise LimitError(f"the HMM would have {sizes.sum():,} arcs; the limit is {MAX_ARCS:,}")
    if not sizes.sum():
        raise ModelError("the grammar derives no words, so its HMM would have no path")
    copies = np.repeat(lexical, sizes)
    rules = np.concatenate([binary, copies])
    reads = np.concatenate(
        [np.full(len(binary), len(table.terminals)), ~table.rhs[table.offsets[copies]]]
    )
    onward = follow.indices[ranges(follow.indptr[table.lhs[lexical]], sizes)]
    order = np.argsort(rules, kind="stable")
    end = "end"
    while end in table.nonterminals:
        end += "_"
    arcs = ArcTable(
        (*table.nonterminals, end),
        table.start,
        (*table.terminals, lambda_symbol),
        table.lhs[rules[order]],
        reads[order].astype(np.int32),
        np.concatenate([left, onward])[order].astype(np.int32),
    )
    return arcs, rules[order]


def rule_weights(table: RuleTable, weights: Floats, rules: Longs, trained: Floats) -> Floats:
    """New weights for the grammar's rules: each has the share of its state that its arcs have."""
    count = len(table.nonterminals)
    changed = np.bincount(table.lhs[rules[trained != weights[rules]]], minlength=count) > 0
    sums = sum_by(rules, trained, len(table))
    totals = sum_by(table.lhs, sums, count)
    # An empty rule has no arc, and keeps its weight.
    empty = table.lengths == 0
    room = np.maximum(1 - sum_by(table.lhs[empty], weights[empty], count), 0.0)
    learned = (changed & (totals > 0))[table.lhs] & ~empty
    return np.divide(sums * room[table.lhs], totals[table.lhs], out=weights.copy(), where=learned)


def symbol_sequence(record: Record, lambda_symbol: str) -> list[str]:
    """The preorder walk of a bracketed sentence: a lambda for each binary node, and the words.

    A bracket with more than two parts is folded from the left, as `to_cnf` folds long rules.
    """
    words = record.tokens
    if not words:
        raise CorpusError(f"{record.place}: a sentence with no words has no path")
    if lambda_symbol in words:
        raise CorpusError(
            f"{record.place}: {lambda_symbol!r} is a word; give another lambda_symbol"
        )
    # Every word but the first joins the smallest bracket that began before it, at a binary node.
    lambdas = [0] * len(words)
    waiting = sorted(record.brackets, key=lambda span: (-span[0], span[1]))
    around = [(0, len(words))]
    for position in range(len(words)):
        while around[-1][1] <= position:
            around.pop()
        lambdas[around[-1][0]] += position > 0
        while waiting and waiting[-1][0] == position:
            around.append(waiting.pop())
    return [
        symbol
        for count, word in zip(lambdas, words, strict=True)
        for symbol in (*[lambda_symbol] * count, word)
    ]


def _follow(table: RuleTable, parents: Any, left: Any, right: Any) -> Any:
    """A sparse matrix of what may be expanded straight after each nonterminal is finished."""
    from scipy.sparse import csr_array

    size = len(table.nonterminals) + 1

    def relation(rows: Any, columns: Any) -> Any:
        return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))

    # A left child is followed by its sibling, and a right child by whatever follows its parent.
    follow = new = relation(np.append(left, table.start), np.append(right, size - 1))
    inherits = relation(right, parents)
    while new.nnz:
        new = (inherits @ new) > follow
        follow = follow + new
    follow.sort_indices()
    return follow
