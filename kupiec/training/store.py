"""A corpus, read once and kept as compact shards that spill to disk."""

import os
import tempfile
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Indexes, Longs, narrowed
from kupiec.core.batch import UNKNOWN, Batch, BatchDigest
from kupiec.core.packing import digest, pack, unpack
from kupiec.errors import CorpusError, KupiecError
from kupiec.model import Lowered
from kupiec.text.corpus import Record, SentenceBlock
from kupiec.text.vocabulary import UnknownShare
from kupiec.training.shards import Pool, Shard, cut

BYTES_IN_MEMORY = 1 << 24
# By default, a pass of stepwise EM makes this many updates, if the mini-batches are of these sizes.
_STEPS = 20
_BATCH_SIZES = (8, 1000)
_UNKNOWN_EXAMPLES = 200
_GREATEST_WEIGHT = 1e100
UNKNOWN_SLOT, TOO_LONG_SLOT = -1, -2


class Spill:
    """A list of byte strings that moves to disk when it grows.

    The file has no name, so that nothing is left behind however the process ends.
    """

    def __init__(self, folder: str | None) -> None:
        self._folder = folder
        self._file = tempfile.SpooledTemporaryFile(BYTES_IN_MEMORY, dir=folder)  # noqa: SIM115
        self._offsets = array("q", [0])

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def append(self, data: bytes) -> None:
        """Add an item."""
        with self._explained():
            self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        self._offsets.append(self._offsets[-1] + len(data))

    def __getitem__(self, index: int) -> bytes:
        start, end = self._offsets[index], self._offsets[index + 1]
        with self._explained():
            self._file.seek(start)
            return self._file.read(end - start)

    def close(self) -> None:
        """Give the space back."""
        # Closing flushes, and so repeats a failed write that has been reported already.
        with suppress(OSError):
            self._file.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise KupiecError(
                f"{self._folder or tempfile.gettempdir()}: cannot keep the tokenised corpus here "
                f"({error.strerror or error}); it goes to the checkpoint folder if there is one, "
                "and otherwise to TMPDIR"
            ) from error


class Origins(NamedTuple):
    """Where a stretch of input sentences, from index `first` on, came from and went.

    A sentence with a word outside the vocabulary has `UNKNOWN_SLOT`, and the word in `unknown`.
    """

    first: int
    source: str | None
    lines: Indexes
    slots: Longs
    unknown: list[str]


