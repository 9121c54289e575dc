"""Scores and counts in fast arithmetic, with a proof that its limited range did no harm.

Plain doubles can flush a value to zero that would have won in the end. A result stands if

1. the processor flagged no underflow; or
2. the grammar cannot amplify a loss, and the result is far above anything that was lost; or
3. a second pass, in which every value starts above anything that it could lose, agrees.

Other sentences are redone in logs, as are those that overflow or lose outside mass.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from kupiec.compiler.plan import Plan
from kupiec.compiler.weights import PlanWeights, RuleWeights
from kupiec.core.arrays import Bools, Floats, Indexes, Ints, Longs
from kupiec.core.batch import Batch
from kupiec.engine.layouts import Semiring, Status, Task
from kupiec.inference.gradients import Gradient, Gradients
from kupiec.inference.job import Job
from kupiec.inference.resources import Resources
from kupiec.inference.results import Scores
from kupiec.inference.router import Route, Router
from kupiec.inference.soft import SoftTrellis

# Each operation loses under 2^-1022. These leave room for 2^45 of them, and for large closures.
SAFE_LOG_PROB = -850 * math.log(2)
FLOOR = 2.0**-970
AGREEMENT = 1e-11
_NONE, _NOTHING = np.empty(0, np.int64), np.empty(0)


def sum_batch(
    router: Router,
    weights: RuleWeights,
    batch: Batch,
    resources: Resources | None,
    counting: bool,
    symbols: Indexes | None = None,
    by_choice: bool = False,
) -> tuple[Scores, Floats]:
    """Scores, counts if `counting`, and each token's posterior for each of the `symbols`.

    With `by_choice`, the posteriors are those of the batch's choices.
    """
    job = Job(router, batch, Task.COUNTING if counting or by_choice else Task.SCORING, resources)
    if job.whole and not (counting or by_choice):
        route = job.chunks[0].route
        summer = Summer(job, route, weights.on(route.plan), None)
        sums = job.whole_result(lambda _, whole: summer.run(whole))
        return Scores(sums.log_probs, _NOTHING, sums.too_large), _NOTHING
    totals: dict[Plan, Gradients] = {}
    summers: dict[Route, Summer] = {}
    for route, _, _ in job.chunks:
        if route not in summers:
            plan, plan_weights = route.plan, weights.on(route.plan)
            if counting and plan not in totals:
                totals[plan] = Gradients(plan, plan_weights, router.blank_gradients[plan])
            columns = None if symbols is None else (plan.columns_of(symbols), len(symbols))
            summers[route] = Summer(job, route, plan_weights, totals.get(plan), columns, by_choice)
    log_probs, too_large, posteriors = np.empty(len(batch)), [], None
    log_probs.fill(-np.inf)
    with closing(job.results(lambda route, part: summers[route].run(part))) as results:
        for chunk, sums in results:
            log_probs[chunk.sentences] = sums.log_probs
            if len(sums.too_large):
                too_large.append(chunk.sentences[sums.too_large])
            if job.whole:
                posteriors = sums.posteriors
            elif sums.posteriors is not None:
                posteriors = batch.scattered(
                    posteriors, chunk.sentences, sums.posteriors, by_choice=by_choice
                )
            for gradient in sums.gradients:
                totals[chunk.route.plan].add(gradient)

    parts = [counts for total in totals.values() for counts in total.counts()]
    if len(job.empty):
        plan_weights = weights.on(router.any_route.plan)
        log_probs[job.empty] = plan_weights.empty_log_prob
        if counting:
            parts.append(plan_weights.empty_counts(batch.weights[job.empty].sum()))
    counts = sum(parts[1:], parts[0]) if parts else np.zeros(len(router.table) if counting else 0)
    if posteriors is None and by_choice:
        posteriors = np.zeros(batch.choice_counts.sum())
    elif posteriors is None:
        posteriors = np.zeros((0, 0) if symbols is None else (len(batch.tokens), len(symbols)))
    return Scores(log_probs, counts, job.too_large(too_large)), posteriors


def bound_agrees(lower: Floats, upper: Floats) -> Bools:
    """The third certificate, on the logs of a sum and of its upper bound."""
    return upper <= lower * (1 - 1e-14 * np.sign(-lower)) + AGREEMENT


@dataclass
class Sums:
    """A chunk's results. Its counts are in the gradients, one for each semiring that was used."""

    log_probs: Floats
    too_large: Longs
    gradients: list[Gradient]
    posteriors: Floats | None
    spans: Sequence[Floats] = ()

    @classmethod
    def of(
        cls, log_probs: Floats, status: Ints, gradients: list[Gradient], posteriors: Floats | None
    ) -> "Sums":
        """From what a trellis returns."""
        too_large = _NONE
        if np.count_nonzero(status):
            too_large = np.flatnonzero(status & Status.TOO_LARGE.value)
            log_probs[too_large] = -np.inf
        return cls(log_probs, too_large, gradients, posteriors)


