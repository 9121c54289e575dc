"""Counting shards on this machine."""

from collections.abc import Iterator, Sequence
from typing import Literal, Protocol

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.core.table import Parameters
from kupiec.inference import CompiledGrammar, Evaluator, Resources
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


def count_shard(
    evaluator: Evaluator, parameters: Parameters, shard: Shard, want: Want, resources: Resources
) -> Tally:
    """The sums of one shard, from one call of the engine."""
    batch = shard.batch
    if want == "scores":
        scores = evaluator.log_probs(batch, resources)
    elif want == "all":
        scores = evaluator.expected_counts(batch, resources)
    else:
        scores = evaluator.kbest_counts(batch, want, resources)
    parsed = scores.log_probs > -np.inf
    return Tally(
        log_likelihood=float((scores.log_probs[parsed] * batch.weights[parsed]).sum()),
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

    def count(
        self, store: Store, shards: Sequence[int], values: Floats, want: Want
    ) -> Iterator[Tally]:
        """The sums of each shard, in order, when the parameters have these values."""
        evaluator = self._compiled.bind(self._parameters.rule_weights(values))
        for index in shards:
            shard = store.shard(index)
            yield count_shard(evaluator, self._parameters, shard, want, self._resources)

    def close(self) -> None:
        """Stop any threads that an exception left running."""
        self._resources.interrupt()
