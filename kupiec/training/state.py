"""Where training stands. Each state is immutable, so a stop at any moment finds a whole one.

Checkpoints hold these fields by name: changing them means a new version of that format.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from kupiec.core.arrays import Floats, Longs


def _no_slots() -> Longs:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over the shards of a pass so far.

    The pass is at shard number `shard` of its step number `step`, and `counts` belong to that
    step. `failed` has the slots of the sentences without a score, of which `too_large` were over
    the memory budget; `skipped` is the number of lines that they stand for.
    """

    step: int = 0
    shard: int = 0
    log_likelihood: float = 0.0
    counts: Floats | None = None
    skipped: int = 0
    failed: Longs = field(default_factory=_no_slots)
    too_large: Longs = field(default_factory=_no_slots)

    def plus(self, shard: "Tally") -> "Tally":
        """These sums, and those of the next shard."""
        counts = shard.counts
        if counts is not None and self.counts is not None:
            counts = self.counts + counts
        return Tally(
            self.step,
            self.shard + 1,
            self.log_likelihood + shard.log_likelihood,
            counts,
            self.skipped + shard.skipped,
            _joined(self.failed, shard.failed),
            _joined(self.too_large, shard.too_large),
        )

    def next_step(self) -> "Tally":
        """The sums once the counts of this step have been used."""
        return replace(self, step=self.step + 1, shard=0, counts=None)


def _joined(first: Longs, second: Longs) -> Longs:
    return np.concatenate([first, second]) if len(second) else first


@dataclass(frozen=True, eq=False)
class Run:
    """Training from one starting point.

    `tally` is the pass under way, over the development set if that has yet to score the latest
    iteration, and `last` is the latest whole pass over the corpus. `best` has the values that did
    best on the development set, and `averages` the running counts of stepwise EM.
    """

    values: Floats
    updates: int = 0
    history: tuple[float, ...] = ()
    dev_history: tuple[float, ...] = ()
    dev_skipped: tuple[int, ...] = ()
    best: Floats | None = None
    averages: Floats | None = None
    tally: Tally = field(default_factory=Tally)
    last: Tally = field(default_factory=Tally)

    def with_dev_score(self, unknown: int, values: Floats) -> "Run":
        """The state once the tally has covered the development set, as scored with these values."""
        run = replace(
            self,
            dev_history=(*self.dev_history, self.tally.log_likelihood),
            dev_skipped=(*self.dev_skipped, unknown + self.tally.skipped),
            tally=Tally(),
        )
        return replace(run, best=values) if run.best_iteration == len(self.dev_history) else run

    def dev_merit(self, iteration: int) -> tuple[int, float]:
        """What to maximise: losing a sentence is worse than any fall in the others' scores."""
        return -self.dev_skipped[iteration], self.dev_history[iteration]

    @property
    def best_iteration(self) -> int:
        """The index of the first iteration with the greatest merit on the development set."""
        return max(range(len(self.dev_history)), key=self.dev_merit)

    @property
    def merit(self) -> tuple[bool, bool, int, float]:
        """What to maximise among restarts."""
        if self.dev_history:
            return True, True, *self.dev_merit(self.best_iteration)
        if self.history:
            return False, True, -self.last.skipped, self.history[-1]
        return False, False, 0, 0.0
