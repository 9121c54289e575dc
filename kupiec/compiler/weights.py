"""Takes the user's weights to a plan's rules, and the plan's counts back to the user's rules."""

import threading
from functools import cached_property

import numpy as np

from kupiec.compiler.analysis import useful_rules
from kupiec.compiler.plan import Plan
from kupiec.core.arrays import Floats, Ints, Longs, aligned, log_of
from kupiec.core.table import RuleTable
from kupiec.engine.layouts import ChainLayout, Semiring
from kupiec.engine.slots import (
    add_counts,
    add_weights,
    are_plain,
    are_weights,
    logs_of,
    raise_to_logs,
)
from kupiec.errors import ModelError

SMALLEST = float(np.finfo(np.float64).tiny)
# Parsing rounds log weights down to multiples of this. Their sums are then exact, so ties are
# ties in any order of adding, and a cycle of weight 1 still costs something.
QUANTUM = 2.0**-40
_NO_LOGS = np.empty(0)


class Divergence(ModelError):
    """A sum over derivations is infinite."""


def _weights_of(origins: Ints, weights: Floats) -> Floats:
    """The weight of each origin, with 1 where there is none."""
    found = np.ones(len(origins))
    found[origins >= 0] = weights[origins[origins >= 0]]
    return found


class RuleWeights:
    """A weight for each rule of a table, to be put on any of its plans."""

    def __init__(self, table: RuleTable, values: Floats) -> None:
        self._table, self._values = table, np.ascontiguousarray(values, np.float64)
        if self._values.shape != (len(table),):
            raise ModelError(f"{len(table)} rules cannot take {np.shape(values)} weights")
        if not are_weights(self._values):
            raise ModelError("a weight is negative, infinite or not a number")
        self._on_plans: dict[tuple[Plan, bool], PlanWeights] = {}
        self._lock = threading.Lock()

    @cached_property
    def logs(self) -> Floats:
        return log_of(self._values)

    def best_logs(self, plan: Plan) -> Floats:
        """The kernels' weights for maxima, made afresh where that is only a copy."""
        if not plan.only_copies:
            return self.on(plan, best=True).kernel_weights(Semiring.MAX)
        flat = aligned((plan.layout.symbols.weight_count,), -np.inf)
        raise_to_logs(flat, plan.copies, self._values, QUANTUM)
        return flat

    def on(self, plan: Plan, best: bool = False) -> "PlanWeights":
        with self._lock:
            if (plan, best) not in self._on_plans:
                try:
                    plan_weights = PlanWeights(plan, self._values, best)
                except Divergence:
                    # The infinite sum may lie behind rules of weight zero, where it does no harm.
                    useful = useful_rules(self._table, self._values > 0)
                    plan_weights = PlanWeights(plan, np.where(useful, self._values, 0.0), best)
                self._on_plans[plan, best] = plan_weights
            return self._on_plans[plan, best]


