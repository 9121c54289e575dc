"""A batch under weights that are each used once, as in training."""

from functools import lru_cache

import numpy as np

from kupiec.compiler.numbering import whole_blocks
from kupiec.compiler.plan import Plan
from kupiec.core.arrays import Floats, Ints, aligned
from kupiec.core.batch import Batch
from kupiec.engine.layouts import Semiring, Task
from kupiec.engine.slots import add_counts, add_weights, are_plain
from kupiec.inference.compiled import CompiledGrammar
from kupiec.inference.job import Job
from kupiec.inference.resources import Resources
from kupiec.inference.results import Scores

MOST_TOKENS = 1 << 17  # More are never brief, and to find that out would take a pass.
_NONE, _NOTHING = np.empty(0, np.int64), np.empty(0)


class BoundBatch:
    """Its methods give the bits of `Evaluator`'s, from a weight for each rule of the table.

    Binding weights and certifying results take far longer than a tiny batch's arithmetic. So where
    the plan only copies weights, a brief chunk goes without both, as long as nothing is flagged.
    """

    def __init__(
        self, grammar: CompiledGrammar, batch: Batch, resources: Resources, counting: bool
    ) -> None:
        """Only `log_probs` is for a batch that is not bound for `counting`."""
        self.batch, self._grammar, self._resources = batch, grammar, resources
        self._brief = False
        if len(batch.tokens) > MOST_TOKENS or batch.is_soft:
            return
        task = Task.COUNTING if counting else Task.SCORING
        self._job = job = Job(grammar.router, batch, task, resources)
        if (chunk := job.brief_chunk) and chunk.route.plan.only_copies:
            self._brief, self._route = True, chunk.route
            self._order = None if job.whole else chunk.sentences.argsort()
            self._sorted = batch if job.whole else batch.take(chunk.sentences)
            size = chunk.route.plan.layout.symbols.weight_count
            self._arrays = aligned((2, whole_blocks(size)))
            self._flat, self._gradient = self._arrays[0, :size], self._arrays[1, :size]

    def log_probs(self, weights: Floats) -> Scores:
        if self._brief and (log_probs := self._sums(weights, None)) is not None:
            return Scores(log_probs, _NOTHING, _NONE)
        return self._grammar.bind(weights).log_probs(self.batch, self._resources)

    def expected_counts(self, weights: Floats) -> Scores:
        if self._brief and (log_probs := self._sums(weights, self._gradient)) is not None:
            counts = np.zeros(len(weights))
            add_counts(counts, self._route.plan.copies, weights, self._gradient)
            return Scores(log_probs, counts, _NONE)
        return self._grammar.bind(weights).expected_counts(self.batch, self._resources)

    def word_posteriors(self, weights: Floats, symbols: range) -> tuple[Scores, Floats]:
        """The scores may lack counts."""
        if self._brief and self._order is None:
            posteriors = np.zeros((len(self.batch.tokens), len(symbols)))
            columns = _columns(self._route.plan, symbols)
            if (log_probs := self._sums(weights, self._gradient, columns, posteriors)) is not None:
                return Scores(log_probs, _NOTHING, _NONE), posteriors
        evaluator = self._grammar.bind(weights)
        return evaluator.word_posteriors(self.batch, np.array(symbols), self._resources)

    def _sums(
        self,
        weights: Floats,
        gradient: Floats | None,
        columns: Ints | None = None,
        posteriors: Floats | None = None,
    ) -> Floats | None:
        """The log probabilities, unless they need a certificate. If so, later ones will too."""
        if not are_plain(weights):
            return None
        self._arrays.fill(0.0)
        flat = self._flat.view()  # A trellis repacks its weights only for a new array.
        add_weights(flat, self._route.plan.copies, weights, 0.0)
        with self._job.trellis(self._route, self._sorted, Semiring.SUM, flat) as trellis:
            log_probs, status, _ = trellis.score(self._sorted, gradient, columns, posteriors)
        if np.count_nonzero(status):
            self._brief = False
            return None
        return log_probs if self._order is None else log_probs[self._order]


@lru_cache(maxsize=16)
def _columns(plan: Plan, symbols: range) -> Ints:
    return plan.columns_of(np.array(symbols))
