"""Gathering as many sentences as may be sorted in memory, with duplicates merged into weights."""

from dataclasses import replace

import numpy as np

from kupiec.core.arrays import Longs
from kupiec.core.batch import Batch
from kupiec.training.shards import ENOUGH_SENTENCES, Shard

# The size of a pool counts each token, and each sentence as a few tokens more.
POOL_SIZE = 1 << 20
_SENTENCE_SIZE = 2
# A pool of very long sequences grows this much more, to have some for each thread.
_STRETCH = 8


class Pool:
    """Sentences numbered from `first_slot`. With `merge`, equal ones share a slot.

    What it holds when it is full does not depend on the batches in which the sentences came.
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
        sizes = self._size + np.cumsum(batch.lengths[new] + _SENTENCE_SIZE)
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
