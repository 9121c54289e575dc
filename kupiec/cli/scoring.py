"""Printing a log probability for each sentence, and a summary of them."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from kupiec.arrays import Floats
from kupiec.cli.common import print_aligned, report
from kupiec.corpus import Block, Corpus, Record
from kupiec.errors import warn
from kupiec.formats.sentences import places_of
from kupiec.vocabulary import Vocabulary

_PLACES_SHOWN = 5
# Sentences with no derivation are kept, to explain them, until they hold this many tokens.
_MOST_TOKENS_KEPT = 200_000


def print_scores(
    corpus: Corpus, log_probs: Callable[[Block], Floats], vocabulary: Vocabulary
) -> None:
    """Print the scores line for line, and sum them up on standard error."""
    tally = _Tally()

    def answer(block: Block) -> Iterable[str]:
        scores = log_probs(block)
        tally.add(block, scores)
        return map(repr, scores.tolist())

    print_aligned(corpus, answer)
    if tally.failures:
        places = list(places_of(tally.failed[:_PLACES_SHOWN]))
        places += ["..."] * (tally.failures > _PLACES_SHOWN)
        share = f"{tally.failures:,} of {tally.sentences:,} sentences"
        warn(f"no derivation for {share}: {'; '.join(places)}")
        if explanation := vocabulary.explain_unknown(tally.failed):
            warn(explanation)
    report(tally.summary())


class _Tally:
    """Totals over the sentences that have a derivation, and the first of those that have none."""

    def __init__(self) -> None:
        self.sentences = self.failures = self._tokens_kept = 0
        self.failed: list[Record] = []
        self._likelihood = self._words = 0.0

    def add(self, block: Block, log_probs: Floats) -> None:
        parsed = log_probs > -math.inf
        weights = np.array(block.weights or np.ones(len(block)))[parsed]
        lengths = block.lengths
        with np.errstate(over="ignore", invalid="ignore"):
            self._likelihood += float(np.sum(weights * log_probs[parsed]))
            self._words += float(np.sum(weights * lengths[parsed]))
        self.sentences += len(block)
        self.failures += len(block) - len(weights)
        for index in np.flatnonzero(~parsed).tolist():
            if self._tokens_kept > _MOST_TOKENS_KEPT and len(self.failed) >= _PLACES_SHOWN:
                break
            self.failed.append(block[index])
            self._tokens_kept += int(lengths[index]) + 1

    def summary(self) -> str:
        scored = self.sentences - self.failures
        text = f"{scored:,} sentence{'s' * (scored != 1)} scored"
        if scored:
            text += f", log-likelihood {self._likelihood:.6f}"
        if 0 < self._words < math.inf:
            with np.errstate(over="ignore"):
                text += f", perplexity {np.exp(-self._likelihood / self._words):.6g}"
        return text
