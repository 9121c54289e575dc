"""Telling the user how training goes: progress, the log, and warnings about skipped sentences."""

import resource
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kupiec.errors import warn
from kupiec.training.log import Log
from kupiec.training.progress import Progress
from kupiec.training.reports import Iteration
from kupiec.training.skips import describe
from kupiec.training.state import Run, Tally
from kupiec.training.store import Store


def peak_memory() -> int:
    """The most memory that this process has held, in bytes."""
    # On Linux, getrusage also counts what the parent process held when it started this one.
    with suppress(OSError, IndexError), open("/proc/self/status", "rb", buffering=0) as status:
        return 1024 * int(status.read().split(b"VmHWM:")[1].split(maxsplit=1)[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


class Monitor:
    """Follows the passes over one corpus."""

    def __init__(self, store: Store, progress: Progress, log: Log | None) -> None:
        self._store = store
        self._progress = progress
        self._log = log
        self._total_cost = sum(store.costs)
        self._warned_of: Tally | None = None
        self._warned_of_dev = self._warned_of_dev_loss = False
        self._shards: list[int] = []
        self._position = self._started = 0.0
        self._sentences = self._within_shard = 0

    def begin(self, iterations: int, order: Sequence[int], tally: Tally) -> float:
        """A pass starts or resumes after this many iterations in all. Returns its position."""
        store = self._store
        shards = [shard for step in order[tally.step :] for shard in store.shards_of(step)]
        self._shards = shards[tally.shard :][::-1]
        left = sum(store.costs[shard] for shard in self._shards) / self._total_cost
        self._position = iterations + max(1 - left, 0.0)
        self._started, self._sentences, self._within_shard = time.perf_counter(), 0, 0
        return self._position

    def sentences_done(self, count: int) -> None:
        """The engine has finished this many more sentences."""
        if self._shards:
            self._within_shard += count
            shard = self._shards[-1]
            cost = self._store.costs[shard] * self._within_shard / self._store.entries[shard]
            self._progress.move(self._position + cost / self._total_cost)

    def shard_done(self) -> None:
        """The next shard of the pass has been counted."""
        shard, self._within_shard = self._shards.pop(), 0
        self._sentences += self._store.sizes[shard]
        self._position += self._store.costs[shard] / self._total_cost
        self._progress.move(self._position)

    def record(self, restart: int, run: Run, build_model: Callable[[], Any]) -> Iteration:
        """Log the iteration that has brought the run to this state."""
        seconds = time.perf_counter() - self._started
        report = Iteration(
            restart,
            len(run.history),
            run.history[-1],
            run.dev_history[-1] if run.dev_history else None,
            run.dev_skipped[-1] if run.dev_skipped else None,
            self._store.excluded + run.last.skipped,
            round(seconds, 6),
            round(self._sentences / max(seconds, 1e-9), 3),
            peak_memory(),
            build_model,
        )
        if self._log:
            self._log.write(report)
        return report

    def show(self, report: Iteration, tally: Tally) -> None:
        """Show an iteration, whose pass had this tally, once it is safely saved."""
        self._progress.move(round(self._position))
        self._progress.iteration(report)
        if self._warned_of is None:
            self.warn_of_skipped(tally)

    def warn_of_skipped(self, tally: Tally) -> None:
        """Name the sentences that the pass left out, unless these very ones have been named."""
        store, before = self._store, self._warned_of
        self._warned_of = tally
        if before and np.array_equal(np.sort(before.failed), np.sort(tally.failed)):
            return
        if skipped := store.excluded + tally.skipped:
            which = "the last pass skipped" if before else "skipped"
            self._warn(
                f"{which} {skipped:,} of {store.sentences:,} sentences:{describe(store, tally)}"
            )

    def warn_of_dev(self, dev: Store, run: Run) -> None:
        """The run's tally is that of a whole pass over the development set."""
        skipped = dev.excluded + run.tally.skipped
        if skipped and not self._warned_of_dev:
            self._warned_of_dev = True
            self._warn(
                f"the development score leaves out {skipped:,} of {dev.sentences:,} sentences:"
                + describe(dev, run.tally)
            )
        if run.dev_skipped and skipped > run.dev_skipped[-1] and not self._warned_of_dev_loss:
            self._warned_of_dev_loss = True
            self._warn(
                f"iteration {len(run.history)} took the last derivation from some development "
                "sentences, and so counts as worse; a positive prior prevents that"
            )

    def _warn(self, message: str) -> None:
        self._progress.clear()
        warn(message)
