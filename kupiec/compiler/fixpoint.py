"""The total weight of each symbol's derivations: the least solution of a polynomial system.

Strongly connected components are solved from the bottom up, each by Newton's method, as in
Etessami and Yannakakis, "Recursive Markov chains, stochastic grammars, and monotone systems of
nonlinear equations". Values are logs, and each step is relative to the current value, so no
weight is too small.
"""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from kupiec.compiler.analysis import Shape, components, heights
from kupiec.core.arrays import Bools, Floats, Ints, Longs, group_by, sum_by, take_runs
from kupiec.core.blas import one_blas_thread

LARGEST_DENSE_SOLVE = 400
# No BLAS shares out a system this small, and to limit its threads would cost more than the solving.
LARGEST_UNTHREADED = 8
# Below this many rules a height, calls of NumPy cost more than a plain loop over the rules.
THIN = 32
# Newton's method gains a bit a step on a critical system, and far more on any other.
MOST_STEPS = 200
ROUNDING = 4e-16
# A critical system can be solved only to about the root of the rounding error.
CRITICAL_ERROR = 1e-6


class Part(NamedTuple):
    """Symbols to solve together, and their rules, with `owners` and `children` numbered locally.

    Use u is an occurrence of the symbol `used[u]` in the rule `users[u]`; the uses `inner` are of
    this part's own symbols, `children`. A `stacked` part has many heights and no recursion:
    each of its rules comes after those of its children.
    """

    symbols: Longs
    rules: Longs
    owners: Longs
    users: Longs
    used: Ints
    inner: Longs
    children: Longs
    stacked: bool

    def terms(self, log_weights: Floats, values: Floats) -> Floats:
        """The log weight of each rule with its children."""
        with np.errstate(invalid="ignore"):
            terms = log_weights[self.rules] + sum_by(self.users, values[self.used], len(self.rules))
        return np.where(np.isnan(terms), -np.inf, terms)  # zero times infinity

    def evaluate(self, log_weights: Floats, values: Floats, add: np.ufunc) -> Floats:
        if self.stacked:
            return self._climb(log_weights, values, add)
        totals = np.full(len(self.symbols), -np.inf)
        add.at(totals, self.owners, self.terms(log_weights, values))
        return totals

    def _climb(self, log_weights: Floats, values: Floats, add: np.ufunc) -> Floats:
        known = dict(zip(self.used.tolist(), values[self.used].tolist(), strict=True))
        known |= dict.fromkeys(self.symbols.tolist(), -np.inf)
        for (owner, used), weight in zip(
            self.steps(), log_weights[self.rules].tolist(), strict=True
        ):
            term = weight + sum(map(known.__getitem__, used))
            if term > -np.inf:  # Zero times infinity is not a number, and fails this too.
                known[owner] = term if known[owner] == -np.inf else float(add(known[owner], term))
        return np.array([known[symbol] for symbol in self.symbols.tolist()])

    def steps(self) -> list[tuple[int, list[int]]]:
        """Each rule's parent and children."""
        bounds = np.searchsorted(self.users, np.arange(len(self.rules) + 1)).tolist()
        used = map(self.used.tolist().__getitem__, map(slice, bounds, bounds[1:]))
        return list(zip(self.symbols[self.owners].tolist(), used, strict=True))

    def shares(self, log_weights: Floats, values: Floats) -> Floats:
        """Each rule's term over its owner's value."""
        owners = values[self.symbols][self.owners]
        known = np.isfinite(owners)
        with np.errstate(over="ignore"):
            shares = np.exp(self.terms(log_weights, values) - np.where(known, owners, 0))
        return np.where(known, shares, 0.0)

    def solve(self, shares: Floats, target: Floats, transposed: bool = False) -> Floats:
        """x in (I - J) x = target, where J[A, B] is A's shares times their uses of B; or NaNs."""
        size, rules = len(self.symbols), self.users[self.inner]
        rows, columns = self.owners[rules], self.children
        if transposed:
            rows, columns = columns, rows
        try:
            if size <= LARGEST_DENSE_SOLVE:
                jacobian = sum_by(rows * size + columns, shares[rules], size * size)
                with one_blas_thread() if size > LARGEST_UNTHREADED else nullcontext():
                    solution = np.linalg.solve(np.eye(size) - jacobian.reshape(size, size), target)
                return np.asarray(solution, np.float64)
            from scipy.sparse import csc_array, eye_array
            from scipy.sparse.linalg import splu

            sparse = csc_array((shares[rules], (rows, columns)), shape=(size, size))
            with one_blas_thread():
                solution = splu(csc_array(eye_array(size) - sparse)).solve(target)
            return np.asarray(solution, np.float64)
        except (np.linalg.LinAlgError, RuntimeError):
            return np.full(size, np.nan)


