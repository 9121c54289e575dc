"""Timing two pieces of work side by side, on pytest-benchmark."""

import time
from typing import Any, NamedTuple


class Timed(NamedTuple):
    """The seconds that count, which leave out any start-up, and what the work found."""

    seconds: float
    answer: Any = None

    def per(self, count):
        return self._replace(seconds=self.seconds / count)


def timed(work, *arguments, **options):
    started = time.perf_counter()
    answer = work(*arguments, **options)
    return Timed(time.perf_counter() - started, answer)


def fastest(runs):
    return min(runs, key=lambda run: run.seconds)


class Meter:
    """Runs work, which is a function that returns a `Timed`, for a test's `benchmark` fixture."""

    _left_out = 0.0

    def __init__(self, benchmark, most_rounds):
        self._benchmark = benchmark
        self._most_rounds = most_rounds

    @classmethod
    def clock(cls):
        """pytest-benchmark's timer. It advances by the seconds that count, and by no others."""
        return time.perf_counter() - cls._left_out

    def best(self, work, rounds=3):
        """The fastest round."""
        return self.compare(work, lambda: Timed(0.0), rounds)[0]

    def compare(self, work, other, rounds=3):
        """The fastest round of each. They take turns, so that a drifting clock meets both."""
        runs, other_runs = [], []

        def one_round():
            whole = timed(work)
            runs.append(whole.answer)
            Meter._left_out += whole.seconds - whole.answer.seconds

        self._benchmark.pedantic(
            one_round,
            setup=lambda: other_runs.append(other()),
            rounds=min(rounds, self._most_rounds),
        )
        return fastest(runs), fastest(other_runs)
