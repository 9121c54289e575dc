"""Shards: the units in which counts are computed, summed, saved and sent to workers.

Where a corpus is cut depends on the corpus and the model's rules, never on the machine or a clock.
Sums over shards are taken in order, so they come out the same wherever the shards were counted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kupiec.core.arrays import Indexes, Longs, offsets_of
from kupiec.core.batch import Batch
from kupiec.inference import CompiledGrammar
from kupiec.training.packing import pack, unpack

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
        batch = self.batch
        fields = {
            "tokens": narrowed(batch.tokens),
            "lengths": narrowed(batch.lengths),
            "weights": batch.weights,
            "slots": narrowed(self.slots),
            "copies": narrowed(self.copies),
        }
        if batch.brackets is not None and batch.bracket_offsets is not None:
            fields["brackets"] = narrowed(batch.brackets)
            fields["bracket_counts"] = narrowed(batch.bracket_counts)
        return pack(fields)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Shard":
        """The inverse of `to_bytes`."""
        fields = unpack(data)
        bracketed = "brackets" in fields
        batch = Batch(
            fields["tokens"].astype(np.int32),
            offsets_of(fields["lengths"].astype(np.int64)),
            fields["weights"],
            fields["brackets"].astype(np.int32) if bracketed else None,
            offsets_of(fields["bracket_counts"].astype(np.int64)) if bracketed else None,
        )
        return cls(batch, fields["slots"].astype(np.int64), fields["copies"].astype(np.int64))


def narrowed(numbers: Indexes) -> Indexes:
    """Non-negative integers in the smallest type that holds them."""
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0))))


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
