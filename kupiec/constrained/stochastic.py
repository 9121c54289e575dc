"""Younes's stochastic gradient: one Metropolis chain runs on while the alphas follow it.

Each update compares the targets with the counts in the chain's latest sentences. Its gain is a
matrix, the damped inverse of those counts' covariance, so that one setting suits rare and common
n-grams and any grammar. The result is the mean of the later alphas (Polyak and Juditsky).
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from kupiec.constrained.chain import start_chain
from kupiec.constrained.ngrams import NgramTrie
from kupiec.constrained.optimize import MAX_ALPHA, Progress
from kupiec.core.arrays import Floats
from kupiec.errors import warn
from kupiec.model import Lowered
from kupiec.model.sampling import PATIENCE, require_all

SENTENCES = 2000
# Steps between sentences, for each word of a typical one: a few times its number of nodes.
STEPS_PER_WORD = 4
BURN_IN_SENTENCES = 100
# Noise can carry the alphas to where Z is infinite, and a chain that wanders off there stays away.
# It is kept within the first of these multiples of the typical length, and is replaced when its
# sentences average over the second.
LONGEST, ASTRAY = 30, 2
DAMPING = 0.25
GAIN = 0.5
FULL_GAIN_UPDATES = 20
# At a gain of 1, no alpha moves further than this in an update.
MAX_CHANGE = 2.0
# Nor does the sum of alphas in a sentence, in standard deviation, at any gain.
MAX_SPREAD = 0.5
# A miss by this much, and this share of the target on top, is more than the noise of sampling.
NOTABLE_GAP = 0.25


class CountSampler:
    """The n-gram counts in successive stretches of a chain."""

    def __init__(
        self, grammar: Lowered, ngrams: NgramTrie, length: float, seed: int | None
    ) -> None:
        """`length` is about that of the sentences aimed at."""
        self._ngrams = ngrams
        table, weights = grammar.table, grammar.weights
        _, offsets = start_chain(table, weights, ngrams, seed, None).run(SENTENCES // 20, PATIENCE)
        require_all(offsets, SENTENCES // 20)
        self._typical = int(max(np.median(np.diff(offsets)), min(length, 1e6)))
        self._thin = STEPS_PER_WORD * min(self._typical, 1000)
        self._chain = start_chain(table, weights, ngrams, seed, LONGEST * self._typical)
        self._astray = False

    def draw(self, alphas: Floats) -> tuple[csr_array, bool]:
        """[sentence, n-gram]: the counts in the next sentences; and whether they went astray."""
        chain, values = self._chain, self._ngrams.node_values(alphas)
        if self._astray:
            rules, offsets = chain.run(1, PATIENCE, derivations=True)
            require_all(offsets, 1)
            chain.begin(rules)
            chain.walk(values, 1, BURN_IN_SENTENCES * self._thin)
        words, offsets = chain.walk(values, SENTENCES, self._thin)
        self._astray = len(words) > ASTRAY * self._typical * SENTENCES
        places = self._ngrams.occurrences(words, offsets)
        shape = (SENTENCES, len(self._ngrams))
        return csr_array((np.ones(len(places[0])), places), shape=shape), self._astray


def fit_stochastic(
    grammar: Lowered,
    ngrams: NgramTrie,
    start: Floats,
    targets: Floats,
    l2: float,
    updates: int,
    seed: int | None,
    progress: Progress | None,
) -> Floats:
    """Alphas under which the expected counts in a sentence are about `targets`."""
    alphas, mean, mean_miss = start.copy(), start.copy(), np.zeros(len(start))
    sampler = CountSampler(grammar, ngrams, float(targets.sum()) + ngrams.order, seed)
    settling, notable = updates // 3, NOTABLE_GAP * (targets + 1)
    # The covariance comes from an earlier draw than the gradient, or its noise would bias the step.
    earlier, _ = sampler.draw(alphas)
    for update in range(1, updates + 1):
        counts, astray = sampler.draw(alphas)
        gradient = targets - _mean(counts) - l2 * alphas
        gain = GAIN * min(1.0, FULL_GAIN_UPDATES / update) ** 0.75
        step = gain * _newton_direction(earlier, targets, l2, gradient).clip(
            -MAX_CHANGE, MAX_CHANGE
        )
        spread = max(float(np.std(earlier @ step)), MAX_SPREAD)
        alphas = (alphas + step * MAX_SPREAD / spread).clip(-MAX_ALPHA, MAX_ALPHA)
        mean += (alphas - mean) / max(1, update - settling)
        # A miss that lasts is worth a warning; the odd stretch that went astray is not.
        miss = gradient.clip(-2 * notable, 2 * notable)
        mean_miss += (miss - mean_miss) / max(1, update - settling)
        if not astray:
            earlier = counts
        if progress is not None:
            progress(update, float(np.abs(gradient).max(initial=0)))
    if (np.abs(mean_miss) > notable).any():
        warn(
            f"after {updates} updates a sampled count is still far from its target: "
            "allow more iterations, unless the grammar rules these counts out"
        )
    return mean


def _mean(counts: csr_array) -> Floats:
    return np.asarray(counts.mean(axis=0), np.float64)


def _newton_direction(counts: csr_array, targets: Floats, l2: float, gradient: Floats) -> Floats:
    means = _mean(counts)
    # An n-gram that the draw lacks may yet be as common as once in it.
    scales = np.maximum(means, targets) + 1 / SENTENCES
    ridge = DAMPING * scales + l2
    transposed = counts.T

    def damped_covariance(vector: Floats) -> Floats:
        sums = counts @ vector
        product: Floats = transposed @ (sums - sums.mean()) / SENTENCES + ridge * vector
        return product

    shape = (len(gradient), len(gradient))
    system = LinearOperator(shape, damped_covariance, dtype=np.float64)
    scaling = LinearOperator(shape, lambda vector: vector / (scales + l2), dtype=np.float64)
    return np.asarray(cg(system, gradient, rtol=1e-3, maxiter=30, M=scaling)[0], np.float64)
