"""Cuts a batch into chunks and runs them on threads, within the memory budget.

The chunks depend on the batch alone and their results are taken in order, so no result depends on
the number of threads. The cuts of a small batch are remembered by its shape, so that a loop over
sentences, or over iterations, pays for them once.
"""

import threading
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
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
SMALL_BATCH = 256  # Sentences, and unknown words.
MOST_SCHEDULES = 2048


class Chunk(NamedTuple):
    """Sentences of one route, longest first."""

    route: Route
    sentences: Longs
    nanoseconds: float


class Trial(NamedTuple):
    """The sentences to try on the item trellis, less the longest few, which are `refused`."""

    route: Route
    refused: int
    chunks: list[Chunk]


class Schedule(NamedTuple):
    """How a batch is divided. If it is `whole`, its one chunk has all the sentences, in order."""

    routes: list[tuple[Route, Longs]]
    chunks: list[Chunk]
    empty: Longs
    refused: Longs
    whole: bool


@dataclass(slots=True)
class Lease:
    """A trellis for one `with` block. `end` hears whether the block ran to its end."""

    trellis: Trellis | SoftTrellis
    end: Callable[[bool], None]

    def __enter__(self) -> Trellis | SoftTrellis:
        return self.trellis

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.end(error is None)


class Job:
    """One task on one batch.

    Empty sentences are in no chunk; nor, unless one `route` is given for all, are those with an
    unknown word.
    """

    def __init__(
        self,
        router: Router,
        batch: Batch,
        task: Task,
        resources: Resources | None,
        route: Route | None = None,
    ) -> None:
        self._router, self._batch, self._task = router, batch, task
        self._resources = resources or Resources()
        self._pool: ThreadPoolExecutor | None = None
        self._room: threading.Condition | None = None  # Only threads need to wait for memory.
        self.memory = self._free_bytes = self._resources.memory
        self._trials: list[tuple[Trial, Bools]] = []
        unknown = (batch.tokens == UNKNOWN).nonzero()[0]
        shape = None
        if len(batch.weights) + len(unknown) <= SMALL_BATCH and batch.choices is None:
            brackets = None if batch.bracket_offsets is None else batch.bracket_offsets.tobytes()
            words = batch.offsets.tobytes(), unknown.tobytes()
            shape = task, route, self.memory, words, brackets
        self.routes, self.chunks, self.empty, self._refused, self.whole = self._remembered(
            shape, partial(self._schedule, unknown, route)
        )

    def _remembered(self, key: object, make: Callable[[], Schedule]) -> Schedule:
        """A shape leads to its schedule, or to a trial whose outcome is then part of the key."""
        known = self._router.schedules
        found, path = known.get(key), key
        while isinstance(found, Trial):
            self._trials.append((found, self._outcome(found)))
            path = path, self._trials[-1][1].tobytes()
            found = known.get(path)
        if isinstance(found, Schedule):
            return found
        schedule = make()
        if len(known) >= MOST_SCHEDULES:
            known.clear()
        if key is not None:
            for trial, outcome in self._trials:
                known[key], key = trial, (key, outcome.tobytes())
            known[key] = schedule
        return schedule

    def _schedule(self, unknown: Longs, given: Route | None) -> Schedule:
        router, batch, lengths = self._router, self._batch, self._batch.lengths
        known = lengths > 0
        if not given:
            known[np.searchsorted(batch.offsets, unknown, "right") - 1] = False
        chosen = np.flatnonzero(known)
        chosen = chosen[_longest_first(lengths[chosen])]
        if given:
            routes = [(given._replace(soft=batch.is_soft), chosen)]
        else:
            routes = list(router.routes(batch, chosen, self._task, self._affords))
        chunks: list[Chunk] = []
        refused = [np.empty(0, np.int64)]
        for route, sentences in routes:
            if route.soft:
                large = too_many_words(route.plan, batch, sentences, self.memory)
                refused.append(sentences[large])
                sentences = sentences[~large]
            if len(sentences):
                first = self._count_too_large(route, lengths[sentences])
                refused.append(sentences[:first])
                chunks += _chunks(route, sentences[first:], lengths[sentences[first:]])
        chunks.sort(key=lambda chunk: -lengths[chunk.sentences[0]])
        whole = len(chunks) == 1 and np.array_equal(chunks[0].sentences, np.arange(len(batch)))
        empty = np.flatnonzero(lengths == 0)
        return Schedule(routes, chunks, empty, np.sort(np.concatenate(refused)), whole)

    @property
    def brief_chunk(self) -> Chunk | None:
        """The one chunk, if it has every sentence and may run on the calling thread."""
        whole = len(self.chunks) == 1 and len(self.chunks[0].sentences) == len(self._batch)
        return self.chunks[0] if whole and self.chunks[0].nanoseconds <= LONGEST_INLINE else None

    def too_large(self, outgrown: list[Longs]) -> Longs:
        """The sentences that were refused beforehand, with these that outgrew the budget."""
        if not outgrown:
            return self._refused.copy()
        return np.sort(np.concatenate([self._refused, *outgrown]))

    def _count_too_large(self, route: Route, lengths: Longs) -> int:
        trellis = self._router.take_trellis(route)

        def fits(length: int) -> bool:
            needed = trellis.least_bytes(min(length, LONGEST_SENTENCE), self._task)
            return length <= LONGEST_SENTENCE and needed <= self.memory

        count = 0 if fits(lengths[0]) else bisect_right(lengths.tolist(), False, key=fits)
        self._router.give_back(route, trellis)
        return count

    def _affords(self, route: Route, sentences: Longs) -> Bools:
        """Which of these sentences, longest first, have few enough items for the item trellis."""
        for trial, outcome in self._trials:
            if trial.route == route:
                return outcome
        lengths = self._batch.lengths[sentences]
        refused = self._count_too_large(route, lengths)
        trial = Trial(route, refused, list(_chunks(route, sentences[refused:], lengths[refused:])))
        self._trials.append((trial, self._outcome(trial)))
        return self._trials[-1][1]

    def _outcome(self, trial: Trial) -> Bools:
        batch, zeros = self._batch, np.zeros(trial.route.plan.layout.symbols.weight_count)

        def run(chunk: Chunk) -> Bools:
            part = batch if len(batch) == 1 else batch.take(chunk.sentences)
            with self.trellis(trial.route, part, Semiring.SUM, zeros) as trellis:
                if isinstance(trellis, SoftTrellis):
                    part, trellis = trellis.words.batch, trellis.trellis
                return cast(ItemFinder, trellis).affords(part)

        with closing(self._running(trial.chunks, run)) as done:
            return np.concatenate([np.zeros(trial.refused, bool), *(found for _, found in done)])

    def results(
        self, work: Callable[[Route, Batch], Result], long: bool = False
    ) -> Generator[tuple[Chunk, Result], None, None]:
        """Each chunk with the result of its work, in order. Close the iterator when done.

        `long` says that the work may take far longer than its charts do.
        """
        self._check_stop()
        if self._resources.progress:
            self._report(len(self._batch) - sum(len(chunk.sentences) for chunk in self.chunks))

        def run(chunk: Chunk) -> Result:
            batch = self._batch
            return work(chunk.route, batch if self.whole else batch.take(chunk.sentences))

        return self._running(self.chunks, run, long, self._report)

    def whole_result(self, work: Callable[[Route, Batch], Result], long: bool = False) -> Result:
        """The one result of a `whole` job."""
        route, _, nanoseconds = self.chunks[0]
        if long or nanoseconds > LONGEST_INLINE or self._resources.progress:
            ((_, result),) = self.results(work, long)
            return result
        self._check_stop()
        return work(route, self._batch)

    def result(self, work: Callable[[], Result], long: bool) -> Result:
        """The result of work that belongs to no chunk."""
        if not long:
            return work()
        with self._threads() as pool:
            return awaited(pool.submit(work))

    def _running(
        self,
        chunks: list[Chunk],
        run: Callable[[Chunk], Result],
        long: bool = False,
        report: Callable[[int], None] = lambda _: None,
    ) -> Generator[tuple[Chunk, Result], None, None]:
        """The chunks with their results in order, from threads unless the work is brief."""
        if not long and sum([chunk.nanoseconds for chunk in chunks]) <= LONGEST_INLINE:
            for chunk in chunks:
                yield chunk, run(chunk)
                report(len(chunk.sentences))
            return
        with self._threads() as pool:
            for chunk, result in zip(chunks, self._in_order(pool, chunks, run), strict=True):
                self._check_stop()
                yield chunk, result
                report(len(chunk.sentences))

    @contextmanager
    def _threads(self) -> Iterator[ThreadPoolExecutor]:
        stop, self._room = self._resources.stop, threading.Condition()
        self._pool = pool = ThreadPoolExecutor(self._resources.threads, "kupiec")
        try:
            yield pool
        except BaseException:
            stop[0] = stop[0] or ABANDONED
            raise
        finally:
            self._pool = None
            pool.shutdown(cancel_futures=True)
            self._room = None
            if stop[0] == ABANDONED:
                stop[0] = 0

    def _in_order(
        self, pool: ThreadPoolExecutor, chunks: list[Chunk], run: Callable[[Chunk], Result]
    ) -> Iterator[Result]:
        submitted = (pool.submit(run, chunk) for chunk in chunks)
        pending = deque(islice(submitted, CHUNKS_AHEAD_A_THREAD * self._resources.threads))
        while pending:
            result = awaited(pending.popleft())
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

    def trellis(
        self,
        route: Route,
        batch: Batch,
        semiring: Semiring,
        weights: Floats,
        floor: float = 0.0,
        task: Task | None = None,
        apart: bool = False,
    ) -> Lease:
        """A trellis that is ready for the batch, once its memory is free.

        With `apart`, it counts the choices of each soft token.
        """
        budget, stop, soft = self.memory, self._resources.stop, None
        trellis, room = self._router.take_trellis(route), self._room
        task = self._task if task is None else task
        trellis.share, trellis.threads = self._share, self._resources.threads if room else 1
        if route.soft:
            soft = SoftTrellis(trellis, route.plan, batch, apart)
            needed = min(soft.prepare(semiring, weights, stop, floor, task, budget), budget)
        else:
            trellis.bind(semiring, weights, stop, floor)
            needed = min(trellis.request(batch, task, budget), budget)
        if room:
            with room:
                room.wait_for(lambda: self._free_bytes >= needed)
                self._free_bytes -= needed
        return Lease(soft or trellis, partial(self._give_back, route, trellis, needed))

    def _give_back(self, route: Route, trellis: Trellis, taken: int, sound: bool) -> None:
        trellis.release()
        if room := self._room:
            with room:
                self._free_bytes += taken
                room.notify_all()
        if sound:
            self._router.give_back(route, trellis)
            self._check_stop()

    def _check_stop(self) -> None:
        if self._resources.stop[0]:
            raise Interrupted

    def _report(self, sentences: int) -> None:
        if sentences and self._resources.progress:
            self._resources.progress(sentences)


def awaited(future: Future[Result]) -> Result:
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
