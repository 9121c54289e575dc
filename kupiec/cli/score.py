"""`kupiec score`: the log probability of each sentence."""

import argparse

from kupiec.cli.models import add_family_options, add_model_arguments, corpus_for, dispatch
from kupiec.console.options import (
    Subparsers,
    add_corpus_arguments,
    add_memory_option,
    add_threads_option,
)
from kupiec.console.printing import print_scores
from kupiec.model import Model, lower


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "print the natural log probability of each sentence"
    parser = subparsers.add_parser("score", help=summary, description=summary)
    add_model_arguments(parser)
    add_corpus_arguments(parser)
    add_threads_option(parser)
    add_memory_option(parser)
    add_family_options(parser, "score")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Score the corpus, and sum it up on standard error."""
    dispatch(args, _score)


def _score(model: Model, args: argparse.Namespace) -> None:
    corpus, vocabulary = corpus_for(model, args), lower(model).vocabulary
    print_scores(corpus, lambda block: model.log_probs(block, args.threads), vocabulary)
