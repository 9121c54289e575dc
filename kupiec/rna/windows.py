"""One sequence whose pairs are at most so far apart, exactly, in linear time and memory.

Whatever an outer pair encloses is no wider than that, so charts of limited width give its value.
They are windows that overlap by that width, and threads share them. The exterior's automaton then
goes along the whole sequence. For posteriors, the windows are filled again, and each outside pass
starts from its own outer pairs.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from kupiec.compiler.weights import RuleWeights
from kupiec.core.arrays import Floats, Ints, Longs
from kupiec.core.batch import Batch
from kupiec.engine.blocks.taps import PiecesStep, ReadoutStep
from kupiec.engine.layouts import Automaton, Semiring, Status, Task
from kupiec.engine.pieces import RowOfPieces
from kupiec.errors import LimitError
from kupiec.inference import Interrupted, Resources
from kupiec.inference.job import Job
from kupiec.inference.router import Route
from kupiec.inference.soft import SoftTrellis
from kupiec.inference.summing import AGREEMENT, FLOOR
from kupiec.rna.charts import PairRouter, steps_of
from kupiec.text.bases import CODES, sentences_of
from kupiec.text.vocabulary import Vocabulary

Result = TypeVar("Result")

# A window has about so many bases of its own for each that it shares with the one before.
OWN_TO_SHARED = 2
FEWEST_OWN = 1000
# What a base takes: for each width of a pair in the result, as an array and as a sparse one; and
# for the sequence's tokens.
BYTES_A_PAIR, BYTES_A_BASE = 24, 64


def window_count(length: int, span: int) -> int:
    """How many windows a sequence has."""
    return max(round((length - span) / max(OWN_TO_SHARED * span, FEWEST_OWN)), 1)


class Windows:
    """The sequence is longer than the router's widest span. `pieces` counts its outer pairs."""

    def __init__(
        self,
        router: PairRouter,
        weights: RuleWeights,
        exterior: Automaton,
        pieces: int,
        vocabulary: Vocabulary,
        sequence: str,
        resources: Resources,
    ) -> None:
        self._router, self._weights, self._exterior = router, weights, exterior
        self._length, self._span = length, span = len(sequence), router.widest - 1
        doubles = pieces * (span + 2) + 2 * len(exterior.initial) + len(exterior.move_states)
        left = resources.memory - length * (8 * doubles + BYTES_A_PAIR * span + BYTES_A_BASE)
        if left <= 0:
            raise self._too_large()
        self._resources = resources.with_memory(left)
        self._table = np.empty((length + 1, pieces, span + 2))
        count = window_count(length, span)
        cuts = np.append(0, span + np.arange(1, count + 1) * (length - span) // count)
        self._origins, self._first_ends = np.maximum(cuts[:-1] - span, 0), cuts[:-1] + 1
        texts = [sequence[first:end] for first, end in zip(self._origins, cuts[1:], strict=True)]
        # No sum here is weighted, so a window's weight can carry its number into the chunks.
        batch = vocabulary.encode(sentences_of(texts))
        self._batch = replace(batch, weights=np.arange(count, dtype=np.float64))
        can_be = np.zeros((128, len(vocabulary.terminals)), np.uint8)
        for letter in set(sequence):
            can_be[ord(letter)] = [
                base in CODES.get(letter, letter) for base in vocabulary.terminals
            ]
        self._words = can_be[np.frombuffer(sequence.encode(), np.uint8)]

    def outer_pairs(self) -> list[tuple[int, int, int]] | None:
        """The (piece, start, end) of those in the best derivation, or None if there is none."""
        if not self._words.any(axis=1).all():
            return None
        self._fill(self._all, Semiring.MAX)
        row, log_weight = self._along(best=True)
        return row.best_phrases() if log_weight > -np.inf else None

    def pair_probs(self) -> Floats | None:
        """[i, j - i], or None if the sequence has no derivation."""
        if not self._words.any(axis=1).all():
            return None
        row, log_weight = self._certified()
        if log_weight == -np.inf:
            return None
        self._aside(row.to_posteriors)
        probs, waiting = np.zeros((self._length, self._span + 1)), self._all
        for semiring in (Semiring.SUM, Semiring.LOG_SUM):
            failed = []
            work = partial(self._spread, semiring)
            for numbers, (status, bands) in self._run(waiting, Task.COUNTING, work):
                for number, outcome, band in zip(numbers.tolist(), status, bands, strict=True):
                    if outcome:
                        failed.append(number)
                    else:
                        rows = band.reshape(-1, self._span + 1)
                        probs[self._origins[number] :][: len(rows)] += rows
            waiting = np.array(failed, np.int64)
        np.minimum(probs, 1.0, out=probs)
        return probs

    @property
    def _all(self) -> Longs:
        return np.arange(len(self._batch))

    def _certified(self) -> tuple[RowOfPieces, float]:
        """Where a window lost a value to underflow, an upper bound on the whole must agree."""
        status = self._fill(self._all, Semiring.SUM)
        self._fill(np.flatnonzero(status > Status.UNDERFLOW), Semiring.LOG_SUM)
        row, lower = self._along(best=False)
        if len(doubtful := np.flatnonzero(status == Status.UNDERFLOW)):
            agrees = self._fill(doubtful, Semiring.SUM, bound=True).max() <= Status.UNDERFLOW
            slack = AGREEMENT + 1e-15 * abs(lower)
            agrees = agrees and lower > -np.inf and self._along(best=False)[1] <= lower + slack
            self._fill(doubtful, Semiring.SUM if agrees else Semiring.LOG_SUM)
            return self._along(best=False)
        return row, lower

    def _along(self, best: bool) -> tuple[RowOfPieces, float]:
        row = RowOfPieces(self._exterior, self._table, self._words, best, self._resources.stop)
        return row, self._aside(row.log_weight)

    def _aside(self, work: Callable[[], Result]) -> Result:
        """Run a pass where a signal can stop it."""
        job = Job(self._router, self._batch.take(self._all[:0]), Task.SCORING, self._resources)
        result = job.result(work, long=len(self._batch) > 1)
        if self._resources.stop[0]:
            raise Interrupted
        return result

    def _fill(self, windows: Longs, semiring: Semiring, bound: bool = False) -> Ints:
        """Put the values of these windows' outer pairs in the table. Returns each one's status."""

        def work(job: Job, route: Route, batch: Batch) -> Ints:
            plan_weights = self._weights.on(route.plan, best=semiring == Semiring.MAX)
            plain = semiring == Semiring.SUM
            if plain and plan_weights.overflows:
                return np.full(len(batch), Status.OUT_OF_RANGE, np.int32)
            weights = plan_weights.kernel_weights(semiring, bound)
            floor = FLOOR * max(1.0, weights.max()) if bound else 0.0
            with job.trellis(route, batch, semiring, weights, floor) as trellis:
                pieces = self._aimed(steps_of(trellis)[-1], batch)
                status = trellis.score(batch)[1]
                pieces.release()
            return status | int(plain and plan_weights.underflows)

        statuses = np.zeros(len(self._batch), np.int32)
        for numbers, status in self._run(windows, Task.SCORING, work):
            statuses[numbers] = status
        return statuses

    def _spread(
        self, semiring: Semiring, job: Job, route: Route, batch: Batch
    ) -> tuple[Ints, list[Floats]]:
        plan_weights = self._weights.on(route.plan)
        if semiring == Semiring.SUM and plan_weights.overflows:
            return np.full(len(batch), Status.OUT_OF_RANGE, np.int32), [np.empty(0)] * len(batch)
        with job.trellis(route, batch, semiring, plan_weights.kernel_weights(semiring)) as trellis:
            readout: ReadoutStep = steps_of(trellis)[0]
            bands = readout.aim(batch, self._router.widest)
            pieces = self._aimed(steps_of(trellis)[-1], batch)
            if isinstance(trellis, SoftTrellis):
                status = pieces.spread(trellis.trellis, trellis.words.batch)
            else:
                status = pieces.spread(trellis, batch)
            readout.release()
            pieces.release()
        return status, bands

    def _aimed(self, pieces: PiecesStep, batch: Batch) -> PiecesStep:
        numbers = batch.weights.astype(np.int64)
        pieces.aim(batch, self._table, self._origins[numbers], self._first_ends[numbers])
        return pieces

    def _run(
        self, windows: Longs, task: Task, work: Callable[[Job, Route, Batch], Result]
    ) -> Iterator[tuple[Longs, Result]]:
        if not len(windows):
            return
        job = Job(self._router, self._batch.take(windows), task, self._resources)
        if len(job.too_large([])):
            raise self._too_large()
        with closing(job.results(partial(work, job))) as done:
            for chunk, result in done:
                yield windows[chunk.sentences], result

    def _too_large(self) -> LimitError:
        size = f"{self._length:,} bases with pairs up to {self._span:,} apart"
        return LimitError(f"{size} do not fit in memory")
