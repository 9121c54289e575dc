"""Perplexity, from the log probabilities of a corpus's sentences."""

from collections.abc import Iterable

import numpy as np

from kupiec.arrays import Floats
from kupiec.batch import Batch
from kupiec.errors import CorpusError, warn


def perplexity_of(scored: Iterable[tuple[Batch, Floats]]) -> float:
    """exp(-log likelihood / words). Sentences with no derivation are left out, with a warning."""
    likelihood, words, sentences, skipped = 0.0, 0.0, 0, 0
    for batch, log_probs in scored:
        derived = log_probs > -np.inf
        weights = batch.weights[derived]
        likelihood += float(np.sum(weights * log_probs[derived]))
        words += float(np.sum(weights * batch.lengths[derived]))
        sentences, skipped = sentences + len(batch), skipped + len(batch) - len(weights)
    if not words:
        raise CorpusError(f"no perplexity: none of {sentences} sentences has words and a parse")
    if skipped:
        warn(f"perplexity leaves out {skipped} of {sentences} sentences: no derivation")
    with np.errstate(over="ignore"):
        return float(np.exp(-likelihood / words))