@dataclass
class Summer:
    """Sums the derivations of a chunk. `columns` asks for posteriors, as in `Trellis.score`."""

    job: Job
    route: Route
    plan_weights: PlanWeights
    gradients: Gradients | None  # None unless counting
    columns: tuple[Ints, int] | None = None
    by_choice: bool = False

    def run(self, batch: Batch) -> Sums:
        if self.plan_weights.overflows:
            return self._score(batch, Semiring.LOG_SUM)[0]
        sums, failed = self._certified(batch)
        if not len(failed):
            return sums
        wide = np.zeros(len(batch), bool)
        wide[failed] = True
        # A failed sentence that has added to the counts cannot be taken out again.
        while self.gradients and np.isfinite(sums.log_probs[failed]).any():
            sums = Sums(np.full(len(batch), -np.inf), _NONE, [], None)
            if len(narrow := np.flatnonzero(~wide)):
                found, again = self._certified(batch.take(narrow))
                sums, failed = self._merged(sums, found, batch, narrow), narrow[again]
                wide[failed] = True
        chosen = np.flatnonzero(wide)
        found, _, _ = self._score(batch.take(chosen), Semiring.LOG_SUM)
        return self._merged(sums, found, batch, chosen)

    def _certified(self, batch: Batch) -> tuple[Sums, Indexes]:
        """The sums in plain arithmetic, and which of them cannot be trusted."""
        sums, status, shrunk = self._score(batch, Semiring.SUM)
        if not (np.count_nonzero(status) or self.plan_weights.underflows):
            return sums, _NONE
        failed = status & Status.OUT_OF_RANGE.value != 0
        doubtful = ((status & Status.UNDERFLOW.value != 0) | self.plan_weights.underflows) & ~failed
        failed[sums.too_large] = doubtful[sums.too_large] = False
        if doubtful.any() and self.plan_weights.damps_errors:
            doubtful &= sums.log_probs + shrunk < SAFE_LOG_PROB
        if doubtful.any():
            bounder = replace(self, gradients=None, columns=None, by_choice=False)
            upper, status, _ = bounder._score(
                batch.take(np.flatnonzero(doubtful)), Semiring.SUM, True
            )
            agrees = bound_agrees(sums.log_probs[doubtful], upper.log_probs)
            failed[doubtful] = ~agrees | (status > Status.UNDERFLOW)
        return sums, np.flatnonzero(failed)

    def _score(
        self, batch: Batch, semiring: Semiring, bound: bool = False
    ) -> tuple[Sums, Ints, Floats]:
        weights = self.plan_weights.kernel_weights(semiring, bound)
        floor = FLOOR * max(1.0, weights.max()) if bound else 0.0
        gradient: Floats | None = None
        posteriors: Floats | None = None
        if self.gradients:
            gradient = self.gradients.blank(semiring)
        if self.columns:
            posteriors = np.zeros((len(batch.tokens), self.columns[1]))
        counting = self.gradients or (self.by_choice and self.route.soft)
        task = Task.COUNTING if counting else Task.SCORING
        ready = self.job.trellis(self.route, batch, semiring, weights, floor, task, self.by_choice)
        with ready as trellis:
            columns = self.columns[0] if self.columns else None
            log_probs, status, shrunk = trellis.score(batch, gradient, columns, posteriors)
        tokens = batch.tokens
        if isinstance(trellis, SoftTrellis):
            tokens = trellis.used_terminals()
            posteriors = trellis.choice_counts if self.by_choice else posteriors
        gradients = [] if gradient is None else [Gradient(gradient, semiring, tokens)]
        return Sums.of(log_probs, status, gradients, posteriors), status, shrunk

    def _merged(self, sums: Sums, part: Sums, batch: Batch, chosen: Indexes) -> Sums:
        sums.log_probs[chosen] = part.log_probs
        sums.too_large = np.append(sums.too_large, chosen[part.too_large])
        sums.gradients += part.gradients
        if part.spans:
            redone = dict(zip(chosen.tolist(), part.spans, strict=True))
            sums.spans = [redone.get(index, spans) for index, spans in enumerate(sums.spans)]
        if part.posteriors is not None:
            sums.posteriors = batch.scattered(
                sums.posteriors, chosen, part.posteriors, by_choice=self.by_choice
            )
        return sums
