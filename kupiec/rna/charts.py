"""Pair probabilities, read off the block trellis in its outside pass."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from kupiec.compiler.plan import Plan
from kupiec.compiler.planner import LONG, TYPICAL, nanoseconds
from kupiec.compiler.weights import RuleWeights
from kupiec.core.arrays import Floats, Ints, Longs, aligned
from kupiec.core.batch import Batch
from kupiec.engine.blocks.layout import BlockLayout, Pieces, Readout, Step
from kupiec.engine.blocks.taps import ReadoutStep
from kupiec.engine.blocks.trellis import BlockTrellis
from kupiec.engine.layouts import Semiring, Task
from kupiec.engine.trellis import Trellis
from kupiec.inference import Resources
from kupiec.inference.job import Job
from kupiec.inference.router import Route, Router, Trial
from kupiec.inference.soft import SoftTrellis
from kupiec.inference.summing import Summer, Sums

UNLIMITED = 2**62
BANDS_FROM_LENGTH = 40
# So many probabilities are held at once on a thread, unless one group of sequences has more.
CELLS_AT_ONCE = 1 << 19
GROUP = 8
SHARE_FOR_CHARTS = 0.8  # of the memory; the results take the rest


class PairRouter(Router):
    """Sends every sequence to the block trellis, with a step that reads off the `pairs`.

    With `pieces`, it is for windows, whose charts have no span of more than `widest` bases.
    """

    def __init__(
        self, plain: Router, pairs: Longs, pieces: Longs | None = None, widest: int = UNLIMITED
    ) -> None:
        super().__init__(plain.table)
        self.planner, self.widest = plain.planner, widest
        self._pairs, self._pieces = pairs, pieces
        self._plans: dict[tuple[bool, bool], Plan] = {}

    def routes(
        self, batch: Batch, chosen: Longs, task: Task, affords: Trial
    ) -> Iterator[tuple[Route, Longs]]:
        """A sequence's route depends on it alone."""
        is_soft = batch.choice_counts[chosen] > 0
        is_long = np.minimum(batch.lengths[chosen], self.widest) >= BANDS_FROM_LENGTH
        for soft in (True, False):
            for long in (False, True):
                if len(taken := chosen[(is_soft == soft) & (is_long == long)]):
                    yield Route(self._plan(long, soft), soft=soft), taken

    def _plan(self, long: bool, soft: bool) -> Plan:
        if (long, soft) not in self._plans:
            setting = LONG if long else TYPICAL
            plans = [self.planner.blocks(setting, looked_up) for looked_up in {False, not soft}]
            plan = min(plans, key=lambda plan: nanoseconds(plan.cost, setting.length))
            layout, pairs = cast(BlockLayout, plan.layout), plan.numbers[self._pairs]
            # Where lookups have merged some of the pairs, one of them holds the posteriors of all.
            steps: list[Step] = [Readout(pairs[pairs >= 0]), *layout.steps]
            if self._pieces is not None:
                steps.append(Pieces(plan.numbers[self._pieces]))
            layout = layout._replace(steps=steps, widest=self.widest)
            self._plans.setdefault((long, soft), replace(plan, layout=layout))
        return self._plans[long, soft]


def steps_of(trellis: Trellis | SoftTrellis) -> list[Any]:
    """The first reads off the pairs; for a window, the last is that of the pieces."""
    inner = trellis.trellis if isinstance(trellis, SoftTrellis) else trellis
    return cast(BlockTrellis, inner).step_list


def from_pair_probs(
    router: PairRouter,
    weights: RuleWeights,
    batch: Batch,
    resources: Resources,
    use: Callable[[Floats, int], Any],
) -> tuple[list[Any], Longs]:
    """`use(probs, length)` for each sequence that has a derivation, else None; and those too large.

    `probs` is the flattened [i, j]. It is used on the thread that made it, and not kept.
    """
    budget = resources.with_memory(max(int(SHARE_FOR_CHARTS * resources.memory), 1))
    job = Job(router, batch, Task.COUNTING, budget)
    summers = {
        route: PairSummer(job, route, weights.on(route.plan), None) for route, _, _ in job.chunks
    }

    def work(route: Route, chunk: Batch) -> list[Any]:
        results, lengths = list[Any](), chunk.lengths.tolist()
        while (first := len(results)) < len(chunk):
            count = max(CELLS_AT_ONCE // (GROUP * lengths[first] ** 2), 1) * GROUP
            chosen = np.arange(first, min(first + count, len(chunk)))
            sums = summers[route].run(chunk if len(chosen) == len(chunk) else chunk.take(chosen))
            for probs, log_prob, length in zip(
                sums.spans, sums.log_probs.tolist(), lengths[first:], strict=False
            ):
                results.append(use(probs, length) if log_prob > -np.inf else None)
        return results

    found: list[Any] = [None] * len(batch)
    with closing(job.results(work)) as done:
        for chunk, results in done:
            for index, result in zip(chunk.sentences.tolist(), results, strict=True):
                found[index] = result
    return found, job.too_large([])


@dataclass
class PairSummer(Summer):
    """Leaves each sequence's pair probabilities in `Sums.spans`, under the usual certificates."""

    def _score(
        self, batch: Batch, semiring: Semiring, bound: bool = False
    ) -> tuple[Sums, Ints, Floats]:
        if bound:
            return super()._score(batch, semiring, bound)
        weights = self.plan_weights.kernel_weights(semiring)
        unused = aligned(weights.shape, 0.0 if semiring == Semiring.SUM else -np.inf)
        with self.job.trellis(self.route, batch, semiring, weights) as trellis:
            readout: ReadoutStep = steps_of(trellis)[0]
            probs = readout.aim(batch, UNLIMITED)
            log_probs, status, shrunk = trellis.score(batch, unused)
            readout.release()
        sums = Sums.of(log_probs, status, [], None)
        sums.spans = probs
        return sums, status, shrunk
