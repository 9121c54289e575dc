"""What training hands back: a report on each iteration, and the result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

from kupiec.core.display import counted

M = TypeVar("M", covariant=True)


@dataclass(frozen=True)
class Iteration:
    """What the callback gets after each iteration, and what the log holds.

    `restart` counts from 0, and `iteration` from 1 within it. `objective` is from before the
    update, and `dev` (the development set's log-likelihood) from after it. `peak_memory` is that of
    this process, in bytes.
    """

    restart: int
    iteration: int
    objective: float
    dev: float | None
    dev_skipped: int | None
    skipped: int
    seconds: float
    sentences_per_second: float
    peak_memory: int
    _build_model: Callable[[], Any] = field(repr=False, compare=False)

    @cached_property
    def model(self) -> Any:
        """The model after the update."""
        return self._build_model()


@dataclass(frozen=True, repr=False)
class TrainingResult(Generic[M]):
    """The trained `model`, and the course of the run that gave it.

    `history` has the objective before each update, and `dev_history` the development set's
    log-likelihood after it. `skipped` has the indexes of the sentences that the last pass left out;
    those also in `too_large` were over the memory budget. `stopped_by` is "tol", "dev", "max_iter",
    "max_time" or "callback".

    Example:
        >>> grammar = kupiec.Grammar.from_string("S -> S S [0.9] | 'a' [0.1]")
        >>> result = kupiec.train(grammar, ["a", "a a a"])
        >>> result.model.probs.round(3), result.converged
        (array([0.333, 0.667]), True)
        >>> [round(objective, 3) for objective in result.history]
        [-8.728, -3.126, -3.126]
    """

    model: M
    history: list[float]
    skipped: list[int]
    too_large: list[int]
    dev_history: list[float]
    stopped_by: str

    @property
    def converged(self) -> bool:
        """Whether training stopped because it had nothing more to gain."""
        return self.stopped_by in ("tol", "dev")

    def __repr__(self) -> str:
        objective = f", objective {self.history[-1]:.6g}" if self.history else ""
        return (
            f"<TrainingResult: {counted(iteration=len(self.history))}{objective}, "
            f"{len(self.skipped)} skipped, stopped by {self.stopped_by}>"
        )
