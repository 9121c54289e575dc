"""From counts to new parameter values: each method's objective and its update."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kupiec.core.arrays import Floats, sum_by
from kupiec.core.table import Parameters

Scalar = TypeVar("Scalar", bound=np.generic)
# exp(digamma(x)) is 0 in floating point for x under 0.0014, which many rules of a sentence can be
# at once. A rule that is in real use keeps this much weight, so that the sentence keeps a parse.
_LEAST_USED_WEIGHT = 1e-300
_LEAST_USE = 1e-9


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
        self._all_room = bool((self.room == 1).all())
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
        return of_groups[self._owners].repeat(self._lengths)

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
        if some_unused := np.count_nonzero(unused):
            totals[unused] = 1.0
        shares = self.spread(totals)
        np.divide(amounts, shares, out=shares)
        if not self._all_room:
            shares *= self.spread(self.room)
        if some_unused:
            np.copyto(shares, values[self.free], where=self.spread(unused))
        return self.replaced(values, shares)


def weighted_logs(amounts: Floats, values: Floats) -> float:
    """The sum of amount × log(value), over the values that are not zero."""
    terms = np.log(values if values.all() else np.where(values > 0, values, 1.0))
    terms *= amounts
    # Not a dot product: how BLAS rounds one depends on its number of threads.
    return float(terms.sum())


class Estimator:
    """Maximum likelihood or, with pseudo-counts, the mode of the posterior.

    It serves inside-outside, Viterbi and k-best training, which differ in their counts alone.
    """

    def __init__(self, groups: Groups, prior: Floats | None, prune: float) -> None:
        self.groups = groups
        self._prior = None if prior is None else prior[groups.free]
        self._threshold = prune

    def objective(self, log_likelihood: float, values: Floats, counts: Floats) -> float:
        """The quantity that updates raise, at the values that gave these counts."""
        if self._prior is None:
            return log_likelihood
        return log_likelihood + weighted_logs(self._prior, values[self.groups.free])

    def update(self, values: Floats, counts: Floats) -> Floats:
        """The next values."""
        amounts = counts[self.groups.free]
        if self._prior is not None:
            amounts = np.maximum(amounts + self._prior, 0.0)
        return self.groups.share(values, self._pruned(amounts))

    def probabilities(self, values: Floats, initial: Floats) -> Floats:
        """What a model should hold, given the values that `update` returned."""
        return values

    def _pruned(self, amounts: Floats) -> Floats:
        """The amounts without those whose probability would be under the threshold."""
        if not self._threshold:
            return amounts
        groups = self.groups
        largest = groups.maxima(amounts)
        with np.errstate(divide="ignore", invalid="ignore"):
            least = np.fmin(self._threshold * groups.totals(amounts) / groups.room, largest)
        return np.where(amounts < groups.spread(least), 0.0, amounts)


class VariationalBayes(Estimator):
    """Mean-field inference under a Dirichlet prior on each group.

    The values are the weights exp E[log p], which sum to less than one in a group.
    """

    def __init__(self, groups: Groups, prior: Floats, prune: float) -> None:
        super().__init__(groups, None, prune)
        self._alphas = prior[groups.free]
        self._log_beta_of_prior = self._log_beta(self._alphas)

    def objective(self, log_likelihood: float, values: Floats, counts: Floats) -> float:
        """The evidence lower bound, with the best posterior over parameters for these counts.

        That is the entropy of the derivations plus log B(prior + counts) - log B(prior). The
        entropy is the log-likelihood less the expected log weight, whatever the weights are.
        """
        groups = self.groups
        used = counts[groups.free]
        expected = weighted_logs(used, values[groups.free])
        expected -= weighted_logs(groups.totals(used), groups.room)
        evidence = self._log_beta(self._alphas + used) - self._log_beta_of_prior
        return log_likelihood - expected + evidence

    def update(self, values: Floats, counts: Floats) -> Floats:
        from scipy.special import digamma

        groups = self.groups
        used = counts[groups.free]
        alphas = self._alphas + used
        weights = np.exp(digamma(alphas) - groups.spread(digamma(groups.totals(alphas))))
        np.maximum(weights, _LEAST_USED_WEIGHT, out=weights, where=used > _LEAST_USE)
        return groups.replaced(values, self._pruned(weights) * groups.spread(groups.room))

    def probabilities(self, values: Floats, initial: Floats) -> Floats:
        return self.groups.share(initial, values[self.groups.free])

    def _log_beta(self, alphas: Floats) -> float:
        from scipy.special import gammaln

        totals = self.groups.totals(alphas)
        return float(gammaln(alphas).sum() - gammaln(totals[totals > 0]).sum())


def blend(
    groups: Groups, averages: Floats | None, values: Floats, counts: Floats, rate: float
) -> Floats:
    """Stepwise EM's running average of the counts, moved towards a mini-batch's by `rate`.

    A group's average starts from its present values, at the mass of its first counts. Starting from
    zero would remove for good every rule that the first mini-batch happens not to use.
    """
    averages = np.zeros(len(values)) if averages is None else averages
    mass = groups.totals(counts[groups.free])
    fresh = (groups.totals(averages[groups.free]) == 0) & (mass > 0)
    if fresh.any():
        present = values[groups.free]
        scale = np.divide(mass, groups.totals(present), out=np.zeros(groups.size), where=fresh)
        averages = groups.replaced(averages, averages[groups.free] + present * groups.spread(scale))
    return (1 - rate) * averages + rate * counts


def random_values(groups: Groups, values: Floats, random: "np.random.Generator") -> Floats:
    """A start for another run: uniform over the distributions that have the same zeros."""
    present = values[groups.free] > 0
    return groups.share(values, random.exponential(size=len(present)) * present)
