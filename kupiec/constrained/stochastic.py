"""Younes's stochastic gradient: one Metropolis chain runs on while the alphas follow it.

Each update compares the targets with the counts in the chain's latest sentences. Its gain is a
matrix, the damped inverse of those counts' covariance, so that one setting suits rare and common
n-grams and any grammar. The result is the mean of the later alphas (Polyak and Juditsky).
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from kupiec.arrays import Floats
from kupiec.constrained.metropolis import Chain
from kupiec.constrained.ngrams import NgramTrie
from kupiec.constrained.optimize import MAX_ALPHA, Progress
from kupiec.errors import warn

SENTENCES = 2000
# Steps between sentences, for each word of a typical one: a few times its number of nodes.
STEPS_PER_WORD = 4
DAMPING = 0.25
GAIN = 0.5
FULL_GAIN_UPDATES = 20
# An update moves no alpha further than this, nor the sum of alphas in a sentence, on average.
MAX_CHANGE = 1.0
MAX_SPREAD = 0.5
# A miss by this share of a target is more than the noise of sampling.
NOTABLE_GAP = 0.25


def fit_stochastic(
    chain: Chain,
    ngrams: NgramTrie,
    start: Floats,
    targets: Floats,
    l2: float,
    updates: int,
    progress: Progress | None,
) -> Floats:
    """Alphas under which the expected counts in a sentence are about `targets`."""
    alphas, mean, mean_gradient = start.copy(), start.copy(), np.zeros(len(start))
    thin = int(STEPS_PER_WORD * min(float(targets.sum()) + ngrams.order, 1000))
    settling = updates // 3
    counts = _draw_counts(chain, ngrams, alphas, thin)
    for update in range(1, updates + 1):
        # The covariance comes from the draw before, or its noise would bias the step.
        earlier, counts = counts, _draw_counts(chain, ngrams, alphas, thin)
        gradient = targets - _mean(counts) - l2 * alphas
        gain = GAIN * min(1.0, FULL_GAIN_UPDATES / update) ** 0.75
        step = gain * _newton_direction(earlier, targets, l2, gradient)
        step = step.clip(-MAX_CHANGE, MAX_CHANGE)
        spread = max(float(np.std(earlier @ step)), float(np.std(counts @ step)), MAX_SPREAD)
        alphas = (alphas + step * MAX_SPREAD / spread).clip(-MAX_ALPHA, MAX_ALPHA)
        mean += (alphas - mean) / max(1, update - settling)
        mean_gradient += (gradient - mean_gradient) / max(1, update - settling)
        if progress is not None:
            progress(update, float(np.abs(gradient).max(initial=0)))
    gaps = np.abs(mean_gradient)
    if (gaps > NOTABLE_GAP * (targets + NOTABLE_GAP)).any():
        warn(
            f"after {updates} updates a sampled count is still {gaps.max():.3g} a sentence from "
            "its target: allow more iterations, unless the grammar rules these counts out"
        )
    return mean


def _draw_counts(chain: Chain, ngrams: NgramTrie, alphas: Floats, thin: int) -> csr_array:
    """[sentence, n-gram]: the counts in the chain's next sentences."""
    places = ngrams.occurrences(*chain.walk(ngrams.node_values(alphas), SENTENCES, thin))
    return csr_array((np.ones(len(places[0])), places), shape=(SENTENCES, len(ngrams)))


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
