"""A grammar with its weights, and everything that the engine computes from them."""

from typing import Any

import numpy as np

from kupiec.compiler.weights import RuleWeights
from kupiec.core.arrays import Floats, Indexes, Ints
from kupiec.core.batch import Batch, Single
from kupiec.core.table import RuleTable
from kupiec.engine.layouts import ChainLayout, Task
from kupiec.inference.charts import ChartReader
from kupiec.inference.job import Job
from kupiec.inference.resources import Resources
from kupiec.inference.results import Chart, Derivations, Paths, Posteriors, Scores, chart_too_large
from kupiec.inference.router import Router
from kupiec.inference.searching import Search
from kupiec.inference.spans import posteriors_of
from kupiec.inference.summing import sum_batch
from kupiec.inference.tracing import trace_batch


class CompiledGrammar:
    """A rule table, compiled when first needed and then shared by all its sets of weights."""

    def __init__(self, table: RuleTable) -> None:
        self.table = table
        self.router = Router(table)

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledGrammar, (self.table,)

    def nanoseconds(self, batch: Batch) -> Floats:
        """A rough time to count each sentence, which is the same on every machine."""
        times, lengths = np.zeros(len(batch)), batch.lengths
        for route, sentences in Job(self.router, batch, Task.COUNTING, Resources(1)).routes:
            times[sentences] = route.nanoseconds(lengths[sentences])
        return times

    def bind(self, weights: Floats) -> "Evaluator":
        """Give each rule of the table a weight."""
        return Evaluator(self.router, weights)


class Evaluator:
    """Every method gives the same bits on any number of threads."""

    def __init__(self, router: Router, weights: Floats) -> None:
        self._router = router
        self._weights = RuleWeights(router.table, weights)

    def log_probs(self, batch: Batch, resources: Resources | None = None) -> Scores:
        """The log of each sentence's summed weight."""
        return sum_batch(self._router, self._weights, batch, resources, counting=False)[0]

    def expected_counts(self, batch: Batch, resources: Resources | None = None) -> Scores:
        """Also the expected uses of each rule."""
        return sum_batch(self._router, self._weights, batch, resources, counting=True)[0]

    def word_posteriors(
        self, batch: Batch, symbols: Indexes, resources: Resources | None = None
    ) -> tuple[Scores, Floats]:
        """Also [token, s]: the probability that the token came from `symbols[s] -> word`."""
        return sum_batch(self._router, self._weights, batch, resources, True, np.asarray(symbols))

    def best_paths(self, batch: Batch, symbols: range, resources: Resources | None = None) -> Paths:
        """For a fully connected HMM: which of the `symbols` emits each token on the best path."""
        return trace_batch(self._router, self._weights, batch, symbols, resources)

    def choice_posteriors(
        self, batch: Batch, resources: Resources | None = None, counts: bool = True
    ) -> tuple[Scores, Floats]:
        """Also each choice's expected uses: d log P / d log weight, times its sentence's weight.

        Without the rules' `counts`, a large grammar is much quicker.
        """
        return sum_batch(self._router, self._weights, batch, resources, counts, by_choice=True)

    def posteriors(
        self, batch: Batch, symbols: Indexes, resources: Resources | None = None, spare: int = 0
    ) -> Posteriors:
        """[s, start, end]: the probability that at least one `symbols[s]` covers the span.

        The symbols are ones that trees show. The results count against the budget, and each must
        leave the caller `spare` bytes for each (start, end).
        """
        symbols = np.asarray(symbols)
        return posteriors_of(self._router, self._weights, batch, symbols, resources, spare)

    def kbest(self, batch: Batch, k: int, resources: Resources | None = None) -> Derivations:
        """Up to k derivations of each sentence, best first."""
        return Search(self._router, self._weights, batch, resources, k).derivations()

    def kbest_counts(self, batch: Batch, k: int, resources: Resources | None = None) -> Scores:
        """The log weight of each sentence's k best derivations, and the counts within those."""
        return Search(self._router, self._weights, batch, resources, k).counts()

    def sample_parses(self, tokens: Single, n: int, seed: int) -> Derivations:
        """n derivations of the sentence from their posterior."""
        batch = Batch.single(tokens)
        return Search(self._router, self._weights, batch, None, n, seed).derivations()

    def chart(self, tokens: Single, symbols: Indexes) -> Chart:
        """The symbols' inside and outside weights. Outside is exact even where inside is zero."""
        return self._charts(tokens).chart(np.asarray(symbols))

    def span_posteriors(self, tokens: Single, symbols: Indexes) -> Floats:
        """The `posteriors` of one sentence, which must fit."""
        batch = Batch.single(tokens)
        found = self.posteriors(batch, symbols)
        if len(found.too_large):
            raise chart_too_large(len(batch.tokens))
        return found.spans[0]

    def prefix_scores(self, tokens: Single, resources: Resources | None = None) -> Floats:
        """The log inside weight of the start symbol over each prefix, from one pass."""
        batch = Batch.single(tokens)
        plan = self._router.prefix_route(batch).plan
        if mirrored := isinstance(plan.layout, ChainLayout):
            batch = Batch.single(batch.tokens[::-1].copy())
        reader = ChartReader(self._router, plan, self._weights, batch, resources)
        return reader.prefix_scores(mirrored)

    def substitutions(self, tokens: Ints) -> Floats:
        """[i, terminal]: the log weight of the sentence with word i replaced by the terminal.

        Weights below 1e-300, and negligible beside the sentence's own, may come out as zero.
        """
        return self._charts(tokens).substitutions()

    def _charts(self, tokens: Single) -> ChartReader:
        batch = Batch.single(tokens)
        plan = self._router.chart_route(len(batch.tokens)).plan
        return ChartReader(self._router, plan, self._weights, batch)
