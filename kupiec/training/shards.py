"""Shards: the units in which counts are computed, summed, saved and sent to workers.

Where a corpus is cut depends on the corpus and the model's rules, never on the machine or a clock.
Sums over shards are taken in order, so they come out the same wherever the shards were counted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kupiec.core.arrays import Indexes, Longs, narrowed
from kupiec.core.batch import Batch
from kupiec.core.packing import pack, unpack
from kupiec.inference import CompiledGrammar

# Costs are rough seconds on one core. A shard may exceed the usual cost to hold enough sentences
# for many threads, but not the greatest, which bounds the work that a crash can lose.
USUAL_COST = 8.0
GREATEST_COST = 120.0
LEAST_COST = 1e-7
ENOUGH_SENTENCES = 64


@dataclass(frozen=True, eq=False)
class Shard:
    """Sentence s of the batch has the store's slot `slots[s]`, and occurs `copies[s]` times."""

    batch: Batch
    slots: Longs
    copies: Longs

    def take(self, chosen: Indexes) -> "Shard":
        """The chosen sentences, in the order given."""
        return Shard(self.batch.take(chosen), self.slots[chosen], self.copies[chosen])

    def to_bytes(self) -> bytes:
        """A compact form, for the spill file and for workers."""
        own = {"slots": narrowed(self.slots), "copies": narrowed(self.copies)}
        return pack(self.batch.to_arrays() | own)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Shard":
        """The inverse of `to_bytes`."""
        fields = unpack(data)
        batch = Batch.from_arrays(fields)
        return cls(batch, fields["slots"].astype(np.int64), fields["copies"].astype(np.int64))


def cut(sentences: Shard, compiled: CompiledGrammar) -> Iterator[tuple[Shard, float]]:
    """The sentences, sorted by length, as shards of bounded cost; each with its cost."""
    order = np.argsort(sentences.batch.lengths, kind="stable")
    costs = np.clip(compiled.nanoseconds(sentences.batch) / 1e9, LEAST_COST, GREATEST_COST)
    spent = np.concatenate([[0.0], np.cumsum(costs[order])])
    start = 0
    while start < len(order):
        limits = spent[start] + np.array([USUAL_COST, GREATEST_COST])
        usual, greatest = (np.searchsorted(spent, limits, "right") - 1).tolist()
        end = max(start + 1, min(max(usual, start + ENOUGH_SENTENCES), greatest))
        if spent[-1] - spent[start] <= 2 * USUAL_COST:
            end = len(order)  # Threads share one shard better than they do two small ones.
        yield sentences.take(order[start:end]), float(spent[end] - spent[start])
        start = end
