"""The three ways to fit alphas, from choosing the n-grams to checking the result."""

from dataclasses import dataclass

import numpy as np

from kupiec.constrained.intersection import LIGHT_WORK, ExactGrammar, Intersection
from kupiec.constrained.likelihood import Likelihood
from kupiec.constrained.naming import names_of, quote
from kupiec.constrained.ngrams import MAX_ORDER, NgramTrie, can_list
from kupiec.constrained.observations import observe
from kupiec.constrained.optimize import (
    MAX_ALPHA,
    Descent,
    Objective,
    Probe,
    Progress,
)
from kupiec.constrained.pseudolikelihood import Pseudolikelihood
from kupiec.constrained.stochastic import fit_stochastic
from kupiec.core.arguments import check_callback, real_number, whole_number
from kupiec.core.arrays import Bools, Floats
from kupiec.core.blas import one_blas_thread
from kupiec.errors import KupiecError, ModelError, warn
from kupiec.model import Lowered
from kupiec.text.corpus import Sentences

METHODS = ("exact", "pseudolikelihood", "stochastic")
DESCENT_ITERATIONS = 1000
STOCHASTIC_UPDATES = 300
# A line search that stalls this near the optimum has met rounding, which is no fault of the data.
ROUNDING_GAP = 1e-5


@dataclass(frozen=True, eq=False)
class Fit:
    """One fit's settings. It starts from the alphas `initial` of the n-grams `known`."""

    grammar: Lowered
    exact: ExactGrammar
    known: NgramTrie
    initial: Floats
    method: str
    l2: float
    max_iter: int | None
    tol: float
    seed: int | None
    progress: Progress | None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise KupiecError(f"method is one of {', '.join(METHODS)}; not {self.method!r}")
        real_number(self.l2, "l2", least=0)
        real_number(self.tol, "tol", least=0)
        for name, count in (("max_iter", self.max_iter), ("seed", self.seed)):
            if count is not None:
                whole_number(count, name, least=0)
        check_callback(self.progress)

    @one_blas_thread()
    def to_corpus(
        self, corpus: Sentences, order: int, threads: int | None
    ) -> tuple[NgramTrie, Floats]:
        """Alphas for the n-grams of one order: all of them, or if they are too many, those seen."""
        order, vocabulary = whole_number(order, "order", least=1), self.exact.vocabulary
        if order > MAX_ORDER:
            raise KupiecError(f"order must be at most {MAX_ORDER}, not {order}")
        solvable = self.exact.fits_complete(order, LIGHT_WORK)
        if self.method == "exact" and not solvable:
            raise self.exact.refusal(order)
        batch = observe(self.grammar, corpus, threads)
        if can_list(order, vocabulary):
            ngrams = NgramTrie.complete(order, vocabulary)
        else:
            ngrams = NgramTrie.seen(batch, order, vocabulary)
        if not len(ngrams):
            warn(f"no sentence has {order} words, so there are no n-grams to fit")
            return ngrams, np.empty(0)
        sentences = float(batch.weights.sum())
        targets, l2 = ngrams.counts(batch) / sentences, self.l2 / sentences
        if self.method != "pseudolikelihood":
            return ngrams, self._match(ngrams, targets, l2)

        objective = Pseudolikelihood(self.grammar.evaluator, batch, ngrams, l2, threads)
        start = objective(self._start(ngrams)) or objective(np.zeros(len(ngrams)))
        assert start is not None
        alphas = self._descend(objective, start)
        if solvable:
            # Adding a constant to every alpha changes only the odds of each length, of which
            # pseudolikelihood knows nothing. Left to chance, it often makes Z infinite.
            likelihood = Likelihood(Intersection(self.exact, ngrams), targets, l2)
            alphas = likelihood.best_shift(likelihood.retreat(alphas), self.tol)
        return ngrams, alphas

    @one_blas_thread()
    def to_targets(self, ngrams: NgramTrie, targets: Floats) -> Floats:
        """Alphas under which these n-grams have these expected counts in a sentence."""
        if self.method == "pseudolikelihood":
            raise KupiecError("pseudolikelihood needs a corpus; targets take the other methods")
        if not len(ngrams):
            raise KupiecError("there are no targets to fit")
        if (targets < 0).any():
            raise KupiecError(f"the target count of {self._name(ngrams, targets < 0)} is negative")
        if self.method == "exact" and not self._solvable(ngrams):
            raise self.exact.refusal(ngrams.order)
        if self._solvable(ngrams):
            unfitted = Likelihood(Intersection(self.exact, ngrams), np.zeros(len(ngrams)), 0.0)
            never = (unfitted.retreat(np.zeros(len(ngrams))).gradient == 0) & (targets > 0)
            if never.any():
                raise ModelError(
                    f"the target for {self._name(ngrams, never)} cannot be met: "
                    "no sentence of the grammar holds it"
                )
        return self._match(ngrams, targets, self.l2)

    def _solvable(self, ngrams: NgramTrie) -> bool:
        return self.exact.fits(ngrams.states, ngrams.order, LIGHT_WORK)

    def _match(self, ngrams: NgramTrie, targets: Floats, l2: float) -> Floats:
        alphas, likelihood = self._start(ngrams), None
        if self._solvable(ngrams):
            likelihood = Likelihood(Intersection(self.exact, ngrams), targets, l2)
            start = likelihood(alphas) or likelihood.retreat(np.zeros(len(ngrams)))
            if self.method == "exact":
                return self._descend(likelihood, start)
            alphas = start.alphas
        updates = STOCHASTIC_UPDATES if self.max_iter is None else self.max_iter
        alphas = fit_stochastic(
            self.grammar, ngrams, alphas, targets, l2, updates, self.seed, self.progress
        )
        if likelihood is not None and likelihood(alphas) is None:
            # A chain is slow to notice that it is over the edge.
            alphas = likelihood.best_shift(likelihood.retreat(alphas), self.tol)
        return alphas

    def _start(self, ngrams: NgramTrie) -> Floats:
        return self.known.values_for(ngrams, self.initial).clip(-MAX_ALPHA, MAX_ALPHA)

    def _descend(self, objective: Objective, start: Probe) -> Floats:
        limit = DESCENT_ITERATIONS if self.max_iter is None else self.max_iter
        descent = Descent(objective, start, self.tol, self.progress)
        best = descent.run(limit)
        gap = f"an expected count is still {best.gap:.3g} a sentence from its target"
        if best.gap > self.tol and descent.iterations >= limit:
            warn(f"the fit stopped at its limit of {limit} iterations: {gap}")
        elif best.gap > max(self.tol, ROUNDING_GAP):
            warn(f"the fit can get no further: {gap}; the grammar may not allow these counts")
        return best.alphas

    def _name(self, ngrams: NgramTrie, marked: Bools) -> str:
        return quote(names_of(ngrams, self.grammar.table.terminals)[int(marked.argmax())])
