"""Sums unary cycles exactly, so that the kernels see unary rules without any.

Each symbol A on a cycle gets an entry symbol with all of A's rules that leave the cycle. Then
A = sum_B closure[A, B] * entry[B], where the closure is the total weight of the paths from A to B.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kupiec.compiler.analysis import components
from kupiec.compiler.rules import Rules
from kupiec.core.arrays import Floats, Ints, Longs, group_by, log_of
from kupiec.errors import LimitError

LARGEST_CYCLE = 2000
# In a matrix that is not small, it pays to pick out the entries if they are one in this many.
FEW, SMALL = 8, 1 << 14


class Arithmetic(NamedTuple):
    add: np.ufunc
    multiply: np.ufunc
    star: Callable[[float], float]  # 1 + x + x^2 + ...
    from_log: Callable[[Floats], Floats]
    to_log: Callable[[Floats], Floats]


def _same(values: Floats) -> Floats:
    return values


PLAIN = Arithmetic(np.add, np.multiply, lambda x: 1 / (1 - x), np.exp, log_of)
LOGS = Arithmetic(np.logaddexp, np.add, lambda x: -np.log(-np.expm1(x)), _same, _same)
BEST = Arithmetic(np.maximum, np.add, lambda x: 0.0, _same, _same)


class Cycle(NamedTuple):
    """The unary rules `rules` go from `parents` to `children`, numbered within `symbols`.

    The closure's `rows` become rules, in row-major order.
    """

    symbols: Ints
    rows: Longs
    rules: Longs
    parents: Longs
    children: Longs
    origins: Ints

    def closure(self, log_weights: Floats, best: bool) -> Floats:
        """The log of the total, or the best, weight of the paths between each two symbols.

        Raises ZeroDivisionError if there is none.
        """
        return (
            self._eliminate(log_weights, BEST) if best else _in_range(self._eliminate, log_weights)
        )

    def _eliminate(self, log_weights: Floats, arithmetic: Arithmetic) -> Floats:
        # Gauss-Jordan in Lehmann's form only adds and multiplies, so small entries stay exact.
        add, multiply, star, from_log, to_log = arithmetic
        size = len(self.symbols)
        paths = from_log(np.full((size, size), -np.inf))
        add.at(paths, (self.parents, self.children), from_log(log_weights))
        one = from_log(np.zeros(1))[0]
        for via in range(size):
            if paths[via, via] >= one:
                raise ZeroDivisionError("a cycle has a weight of 1 or more")
            through = multiply(paths[:, via], star(paths[via, via]))
            _add_outer(paths, through, paths[via], arithmetic)
        np.fill_diagonal(paths, add(paths.diagonal(), one))
        return to_log(paths)

    def counts(self, log_weights: Floats, closure: Floats, closure_counts: Floats) -> Floats:
        """count(C -> D) = weight * sum_AB K[A, C] K[D, B] count[A, B] / K[A, B], for closure K."""
        rows = closure[self.rows]
        ratios = log_of(closure_counts.reshape(rows.shape)) - np.where(rows > -np.inf, rows, 0)
        above = _in_range(_product, rows.T, ratios)
        if FEW * len(self.rules) > closure.size or closure.size < SMALL:
            around = _in_range(_product, above, closure.T)[self.parents, self.children]
        else:
            pairs = zip(self.parents.tolist(), self.children.tolist(), strict=True)
            around = np.array([np.logaddexp.reduce(above[a] + closure[b]) for a, b in pairs])
        return np.exp(log_weights + around)


def _add_outer(total: Floats, column: Floats, row: Floats, arithmetic: Arithmetic) -> None:
    """A long cycle has few rules for its symbols, so most of a column or row is often zero."""
    zero = 0.0 if arithmetic is PLAIN else -np.inf
    rows, columns = np.flatnonzero(column != zero), np.flatnonzero(row != zero)
    if FEW * len(rows) * len(columns) > total.size or total.size < SMALL:
        arithmetic.add(total, arithmetic.multiply.outer(column, row), out=total)
    else:
        cells = np.ix_(rows, columns)
        terms = arithmetic.multiply.outer(column[rows], row[columns])
        total[cells] = arithmetic.add(total[cells], terms)


def _product(left: Floats, right: Floats, arithmetic: Arithmetic) -> Floats:
    total = arithmetic.from_log(np.full((len(left), right.shape[1]), -np.inf))
    for column, row in zip(arithmetic.from_log(left.T), arithmetic.from_log(right), strict=True):
        _add_outer(total, column, row, arithmetic)
    return arithmetic.to_log(total)


def _in_range(compute: Callable[..., Floats], *logs: Floats) -> Floats:
    """In plain numbers if they are wide enough, else in logs."""
    try:
        with np.errstate(under="raise", over="raise"):
            return compute(*logs, PLAIN)
    except FloatingPointError:
        return compute(*logs, LOGS)


class Closed(NamedTuple):
    """`rules` are the rules `kept` of the cyclic grammar, then each cycle's closure.

    A symbol's outside value, with the visits within its cycle, is that of `entries[symbol]`.
    """

    rules: Rules
    kept: Longs
    cycles: list[Cycle]
    entries: Ints


def close_cycles(rules: Rules) -> Closed:
    """The same grammar without unary cycles."""
    unary = np.flatnonzero(rules.unary)
    component = components(rules.lhs[unary], rules.first[unary], rules.symbol_count)
    inner = unary[component[rules.lhs[unary]] == component[rules.first[unary]]]
    entries = np.arange(rules.symbol_count, dtype=np.int32)
    if not len(inner):
        return Closed(rules, np.arange(len(rules)), [], entries)

    keep = np.ones(len(rules), bool)
    keep[inner] = False
    lhs, constituent = rules.lhs.copy(), rules.constituent.tolist()
    cycles: list[Cycle] = []
    added: list[tuple[Ints, Ints]] = []

    def copies(symbols: Ints) -> Ints:
        constituent.extend(rules.constituent[symbols].tolist())
        return np.arange(len(constituent) - len(symbols), len(constituent), dtype=np.int32)

    def close(symbols: Ints, rows: Longs, members: Longs, sources: Ints) -> None:
        parents, children = (np.searchsorted(symbols, s[members]) for s in (rules.lhs, rules.first))
        cycles.append(Cycle(symbols, rows, members, parents, children, rules.origins[members]))
        added.append((np.repeat(symbols[rows], len(symbols)), np.tile(sources, len(rows))))

    labels, which = np.unique(component[rules.lhs[inner]], return_inverse=True)
    order, offsets = group_by(which, len(labels))
    bridges: list[tuple[Ints, Ints]] = []
    for members in np.split(inner[order], offsets[1:-1]):
        symbols = np.unique(rules.lhs[members])
        if len(symbols) > LARGEST_CYCLE:
            raise LimitError(
                f"{len(symbols)} symbols form unary cycles; the limit is {LARGEST_CYCLE}"
            )
        entries[symbols] = copies(symbols)
        shown = rules.constituent[symbols]
        close(symbols, np.flatnonzero(shown), members, entries[symbols])
        if shown.all():
            continue
        # A bracket can forbid the constituents and not the others. So the hidden symbols are
        # closed on their own, above the constituents that they call.
        hidden = symbols[~shown]
        middles = copies(hidden)
        bridges.append((middles, entries[hidden]))
        from_hidden = members[~rules.constituent[rules.lhs[members]]]
        calls = from_hidden[rules.constituent[rules.first[from_hidden]]]
        keep[calls], lhs[calls] = True, middles[np.searchsorted(hidden, rules.lhs[calls])]
        close(hidden, np.arange(len(hidden)), np.setdiff1d(from_hidden, calls), middles)

    lhs = np.where(lhs < rules.symbol_count, entries[rules.lhs], lhs)
    closed = replace(rules, lhs=lhs, constituent=np.array(constituent)).where(keep)
    parents, children = (np.concatenate(column) for column in zip(*added, *bridges, strict=True))
    return Closed(closed.with_rules(parents, children), np.flatnonzero(keep), cycles, entries)