class PolynomialSystem:
    """value[A] = sum over A's rules of weight * the children's values. Terminals count as 1."""

    def __init__(self, rules: Shape) -> None:
        self._size, self._rule_count = rules.symbol_count, len(rules.lhs)
        self._parts = _parts(rules) if self._rule_count else []

    def totals(self, log_weights: Floats) -> Floats:
        """The log of each symbol's total weight; +inf where it diverges."""
        values = np.full(self._size, -np.inf)
        for part in self._parts:
            _approach(part, log_weights, values)
            if len(part.inner):
                _newton(part, log_weights, values)
        return values

    def best(self, log_weights: Floats) -> Floats:
        """The log weight of each symbol's best derivation; +inf where there is always a better."""
        values = np.full(self._size, -np.inf)
        for part in self._parts:
            for _ in range(len(part.symbols) + 1):
                better = part.evaluate(log_weights, values, np.maximum)
                settled = not len(part.inner) or np.array_equal(better, values[part.symbols])
                values[part.symbols] = better
                if settled:
                    break
            else:
                values[part.symbols] = np.inf
        return values

    def expected_uses(self, log_weights: Floats, totals: Floats, roots: Floats) -> Floats:
        """Each rule's expected count in `roots[A]` derivations from each A; NaN if infinite."""
        nodes, counts = roots.copy(), np.zeros(self._rule_count)
        for part in reversed(self._parts):
            visits = nodes[part.symbols]
            if not visits.any():
                continue
            shares = part.shares(log_weights, totals)
            if part.stacked:
                counts[part.rules] = _descend(part, shares, nodes)
                continue
            if len(part.inner):
                visits = np.maximum(part.solve(shares, visits, transposed=True), 0)
            counts[part.rules] = shares * visits[part.owners]
            np.add.at(nodes, part.used, counts[part.rules][part.users])
        return counts


def log_total_weights(rules: Shape, log_weights: Floats) -> Floats:
    """The log of the total weight of each nonterminal's finite derivations; +inf if it diverges."""
    return PolynomialSystem(rules).totals(log_weights)


def _parts(rules: Shape) -> list[Part]:
    """From the bottom up: each recursive component alone, and the other symbols by height."""
    size = rules.symbol_count
    calls = rules.rhs >= 0
    parents, children = np.repeat(rules.lhs, np.diff(rules.offsets))[calls], rules.rhs[calls]
    component = components(parents, children, size)
    upper, lower = component[parents], component[children]
    within = upper == lower
    recursive = np.zeros(size, bool)
    recursive[upper[within]] = True
    height = heights(upper[~within], lower[~within], size).astype(np.int64)
    keys = (height * (size + 1) + np.where(recursive, np.arange(size), size))[component]
    distinct, part_of = np.unique(keys[rules.lhs], return_inverse=True)
    order, offsets = group_by(part_of, len(distinct))
    continues = _stacked(np.diff(offsets) < THIN, distinct % (size + 1) == size)
    firsts = np.flatnonzero(~continues)
    stacks = np.diff(firsts, append=len(distinct)) > 1
    parts = []
    for chosen, stacked in zip(np.split(order, offsets[firsts[1:]]), stacks.tolist(), strict=True):
        symbols, owners = np.unique(rules.lhs[chosen], return_inverse=True)
        positions, runs = take_runs(rules.offsets, chosen)
        used, users = rules.rhs[positions], np.repeat(np.arange(len(chosen)), np.diff(runs))
        used, users = used[used >= 0], users[used >= 0]
        inner = np.flatnonzero(keys[used] == keys[symbols[0]])
        inner = inner[recursive[component[used[inner]]]]
        local = np.searchsorted(symbols, used[inner])
        wide = symbols.astype(np.int64)
        parts.append(Part(wide, chosen, owners, users, used, inner, local, stacked))
    return parts


def _stacked(thin: Bools, acyclic: Bools) -> Bools:
    """Which parts join the one below them."""
    fit = thin & acyclic
    return np.append(False, fit[1:] & fit[:-1])


def _descend(part: Part, shares: Floats, nodes: Floats) -> list[float]:
    """The counts of a stacked part's rules. Adds the visits that they make to `nodes`."""
    counts = []
    for (owner, used), share in zip(part.steps()[::-1], shares[::-1].tolist(), strict=True):
        counts.append(share * float(nodes[owner]))
        for child in used:
            nodes[child] += counts[-1]
    return counts[::-1]


def _approach(part: Part, log_weights: Floats, values: Floats) -> None:
    """Iterate from zero until each value has the right order of magnitude."""
    for _ in range(2 * len(part.symbols) + 2 if len(part.inner) else 1):
        before = values[part.symbols]
        after = values[part.symbols] = part.evaluate(log_weights, values, np.logaddexp)
        if (after <= before + 1).all():
            return


def _newton(part: Part, log_weights: Floats, values: Floats) -> None:
    """Raise the part's values to the least fixed point, or to +inf if there is none."""
    size, live = len(part.symbols), np.isfinite(values[part.symbols])
    for _ in range(MOST_STEPS):
        shares = part.shares(log_weights, values)
        residual = np.where(live, sum_by(part.owners, shares, size) - 1, 0)
        if not np.isfinite(residual).all():
            break
        noise = ROUNDING * (4 + np.abs(values[part.symbols][live]).max(initial=0))
        step = part.solve(shares, residual)
        if np.abs(residual).max() <= noise:
            if np.abs(step).max() < CRITICAL_ERROR:
                values[part.symbols] += np.log1p(step)
            _snap_to_one(part, log_weights, values)
            return
        # From below the least fixed point Newton's method only rises.
        if not (np.isfinite(step).all() and step.min() > -CRITICAL_ERROR):
            break
        values[part.symbols] += np.log1p(step)
    else:
        if np.abs(step).max() < CRITICAL_ERROR:
            return
    values[part.symbols[values[part.symbols] > -np.inf]] = np.inf


def _snap_to_one(part: Part, log_weights: Floats, values: Floats) -> None:
    """Use the exact answer for a proper part that is critical, or nearly so, and always ends."""
    found = values[part.symbols]
    if np.abs(found).max() > CRITICAL_ERROR:
        return
    values[part.symbols] = 0.0
    shares = part.shares(log_weights, values)
    proper = np.abs(sum_by(part.owners, shares, len(found)) - 1).max() <= 16 * ROUNDING
    # This solution is positive just when the spectral radius is at most 1, within rounding.
    if not (proper and part.solve(shares * (1 - 1e-12), np.ones(len(found))).min() > 0):
        values[part.symbols] = found
