"""`kupiec score`: the log probability of each sentence."""

import argparse

from kupiec.cli import UsageError, constrained, hpsg
from kupiec.cli.common import (
    Subparsers,
    add_corpus_arguments,
    add_model_arguments,
    add_threads_option,
    is_constrained,
    is_hierarchy,
    load_model,
    open_corpus,
)
from kupiec.cli.scoring import print_scores
from kupiec.model import lower


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "print the natural log probability of each sentence"
    parser = subparsers.add_parser("score", help=summary, description=summary)
    add_model_arguments(parser)
    add_corpus_arguments(parser)
    add_threads_option(parser)
    constrained.add_score_options(parser)
    hpsg.add_score_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Score the corpus, and sum it up on standard error."""
    model = load_model(args)
    has_constraints = is_constrained(model)
    if args.unnormalized and not has_constraints:
        raise UsageError("--unnormalized is for n-gram constraints; did you mean --no-normalize?")
    if is_hierarchy(model):
        hpsg.score(model, args)
        return
    hpsg.refuse_options(args)
    if has_constraints:
        constrained.score(model, args)
    else:
        corpus = open_corpus(args)
        print_scores(
            corpus, lambda block: model.log_probs(block, args.threads), lower(model).vocabulary
        )
