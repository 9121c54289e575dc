"""A circuit of sums and products, built once and then evaluated with any inputs, in logs."""

from collections.abc import Iterable
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Longs, log_of, offsets_of

ZERO, ONE = 0, 1

Term = tuple[int, ...]


class _Level(NamedTuple):
    """Sums that depend only on earlier levels, as ragged arrays: sums of terms of factors."""

    sums: Longs
    first_terms: Longs
    term_counts: Longs
    first_factors: Longs
    factor_counts: Longs
    factors: Longs


class Circuit:
    """Nodes are numbers: `ZERO`, `ONE`, inputs, and sums of products of earlier nodes.

    Equal sums are one node, so structures share the work on the parts that they have in common.
    Nothing can be added after the first evaluation.
    """

    def __init__(self) -> None:
        self.terms = 0
        self._depths = [0, 0]
        self._sums: dict[tuple[Term, ...], int] = {}

    def __len__(self) -> int:
        return len(self._depths)

    def new_input(self) -> int:
        """A node whose value `evaluate` is given."""
        self._depths.append(0)
        return len(self._depths) - 1

    def add(self, products: Iterable[Iterable[int]]) -> int:
        """The node for a sum of products."""
        kept = (tuple([factor for factor in product if factor != ONE]) for product in products)
        terms = tuple([term or (ONE,) for term in kept if ZERO not in term])
        if not terms:
            return ZERO
        if len(terms) == 1 and len(terms[0]) == 1:
            return terms[0][0]
        depths = self._depths
        node = self._sums.setdefault(terms, len(depths))
        if node == len(depths):
            self.terms += len(terms)
            depths.append(1 + max([depths[factor] for term in terms for factor in term]))
        return node

    def evaluate(self, values: Floats) -> None:
        """Fill in the log value of every node, given those of the inputs."""
        values[ZERO], values[ONE] = -np.inf, 0.0
        for level in self._levels:
            terms = np.add.reduceat(values[level.factors], level.first_factors)
            largest = _finite(np.maximum.reduceat(terms, level.first_terms))
            shares = np.exp(terms - largest.repeat(level.term_counts))
            values[level.sums] = largest + log_of(np.add.reduceat(shares, level.first_terms))

    def expected_uses(self, values: Floats, weights: Floats) -> Floats:
        """The gradient of the weighted sum of the nodes' log values, at each node's log value."""
        uses = weights.copy()
        for level in reversed(self._levels):
            terms = np.add.reduceat(values[level.factors], level.first_factors)
            shares = np.exp(terms - _finite(values[level.sums]).repeat(level.term_counts))
            shares *= uses[level.sums].repeat(level.term_counts)
            np.add.at(uses, level.factors, shares.repeat(level.factor_counts))
        return uses

    @cached_property
    def _levels(self) -> list[_Level]:
        ordered = sorted(self._sums.items(), key=lambda item: self._depths[item[1]])
        sums = np.array([node for _, node in ordered], np.int64)
        terms = [term for sum_, _ in ordered for term in sum_]
        term_counts = np.array([len(sum_) for sum_, _ in ordered], np.int64)
        factor_counts = np.fromiter(map(len, terms), np.int64)
        factors = np.fromiter(chain.from_iterable(terms), np.int64)
        first_terms, first_factors = offsets_of(term_counts), offsets_of(factor_counts)
        levels = []
        for start, end in pairwise(offsets_of(np.bincount(self._depths)[1:])):
            low, high = first_terms[start], first_terms[end]
            levels.append(
                _Level(
                    sums[start:end],
                    first_terms[start:end] - low,
                    term_counts[start:end],
                    first_factors[low:high] - first_factors[low],
                    factor_counts[low:high],
                    factors[first_factors[low] : first_factors[high]],
                )
            )
        return levels


def _finite(logs: Floats) -> Floats:
    """Logs that are safe to subtract: -inf less -inf would be NaN."""
    return np.where(logs == -np.inf, 0.0, logs)
