"""A grammar with its weights, and everything that the engine computes from them."""

import threading
from collections.abc import Callable
from contextlib import closing
from functools import cached_property
from typing import Any

import numpy as np

from kupiec.arrays import Floats, Indexes, Ints, Longs, log_of, offsets_of, take_runs
from kupiec.batch import Batch
from kupiec.compiler.analysis import useful_rules
from kupiec.compiler.plan import Plan
from kupiec.compiler.weighing import Divergence, Weighing
from kupiec.engine.forest import Forest
from kupiec.engine.kbest import BestForest
from kupiec.engine.layouts import Semiring, Status, Task
from kupiec.engine.posterior import PosteriorForest
from kupiec.engine.tally import tally
from kupiec.errors import LimitError, ModelError
from kupiec.inference.charts import ChartReader
from kupiec.inference.job import Job
from kupiec.inference.resources import Resources
from kupiec.inference.results import Chart, Derivations, Found, Scores
from kupiec.inference.router import Route, Router
from kupiec.inference.summing import Summer, Sums
from kupiec.table import RuleTable

LARGEST_K = 2**31 - 1


class Program:
    """A rule table, compiled when first needed and then shared by all its sets of weights."""

    def __init__(self, table: RuleTable) -> None:
        self.table = table
        self.router = Router(table)

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self.table,)

    @property
    def finite_state(self) -> bool:
        """Do long sentences without brackets take linear time?"""
        return self.router.planner.chain is not None

    def nanoseconds(self, batch: Batch) -> Floats:
        """A rough time to count each sentence, which is the same on every machine."""
        times, lengths = np.zeros(len(batch)), batch.lengths
        for route, sentences in self.router.routes(batch, np.arange(len(batch))):
            times[sentences] = route.nanoseconds(lengths[sentences])
        return times

    def bind(self, weights: Floats) -> "Evaluator":
        """Give each rule of the table a weight."""
        return Evaluator(self.router, weights)


