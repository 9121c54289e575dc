"""Cuts a batch into chunks and runs them on threads, within the memory budget.

The chunks depend on the batch alone and their results are taken in order, so no result depends on
the number of threads.
"""

import threading
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple, TypeVar, cast

import numpy as np

from kupiec.core.arrays import Bools, Floats, Longs, stable_order
from kupiec.core.batch import UNKNOWN, Batch
from kupiec.engine.items.finder import ItemFinder
from kupiec.engine.layouts import Semiring, Task
from kupiec.engine.trellis import Trellis
from kupiec.inference.resources import Interrupted, Resources
from kupiec.inference.router import Route, Router
from kupiec.inference.soft import SoftTrellis, too_many_words

Result = TypeVar("Result")

# Times are estimates, in nanoseconds. Chunks shrink towards the end, so threads finish together.
SHORTEST_CHUNK = 3e6
LONGEST_CHUNK = 6e7
CHUNK_A_WEIGHT = 55.0  # Each chunk packs the weights outside the lexicon, and adds their gradient.
CHUNK_AN_ENTRY = 12.0  # Of the lexicon, it adds only the entries of its own words.
SHARE_OF_REMAINING = 1 / 8
WHOLE_GROUPS = 8
# A longer job leaves the calling thread free to take signals.
LONGEST_INLINE = 4e6
WAKE_SECONDS = 0.05
CHUNKS_AHEAD_A_THREAD = 4
LONGEST_SENTENCE = 2**31 - 16
ABANDONED = 2  # In the stop flag: the caller raised. `Resources.interrupt` writes 1.


class Chunk(NamedTuple):
    """Sentences of one route, longest first."""

    route: Route
    sentences: Longs
    nanoseconds: float


