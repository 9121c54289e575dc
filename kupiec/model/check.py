"""Whether a grammar is a sound language model, and what its derivations are like."""

import math
from dataclasses import dataclass

import numpy as np

from kupiec.compiler.analysis import components, count_in_rules, productive, reachable
from kupiec.core.arrays import Bools, Floats, log_of, sum_by
from kupiec.core.table import RuleTable
from kupiec.errors import visible
from kupiec.model.proper import proper_grammar

# A branching recursion counts as critical when rounding in the total weights would change its
# expected size by more than this share.
CRITICAL_ERROR = 1e-3


@dataclass(frozen=True)
class Report:
    """What `check` found.

    `termination_probability` is the total weight of the derivations that end. Rules that are not
    normalised can take it above 1, and to infinity.

    `expected_length` (in words) and `entropy` (of a derivation, in nats) are over the derivations
    that end. They are infinite for a critical grammar, and None if the total is 0 or infinite.

    `undefined` symbols are used but have no rule; `unproductive` ones have rules but derive no
    sentence; no derivation leads to `unreachable` ones. A rule of weight 0 leads nowhere.
    """

    termination_probability: float
    expected_length: float | None
    entropy: float | None
    undefined: tuple[str, ...]
    unreachable: tuple[str, ...]
    unproductive: tuple[str, ...]

    def __str__(self) -> str:
        lines = {
            "termination probability": _number(self.termination_probability),
            "expected length": _number(self.expected_length, " words"),
            "derivation entropy": _number(self.entropy, " nats"),
            "undefined": " ".join(self.undefined) or "(none)",
            "unreachable": " ".join(self.unreachable) or "(none)",
            "unproductive": " ".join(self.unproductive) or "(none)",
        }
        return "\n".join(f"{name + ':':<25}{visible(value)}" for name, value in lines.items())


def check(table: RuleTable, weights: Floats) -> Report:
    """The report on a weighted grammar. A faulty grammar is described, never refused."""
    live = weights > 0
    defined = np.bincount(table.lhs, minlength=len(table.nonterminals)) > 0
    finishing = productive(table, live)

    def names(marked: Bools) -> tuple[str, ...]:
        return tuple(table.nonterminals[symbol] for symbol in np.flatnonzero(marked).tolist())

    return Report(
        *(_measure(table, weights) if finishing[table.start] else (0.0, None, None)),
        undefined=names(~defined),
        unreachable=names(defined & ~reachable(table, live)),
        unproductive=names(defined & ~finishing),
    )


def _measure(table: RuleTable, weights: Floats) -> tuple[float, float | None, float | None]:
    proper = proper_grammar(table, log_of(weights))
    if proper is None:
        return math.inf, None, None
    table = proper.table
    probs = proper.probs / sum_by(table.lhs, proper.probs, len(table.nonterminals))[table.lhs]
    words = count_in_rules(table, table.rhs < 0).astype(np.float64)
    surprisals = -np.log(probs, out=np.zeros(len(probs)), where=probs > 0)
    with np.errstate(over="ignore"):
        total = float(np.exp(proper.log_total))
    return total, _expected_sum(table, probs, words), _expected_sum(table, probs, surprisals)


def _expected_sum(table: RuleTable, probs: Floats, rewards: Floats) -> float:
    """The expected sum, over a derivation of a proper grammar, of a reward for each rule used.

    It solves x = (each parent's mean reward) + M x, where M[A, B] is the mean number of B's
    among A's children.
    """
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.csgraph import dijkstra
    from scipy.sparse.linalg import splu

    size = len(table.nonterminals)
    rules, children = table.rule_of_position[table.rhs >= 0], table.rhs[table.rhs >= 0]
    parents = table.lhs[rules]
    means = csc_array((probs[rules], (parents, children)), shape=(size, size))
    direct = sum_by(table.lhs, probs * rewards, size)
    if not direct.any():
        return 0.0
    # A critical recursion does no harm if no reward lies below it.
    earning = dijkstra(means.T, indices=np.flatnonzero(direct), min_only=True) < np.inf

    labels = components(parents, children, size)
    recursive = (labels[parents] == labels[children]) & earning[parents]
    branches = np.bincount(rules[recursive], minlength=len(table))
    curvature = sum_by(labels[table.lhs], probs * branches * (branches - 1), size)[labels]
    within = csc_array(
        (probs[rules[recursive]], (parents[recursive], children[recursive])), shape=(size, size)
    )
    try:
        visits = splu(csc_array(eye_array(size) - within)).solve(np.ones(size))
        if visits.min() <= 0 or (visits**2 * curvature).max() * math.ulp(1) > CRITICAL_ERROR:
            return math.inf
        system = eye_array(size) - means.multiply(earning[:, None])
        return float(splu(csc_array(system)).solve(direct)[table.start])
    except RuntimeError:  # Exactly singular.
        return math.inf


def _number(value: float | None, unit: str = "") -> str:
    if value is None:
        return "not defined"
    return "infinite" if value == math.inf else f"{value:.6g}{unit}"
