"""The span posteriors of a batch, under the certificates that counts have."""

from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from kupiec.compiler.numbering import phrasal_symbols
from kupiec.compiler.plan import Plan
from kupiec.compiler.weights import PlanWeights, RuleWeights
from kupiec.core.arrays import Floats, Indexes, Ints, Longs, offsets_of
from kupiec.core.batch import Batch
from kupiec.engine.layouts import Semiring, SparseLayout, Task
from kupiec.engine.spans import SpanReader
from kupiec.inference.job import Job
from kupiec.inference.resources import Resources
from kupiec.inference.results import Posteriors
from kupiec.inference.router import Router
from kupiec.inference.soft import SoftTrellis
from kupiec.inference.summing import Summer, Sums


def posterior_bytes(lengths: Longs, labels: int) -> Floats:
    """The size of the result for each sentence."""
    return 8.0 * labels * (lengths + 1.0) ** 2


def posteriors_of(
    router: Router,
    weights: RuleWeights,
    batch: Batch,
    symbols: Indexes,
    resources: Resources | None,
    spare: int,
) -> Posteriors:
    """As `Evaluator.posteriors` describes."""
    resources, lengths = resources or Resources(), batch.lengths
    sizes = posterior_bytes(lengths, len(symbols))
    fits = sizes + spare * (lengths + 1.0) ** 2 < resources.memory
    chosen, too_large = np.flatnonzero(fits), [np.flatnonzero(~fits)]
    # The charts get what the results leave.
    left = resources.with_memory(max(int(resources.memory - sizes[fits].sum()), 1))
    job = Job(router, batch if fits.all() else batch.take(chosen), Task.INSPECTING, left)
    summers = {}
    for route in dict.fromkeys(chunk.route for chunk in job.chunks):
        plan_weights = weights.on(route.plan)
        reader = _reader(route.plan, plan_weights, symbols)
        summers[route] = SpanSummer(job, route, plan_weights, None, reader=reader)
    log_probs, found = np.full(len(batch), -np.inf), dict[int, Floats]()
    with closing(job.results(lambda route, part: summers[route].run(part))) as results:
        for chunk, sums in results:
            sentences = chosen[chunk.sentences]
            log_probs[sentences] = sums.log_probs
            too_large.append(sentences[sums.too_large])
            found.update(zip(sentences.tolist(), sums.spans, strict=True))
    if len(job.empty):
        log_probs[chosen[job.empty]] = weights.on(router.any_route.plan).empty_log_prob
    skipped = np.sort(np.concatenate([*too_large, chosen[job.too_large([])]]))
    shapes = [(len(symbols), size, size) for size in (lengths + 1).tolist()]
    for index in skipped.tolist():
        found[index] = np.broadcast_to(0.0, shapes[index])
    spans = [found[i] if i in found else np.zeros(shape) for i, shape in enumerate(shapes)]
    return Posteriors(log_probs, spans, skipped)


def _reader(plan: Plan, plan_weights: PlanWeights, symbols: Indexes) -> SpanReader:
    """Inside times outside would count a symbol again each time that a unary cycle returns to it.

    So a symbol A on a cycle takes the gradient of each B on it, times the weight of the paths from
    B that stop at their first A. That is closure[B, A] / closure[A, A].
    """
    rows = np.flatnonzero(plan.numbers[symbols] >= 0)
    phrasal = phrasal_symbols(plan.closed)[symbols[rows]]
    rows = rows[np.argsort(~phrasal, kind="stable")]
    terms: dict[int, tuple[Ints, Floats]] = {}
    for cycle, closure in zip(plan.closed.cycles, plan_weights.closures, strict=True):
        above = cycle.rows[plan.numbers[cycle.symbols[cycle.rows]] >= 0]
        parents = plan.numbers[cycle.symbols[above]]
        for place in cycle.rows.tolist():
            factors = closure[above, place] - closure[place, place]
            terms.setdefault(int(cycle.symbols[place]), (parents, factors))
    none = np.empty(0, np.int32), np.empty(0)
    listed = [terms.get(symbol, none) for symbol in symbols[rows].tolist()]
    return SpanReader(
        len(symbols),
        rows,
        plan.numbers[symbols[rows]],
        int(phrasal.sum()),
        offsets_of(np.array([len(parents) for parents, _ in listed], np.int64)),
        np.concatenate([parents for parents, _ in [none, *listed]]),
        np.concatenate([factors for _, factors in [none, *listed]]),
    )


@dataclass
class SpanSummer(Summer):
    """Leaves each sentence's posteriors in `Sums.spans`."""

    reader: SpanReader = field(kw_only=True)

    def _score(
        self, batch: Batch, semiring: Semiring, bound: bool = False
    ) -> tuple[Sums, Ints, Floats]:
        if bound:
            return super()._score(batch, semiring, bound)
        # Counting, the sparse trellis keeps every live item; inspecting, it would add the dead.
        task = (
            Task.COUNTING if isinstance(self.route.plan.layout, SparseLayout) else Task.INSPECTING
        )
        weights = self.plan_weights.kernel_weights(semiring)
        with self.job.trellis(self.route, batch, semiring, weights, task=task) as trellis:
            if isinstance(trellis, SoftTrellis):
                scores, spans = self.reader.run(trellis.trellis, trellis.words.batch)
                scores = trellis.restored(*scores)
            else:
                scores, spans = self.reader.run(trellis, batch)
        log_probs, status, shrunk = scores
        sums = Sums.of(log_probs, status, [], None)
        sums.spans = spans
        return sums, status, shrunk