class Store:
    """The shards of a corpus, grouped into steps: those of a step are summed for one update.

    With `stepwise`, each step is a mini-batch of randomly chosen sentences. Otherwise there is one
    step, and equal sentences that are not too far apart are merged. Each shard has an estimate in
    `costs`, and its number of sentences after merging in `entries` and before it in `sizes`.
    `excluded` counts the sentences that are in no shard: those with an `unknown` word, or too long.
    """

    def __init__(
        self,
        model: Lowered,
        folder: str | None = None,
        stepwise: bool = False,
        batch_size: int | None = None,
        max_length: int | None = None,
    ) -> None:
        self.sentences = 0
        self.unknown = self.excluded = 0
        self.max_length = max_length
        self.weight = 0.0
        self.costs = array("d")
        self.entries = array("q")
        self.sizes = array("q")
        self.unknown_examples: list[Record] = []
        self.vocabulary = model.vocabulary
        self.unknown_share = UnknownShare(model.vocabulary)
        self._compiled = model.compiled
        self._stepwise = stepwise
        self._batch_size = batch_size
        self._step_offsets = array("q", [0])
        self._pool = Pool(0, merge=not stepwise)
        self._shards = Spill(folder)
        self._origins = Spill(folder)
        self._digest = BatchDigest()
        self._latest: tuple[int, Shard] | None = None

    def read(self, blocks: Iterable[SentenceBlock]) -> Iterator[int]:
        """Take the corpus in, saying now and then how many sentences that has been."""
        for block in blocks:
            self._add(block)
            yield self.sentences
        if len(self._pool):
            self._drain_pool()
        if not self._stepwise:
            self._step_offsets.append(len(self.costs))

    def close(self) -> None:
        """Give the disk space back."""
        self._shards.close()
        self._origins.close()

    @property
    def steps(self) -> int:
        """How many updates a pass makes."""
        return len(self._step_offsets) - 1

    def shards_of(self, step: int) -> range:
        """The indexes of a step's shards."""
        return range(self._step_offsets[step], self._step_offsets[step + 1])

    def packed(self, index: int) -> bytes:
        """A shard, as `Shard.to_bytes` gives it."""
        return self._shards[index]

    def shard(self, index: int) -> Shard:
        """A shard. A corpus of only one is unpacked only once."""
        if self._latest is None or self._latest[0] != index:
            self._latest = index, Shard.from_bytes(self._shards[index])
        return self._latest[1]

    def origins(self) -> Iterator[Origins]:
        """The origins of all the input sentences, in order."""
        for index in range(len(self._origins)):
            yield Origins(**unpack(self._origins[index]))

    @property
    def fingerprint(self) -> str:
        """Depends on the sentences, weights and brackets, but not on the files that held them."""
        return str(self._digest)

    @property
    def layout(self) -> str:
        """Depends on where the corpus was cut."""
        return digest(sizes=np.array(self.sizes), steps=np.array(self._step_offsets))

    def _add(self, block: SentenceBlock) -> None:
        self.weight += sum(block.weights) if block.weights else len(block)
        if not self.weight < _GREATEST_WEIGHT:
            raise CorpusError(
                f"the sentences' weights sum to over {_GREATEST_WEIGHT:g}: scale them"
            )
        batch = self.vocabulary.encode(block)
        too_long = np.flatnonzero(block.lengths > (self.max_length or np.inf))
        short = np.delete(np.arange(len(batch)), too_long)
        self._digest.add(batch.take(short) if len(too_long) else batch)
        self.unknown_share.add(block)
        lacking, words = _first_unknown_words(block, batch)
        room = _UNKNOWN_EXAMPLES - len(self.unknown_examples)
        self.unknown_examples += [block[index] for index in lacking[:room].tolist()]
        slots = np.full(len(batch), TOO_LONG_SLOT)
        slots[lacking] = UNKNOWN_SLOT
        waiting = short[slots[short] != UNKNOWN_SLOT]
        self.excluded += len(batch) - len(waiting)
        while len(waiting):
            taken = self._pool.add(batch if len(waiting) == len(batch) else batch.take(waiting))
            slots[waiting[: len(taken)]] = taken
            waiting = waiting[len(taken) :]
            if self._pool.full:
                self._drain_pool()
        lines = narrowed(np.array(block.lines))
        origins = Origins(self.sentences, block.source, lines, slots, words)
        self._origins.append(pack(origins._asdict()))
        self.sentences += len(batch)
        self.unknown += len(lacking)

    def _drain_pool(self) -> None:
        sentences, count = self._pool.sentences(), len(self._pool)
        self._pool = Pool(self._pool.first_slot + count, merge=not self._stepwise)
        if not self._stepwise:
            self._keep_shards(sentences)
            return
        if self._batch_size is None:
            self._batch_size = int(np.clip(count // _STEPS, *_BATCH_SIZES))
        order = np.random.default_rng(0).permutation(count)
        for chosen in np.array_split(order, -(-count // self._batch_size)):
            self._keep_shards(sentences.take(chosen))
            self._step_offsets.append(len(self.costs))

    def _keep_shards(self, sentences: Shard) -> None:
        for shard, cost in cut(sentences, self._compiled):
            self._shards.append(shard.to_bytes())
            self.costs.append(cost)
            self.entries.append(len(shard.batch))
            self.sizes.append(int(shard.copies.sum()))


def _first_unknown_words(block: SentenceBlock, batch: Batch) -> tuple[Longs, list[str]]:
    """The sentences that have a word outside the vocabulary, and the first such word of each."""
    positions = np.flatnonzero(batch.tokens == UNKNOWN)
    owners = np.searchsorted(batch.offsets, positions, "right") - 1
    lacking, firsts = np.unique(owners, return_index=True)
    places = (positions[firsts] - batch.offsets[lacking]).tolist()
    return lacking, [block.sentences[s][i] for s, i in zip(lacking.tolist(), places, strict=True)]