class Evaluator:
    """Every method gives the same bits on any number of threads."""

    def __init__(self, router: Router, weights: Floats) -> None:
        self._router, self._table = router, router.table
        self._weights = np.ascontiguousarray(weights, np.float64)
        if self._weights.shape != (len(self._table),):
            raise ModelError(f"{len(self._table)} rules cannot take {np.shape(weights)} weights")
        if not 0 <= self._weights.min(initial=0) <= self._weights.max(initial=0) < np.inf:
            raise ModelError("a weight is negative, infinite or not a number")
        self._weighings: dict[tuple[Plan, bool], Weighing] = {}
        self._lock = threading.Lock()

    def log_probs(self, batch: Batch, resources: Resources | None = None) -> Scores:
        """The log of each sentence's summed weight."""
        return self._sum(batch, resources, counting=False)[0]

    def expected_counts(self, batch: Batch, resources: Resources | None = None) -> Scores:
        """Also the expected uses of each rule."""
        return self._sum(batch, resources, counting=True)[0]

    def word_posteriors(
        self, batch: Batch, symbols: Indexes, resources: Resources | None = None
    ) -> tuple[Scores, Floats]:
        """Also [token, s]: the probability that the token came from `symbols[s] -> word`."""
        return self._sum(batch, resources, counting=True, symbols=np.asarray(symbols))

    def kbest(self, batch: Batch, k: int, resources: Resources | None = None) -> Derivations:
        """Up to k derivations of each sentence, best first."""
        return self._derive(
            batch, resources, True, lambda *rest: BestForest(min(k, LARGEST_K), *rest)
        )

    def sample_parses(self, tokens: Ints, n: int, seed: int) -> Derivations:
        """n derivations of the sentence from their posterior."""
        batch = Batch.single(tokens)
        return self._derive(
            batch, None, False, lambda *rest: PosteriorForest(n, seed % 2**64, *rest)
        )

    def kbest_counts(self, batch: Batch, k: int, resources: Resources | None = None) -> Scores:
        """The log weight of each sentence's k best derivations, and the counts within those."""
        job = Job(self._router, batch, Task.PARSING, resources or Resources())

        def count(route: Route, part: Batch) -> Scores:
            found = self._find(
                job, route, part, True, lambda *rest: BestForest(min(k, LARGEST_K), *rest)
            )
            counts = np.zeros(len(self._table))
            return Scores(tally(*found[1:], part.weights, counts), counts, found.too_large)

        log_probs, counts = np.full(len(batch), -np.inf), np.zeros(len(self._table))
        if len(job.empty):
            weight = batch.weights[job.empty].sum(keepdims=True)
            empty = count(
                self._router.any_route, Batch(batch.tokens[:0], np.zeros(2, np.int64), weight)
            )
            log_probs[job.empty], counts = empty.log_probs, empty.counts
        with closing(job.results(count)) as results:
            for chunk, scores in results:
                log_probs[chunk.sentences] = scores.log_probs
                counts += scores.counts
                job.too_large.append(chunk.sentences[scores.too_large])
        return Scores(log_probs, counts, np.sort(np.concatenate(job.too_large)))

    def chart(self, tokens: Ints, symbols: Indexes) -> Chart:
        """The symbols' inside and outside weights. Outside is exact even where inside is zero."""
        return self._charts.chart(tokens, np.asarray(symbols), exhaustive=True)

    def span_posteriors(self, tokens: Ints, symbols: Indexes) -> Floats:
        """[s, start, end]: the probability that at least one `symbols[s]` covers the span."""
        return self._charts.span_posteriors(tokens, np.asarray(symbols))

    def prefix_scores(self, tokens: Ints) -> Floats:
        """The log inside weight of the start symbol over each prefix, from one chart."""
        return self._charts.prefix_scores(tokens)

    def substitutions(self, tokens: Ints) -> Floats:
        """[i, terminal]: the log weight of the sentence with word i replaced by the terminal."""
        return self._charts.substitutions(tokens)

    @cached_property
    def _charts(self) -> ChartReader:
        return ChartReader(self._router, self._weighing(self._router.planner.chart, False))

    def _weighing(self, plan: Plan, best: bool) -> Weighing:
        with self._lock:
            if (plan, best) not in self._weighings:
                try:
                    weighing = Weighing(plan, self._weights, best)
                except Divergence:
                    # The infinite sum may lie behind rules of weight zero, where it does no harm.
                    useful = useful_rules(self._table, self._weights > 0)
                    weighing = Weighing(plan, np.where(useful, self._weights, 0.0), best)
                self._weighings[plan, best] = weighing
            return self._weighings[plan, best]

    def _sum(
        self,
        batch: Batch,
        resources: Resources | None,
        counting: bool,
        symbols: Indexes | None = None,
    ) -> tuple[Scores, Floats]:
        task = Task.COUNTING if counting else Task.SCORING
        job = Job(self._router, batch, task, resources or Resources())
        summers = {
            route: Summer(
                job,
                route,
                self._weighing(route.plan, False),
                counting,
                self._columns(route.plan, symbols),
            )
            for route in {chunk.route for chunk in job.chunks}
        }

        def work(route: Route, part: Batch) -> Sums:
            return summers[route].run(part)

        log_probs = np.full(len(batch), -np.inf)
        posteriors = np.zeros((0, 0) if symbols is None else (len(batch.tokens), len(symbols)))
        gradients: dict[tuple[Plan, Semiring], Floats] = {}
        with closing(job.results(work)) as results:
            for chunk, sums in results:
                log_probs[chunk.sentences] = sums.log_probs
                job.too_large.append(chunk.sentences[sums.too_large])
                if sums.posteriors is not None:
                    posteriors[take_runs(batch.offsets, chunk.sentences)[0]] = sums.posteriors
                for semiring, gradient in sums.gradients.items():
                    total = gradients.setdefault((chunk.route.plan, semiring), gradient)
                    if total is not gradient:
                        (np.add if semiring == Semiring.SUM else np.logaddexp)(
                            total, gradient, out=total
                        )

        counts = [
            self._weighing(plan, False).counts(gradient, semiring)
            for (plan, semiring), gradient in gradients.items()
        ]
        if len(job.empty):
            weighing = self._weighing(self._router.any_route.plan, False)
            log_probs[job.empty] = weighing.empty_log_prob
            if counting:
                counts.append(weighing.empty_counts(batch.weights[job.empty].sum()))
        total = (
            sum(counts[1:], counts[0]) if counts else np.zeros(len(self._table) if counting else 0)
        )
        return Scores(log_probs, total, np.sort(np.concatenate(job.too_large))), posteriors

    def _columns(self, plan: Plan, symbols: Indexes | None) -> tuple[Ints, int] | None:
        """The column of each lexicon entry: the place of its rule's left side in `symbols`."""
        if symbols is None:
            return None
        places = np.full(self._table.symbol_count, -1, np.int32)
        places[symbols] = np.arange(len(symbols))
        origins = plan.lexicon_origins
        return np.where(origins < 0, np.int32(-1), places[self._table.lhs[origins]]), len(symbols)

    @cached_property
    def _log_weights(self) -> Floats:
        return log_of(self._weights)

    def _find(
        self, job: Job, route: Route, batch: Batch, best: bool, make: Callable[..., Forest]
    ) -> Found:
        """Derivations of a chunk, or of the empty sentence."""
        weighing, semiring = (
            self._weighing(route.plan, best),
            Semiring.MAX if best else Semiring.LOG_SUM,
        )
        forest = make(route.plan.forest, *weighing.forest_weights, self._log_weights)
        weights = weighing.kernel_weights(semiring)
        with job.trellis(route, batch, Task.PARSING, semiring, weights) as trellis:
            status, *found = forest.run(trellis, batch if len(batch.tokens) else None)
        if (status & Status.ENDLESS).any():
            raise LimitError("a derivation is too large to build: its empty subtrees keep doubling")
        return Found(np.flatnonzero(status & Status.TOO_LARGE), *found)

    def _derive(
        self, batch: Batch, resources: Resources | None, best: bool, make: Callable[..., Forest]
    ) -> Derivations:
        job = Job(self._router, batch, Task.PARSING, resources or Resources())

        def work(route: Route, part: Batch) -> Found:
            return self._find(job, route, part, best, make)

        pieces: list[tuple[Longs, Found]] = []
        if len(job.empty):
            found = work(self._router.any_route, batch.take(job.empty[:1]))
            pieces += [(sentence, found) for sentence in job.empty.reshape(-1, 1)]
        with closing(job.results(work)) as results:
            pieces += [(chunk.sentences, found) for chunk, found in results]
        too_large = job.too_large + [sentences[found.too_large] for sentences, found in pieces]

        # The chunks are in order of length; put their derivations back in the batch's order.
        owners = np.concatenate(
            [np.empty(0, np.int64)] + [np.repeat(s, f.numbers) for s, f in pieces]
        )
        lengths = np.concatenate([np.empty(0, np.int64)] + [f.lengths for _, f in pieces])
        log_probs = np.concatenate([np.empty(0)] + [f.log_probs for _, f in pieces])
        rules = np.concatenate([np.empty(0, np.int32)] + [f.rules for _, f in pieces])
        order = np.argsort(owners, kind="stable")
        positions, offsets = take_runs(offsets_of(lengths), order)
        first = offsets_of(np.bincount(owners, minlength=len(batch)))
        return Derivations(
            rules[positions], offsets, log_probs[order], first, np.sort(np.concatenate(too_large))
        )
