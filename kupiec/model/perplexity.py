"""Perplexity, from the log probabilities of a corpus's sentences."""

from collections.abc import Iterable

import numpy as np

from kupiec.core.arrays import Floats, Longs
from kupiec.core.batch import Batch
from kupiec.errors import CorpusError, warn


class Totals:
    """The weighted log likelihood and words of the sentences that have a derivation."""

    def __init__(self) -> None:
        self.sentences = self.failures = 0
        self.likelihood = self.words = 0.0

    def count(self, log_probs: Floats, lengths: Longs, weights: Floats) -> None:
        """Take in some more sentences."""
        derived = log_probs > -np.inf
        weights = weights[derived]
        with np.errstate(over="ignore", invalid="ignore"):
            self.likelihood += float(np.sum(weights * log_probs[derived]))
            self.words += float(np.sum(weights * lengths[derived]))
        self.sentences += len(derived)
        self.failures += len(derived) - len(weights)

    @property
    def perplexity(self) -> float | None:
        """exp(-log likelihood / words), or None if there are no words to divide by."""
        if not 0 < self.words < np.inf:
            return None
        with np.errstate(over="ignore"):
            return float(np.exp(-self.likelihood / self.words))


def perplexity_of(scored: Iterable[tuple[Batch, Floats]]) -> float:
    """Their perplexity. Sentences with no derivation are left out, with a warning."""
    totals = Totals()
    for batch, log_probs in scored:
        totals.count(log_probs, batch.lengths, batch.weights)
    sentences = totals.sentences
    if totals.words == np.inf:
        raise CorpusError("no perplexity: the sentences' weights are too large to add up")
    if totals.perplexity is None:
        raise CorpusError(f"no perplexity: none of {sentences} sentences has words and a parse")
    if totals.failures:
        warn(f"perplexity leaves out {totals.failures} of {sentences} sentences: no derivation")
    return totals.perplexity