class PlanWeights:
    """One set of weights on one plan, for sums of derivations or, if `best`, for their maximum."""

    def __init__(self, plan: Plan, weights: Floats, best: bool) -> None:
        self._plan, self._weights, self._best = plan, weights, best
        empty = plan.empty
        self._empty_logs = self.logs(empty.origins) if len(empty) else _NO_LOGS
        solve = plan.empty_system.best if best else plan.empty_system.totals
        self.empty_values = solve(self._empty_logs)
        if len(empty) and np.isposinf(self.empty_values[plan.optional]).any():
            endless = np.isposinf(self.empty_values)[empty.lhs]
            raise self._divergence("the empty string has infinite weight", empty.origins[endless])
        self._cycle_logs = [self._rule_logs(cycle.rules) for cycle in plan.closed.cycles]
        self.closures: list[Floats] = []
        for cycle, logs in zip(plan.closed.cycles, self._cycle_logs, strict=True):
            try:
                self.closures.append(cycle.closure(logs, best))
            except ZeroDivisionError:
                cause = "unary cycles of weight 1 or more give sentences infinite weight"
                raise self._divergence(cause, cycle.origins) from None
        self._kernel_weights: dict[tuple[Semiring, bool], Floats] = {}
        self._lock = threading.Lock()

    def _divergence(self, cause: str, origins: Ints) -> Divergence:
        table = self._plan.table
        names = [
            table.nonterminals[symbol] for symbol in np.unique(table.lhs[origins[origins >= 0]])
        ]
        return Divergence(f"{cause}, through {', '.join(names[:8])}{', ...' * (len(names) > 8)}")

    @property
    def empty_log_prob(self) -> float:
        """Of the empty sentence."""
        return float(self.empty_values[self._plan.empty.start])

    def logs(self, origins: Ints) -> Floats:
        """The log weights of these rules of the table."""
        return logs_of(origins, self._weights, QUANTUM if self._best else 0.0)

    def _rule_logs(self, chosen: Longs) -> Floats:
        rules = self._plan.binary
        dropped: Floats = np.append(self.empty_values, 0.0)[rules.dropped[chosen] >> 1]
        return self.logs(rules.origins[chosen]) + dropped

    @cached_property
    def _derived_logs(self) -> Floats:
        """Of the rules `plan.derived`, whose weights are not simply the user's."""
        closed = self._plan.closed
        rows = [k[c.rows].ravel() for c, k in zip(closed.cycles, self.closures, strict=True)]
        return np.concatenate([self._rule_logs(closed.kept[self._plan.shortened]), *rows])

    @cached_property
    def _derived(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self._derived_logs)

    @cached_property
    def underflows(self) -> bool:
        """Is some weight too small for plain arithmetic?"""
        if not are_plain(self._weights):
            return True
        derived = len(self._plan.derived) > 0
        return derived and bool(((self._derived < SMALLEST) & (self._derived_logs > -np.inf)).any())

    @cached_property
    def overflows(self) -> bool:
        """Is some weight too large for plain arithmetic?"""
        return bool(len(self._plan.derived) and np.isinf(self._derived).any())

    @cached_property
    def damps_errors(self) -> bool:
        """Is every outside weight at most about 1, because no symbol's weights sum to more?"""
        plan, rules = self._plan, self._plan.closed.rules
        if _at_most_one(plan.table.lhs, self._weights):
            return True
        if not isinstance(plan.layout, ChainLayout):
            return False
        # A chain stops once, so stopping need not share with the other rules, as in an HMM.
        stops = rules.unary & (plan.numbers[np.maximum(rules.first, 0)] < plan.layout.word_symbols)
        weights = _weights_of(rules.origins, self._weights)
        weights[plan.derived] = self._derived
        return _at_most_one(2 * rules.lhs + stops, weights)

    def kernel_weights(self, semiring: Semiring, rounded_up: bool = False) -> Floats:
        """The flat array that the plan's trellis takes."""
        with self._lock:
            if (semiring, rounded_up) not in self._kernel_weights:
                plain = semiring == Semiring.SUM
                flat = self._flat_weights(SMALLEST * rounded_up) if plain else self._flat_logs()
                self._kernel_weights[semiring, rounded_up] = flat
            return self._kernel_weights[semiring, rounded_up]

    @cached_property
    def forest_weights(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Of the forest's rules, the best in each one's run, its lexicon, and its empty symbols."""
        forest = self._plan.forest
        # Only unused symbols can still be infinite.
        empty_values = np.where(np.isposinf(self.empty_values), -np.inf, self.empty_values)
        logs = self.logs(forest.origins)
        best = np.full(len(logs) + 1, -np.inf)
        np.maximum.at(best, forest.run_ends, logs)
        return logs, best[forest.run_ends], self.logs(forest.lexicon_origins), empty_values

    def _flat_weights(self, least: float) -> Floats:
        plan = self._plan
        flat = aligned((plan.layout.symbols.weight_count,), 0.0)
        add_weights(flat, plan.copies, self._weights, least)
        if len(plan.derived):
            np.add.at(flat, plan.slots[plan.derived], np.maximum(self._derived, least))
        return flat

    def _flat_logs(self) -> Floats:
        plan, add = self._plan, np.maximum if self._best else np.logaddexp
        flat = aligned((plan.layout.symbols.weight_count,), -np.inf)
        if self._best:
            raise_to_logs(flat, plan.copies, self._weights, QUANTUM)
        else:
            add.at(flat, plan.copies.slots, self.logs(plan.copies.origins))
        if len(plan.derived):
            add.at(flat, plan.slots[plan.derived], self._derived_logs)
        return flat

    def counts(self, gradient: Floats, semiring: Semiring) -> Floats:
        """The counts of the user's rules: weight * d log P / d weight, by the chain rule."""
        plan = self._plan
        total = np.zeros(len(plan.table))
        if semiring == Semiring.SUM:
            add_counts(total, plan.copies, self._weights, gradient)
        else:
            slots, origins = plan.copies
            _add_by_origin(total, origins, np.exp(self.logs(origins) + gradient[slots]))
        if not len(plan.derived):
            return total
        of_derived = gradient[plan.slots[plan.derived]]
        if semiring == Semiring.SUM:
            derived = self._derived * of_derived
        else:
            derived = np.exp(self._derived_logs + of_derived)
        rules, counts = self._through_cycles(derived)
        _add_by_origin(total, plan.binary.origins[rules], counts)
        if len(plan.empty):
            roots = np.zeros(plan.empty.symbol_count)
            _add_by_origin(roots, plan.binary.dropped[rules] >> 1, counts)
            self._add_empty_derivations(roots, total)
        return total

    def empty_counts(self, sentences: float) -> Floats:
        """The counts of the user's rules in this many empty sentences."""
        roots, total = np.zeros(self._plan.empty.symbol_count), np.zeros(len(self._plan.table))
        roots[self._plan.empty.start] = sentences
        self._add_empty_derivations(roots, total)
        return total

    def _through_cycles(self, derived: Floats) -> tuple[Longs, Floats]:
        """The binary rules behind `plan.derived`, and their counts."""
        closed, position = self._plan.closed, len(self._plan.shortened)
        rules, counts = [closed.kept[self._plan.shortened]], [derived[:position]]
        for cycle, logs, closure in zip(
            closed.cycles, self._cycle_logs, self.closures, strict=True
        ):
            end = position + len(cycle.rows) * len(cycle.symbols)
            rules.append(cycle.rules)
            counts.append(cycle.counts(logs, closure, derived[position:end]))
            position = end
        return np.concatenate(rules), np.concatenate(counts)

    def _add_empty_derivations(self, roots: Floats, total: Floats) -> None:
        origins = self._plan.empty.origins
        uses = self._plan.empty_system.expected_uses(self._empty_logs, self.empty_values, roots)
        if not np.isfinite(uses).all():
            cause = "derivations of the empty string have no finite expected size"
            raise self._divergence(cause, origins[~np.isfinite(uses)])
        _add_by_origin(total, origins, uses)


def _add_by_origin(total: Floats, origins: Ints, amounts: Floats) -> None:
    np.add.at(total, origins[origins >= 0], amounts[origins >= 0])


def _at_most_one(groups: Ints, weights: Floats) -> bool:
    return bool(np.bincount(groups, weights).max(initial=0) <= 1 + 1e-9)
