"""Finds single derivations of each sentence: the best ones, or draws from the posterior."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kupiec.compiler.weights import RuleWeights
from kupiec.core.arrays import Floats, Indexes, Ints, Longs, offsets_of, take_runs
from kupiec.core.batch import Batch
from kupiec.engine.forest.forest import Forest
from kupiec.engine.forest.kbest import BestForest
from kupiec.engine.forest.posterior import PosteriorForest
from kupiec.engine.forest.tally import tally
from kupiec.engine.layouts import ForestLayout, Semiring, Status, Task
from kupiec.engine.trellis import Trellis
from kupiec.errors import LimitError
from kupiec.inference.job import Job
from kupiec.inference.resources import Resources
from kupiec.inference.results import Derivations, Scores
from kupiec.inference.router import Route, Router
from kupiec.inference.soft import ForestWeights, SoftForest, SoftTrellis

MOST_DERIVATIONS = 2**31 - 1
MOST_INLINE = 1000  # More derivations are found where signals can stop the search.
BUFFERS = 8  # Each of the forest's arrays may take this share of the memory budget.


class Found(NamedTuple):
    """A chunk's derivations: how many each sentence has, then each one's size, score and rules."""

    too_large: Longs
    numbers: Longs
    lengths: Longs
    log_probs: Floats
    rules: Ints


_NONE = np.empty(0, np.int64)
NOTHING = Found(_NONE, _NONE, _NONE, np.empty(0), np.empty(0, np.int32))


class Search:
    """The `count` best derivations of each sentence or, given a seed, `count` draws."""

    def __init__(
        self,
        router: Router,
        weights: RuleWeights,
        batch: Batch,
        resources: Resources | None,
        count: int,
        seed: int | None = None,
    ) -> None:
        self._router, self._weights, self._batch = router, weights, batch
        self._count, self._seed = min(count, MOST_DERIVATIONS), seed
        self._job = Job(router, batch, Task.PARSING, resources)
        self._long = count > 1 and count * len(batch) > MOST_INLINE

    def derivations(self) -> Derivations:
        job, batch = self._job, self._batch
        if job.whole:
            too_large, numbers, lengths, log_probs, rules = job.whole_result(self._find, self._long)
            offsets, first = offsets_of(lengths), offsets_of(numbers)
            return Derivations(rules, offsets, log_probs, first, too_large)
        pieces = [(_NONE, NOTHING)]
        if len(job.empty):
            empty = batch.take(job.empty[:1])
            found = job.result(lambda: self._find(self._router.any_route, empty), self._long)
            pieces += [(sentence, found) for sentence in job.empty.reshape(-1, 1)]
        with closing(job.results(self._find, self._long)) as results:
            pieces += [(chunk.sentences, found) for chunk, found in results]

        # The chunks are in order of length; put their derivations back in the batch's order.
        owners = np.concatenate([np.repeat(sentences, f.numbers) for sentences, f in pieces])
        order = np.argsort(owners, kind="stable")
        lengths = np.concatenate([found.lengths for _, found in pieces])
        positions, offsets = take_runs(offsets_of(lengths), order)
        return Derivations(
            np.concatenate([found.rules for _, found in pieces])[positions],
            offsets,
            np.concatenate([found.log_probs for _, found in pieces])[order],
            offsets_of(np.bincount(owners, minlength=len(batch))),
            job.too_large([sentences[found.too_large] for sentences, found in pieces]),
        )

    def counts(self) -> Scores:
        job, batch = self._job, self._batch
        log_probs, counts = np.full(len(batch), -np.inf), np.zeros(len(self._router.table))
        too_large = []
        if len(job.empty):
            weight = batch.weights[job.empty].sum(keepdims=True)
            merged = replace(batch.take(job.empty[:1]), weights=weight)
            tallied = job.result(lambda: self._tally(self._router.any_route, merged), self._long)
            log_probs[job.empty], counts, _ = tallied
        with closing(job.results(self._tally, self._long)) as results:
            for chunk, (scores, added, outgrown) in results:
                log_probs[chunk.sentences] = scores
                counts += added
                too_large.append(chunk.sentences[outgrown])
        return Scores(log_probs, counts, job.too_large(too_large))

    def _tally(self, route: Route, batch: Batch) -> tuple[Floats, Floats, Indexes]:
        found, counts = self._find(route, batch), np.zeros(len(self._router.table))
        return tally(*found[1:], batch.weights, counts), counts, found.too_large

    def _find(self, route: Route, batch: Batch) -> Found:
        """The derivations of a chunk, or of the empty sentence."""
        plan_weights = self._weights.on(route.plan, best=self._seed is None)
        layout, logs = route.plan.forest, (*plan_weights.forest_weights, self._weights.logs)
        semiring = Semiring.MAX if self._seed is None else Semiring.LOG_SUM
        weights = plan_weights.kernel_weights(semiring)
        with self._job.trellis(route, batch, semiring, weights) as trellis:
            if not isinstance(trellis, SoftTrellis):
                return self._read_off(trellis, batch, layout, logs)
            soft = SoftForest(trellis.words, semiring, layout, logs)
            found = self._read_off(trellis.trellis, trellis.words.batch, soft.layout, soft.weights)
        lengths, rules = soft.restored(found.lengths, found.rules)
        return found._replace(lengths=lengths, rules=rules)

    def _read_off(
        self, trellis: Trellis, batch: Batch, layout: ForestLayout, logs: ForestWeights
    ) -> Found:
        forest: Forest
        if self._seed is None:
            forest = BestForest(self._count, layout, *logs)
        else:
            forest = PosteriorForest(self._count, self._seed % 2**64, layout, *logs)
        found = forest.run(
            trellis, batch if len(batch.tokens) else None, self._job.memory / BUFFERS
        )
        if not np.count_nonzero(found[0]):
            return Found(_NONE, *found[1:])
        if (found[0] & Status.ENDLESS).any():
            raise LimitError("a derivation is too large to build: its empty subtrees keep doubling")
        return Found(np.flatnonzero(found[0] & Status.TOO_LARGE), *found[1:])
