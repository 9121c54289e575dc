"""Adds up the gradients of a batch's chunks."""

from typing import NamedTuple

import numpy as np

from kupiec.compiler.plan import Plan
from kupiec.compiler.weights import PlanWeights
from kupiec.core.arrays import Floats, Ints, aligned
from kupiec.engine.layouts import Semiring
from kupiec.engine.slots import drain

# Fresh memory is slow to touch, so blanks up to this size in all are kept for the next batch.
KEPT_DOUBLES = 1 << 23


class Gradient(NamedTuple):
    """That of the sentences with these tokens."""

    values: Floats
    semiring: Semiring
    tokens: Ints


class Gradients:
    """The sums on one plan. Any thread may take a blank; one adds, in the order of the chunks.

    A chunk uses few words of a large lexicon, so its array is emptied by word and used again.
    """

    def __init__(self, plan: Plan, plan_weights: PlanWeights, blanks: list[Floats]) -> None:
        """`blanks` holds arrays of zeros from earlier batches, and gets those of this one."""
        self._symbols, self._plan_weights = plan.layout.symbols, plan_weights
        self._totals: dict[Semiring, Floats] = {}
        self._blanks = blanks

    def blank(self, semiring: Semiring) -> Floats:
        """A gradient of zero."""
        if semiring != Semiring.SUM:
            return aligned((self._symbols.weight_count,), -np.inf)
        try:
            return self._blanks.pop()
        except IndexError:
            return aligned((self._symbols.weight_count,), 0.0)

    def add(self, gradient: Gradient) -> None:
        """Add the gradient, and take its array over."""
        total = self._totals.setdefault(gradient.semiring, gradient.values)
        if total is gradient.values:
            return
        if gradient.semiring == Semiring.SUM:
            drain(total, gradient.values, self._symbols.lexicon, gradient.tokens)
            self._blanks.append(gradient.values)
        else:
            np.logaddexp(total, gradient.values, out=total)

    def counts(self) -> list[Floats]:
        """The counts of the user's rules, from each semiring that was used. This ends the sum."""
        counts = [self._plan_weights.counts(total, kind) for kind, total in self._totals.items()]
        if (total := self._totals.pop(Semiring.SUM, None)) is not None:
            total.fill(0.0)
            self._blanks.append(total)
        del self._blanks[KEPT_DOUBLES // self._symbols.weight_count :]
        return counts
