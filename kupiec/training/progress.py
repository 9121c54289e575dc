"""Showing how far training has got: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from contextlib import suppress

from kupiec.errors import visible
from kupiec.training.reports import Iteration

# Within a long pass, plain lines come this many seconds apart.
LINE_INTERVAL = 60.0


class Progress:
    """Shows nothing. Work is measured in iterations, with fractions for a pass under way."""

    def reading(self, sentences: int) -> None:
        """This many sentences have been read."""

    def start(self, done: float) -> None:
        """A pass begins, or resumes, at this position."""

    def move(self, done: float) -> None:
        """Work has brought training to this position."""

    def skip(self, iterations: int) -> None:
        """A run has stopped this many iterations short of the most that it was allowed."""

    def iteration(self, iteration: Iteration) -> None:
        """An iteration has ended."""

    def say(self, message: str) -> None:
        """Tell the user something."""

    def clear(self) -> None:
        """Make way for other output."""

    def close(self) -> None:
        """Training has ended."""


class Lines(Progress):
    """A line for each iteration, and now and then within a long one."""

    def __init__(self, objective: str, runs: int, max_iter: int) -> None:
        self._objective = objective
        self._restarts = runs > 1
        self._started = self._shown = time.monotonic()
        self._done = self._worked = 0.0
        self._total = runs * max_iter

    def reading(self, sentences: int) -> None:
        if time.monotonic() - self._shown >= LINE_INTERVAL:
            self.say(f"read {sentences:,} sentences")

    def start(self, done: float) -> None:
        if not self._worked:
            self._started = time.monotonic()
        self._done = done

    def move(self, done: float) -> None:
        self._worked += done - self._done
        self._done = done
        self._moved()

    def skip(self, iterations: int) -> None:
        self._total -= iterations

    def iteration(self, iteration: Iteration) -> None:
        parts = [f"{self._objective} {iteration.objective:.4f}"]
        if iteration.dev is not None:
            parts.append(f"dev {iteration.dev:.4f}")
        if iteration.skipped:
            parts.append(f"{iteration.skipped:,} skipped")
        parts.append(f"{iteration.sentences_per_second:,.0f} sentences/s")
        restart = f"restart {iteration.restart}, " if self._restarts else ""
        self.say(f"{restart}iteration {iteration.iteration}: {', '.join(parts)}, {self._left()}")

    def say(self, message: str) -> None:
        self._shown = time.monotonic()
        # A reader that has gone away must not end a night's training.
        with suppress(OSError):
            print(visible(message), file=sys.stderr, flush=True)

    def _moved(self) -> None:
        if time.monotonic() - self._shown >= LINE_INTERVAL and self._done % 1:
            self.say(f"  {self._done % 1:.0%} through an iteration, {self._left()}")

    def _left(self) -> str:
        """Convergence cannot be foreseen, so this is the time to the iteration limit."""
        if self._worked <= 0:
            return "time left unknown"
        pace = (time.monotonic() - self._started) / self._worked
        return f"at most {clock(pace * max(self._total - self._done, 0))} left"


class Bar(Lines):
    """One line that is redrawn."""

    def __init__(self, objective: str, runs: int, max_iter: int) -> None:
        from tqdm import tqdm

        super().__init__(objective, runs, max_iter)
        self._latest = ""
        self._bar = tqdm(bar_format="{desc}", file=sys.stderr, dynamic_ncols=True, miniters=0)

    def reading(self, sentences: int) -> None:
        self._bar.set_description_str(f"read {sentences:,} sentences", refresh=False)
        self._bar.update(0)

    def start(self, done: float) -> None:
        super().start(done)
        self._bar.bar_format = "|{bar}| {desc}"
        self._moved()

    def iteration(self, iteration: Iteration) -> None:
        dev = "" if iteration.dev is None else f", dev {iteration.dev:.7g}"
        self._latest = f", {self._objective} {iteration.objective:.8g}{dev}"
        self.move(self._done)

    def say(self, message: str) -> None:
        self.clear()
        super().say(message)

    def clear(self) -> None:
        self._bar.clear()

    def close(self) -> None:
        if self._latest:
            self._moved()
        self._bar.leave = bool(self._latest)
        self._bar.close()

    def _moved(self) -> None:
        self._bar.total, self._bar.n = max(self._total, self._done, 1), self._done
        text = f"{int(self._done)}/{self._total}, {self._left()}{self._latest}"
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(0)


def progress_for(wanted: bool, objective: str, runs: int, max_iter: int) -> Progress:
    """The display that suits standard error."""
    if not wanted or sys.stderr is None:
        return Progress()
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return (Bar if watched else Lines)(objective, runs, max_iter)


def clock(seconds: float) -> str:
    """A duration as h:mm:ss."""
    minutes, whole_seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_seconds:02}"
