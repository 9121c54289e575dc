"""The polynomial system whose least solution weighs a grammar intersected with an automaton.

x[A, s, t] is the total weight of the derivations of A whose words take the automaton from state s
to state t. As matrices over (s, t), with x[w] the matrix of the moves on word w:

    x[A] = F(x)[A] = sum over the rules A -> X1 ... Xn of weight * x[X1] @ ... @ x[Xn]

F is evaluated from the leaves of the rule trie up, so the helper nodes of long rules are never
unknowns, and m nonterminals with all their binary rules take m * m products.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array

from kupiec.constrained.rule_trie import LEAF, RuleTrie
from kupiec.core.arrays import Floats, Longs, sum_by

# Above this share of non-zero entries, a dense product is the quicker.
DENSE_SHARE = 0.1
# Products are taken this many floats at a time. Larger temporaries leave the cache, and go back to
# the operating system after every use, which costs more than the arithmetic.
CHUNK_FLOATS = 1 << 16


class _Sum:
    """Adds matrices to the places that they belong to, several to a place."""

    def __init__(self, places: Longs) -> None:
        self._places, groups = np.unique(places, return_inverse=True)
        members = np.arange(len(places))
        self._summing = csr_array((np.ones(len(places)), (groups, members)))

    def add(self, totals: Floats, matrices: Floats) -> None:
        totals[self._places] += _mix(self._summing, matrices)


class _Calls:
    """Some edges of one depth that read a nonterminal and go on."""

    def __init__(self, rules: RuleTrie, edges: Longs) -> None:
        self.parents, self.children = rules.parents[edges], rules.children[edges]
        self.symbols = rules.symbols[edges].astype(np.int64)
        self.by_parent, self.by_symbol = _Sum(self.parents), _Sum(self.symbols)


@dataclass(frozen=True, eq=False)
class _Level:
    """The edges from the trie's nodes of one depth to those of the next."""

    nodes: slice
    below: slice
    calls: list[_Calls]
    # The edges that read a word, as a map from (child, state) to (parent, state).
    reads: csr_array | None


