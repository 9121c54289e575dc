"""The distribution of the next word, from the gradient in one soft token after the prefix."""

import numpy as np

from kupiec.core.arrays import Bools, Floats, Longs, log_of, offsets_of
from kupiec.core.batch import Batch, soft_tokens
from kupiec.inference import Evaluator
from kupiec.inference.results import require_room

# A word whose share is less than this may have lost digits, so it is asked for again.
LEAST_SHARE = 1e-100


def next_log_weights(evaluator: Evaluator, prefixes: Batch, terminals: int) -> Floats:
    """[prefix, terminal]: the log weight that the evaluator gives to the one and then the other."""
    logs = np.full((len(prefixes), terminals), -np.inf)
    wanted = np.ones(logs.shape, bool)
    while len(left := np.flatnonzero(wanted.any(axis=1))):
        batch, added = _followed(prefixes.take(left), wanted[left])
        scores, posteriors = evaluator.choice_posteriors(batch, counts=False)
        require_room(scores.too_large, batch)
        shares, totals = posteriors[added], np.repeat(scores.log_probs, wanted[left].sum(axis=1))
        logs[wanted] = log_of(shares) + totals
        wanted[wanted.copy()] = (shares < LEAST_SHARE) & (totals > -np.inf)
    return logs


def normalised(logs: Floats) -> Floats:
    """Each row as a distribution, unless it has no weight at all."""
    largest = logs.max(axis=1, keepdims=True)
    shifted = logs - np.where(largest > -np.inf, largest, 0.0)
    shifted -= np.log(np.maximum(np.exp(shifted).sum(axis=1, keepdims=True), 1.0))
    return shifted


def _followed(prefixes: Batch, wanted: Bools) -> tuple[Batch, Longs]:
    """Each prefix and then any of its wanted terminals; also where those are among the choices."""
    sizes, own = wanted.sum(axis=1), prefixes.choice_counts
    added = np.repeat(offsets_of(own)[1:], sizes) + np.arange(sizes.sum())
    offsets = offsets_of(own + sizes)
    choices, weights = np.empty(offsets[-1], np.int32), np.ones(offsets[-1])
    choices[added] = np.nonzero(wanted)[1]
    if prefixes.choices is not None and prefixes.choice_weights is not None:
        kept = np.delete(np.arange(offsets[-1]), added)
        choices[kept], weights[kept] = prefixes.choices, prefixes.choice_weights
    batch = Batch(
        np.insert(prefixes.tokens, prefixes.offsets[1:], soft_tokens(sizes)),
        offsets_of(prefixes.lengths + 1),
        np.ones(len(prefixes)),
        choices=choices,
        choice_weights=weights,
        choice_offsets=offsets,
    )
    return batch, added
