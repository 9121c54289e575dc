"""Reads inside and outside values off the chart of one sentence."""

from contextlib import closing
from functools import cached_property

import numpy as np

from kupiec.compiler.numbering import phrasal_symbols
from kupiec.compiler.plan import Plan
from kupiec.compiler.weights import RuleWeights
from kupiec.core.arrays import Bools, Floats, Indexes
from kupiec.core.batch import Batch
from kupiec.engine.layouts import Semiring, Status, Task
from kupiec.inference.job import Job
from kupiec.inference.resources import Resources
from kupiec.inference.results import Chart, chart_too_large
from kupiec.inference.router import Route, Router
from kupiec.inference.summing import SAFE_LOG_PROB

# A value in a full chart takes about this much while it is being worked out.
BYTES_A_VALUE = 64
ROOT = slice(-1, None)  # It comes last among the cells.


class ChartReader:
    """The methods of `Evaluator` that look into a chart. All values are logs."""

    def __init__(
        self,
        router: Router,
        plan: Plan,
        weights: RuleWeights,
        batch: Batch,
        resources: Resources | None = None,
    ) -> None:
        self._batch, self._tokens, self._resources = batch, batch.tokens, resources or Resources()
        self._router, self._plan = router, plan
        self._plan_weights = weights.on(self._plan)

    def chart(self, symbols: Indexes) -> Chart:
        plan, tokens, size = self._plan, self._tokens, len(self._tokens) + 1
        if len(symbols) * size * size * BYTES_A_VALUE > self._resources.memory:
            raise chart_too_large(len(tokens))
        inside, outside = np.full((2, len(symbols), size, size), -np.inf)
        if not len(tokens):
            return Chart(self._plan_weights.empty_log_prob, inside, outside)
        starts, ends = np.triu_indices(size, 1)
        rows, spans = np.nonzero(self._phrasal[symbols][:, None] | (ends - starts == 1))
        starts, ends = starts[spans], ends[spans]
        cells = [
            np.column_stack([plan.numbers[numbers][rows], starts, ends])
            for numbers in (symbols, plan.closed.entries[symbols])
        ]
        values = self._values(np.concatenate([*cells, self._root()]), Task.INSPECTING, slice(None))
        inside[rows, starts, ends] = values[0, : len(rows)]
        outside[rows, starts, ends] = values[1, len(rows) : -1]
        return Chart(float(values[0, -1]), inside, outside)

    def prefix_scores(self, mirrored: bool) -> Floats:
        """If the plan and the sentence are `mirrored`, the prefixes are the chart's suffixes."""
        tokens = self._tokens
        cells = np.zeros((len(tokens), 3), np.int64)
        cells[:, 0], cells[:, 2] = self._plan.layout.symbols.start, np.arange(len(tokens)) + 1
        if mirrored:
            cells[:, 1], cells[:, 2] = len(tokens) - cells[:, 2], len(tokens)
        return self._values(cells, Task.SCORING, slice(None))[0] if len(tokens) else np.empty(0)

    def substitutions(self) -> Floats:
        tokens = self._tokens
        offsets, entries = self._plan.layout.symbols.lexicon
        scores = np.full((len(tokens), len(offsets) - 1), -np.inf)
        if not len(tokens) or not len(entries):
            return scores
        symbols, which = np.unique(entries, return_inverse=True)
        starts = np.repeat(np.arange(len(tokens)), len(symbols))
        cells = np.column_stack([np.tile(symbols, len(tokens)), starts, starts + 1])
        cells = np.concatenate([cells, self._root()])
        outside = self._values(cells, Task.INSPECTING, ROOT)[1, :-1].reshape(len(tokens), -1)
        terms = (
            outside[:, which] + self._plan_weights.kernel_weights(Semiring.LOG_SUM)[: len(entries)]
        )
        words = np.flatnonzero(np.diff(offsets))
        scores[:, words] = np.logaddexp.reduceat(terms, offsets[words], axis=1)
        return scores

    @cached_property
    def _phrasal(self) -> Bools:
        return phrasal_symbols(self._plan.closed)

    def _root(self) -> Indexes:
        return np.array([[self._plan.layout.symbols.start, 0, len(self._tokens)]])

    def _values(self, cells: Indexes, task: Task, decisive: slice) -> Floats:
        """[inside or outside, cell]. Underflow may stand if it is far below the decisive cells."""
        plan_weights, wanted = self._plan_weights, np.ascontiguousarray(cells, np.int32)
        job = Job(self._router, self._batch, task, self._resources, Route(self._plan))

        def read(route: Route, batch: Batch) -> Floats:
            for semiring in [Semiring.SUM] * (not plan_weights.overflows) + [Semiring.LOG_SUM]:
                weights = plan_weights.kernel_weights(semiring)
                with job.trellis(route, batch, semiring, weights) as trellis:
                    status, values, shrunk = trellis.inspect(batch, wanted)
                if status > Status.UNDERFLOW:
                    continue
                lost = semiring == Semiring.SUM and (status or plan_weights.underflows)
                safe = (
                    plan_weights.damps_errors and values[0, decisive].min() + shrunk > SAFE_LOG_PROB
                )
                if safe or not lost:
                    return values
            raise chart_too_large(len(self._tokens))

        with closing(job.results(read)) as results:
            found = [values for _, values in results]
        if not found:
            raise chart_too_large(len(self._tokens))
        return found[0]
