"""The re-estimation step: from counts to new parameter values."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kupiec.core.arrays import Floats, sum_by
from kupiec.core.table import Parameters

Scalar = TypeVar("Scalar", bound=np.generic)


class Groups:
    """The free parameters of a model, and the distributions that they make up.

    Everything that depends on the structure alone is worked out here, once for a whole run.
    `free` indexes the parameters that may change, and `room` has the probability that each group's
    frozen members leave to them. Amounts are aligned with the free parameters.
    """

    def __init__(self, parameters: Parameters) -> None:
        groups = parameters.groups
        is_free = groups >= 0
        self.size = int(groups.max(initial=-1)) + 1
        self.room = np.ones(self.size)
        if parameters.frozen is not None:
            held = is_free & parameters.frozen
            self.room -= sum_by(groups[held], parameters.values[held], self.size)
            np.maximum(self.room, 0.0, out=self.room)
            is_free &= ~held
        self.free = slice(None) if is_free.all() else np.flatnonzero(is_free)
        # Groups come in long runs, and NumPy is several times as quick on runs as on indexes.
        of = groups[self.free]
        self._starts = np.flatnonzero(np.diff(of, prepend=np.int32(-1)))
        self._lengths = np.diff(self._starts, append=len(of))
        self._owners = of[self._starts].astype(np.intp)

    def totals(self, amounts: Floats) -> Floats:
        """Each group's sum of the amounts."""
        return sum_by(self._owners, np.add.reduceat(amounts, self._starts), self.size)

    def maxima(self, amounts: Floats) -> Floats:
        """Each group's largest amount, or 0."""
        maxima = np.zeros(self.size)
        np.maximum.at(maxima, self._owners, np.maximum.reduceat(amounts, self._starts))
        return maxima

    def spread(self, of_groups: NDArray[Scalar]) -> NDArray[Scalar]:
        """For each free parameter, its group's entry."""
        return np.repeat(of_groups[self._owners], self._lengths)

    def replaced(self, values: Floats, free_values: Floats) -> Floats:
        """All the values, with new ones for the free parameters."""
        if isinstance(self.free, slice):
            return free_values
        result = values.copy()
        result[self.free] = free_values
        return result

    def share(self, values: Floats, amounts: Floats) -> Floats:
        """Share each group's room in proportion to the amounts; with none, it keeps its values."""
        totals = self.totals(amounts)
        unused = totals <= 0
        totals[unused] = 1.0
        shares = self.spread(totals)
        np.divide(amounts, shares, out=shares)
        if (self.room != 1).any():
            shares *= self.spread(self.room)
        if unused.any():
            np.copyto(shares, values[self.free], where=self.spread(unused))
        return self.replaced(values, shares)
