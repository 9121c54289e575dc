"""Shards: the units in which counts are computed, summed, saved and sent to workers.

Where a corpus is cut depends on the corpus and the model's rules, never on the machine or a clock.
Sums over shards are taken in order, so they come out the same wherever the shards were counted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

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
# The size of a pool counts each token and choice, and each sentence as a few tokens more.
POOL_SIZE = 1 << 20
_SENTENCE_SIZE = 2
# A pool of very long sequences grows this much more, to have some for each thread.
_STRETCH = 8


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


class Pool:
    """As many sentences as may be sorted in memory, numbered from `first_slot`.

    With `merge`, equal ones share a slot and add up their weights. What it holds when it is full
    does not depend on the batches in which the sentences came.
    """

    def __init__(self, first_slot: int, merge: bool) -> None:
        self.full = False
        self.first_slot = first_slot
        self._place_of: dict[object, int] | None = {} if merge else None
        self._parts: list[Batch] = []
        self._weights = np.zeros(0)
        self._copies = np.zeros(0, np.int64)
        self._size = 0

    def __len__(self) -> int:
        return len(self._weights)

    def add(self, batch: Batch) -> Longs:
        """Take sentences in until the pool is full, and return the slot of each that was taken."""
        places = self._places(batch)
        distinct, first_seen = np.unique(places, return_index=True)
        new = first_seen[distinct >= len(self)]
        sizes = self._size + np.cumsum((batch.lengths + batch.choice_counts)[new] + _SENTENCE_SIZE)
        enough = len(self) + np.arange(1, len(new) + 1) >= ENOUGH_SENTENCES
        filling = np.flatnonzero(sizes >= POOL_SIZE * np.where(enough, 1, _STRETCH))
        if len(filling):
            self.full = True
            new = new[: filling[0] + 1]
            places = places[: new[-1] + 1]
        if len(new):
            self._parts.append(batch.take(new))
            self._size = int(sizes[len(new) - 1])
            self._weights = np.pad(self._weights, (0, len(new)))
            self._copies = np.pad(self._copies, (0, len(new)))
        np.add.at(self._weights, places, batch.weights[: len(places)])
        np.add.at(self._copies, places, 1)
        return places + self.first_slot

    def sentences(self) -> Shard:
        """Everything that was taken in, which must be something."""
        batch = replace(Batch.joined(self._parts), weights=self._weights)
        return Shard(batch, self.first_slot + np.arange(len(self)), self._copies)

    def _places(self, batch: Batch) -> Longs:
        place_of = self._place_of
        if place_of is None:
            return len(self) + np.arange(len(batch))
        keys = batch.sentence_keys()
        return np.array([place_of.setdefault(key, len(place_of)) for key in keys], np.int64)
