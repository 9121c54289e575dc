"""Counting shards on this machine."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, Protocol

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.core.batch import Batch
from kupiec.core.table import Parameters
from kupiec.inference import BoundBatch, CompiledGrammar, Evaluator, Resources, Scores
from kupiec.training.shards import Shard
from kupiec.training.state import Tally
from kupiec.training.store import Store

# Counts from all derivations, counts from the k best, or scores without counts.
Want = Literal["all", "scores"] | int


class Counter(Protocol):
    """Somewhere to count shards."""

    def count(
        self, store: Store, shards: Sequence[int], values: Floats, want: Want
    ) -> Iterator[Tally]:
        """The sums of each shard, in order, when the parameters have these values."""

    def close(self) -> None:
        """Stop the work under way, and let go of what is held."""


def evaluation(evaluator: Evaluator, want: Want, resources: Resources) -> Callable[[Batch], Scores]:
    """The call of the engine that gives what is wanted."""
    if want == "scores":
        return partial(evaluator.log_probs, resources=resources)
    if want == "all":
        return partial(evaluator.expected_counts, resources=resources)
    return partial(evaluator.kbest_counts, k=want, resources=resources)


def count_shard(
    evaluate: Callable[[Batch], Scores], parameters: Parameters, shard: Shard, want: Want
) -> Tally:
    """The sums of one shard, from one call of the engine."""
    scores = evaluate(shard.batch)
    parsed = scores.log_probs > -np.inf
    return Tally(
        log_likelihood=float((scores.log_probs[parsed] * shard.batch.weights[parsed]).sum()),
        counts=None if want == "scores" else parameters.gather_counts(scores.counts),
        skipped=int(shard.copies[~parsed].sum()),
        failed=shard.slots[~parsed],
        too_large=shard.slots[scores.too_large],
    )


class LocalCounter:
    """Counts one shard at a time, on all the threads."""

    def __init__(
        self, compiled: CompiledGrammar, parameters: Parameters, resources: Resources
    ) -> None:
        self._compiled = compiled
        self._parameters = parameters
        self._resources = resources
        self._bound: BoundBatch | None = None

    def count(
        self, store: Store, shards: Sequence[int], values: Floats, want: Want
    ) -> Iterator[Tally]:
        """The sums of each shard, in order, when the parameters have these values."""
        weights = self._parameters.rule_weights(values)
        evaluate: Callable[[Batch], Scores]
        if want == "all" and len(store.costs) == 1 and isinstance(self._compiled, CompiledGrammar):
            evaluate = partial(self._recount, weights)
        else:
            evaluate = evaluation(self._compiled.bind(weights), want, self._resources)
        for index in shards:
            yield count_shard(evaluate, self._parameters, store.shard(index), want)

    def _recount(self, weights: Floats, batch: Batch) -> Scores:
        if self._bound is None or self._bound.batch is not batch:
            self._bound = BoundBatch(self._compiled, batch, self._resources, counting=True)
        return self._bound.expected_counts(weights)

    def close(self) -> None:
        """Stop any threads that an exception left running."""
        self._resources.interrupt()
