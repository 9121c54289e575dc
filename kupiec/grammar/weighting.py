"""From the weights that a grammar file states, or leaves out, to probabilities."""

import numpy as np

from kupiec.core.arrays import Bools, Floats, sum_by
from kupiec.core.table import RuleTable
from kupiec.grammar.doubts import Doubts
from kupiec.grammar.formats.rules import Written
from kupiec.text.numbers import ROUNDING


def settle_weights(grammar: Written, normalize: bool, doubts: Doubts) -> Floats:
    """A weight for every rule. Those that already sum to 1 keep every bit."""
    table, missing = grammar.table, np.isnan(grammar.weights)
    if not normalize or grammar.unnormalized:
        return np.where(missing, 1.0, grammar.weights)
    weights = np.where(missing, 0.0, grammar.weights)
    if missing.any():
        weights[missing] = _shares_of_rest(table, weights, missing, doubts)[table.lhs[missing]]
    totals = _totals(table, weights)
    wrong = _misses_one(table, totals) & (totals > 0)
    if not grammar.counts:
        doubts.about(
            wrong & (abs(totals - 1) > ROUNDING),
            "the weights of {names} do not sum to 1, so they were normalised",
            lambda symbol: f" (sum {totals[symbol]:.6g})",
        )
    if np.isinf(totals).any():
        weights = np.where(np.isinf(totals)[table.lhs], weights * 2.0**-64, weights)
        totals = _totals(table, weights)
    return weights / np.where(wrong, totals, 1.0)[table.lhs]


def is_normalized(table: RuleTable, weights: Floats) -> bool:
    """Whether normalising would leave these weights as they are."""
    totals = _totals(table, weights)
    return not np.any(_misses_one(table, totals) & (totals > 0))


def _totals(table: RuleTable, weights: Floats) -> Floats:
    return sum_by(table.lhs, weights, len(table.nonterminals))


def _rounding(table: RuleTable) -> Floats:
    """How far rounding alone can put the sum of each nonterminal's probabilities from 1."""
    sizes = _totals(table, np.ones(len(table)))
    return (sizes + 16) * 2.0**-51


def _misses_one(table: RuleTable, totals: Floats) -> Bools:
    return np.abs(totals - 1) > _rounding(table)


def _shares_of_rest(table: RuleTable, weights: Floats, missing: Bools, doubts: Doubts) -> Floats:
    """For each nonterminal, the weight of a rule that states none."""
    stated = _totals(table, weights)
    sharers = _totals(table, missing.astype(np.float64))
    are_counts = stated > 1 + ROUNDING
    rest = np.where(1 - stated > _rounding(table), 1 - stated, 0.0)
    doubts.about(
        (sharers > 0) & (rest == 0) & ~are_counts,
        "the stated weights of {names} already sum to 1, so the rules without one got 0",
    )
    return np.where(are_counts, 1.0, rest / np.maximum(sharers, 1))
