"""`kupiec score`: the log probability of each sentence."""

import argparse
import math
from collections.abc import Iterable
from importlib import import_module

import numpy as np

from kupiec.arrays import Floats
from kupiec.cli.common import (
    Subparsers,
    add_corpus_arguments,
    add_model_arguments,
    add_threads_option,
    load_model,
    open_corpus,
    print_aligned,
    report,
)
from kupiec.corpus import Block, Record
from kupiec.errors import warn
from kupiec.model import Model

_PLACES_SHOWN = 5
# Sentences with no derivation are kept, to explain them, until they hold this many tokens.
_MOST_TOKENS_KEPT = 200_000


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "print the natural log probability of each sentence"
    parser = subparsers.add_parser("score", help=summary, description=summary)
    add_model_arguments(parser)
    add_corpus_arguments(parser)
    add_threads_option(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int | None:
    """Score the corpus, and sum it up on standard error."""
    model = load_model(args)
    if not isinstance(model, Model):
        family = type(model).__module__.split(".")[1]
        status: int | None = import_module(f"kupiec.cli.{family}").score(model, args)
        return status
    tally = _Tally()

    def answer(block: Block) -> Iterable[str]:
        log_probs = model.log_probs(block, args.threads)
        tally.add(block, log_probs)
        return map(repr, log_probs.tolist())

    print_aligned(open_corpus(args), answer)
    if tally.failures:
        places = "; ".join(record.place for record in tally.failed[:_PLACES_SHOWN])
        more = "; ..." if tally.failures > _PLACES_SHOWN else ""
        warn(
            f"no derivation for {tally.failures:,} of {tally.sentences:,} sentences: {places}{more}"
        )
        if explanation := model._vocabulary.explain_unknown(tally.failed):
            warn(explanation)
    report(tally.summary())
    return None


class _Tally:
    """Totals over the sentences that have a derivation, and the first of those that have none."""

    def __init__(self) -> None:
        self.sentences = self.failures = self._tokens_kept = 0
        self.failed: list[Record] = []
        self._likelihood = self._words = 0.0

    def add(self, block: Block, log_probs: Floats) -> None:
        parsed = log_probs > -math.inf
        weights = np.array(block.weights or np.ones(len(block)))[parsed]
        lengths = np.fromiter(map(len, block.sentences), np.int64, len(block))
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
