"""The record of a `CategoricalHMM`'s training, and its rule for stopping."""

import math
import sys
from collections import deque


class ConvergenceMonitor:
    """`history` has the log likelihood before each of the `iter` updates.

    To stop by another rule, subclass this, override `converged` and assign it to `monitor_`.

    Args:
        tol: the least gain in log likelihood that is worth another iteration.
        n_iter: the most iterations.
        verbose: print a line for each on standard error.

    Example:
        >>> monitor = kupiec.hmm.ConvergenceMonitor(tol=0.01, n_iter=10, verbose=False)
        >>> for log_prob in (-9.0, -5.0, -4.999):
        ...     monitor.report(log_prob)
        >>> monitor.iter, monitor.converged
        (3, True)
    """

    def __init__(self, tol: float, n_iter: int, verbose: bool) -> None:
        self.tol = tol
        self.n_iter = n_iter
        self.verbose = verbose
        self.history: deque[float] = deque()
        self.iter = 0

    @property
    def converged(self) -> bool:
        """Whether the last gain was below `tol` or, as in hmmlearn, `n_iter` has been reached."""
        gain = self.history[-1] - self.history[-2] if len(self.history) > 1 else math.inf
        return gain < self.tol or self.iter == self.n_iter

    def report(self, log_prob: float) -> None:
        """Record an iteration's `log_prob`, and print it with its number and gain if `verbose`."""
        gain = log_prob - self.history[-1] if self.history else math.nan
        self.history.append(log_prob)
        self.iter += 1
        if self.verbose:
            print(f"{self.iter:10d} {log_prob:16.8f} {gain:+16.8f}", file=sys.stderr)

    def _reset(self) -> None:
        self.history.clear()
        self.iter = 0

    def __repr__(self) -> str:
        last = f", log likelihood {self.history[-1]:.8g}" if self.history else ""
        return f"<{type(self).__name__}: {self.iter} of {self.n_iter} iterations{last}>"