class Job:
    """One task on one batch.

    Empty sentences are in no chunk; nor, unless the `whole_chart` is wanted, are those with an
    unknown word.
    """

    def __init__(
        self,
        router: Router,
        batch: Batch,
        task: Task,
        resources: Resources | None,
        whole_chart: bool = False,
    ) -> None:
        self._router, self._batch, self._task = router, batch, task
        self._resources = resources or Resources()
        self._pool: ThreadPoolExecutor | None = None
        self._room = threading.Condition()
        self.memory = self._free_bytes = self._resources.memory
        lengths = batch.lengths
        self.empty = np.flatnonzero(lengths == 0)
        self._refused = [np.empty(0, np.int64)]
        known = lengths > 0
        if not whole_chart:
            unknown = np.flatnonzero(batch.tokens == UNKNOWN)
            known[np.searchsorted(batch.offsets, unknown, "right") - 1] = False
        chosen = np.flatnonzero(known)
        chosen = chosen[_longest_first(lengths[chosen])]
        if whole_chart:
            self.routes = [(router.chart_route(lengths.max())._replace(soft=batch.is_soft), chosen)]
        else:
            self.routes = list(router.routes(batch, chosen, task, self._affords))
        self.chunks: list[Chunk] = []
        for route, sentences in self.routes:
            if route.soft:
                large = too_many_words(route.plan, batch, sentences, self.memory)
                self._refused.append(sentences[large])
                sentences = sentences[~large]
            if len(sentences):
                refused = self._count_too_large(route, lengths[sentences])
                self._refused.append(sentences[:refused])
                self.chunks += _chunks(route, sentences[refused:], lengths[sentences[refused:]])
        self.chunks.sort(key=lambda chunk: -lengths[chunk.sentences[0]])

    def too_large(self, outgrown: list[Longs]) -> Longs:
        """The sentences that were refused beforehand, with these that outgrew the budget."""
        return np.sort(np.concatenate(self._refused + outgrown))

    def _count_too_large(self, route: Route, lengths: Longs) -> int:
        with self._router.trellis(route) as trellis:

            def fits(length: int) -> bool:
                needed = trellis.least_bytes(min(length, LONGEST_SENTENCE), self._task)
                return length <= LONGEST_SENTENCE and needed <= self.memory

            return 0 if fits(lengths[0]) else bisect_right(lengths.tolist(), False, key=fits)

    def _affords(self, route: Route, sentences: Longs) -> Bools:
        """Which of these sentences, longest first, have few enough items for the item trellis."""
        zeros = np.zeros(route.plan.layout.symbols.weight_count)

        def run(chunk: Chunk) -> Bools:
            part = self._batch.take(chunk.sentences)
            with self.trellis(route, part, Semiring.SUM, zeros) as trellis:
                if isinstance(trellis, SoftTrellis):
                    part, trellis = trellis.words.batch, trellis.trellis
                return cast(ItemFinder, trellis).affords(part)

        lengths = self._batch.lengths[sentences]
        refused = self._count_too_large(route, lengths)
        chunks = list(_chunks(route, sentences[refused:], lengths[refused:]))
        with self._running(chunks, run) as done:
            return np.concatenate([np.zeros(refused, bool), *done])

    def results(
        self, work: Callable[[Route, Batch], Result], long: bool = False
    ) -> Generator[tuple[Chunk, Result], None, None]:
        """Each chunk with the result of its work, in order. Close the iterator when done.

        `long` says that the work may take far longer than its charts do.
        """
        self._check_stop()
        self._report(len(self._batch) - sum(len(chunk.sentences) for chunk in self.chunks))

        def run(chunk: Chunk) -> Result:
            return work(chunk.route, self._batch.take(chunk.sentences))

        with self._running(self.chunks, run, long) as done:
            for chunk, result in zip(self.chunks, done, strict=True):
                self._check_stop()
                yield chunk, result
                self._report(len(chunk.sentences))

    def result(self, work: Callable[[], Result], long: bool) -> Result:
        """The result of work that belongs to no chunk."""
        with self._threads(not long) as pool:
            return work() if pool is None else _awaited(pool.submit(work))

    @contextmanager
    def _running(
        self, chunks: list[Chunk], run: Callable[[Chunk], Result], long: bool = False
    ) -> Iterator[Iterator[Result]]:
        """The chunks' results in order, from threads unless the work is brief."""
        inline = sum(chunk.nanoseconds for chunk in chunks) <= LONGEST_INLINE
        with self._threads(inline and not long) as pool:
            yield map(run, chunks) if pool is None else self._in_order(pool, chunks, run)

    @contextmanager
    def _threads(self, inline: bool) -> Iterator[ThreadPoolExecutor | None]:
        if inline:
            yield None
            return
        stop = self._resources.stop
        self._pool = pool = ThreadPoolExecutor(self._resources.threads, "kupiec")
        try:
            yield pool
        except BaseException:
            stop[0] = stop[0] or ABANDONED
            raise
        finally:
            self._pool = None
            pool.shutdown(cancel_futures=True)
            if stop[0] == ABANDONED:
                stop[0] = 0

    def _in_order(
        self, pool: ThreadPoolExecutor, chunks: list[Chunk], run: Callable[[Chunk], Result]
    ) -> Iterator[Result]:
        submitted = (pool.submit(run, chunk) for chunk in chunks)
        pending = deque(islice(submitted, CHUNKS_AHEAD_A_THREAD * self._resources.threads))
        while pending:
            result = _awaited(pending.popleft())
            pending.extend(islice(submitted, 1))
            yield result

    def _share(self, work: Callable[[int], None], count: int) -> None:
        """Do `work(i)` for each i below `count`, with the help of any idle threads."""
        remaining, pool = iter(range(count)), self._pool

        def drain() -> None:
            for index in remaining:
                work(index)

        helpers: list[Future[None]] = []
        try:
            if pool is not None:
                helpers = [
                    pool.submit(drain) for _ in range(min(self._resources.threads, count) - 1)
                ]
        except RuntimeError:  # The job is being abandoned.
            return
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()

    @contextmanager
    def trellis(
        self,
        route: Route,
        batch: Batch,
        semiring: Semiring,
        weights: Floats,
        floor: float = 0.0,
        task: Task | None = None,
        apart: bool = False,
    ) -> Iterator[Trellis | SoftTrellis]:
        """A trellis that is ready for the batch, once its memory is free.

        With `apart`, it counts the choices of each soft token.
        """
        budget, stop, soft = self.memory, self._resources.stop, None
        with self._router.trellis(route) as trellis:
            task = self._task if task is None else task
            trellis.share, trellis.threads = self._share, self._resources.threads
            if route.soft:
                soft = SoftTrellis(trellis, route.plan, batch, apart)
                needed = min(soft.prepare(semiring, weights, stop, floor, task, budget), budget)
            else:
                trellis.bind(semiring, weights, stop, floor)
                needed = min(trellis.request(batch, task, budget), budget)
            with self._room:
                self._room.wait_for(lambda: self._free_bytes >= needed)
                self._free_bytes -= needed
            try:
                yield soft or trellis
            finally:
                trellis.release()
                with self._room:
                    self._free_bytes += needed
                    self._room.notify_all()
        self._check_stop()

    def _check_stop(self) -> None:
        if self._resources.stop[0]:
            raise Interrupted

    def _report(self, sentences: int) -> None:
        if sentences and self._resources.progress:
            self._resources.progress(sentences)


def _awaited(future: Future[Result]) -> Result:
    # A signal that lands on another thread does not wake this one.
    while not wait([future], WAKE_SECONDS).done:
        pass
    return future.result()


def _longest_first(lengths: Longs) -> Longs:
    longest = int(lengths.max(initial=0))
    return stable_order(longest - lengths, longest + 1)


def _chunks(route: Route, sentences: Longs, lengths: Longs) -> Iterator[Chunk]:
    before = np.append(0.0, np.cumsum(route.nanoseconds(lengths)))
    total = before[-1]
    symbols = route.plan.layout.symbols
    entries = len(symbols.lexicon.symbols)
    upkeep = CHUNK_A_WEIGHT * (symbols.weight_count - entries) + CHUNK_AN_ENTRY * entries
    shortest = max(SHORTEST_CHUNK, upkeep)
    if total > 2 * shortest:  # If there are few chunks, an even number of equal ones shares best.
        shortest = total / (2 * round(total / (2 * shortest)))
    first = 0
    while first < len(sentences):
        share = min(SHARE_OF_REMAINING * (total - before[first]), max(LONGEST_CHUNK, 4 * shortest))
        count = max(int(np.searchsorted(before, before[first] + max(share, shortest))) - first, 1)
        if count > WHOLE_GROUPS // 2:
            count += -count % WHOLE_GROUPS
        end = min(first + count, len(sentences))
        yield Chunk(route, sentences[first:end], before[end] - before[first])
        first = end
