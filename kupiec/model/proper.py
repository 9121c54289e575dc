"""The distribution over finished derivations that any weighted grammar defines."""

import math
from dataclasses import dataclass

import numpy as np

from kupiec.compiler.analysis import useful_rules
from kupiec.compiler.fixpoint import log_total_weights
from kupiec.core.arrays import Floats, Longs, log_of, sum_by
from kupiec.core.table import RuleTable
from kupiec.errors import ModelError

# The total of a critical grammar is a double root, so only half of its digits can be right.
TOTAL_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class ProperGrammar:
    """Rules whose derivations end with probability 1, and keep the proportions that they had.

    A derivation's old weight is exp(`log_total`) times its probability here. Rule r was rule
    `origins[r]`. The construction is Chi's, from "Statistical Properties of Probabilistic
    Context-Free Grammars".
    """

    table: RuleTable
    probs: Floats
    origins: Longs
    log_total: float
    log_probs: Floats


def proper_grammar(table: RuleTable, log_weights: Floats) -> ProperGrammar | None:
    """The proper form of a grammar, or None if its total weight is infinite."""
    origins = np.flatnonzero(useful_rules(table, log_weights > -np.inf))
    if not len(origins):
        raise ModelError(
            f"the grammar has no sentences: no derivation from {table.nonterminals[table.start]} "
            "ever ends; `check` names the symbols at fault"
        )
    table, log_weights = table.take(origins), log_weights[origins]
    log_totals = log_total_weights(table, log_weights)
    if log_totals[table.start] == np.inf:
        return None
    calls = table.rhs >= 0
    below = sum_by(table.rule_of_position[calls], log_totals[table.rhs[calls]], len(table))
    logs = log_weights + below - log_totals[table.lhs]
    return ProperGrammar(table, np.exp(logs), origins, float(log_totals[table.start]), logs)


def require_proper(table: RuleTable, weights: Floats, consequence: str) -> ProperGrammar:
    """The proper form of a grammar, or an error that says what cannot be had without it."""
    proper = proper_grammar(table, log_of(weights))
    if proper is None:
        raise infinite_total(consequence)
    return proper


def infinite_total(consequence: str) -> ModelError:
    """The error for weights that no division turns into a distribution over sentences."""
    return ModelError(
        f"the weights of all sentences sum to infinity, so {consequence}; normalise the rules, "
        "or give the final states probabilities in place of constraints"
    )


def describe_total(log_total: float) -> str | None:
    """What is amiss with a total weight, or None if it is 1."""
    if abs(log_total) <= TOTAL_TOLERANCE:
        return None
    total = f"{math.exp(log_total):.6g}" if abs(log_total) < 700 else f"exp({log_total:.6g})"
    if log_total < 0:
        return f"derivations end with probability {total}, not 1"
    return f"the weights of all sentences sum to {total}, not 1"
