"""The tree with the most expected correct brackets (Goodman, "Parsing Algorithms and Metrics")."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from kupiec.compiler.analysis import count_in_rules, nullable, positions_of
from kupiec.core.arrays import Bools, Floats, Indexes, Longs, log_of
from kupiec.core.table import RuleTable
from kupiec.core.tree import Tree

# Posteriors are rounded, so that noise in their last bits does not carry one over a threshold.
_DIGITS = 12
# SciPy reads a cost of zero as no edge.
_LEAST_COST = 1e-9


class ConsensusDecoder:
    """Makes a tree from the posteriors of `symbols`, which are the labels that trees show."""

    def __init__(self, table: RuleTable, weights: Floats) -> None:
        self._table, self._weights = table, weights
        self._parents = np.repeat(table.lhs, table.lengths)
        shown = table.shown
        self.symbols = np.flatnonzero(shown)
        self._is_tag = ~self._dominates(shown)[self.symbols]
        self._costs: dict[int, Floats] = {}

    def tree(
        self, tokens: Sequence[str], posteriors: Floats, threshold: float, labelled: bool
    ) -> Tree:
        """The best tree, given `posteriors[symbol, start, end]`, which this rounds in place."""
        posteriors.round(_DIGITS, out=posteriors)
        scores = posteriors.max(axis=0) if labelled else posteriors.sum(axis=0).round(_DIGITS)
        gains = (np.minimum(scores, 1.0) - threshold).clip(min=0.0)
        sure = max(threshold, 0.5)
        if labelled:
            # The other labels that a span would get add to its worth.
            labels, starts, ends = np.nonzero(posteriors > sure)
            stacked = np.zeros_like(gains)
            np.add.at(stacked, (starts, ends), posteriors[labels, starts, ends] - threshold)
            gains = np.maximum(gains, stacked)

        # Children come before their parents, and each finished span leaves its nodes on the stack.
        stack: list[list[Tree | str]] = [] if tokens else [[]]
        for start, end in best_spans(gains):
            if end - start == 1:
                stack.append([tokens[start]])
            else:
                right = stack.pop()
                stack[-1] += right
            column = posteriors[:, start, end]
            chosen = column > sure
            if end - start == 1 and column[self._is_tag].sum() > 0.5:
                chosen[np.argmax(column * self._is_tag)] = True
            if end - start == len(tokens):
                chosen &= self.symbols != self._table.start
            elif gains[start, end] > 0:
                chosen[column.argmax()] = True
            for symbol in self._lowest_first(self.symbols[chosen]):
                stack[-1] = [Tree(self._table.nonterminals[symbol], stack[-1])]
        return Tree(self._table.nonterminals[self._table.start], stack[0])

    def _lowest_first(self, symbols: Indexes) -> list[int]:
        """Labels of one span. A is above B if unary rules more likely lead from A to B."""
        listed: list[int] = symbols.tolist()
        if len(listed) < 2:
            return listed
        for symbol in listed:
            if symbol not in self._costs:
                self._costs[symbol] = dijkstra(self._unary_graph, indices=[symbol])[0]
        costs = np.array([self._costs[symbol][symbols] for symbol in listed])
        is_phrase = ~self._is_tag[np.searchsorted(self.symbols, symbols)]
        return [listed[index] for index in np.lexsort(((costs < costs.T).sum(axis=1), is_phrase))]

    @cached_property
    def _unary_graph(self) -> Any:
        """An edge, of cost -log weight, from each symbol to a child that may cover all of it."""
        table = self._table
        solid = positions_of(table, ~nullable(table), terminals=True)
        alone = np.repeat(count_in_rules(table, solid), table.lengths) == solid
        weights = np.repeat(self._weights, table.lengths)
        graph = self._graph(alone & (table.rhs >= 0) & (weights > 0), weights)
        graph.data = (-log_of(graph.data)).clip(min=_LEAST_COST)
        return graph

    def _dominates(self, shown: Bools) -> Bools:
        """Which symbols can have one of the shown ones somewhere below them."""
        table = self._table
        direct = np.unique(self._parents[positions_of(table, shown)])
        if not len(direct):
            return np.zeros_like(shown)
        upwards = self._graph(table.rhs >= 0, np.ones(len(table.rhs))).T
        found: Bools = np.isfinite(dijkstra(upwards, indices=direct, min_only=True))
        return found

    def _graph(self, positions: Bools, weights: Floats) -> Any:
        """[parent, child]: the summed weights of these positions on right sides."""
        edges = (self._parents[positions], self._table.rhs[positions])
        return csr_array((weights[positions], edges), shape=(self._table.symbol_count,) * 2)


def best_spans(gains: Floats) -> list[tuple[int, int]]:
    """The spans of the binary tree whose gains have the largest sum, in postorder."""
    length = len(gains) - 1
    splits = _best_splits(gains)
    spans, pending = [], [(0, length)] if length else []
    while pending:
        start, end = pending.pop()
        spans.append((start, end))
        if end - start > 1:
            middle = start + int(splits[start, end - start])
            pending += [(start, middle), (middle, end)]
    return spans[::-1]


def _best_splits(gains: Floats) -> Longs:
    """[start, width]: the width of the left child.

    best(i, j) = gains(i, j) + max over k of best(i, k) + best(k, j)
    """
    size = len(gains)
    # With the chart held by start and, mirrored, by end, a width's candidates are two slices.
    by_start, by_end = np.zeros((2, size, size))
    splits = np.zeros((size, size), np.int64)
    for width in range(2, size):
        count = size - width
        candidates = by_start[:count, 1:width] + by_end[width:, count + 1 :]
        choices = candidates.argmax(axis=1)
        best = candidates[np.arange(count), choices] + gains.diagonal(width)
        by_start[:count, width] = by_end[width:, count] = best
        splits[:count, width] = choices + 1
    return splits
