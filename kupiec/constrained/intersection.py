"""Exact Z, expected n-gram counts and samples, from a grammar's intersection with an automaton."""

import math
from dataclasses import dataclass

import numpy as np

from kupiec.compiler.analysis import useful_rules
from kupiec.constrained.equations import Equations
from kupiec.constrained.exact_sampler import IntersectionGenerator
from kupiec.constrained.newton import MIN_KRYLOV_VECTORS, Point, least_solution
from kupiec.constrained.ngrams import ABSENT, NgramTrie, can_list
from kupiec.constrained.rule_trie import RuleTrie
from kupiec.core.arrays import Floats, log_of, sum_by
from kupiec.core.blas import one_blas_thread
from kupiec.core.table import RuleTable
from kupiec.errors import LimitError, ModelError
from kupiec.inference.resources import default_memory
from kupiec.model.proper import proper_grammar
from kupiec.model.sampling import MAX_NODES

# Multiply-adds in one evaluation of the equations. Finding Z takes a few hundred evaluations.
MAX_WORK = 1e10
# Fitting finds Z hundreds of times, and a mere check should not hold a user up.
LIGHT_WORK = 2e9
# A pass over an array costs about as much for each element as this many multiply-adds.
WORK_PER_ELEMENT = 100
SMALLEST_Z = 1e-250
# Beyond this expected size of a derivation, rounding decides the expected counts.
MAX_EXPECTED_NODES = 1e6


class ExactGrammar:
    """A grammar made ready for intersection. Its weights were divided by exp(`log_scale`)."""

    def __init__(self, table: RuleTable, weights: Floats) -> None:
        self.vocabulary = len(table.terminals)
        proper = proper_grammar(table, log_of(weights))
        if proper is not None:
            self.rules, self.log_scale = RuleTrie(proper.table, proper.probs), proper.log_total
        else:  # Negative alphas may yet make Z finite.
            useful = np.flatnonzero(useful_rules(table, weights > 0))
            self.rules, self.log_scale = RuleTrie(table.take(useful), weights[useful]), 0.0

    def fits(self, states: int, order: int, budget: float = MAX_WORK) -> bool:
        """Whether an automaton of this size stays within memory, and the work of an evaluation."""
        rules = self.rules
        words = int(np.count_nonzero(rules.symbols < 0))
        word_entries = (words + order * self.vocabulary) * states
        work = rules.products * states**3 + (len(rules.symbols) - words) * states**2
        work += WORK_PER_ELEMENT * (rules.nodes * states**2 + word_entries)
        floats = (8 * rules.nodes + 2 * MIN_KRYLOV_VECTORS * rules.roots) * states**2
        return work <= budget and 8 * (floats + 6 * word_entries) <= default_memory()

    def refusal(self, order: int, advice: str = "") -> LimitError:
        """The error for an automaton that does not fit."""
        return LimitError(
            f"too large for the exact method: {order}-grams over a vocabulary of "
            f"{self.vocabulary:,} words, with a grammar of this size. {advice}"
            "Fit by the method 'pseudolikelihood' or 'stochastic', sample by 'metropolis', "
            "and score unnormalized"
        )

    def fits_complete(self, order: int, budget: float = MAX_WORK) -> bool:
        """Whether the automaton for every n-gram of an order fits."""
        states = sum(self.vocabulary**length for length in range(order))
        return can_list(order, self.vocabulary) and self.fits(states, order, budget)


class Intersection:
    """A grammar and a set of n-grams, to be solved for any alphas."""

    def __init__(self, grammar: ExactGrammar, ngrams: NgramTrie) -> None:
        if not grammar.fits(ngrams.states, ngrams.order):
            raise grammar.refusal(ngrams.order)
        self.grammar, self.ngrams, self.automaton = grammar, ngrams, ngrams.automaton()

    @one_blas_thread()
    def solve(self, alphas: Floats, near: "Solution | None" = None) -> "Solution | None":
        """The solution, or None if Z is infinite. One for nearby alphas saves time."""
        with np.errstate(over="ignore"):
            factors = np.exp(np.append(alphas, 0.0)[self.automaton.completed].sum(axis=0))
        equations = Equations(self.grammar.rules, self.automaton.moves, factors)
        point = least_solution(equations, None if near is None else near.point.x)
        if point is None:
            return None
        total = float(point.image[self.grammar.rules.start, 0].sum())
        if total < SMALLEST_Z:
            raise LimitError(
                f"the alphas leave less than {SMALLEST_Z} of the grammar's weight, which is too "
                "little to compute Z from: they forbid every sentence"
            )
        return Solution(self, point, total)


def infinite_partition() -> ModelError:
    """The error for alphas that define no distribution."""
    return ModelError(
        "Z is infinite (or above 1e308): the alphas reward long sentences more than the grammar "
        "discourages them, so there is no distribution. Lower the alphas, or fit them"
    )


@dataclass(frozen=True, eq=False)
class Solution:
    """The intersection's total weights for one setting of the alphas."""

    intersection: Intersection
    point: Point
    total: float

    @property
    def log_partition(self) -> float:
        """log Z."""
        return math.log(self.total) + self.intersection.grammar.log_scale

    @property
    def critical(self) -> bool:
        """Whether Z is on the edge of divergence, where expected counts are infinite."""
        sizes = self.point.sizes
        return sizes is None or not 0 < sizes.min() <= sizes.max() < MAX_EXPECTED_NODES

    @one_blas_thread()
    def expected_counts(self) -> Floats:
        """Each n-gram's expected count in a sentence: the gradient of log Z."""
        if self.critical:
            raise ModelError(
                "the expected counts are infinite, or too large to compute: the model is critical "
                f"(derivations average over {MAX_EXPECTED_NODES:,.0f} nodes)"
            )
        point, equations = self.point, self.point.equations
        top = np.zeros(equations.shape)
        top[equations.rules.start, 0] = 1 / self.total
        outside = equations.outside(point.x, point.outside(top))
        moves = equations.move_counts(point.totals, outside)
        completed = self.intersection.automaton.completed
        found = completed != ABSENT
        counts = np.broadcast_to(moves, completed.shape)[found]
        return sum_by(completed[found], counts, len(self.intersection.ngrams))

    def generator(self, seed: int, max_words: int) -> IntersectionGenerator:
        """A source of independent samples."""
        equations = self.point.equations
        return IntersectionGenerator(
            equations.rules,
            equations.moves,
            equations.factors,
            self.point.totals,
            seed,
            max_words,
            MAX_NODES,
        )
