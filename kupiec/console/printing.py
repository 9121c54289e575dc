"""Printing results in step with the corpus, and summing them up on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.core.display import counted
from kupiec.errors import visible, warn
from kupiec.model.perplexity import Totals
from kupiec.text.corpus import Corpus, Record, SentenceBlock, blocks_with_blanks
from kupiec.text.sentences import places_of
from kupiec.text.vocabulary import UnknownShare, Vocabulary

_SECONDS_BETWEEN_REPORTS = 5.0
_PLACES_SHOWN = 5
# Sentences with no derivation are kept, to explain them, until they hold this many tokens.
_MOST_TOKENS_KEPT = 200_000


def print_aligned(corpus: Corpus, answer: Callable[[SentenceBlock], Iterable[str]]) -> None:
    """Print what `answer` gives for each sentence of a block, and a blank line for a blank one."""
    for block in blocks_with_blanks(corpus):
        answers = iter(answer(block) if block else ())
        if block.extent is not None and len(block.extent) > len(block):
            answers = _with_blanks(answers, block.extent, set(block.lines))
        # Many lines a write, as standard output may be unbuffered.
        while lines := list(islice(answers, 512)):
            sys.stdout.write("\n".join(lines) + "\n")
        sys.stdout.flush()


def report(message: str) -> None:
    """Print a summary where it does not mix with results."""
    print(visible(message), file=sys.stderr)


class Ticker:
    """Reports on a fit that has no progress bar, at most every few seconds."""

    def __init__(self) -> None:
        self.iterations, self._shown = 0, time.monotonic()

    def tick(self, iteration: int, state: str) -> None:
        """An iteration has ended, in this state."""
        self.iterations = iteration
        if time.monotonic() - self._shown >= _SECONDS_BETWEEN_REPORTS:
            self._shown = time.monotonic()
            report(f"iteration {iteration}: {state}")


def _with_blanks(answers: Iterator[str], extent: range, lines: set[int]) -> Iterator[str]:
    return (next(answers) if line in lines else "" for line in extent)


def print_scores(
    corpus: Corpus, log_probs: Callable[[SentenceBlock], Floats], vocabulary: Vocabulary
) -> None:
    """Print the scores line for line, and sum them up on standard error."""
    tally = ScoreTotals(vocabulary)

    def answer(block: SentenceBlock) -> Iterable[str]:
        scores = log_probs(block)
        tally.add(block, scores)
        return map(repr, scores.tolist())

    print_aligned(corpus, answer)
    tally.warn_of_failures()
    report(tally.summary())


class ScoreTotals(Totals):
    """The totals, and the first of the sentences that have no derivation."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        super().__init__()
        self._vocabulary = vocabulary
        self.unknown = UnknownShare(vocabulary)
        self.failed: list[Record] = []
        self._tokens_kept = 0

    def add(self, block: SentenceBlock, log_probs: Floats) -> None:
        lengths = block.lengths
        self.unknown.add(block)
        self.count(log_probs, lengths, np.array(block.weights or np.ones(len(block))))
        for index in np.flatnonzero(log_probs == -np.inf).tolist():
            if self._tokens_kept > _MOST_TOKENS_KEPT and len(self.failed) >= _PLACES_SHOWN:
                break
            self.failed.append(block[index])
            self._tokens_kept += int(lengths[index]) + 1

    def warn_of_failures(self) -> None:
        """Say which sentences have no derivation, and which unknown words are to blame."""
        self.unknown.warn_if_large()
        if self.failures:
            places = list(places_of(self.failed[:_PLACES_SHOWN]))
            places += ["..."] * (self.failures > _PLACES_SHOWN)
            share = f"{self.failures:,} of {self.sentences:,} sentences"
            warn(f"no derivation for {share}: {'; '.join(places)}")
            if explanation := self._vocabulary.explain_unknown(self.failed):
                warn(explanation)

    def summary(self) -> str:
        scored = self.sentences - self.failures
        text = f"{counted(sentence=scored)} scored"
        if scored:
            text += f", log-likelihood {self.likelihood:.6f}"
        if self.perplexity is not None:
            text += f", perplexity {self.perplexity:.6g}"
        return f"{text}{self.unknown}"
