"""The least solution of x = F(x), by Newton's method with a Krylov solver for each step.

F has no negative coefficient, so from below Newton's method rises to the least solution, and gains
at least a bit a step even where plain iteration all but stops (Esparza, Kiefer and Luttenberger,
"Computing the Least Fixed Point of Positive Polynomial Systems"). Below a finite solution the
spectral radius of F'(x) is under 1. A point on the way where it is not proves the solution
infinite, so slowness is never mistaken for divergence.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from kupiec.constrained.equations import Equations
from kupiec.core.arrays import Floats
from kupiec.errors import LimitError

NEGLIGIBLE = 1e-280
CONVERGED = 1e-14
# A residual that stops falling below this is rounding noise.
NOISE = 1e-11
# A spectral radius this close to 1 cannot be told from it.
RADIUS_RESOLUTION = 1e-12
# At a critical solution the radius is 1, and the solution is known to about seven digits.
CRITICAL_RADIUS = 1 + 1e-5

MAX_STEPS = 200
MAX_STEPS_FROM_GUESS = 12
SWEEPS_BETWEEN_TESTS = 32
KRYLOV_CYCLES = 6
KRYLOV_BYTES = 1 << 28
MIN_KRYLOV_VECTORS, MAX_KRYLOV_VECTORS = 30, 300


class Point:
    """The equations linearised at x.

    The unknowns span hundreds of orders of magnitude, so vectors are relative to their size, and
    leave out those that are zero.
    """

    def __init__(self, equations: Equations, x: Floats) -> None:
        self.equations, self.x = equations, x
        self.totals = equations.evaluate(x)
        self.image = self.totals[: len(x)]
        self.overflowed = not np.isfinite(self.image).all()
        self._live = self.image > NEGLIGIBLE
        self._scale = np.maximum(x, self.image)[self._live]
        self.residual = (self.image - x)[self._live] / self._scale
        self.error = float(np.abs(self.residual).max(initial=0))

    def newton_step(self, tolerance: float) -> tuple[Floats, bool]:
        """The relative step, and whether it was found to about that tolerance."""
        size = float(np.linalg.norm(self.residual))
        step, missed = self._solve(self._forward, 1.0, self.residual, tolerance * size)
        return step, float(np.linalg.norm(missed)) <= 0.05 * size

    def after(self, step: Floats) -> "Point":
        """The point that a step leads to."""
        x = self.image.copy()
        x[self._live] = np.maximum(self.x[self._live] + step * self._scale, 0)
        return Point(self.equations, x)

    @cached_property
    def sizes(self) -> Floats | None:
        """At a solution, roughly the expected number of nodes in each unknown's derivations."""
        return self._sizes(1 - RADIUS_RESOLUTION)

    def diverges(self) -> bool:
        """Whether the spectral radius is proved to be 1 or more."""
        return self.sizes is not None and bool((self.sizes <= 0).any())

    def is_least(self) -> bool:
        """Whether this solution is proved to be the least one."""
        sizes = self.sizes
        if sizes is None or (sizes <= 0).any():
            sizes = self._sizes(CRITICAL_RADIUS)
        return sizes is not None and bool((sizes > 0).all())

    def outside(self, top: Floats) -> Floats:
        """The derivative of sum(top * solution) by a constant added to each equation."""
        seeds = top[self._live] * self._scale
        counts, missed = self._solve(self._backward, 1.0, seeds, 1e-12 * float(seeds.sum()))
        if np.linalg.norm(missed) > 1e-8 * seeds.sum():
            raise _undecided()
        return self._spread(np.maximum(counts, 0) / self._scale)

    def _sizes(self, radius: float) -> Floats | None:
        """A v with (radius - F'(x)) v > 0, if one is found.

        Such a v is positive exactly when the spectral radius is below `radius`. Any right side
        near 1 will do, so a rough solution is a proof.
        """
        sizes, missed = self._solve(self._forward, radius, np.ones(len(self._scale)), 0.4)
        return sizes if np.abs(missed).max(initial=0) < 0.5 else None

    def _spread(self, vector: Floats) -> Floats:
        full = np.zeros(self.x.shape)
        full[self._live] = vector
        return full

    def _forward(self, vector: Floats) -> Floats:
        change = self.equations.derivative(self.x, self.totals, self._spread(vector * self._scale))
        return change[self._live] / self._scale

    def _backward(self, vector: Floats) -> Floats:
        change = self.equations.adjoint(self.x, self.totals, self._spread(vector / self._scale))
        return change[self._live] * self._scale

    def _solve(
        self, apply: Callable[[Floats], Floats], shift: float, right: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """The best v found for shift * v - apply(v) = right, and its residual."""
        size = len(right)
        best, missed = np.zeros(size), right
        system = LinearOperator((size, size), lambda v: shift * v - apply(v), dtype=np.float64)
        vectors = np.clip(KRYLOV_BYTES // (8 * size + 1), MIN_KRYLOV_VECTORS, MAX_KRYLOV_VECTORS)
        for _ in range(KRYLOV_CYCLES):
            before = np.linalg.norm(missed)
            if before <= tolerance:
                break
            found, failed = gmres(
                system, right, best, rtol=0, atol=tolerance, restart=int(vectors), maxiter=1
            )
            candidates = [found]
            if failed and len(self.x) > MIN_KRYLOV_VECTORS:
                # Restarts stall on a long chain of nonterminals, which plain iteration runs down.
                for _ in range(len(self.x)):
                    found = (right + apply(found)) / shift
                candidates.append(found)
            for found in candidates:
                residual = right - system @ found
                if np.linalg.norm(residual) < np.linalg.norm(missed):
                    best, missed = found, residual
            if not np.linalg.norm(missed) < 0.9 * before:
                break
        return best, missed


def least_solution(equations: Equations, guess: Floats | None = None) -> Point | None:
    """The least solution, or None if it is infinite or overflows. A good guess saves time."""
    with np.errstate(all="ignore"):
        return (None if guess is None else _from_guess(equations, guess)) or _from_below(equations)


def _from_guess(equations: Equations, guess: Floats) -> Point | None:
    """The least solution, if Newton's method goes straight to it. None proves nothing."""
    point = Point(equations, Point(equations, guess).image)
    for _ in range(MAX_STEPS_FROM_GUESS):
        if point.overflowed:
            return None
        if point.error <= CONVERGED:
            return point if point.is_least() else None
        tolerance = max(min(0.1 * point.error, 1e-2), 0.1 * CONVERGED / point.error)
        step, found = point.newton_step(tolerance)
        if not found or step.min() <= -1:
            return None
        point = point.after(step)
    return None


def _from_below(equations: Equations) -> Point | None:
    point = _iterate_to_scale(equations)
    last_error = np.inf
    for _ in range(MAX_STEPS):
        if point is None or point.overflowed:
            return None
        settled = last_error <= CONVERGED or last_error / 2 < point.error <= NOISE
        if settled or point.error <= CONVERGED / 10:
            if not point.is_least():
                break
            return point
        last_error = point.error
        step, found = point.newton_step(max(1e-6, 0.01 * CONVERGED / point.error))
        # From below, a true step is upward, and no longer than the resolution allows.
        odd = not found or step.min() < -min(0.01 * step.max(), 0.5) or step.max() > 1e9
        if odd and point.error > NOISE and point.diverges():
            return None
        if not found and point.error > NOISE:
            break
        point = point.after(step)
    raise _undecided()


def _iterate_to_scale(equations: Equations) -> Point | None:
    """Iterate from zero until no unknown doubles in a sweep, so that each has about its size."""
    roots, states, _ = equations.shape
    point = Point(equations, np.zeros(equations.shape))
    for sweep in range(1, 2000 + roots * states):
        if point.overflowed or point.error < 0.5:
            break
        # The test waits until no more unknowns turn positive.
        grown = np.count_nonzero(point.image) > np.count_nonzero(point.x)
        if sweep % SWEEPS_BETWEEN_TESTS == 0 and not grown and point.diverges():
            return None
        point = Point(equations, point.image)
    return point


def _undecided() -> LimitError:
    return LimitError(
        "the equations for Z are too ill-conditioned to solve in double precision: "
        "Z is infinite or very nearly so"
    )
