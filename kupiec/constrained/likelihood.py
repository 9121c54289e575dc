"""The exact likelihood of n-gram counts, as an objective to minimise."""

import numpy as np

from kupiec.constrained.intersection import Intersection, Solution
from kupiec.constrained.optimize import MAX_ALPHA, Descent, Probe
from kupiec.core.arrays import Floats
from kupiec.errors import LimitError, ModelError

FIRST_RETREAT = 1 / 16
LENGTH_ITERATIONS = 50


class Likelihood:
    """log Z - alphas . targets, plus the penalty. `targets` are counts for one sentence."""

    def __init__(self, intersection: Intersection, targets: Floats, l2: float) -> None:
        self._intersection, self._targets, self._l2 = intersection, targets, l2
        self._latest: Solution | None = None

    def __call__(self, alphas: Floats) -> Probe | None:
        """None where Z or an expected count is infinite, or too near it to compute."""
        try:
            solution = self._intersection.solve(alphas, self._latest)
            if solution is None or solution.critical:
                return None
            expected = solution.expected_counts()
        except LimitError:
            return None
        self._latest = solution
        value = solution.log_partition - float(alphas @ self._targets)
        curvature = np.maximum(expected, self._targets)
        return Probe(alphas, value, expected - self._targets, curvature).penalized(self._l2)

    def retreat(self, alphas: Floats) -> Probe:
        """The objective at `alphas`, all lowered alike if that is needed to make it finite."""
        drop = 0.0
        while drop < MAX_ALPHA:
            if (found := self(alphas - drop)) is not None:
                return found
            drop = max(2 * drop, FIRST_RETREAT)
        raise ModelError(
            "Z is infinite, or expected counts are, however low these n-grams' alphas go; "
            "`check` tells whether the grammar itself is sound"
        )

    def best_shift(self, start: Probe, tol: float) -> Floats:
        """The most likely alphas that differ from the start's by one constant."""

        def along(found: Probe | None, shift: Floats) -> Probe | None:
            if found is None:
                return None
            gradient, curvature = found.gradient.sum(), found.curvature.sum()
            # The count of n-grams varies about as widely as its mean.
            return Probe(shift, found.value, gradient[None], (curvature + curvature**2)[None])

        first = along(start, np.zeros(1))
        assert first is not None
        descent = Descent(lambda shift: along(self(start.alphas + shift), shift), first, tol)
        return start.alphas + descent.run(LENGTH_ITERATIONS).alphas
