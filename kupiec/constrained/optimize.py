"""L-BFGS on a convex objective that is infinite in places and very unevenly scaled."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from kupiec.core.arrays import Floats

# Fitted alphas stay within this, which matters only where the optimum is at infinity.
MAX_ALPHA = 100.0
# The variables are scaled afresh after this many iterations, and move at most this far in them.
ROUND = 50
ROUND_REACH = 10.0
LEAST_CURVATURE = 1e-10
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Probe:
    """The objective at `alphas`. `curvature` is a rough diagonal of its Hessian."""

    alphas: Floats
    value: float
    gradient: Floats
    curvature: Floats

    @property
    def gap(self) -> float:
        """The largest difference between an expected count and its target."""
        return float(np.abs(self.gradient).max(initial=0))

    def penalized(self, l2: float) -> "Probe":
        """With l2 / 2 times the sum of the squared alphas added."""
        value = self.value + l2 / 2 * float(self.alphas @ self.alphas)
        return Probe(self.alphas, value, self.gradient + l2 * self.alphas, self.curvature + l2)


# None stands for an infinite value.
Objective = Callable[[Floats], Probe | None]
Progress = Callable[[int, float], None]


class _Finished(Exception):
    pass


class Descent:
    """Minimises from a finite start, until the gradient is within `tol` or nothing is gained."""

    def __init__(
        self, objective: Objective, start: Probe, tol: float, progress: Progress | None = None
    ) -> None:
        self._objective, self._tol, self._progress = objective, tol, progress
        self.best = start
        self.iterations = 0

    def run(self, max_iter: int) -> Probe:
        """The best point after at most `max_iter` iterations."""
        with suppress(_Finished):
            while self.iterations < max_iter and self.best.gap > self._tol:
                before = self.best.value
                self._round(min(ROUND, max_iter - self.iterations))
                if self.best.value >= before:
                    break
        return self.best

    def _round(self, iterations: int) -> None:
        origin = self.best
        # Counts range over many orders of magnitude; in these units the curvatures are all near 1.
        unit = 1 / np.sqrt(np.maximum(origin.curvature, LEAST_CURVATURE))
        lowest = np.maximum(-ROUND_REACH, -MAX_ALPHA - origin.alphas).clip(max=0) / unit
        highest = np.minimum(ROUND_REACH, MAX_ALPHA - origin.alphas).clip(min=0) / unit

        def scaled(move: Floats) -> tuple[float, Floats]:
            found = self._evaluate(origin.alphas + move * unit) if move.any() else origin
            return found.value, found.gradient * unit

        minimize(
            scaled,
            np.zeros(len(unit)),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lowest, highest),
            callback=self._count,
            options={"maxiter": iterations, "maxcor": 30, "ftol": 0, "gtol": 0},
        )

    def _evaluate(self, alphas: Floats) -> Probe:
        best, found = self.best, self._objective(alphas)
        if found is None:
            # SciPy's line search cannot take infinity. It is shown a parabola that rises here and
            # is lowest a quarter of the way, so that it backs off to there.
            slope = float(best.gradient @ (alphas - best.alphas))
            gradient = 3 * np.sign(slope) * best.gradient
            return Probe(alphas, best.value + abs(slope), gradient, best.curvature)
        if found.gap <= self._tol and found.value <= best.value + ROUNDING * (1 + abs(best.value)):
            self.best = found
            raise _Finished
        if found.value < best.value:
            self.best = found
        return found

    def _count(self, xk: Floats) -> None:
        self.iterations += 1
        if self._progress is not None:
            self._progress(self.iterations, self.best.gap)