class Equations:
    """F and its derivatives. A move on word w from state s weighs `factors[s, w]`."""

    def __init__(self, rules: RuleTrie, moves: Longs, factors: Floats) -> None:
        self.rules, self.moves, self.factors = rules, moves, factors
        self.states = states = len(moves)
        self.shape = (rules.roots, states, states)
        last, word = rules.children == LEAF, rules.symbols < 0

        calls = last & ~word
        tails = csr_array(
            (rules.weights[calls], (rules.parents[calls], rules.symbols[calls])),
            shape=(rules.nodes, rules.roots),
        )
        dense = tails.nnz > DENSE_SHARE * rules.nodes * rules.roots
        self._tails: Floats | csr_array = tails.toarray() if dense else tails

        self._last_words = np.flatnonzero(last & word)
        self._inner_words = np.flatnonzero(~last & word)
        rows, targets, weights = self._word_edges(self._last_words)
        constants = csr_array(
            (weights.ravel(), (rows.ravel(), targets.ravel())), (rules.nodes * states, states)
        ).tocoo()
        self._constant_places = constants.row.astype(np.int64) * states + constants.col
        self._constants = constants.data
        self._levels = [self._level(depth) for depth in range(len(rules.levels) - 2)]

    def evaluate(self, x: Floats) -> Floats:
        """The total weight of each trie node. The first `rules.roots` of them are F(x)."""
        totals = _mix(self._tails, x)
        totals.reshape(-1)[self._constant_places] += self._constants
        diagonal = np.arange(self.states)
        totals[: len(x), diagonal, diagonal] += self.rules.empty[:, None]
        for level in reversed(self._levels):
            self._read_words(level, totals)
            for calls in level.calls:
                calls.by_parent.add(totals, x[calls.symbols] @ totals[calls.children])
        return totals

    def derivative(self, x: Floats, totals: Floats, direction: Floats) -> Floats:
        """F'(x) applied to a direction."""
        changes = _mix(self._tails, direction)
        for level in reversed(self._levels):
            self._read_words(level, changes)
            for calls in level.calls:
                products = direction[calls.symbols] @ totals[calls.children]
                products += x[calls.symbols] @ changes[calls.children]
                calls.by_parent.add(changes, products)
        return changes[: len(x)]

    def outside(self, x: Floats, top: Floats) -> Floats:
        """The derivative of sum(top * F(x)) by the total of each trie node."""
        outside = np.empty((self.rules.nodes, self.states, self.states))
        outside[: len(x)] = top
        transposed = x.transpose(0, 2, 1).copy()
        for level in self._levels:
            if level.reads is not None:
                spread = level.reads.T @ outside[level.nodes].reshape(-1, self.states)
                outside[level.below] = spread.reshape(-1, self.states, self.states)
            for calls in level.calls:
                outside[calls.children] = transposed[calls.symbols] @ outside[calls.parents]
        return outside

    def adjoint(self, x: Floats, totals: Floats, top: Floats) -> Floats:
        """The transpose of F'(x) applied to `top`."""
        outside = self.outside(x, top)
        result = _mix(self._tails.T, outside)
        for level in self._levels:
            for calls in level.calls:
                products = outside[calls.parents] @ totals[calls.children].transpose(0, 2, 1)
                calls.by_symbol.add(result, products)
        return result

    def move_counts(self, totals: Floats, outside: Floats) -> Floats:
        """The derivative by the log of each factor, given each trie node's total and outside."""
        rules, states = self.rules, self.states
        rows, targets, last = self._word_edges(self._last_words)
        outside = outside.reshape(-1, states)
        last *= outside[rows, targets]
        rows, targets, inner = self._word_edges(self._inner_words)
        rest = totals[rules.children[self._inner_words, None], targets]
        inner *= np.einsum("est,est->es", outside[rows], rest)
        words = ~rules.symbols[np.append(self._last_words, self._inner_words)]
        places = np.arange(states) * self.moves.shape[1] + words[:, None]
        counts = sum_by(places.ravel(), np.append(last, inner), self.moves.size)
        return counts.reshape(self.moves.shape)

    def _word_edges(self, edges: Longs) -> tuple[Longs, Longs, Floats]:
        """For each edge and source state: its (parent, state) row, its target and its weight."""
        rules, words = self.rules, ~self.rules.symbols[edges]
        rows = rules.parents[edges, None] * self.states + np.arange(self.states)
        return rows, self.moves.T[words], self.factors.T[words] * rules.weights[edges, None]

    def _level(self, depth: int) -> _Level:
        rules, states = self.rules, self.states
        first, middle, end = rules.levels[depth : depth + 3]
        edges = np.arange(rules.first_edge[first], rules.first_edge[middle])
        edges = edges[rules.children[edges] != LEAF]
        words, calls = edges[rules.symbols[edges] < 0], edges[rules.symbols[edges] >= 0]
        reads = None
        if len(words):
            rows, targets, weights = self._word_edges(words)
            columns = (rules.children[words, None] - middle) * states + targets
            reads = csr_array(
                (weights.ravel(), (rows.ravel() - first * states, columns.ravel())),
                shape=((middle - first) * states, (end - middle) * states),
            )
        step = max(1, CHUNK_FLOATS // states**2)
        chunks = [_Calls(rules, calls[at : at + step]) for at in range(0, len(calls), step)]
        return _Level(slice(first, middle), slice(middle, end), chunks, reads)

    def _read_words(self, level: _Level, totals: Floats) -> None:
        if level.reads is not None:
            read = level.reads @ totals[level.below].reshape(-1, self.states)
            totals[level.nodes] += read.reshape(-1, self.states, self.states)


def _mix(weights: Floats | csr_array | csc_array, matrices: Floats) -> Floats:
    """Linear combinations of a stack of square matrices."""
    count, states, _ = matrices.shape
    mixed: Floats = weights @ matrices.reshape(count, states * states)
    return np.ascontiguousarray(mixed).reshape(-1, states, states)
