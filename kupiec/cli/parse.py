"""`kupiec parse`: the best trees of each sentence."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kupiec.cli.models import add_family_options, add_model_arguments, corpus_for, dispatch
from kupiec.console.options import (
    Subparsers,
    add_corpus_arguments,
    add_memory_option,
    add_threads_option,
    at_least,
    probability,
    refuse,
)
from kupiec.console.printing import ScoreTotals, print_aligned, report
from kupiec.core.derivations import Parse
from kupiec.core.tree import Tree
from kupiec.errors import UsageError
from kupiec.model import Model, lower
from kupiec.model.spans import consensus_trees
from kupiec.text.corpus import SentenceBlock, Sentences, blocks

NO_PARSE = "(())"


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = f"print the best tree of each sentence, or {NO_PARSE} if it has none"
    parser = subparsers.add_parser("parse", help=summary, description=summary)
    add_model_arguments(parser)
    add_corpus_arguments(parser)
    parser.add_argument(
        "-k", type=at_least(1), help="the K best trees; if K is over 1, a blank line follows them"
    )
    parser.add_argument(
        "--log-probs", action="store_true", help="put its log probability and a tab before a tree"
    )
    parser.add_argument(
        "--ignore-brackets", action="store_true", help="let trees cross the corpus's brackets"
    )
    add_consensus_options(parser)
    add_threads_option(parser)
    add_memory_option(parser)
    add_family_options(parser, "parse")
    parser.set_defaults(run=run)


def add_consensus_options(parser: argparse.ArgumentParser) -> None:
    """The options that `consensus_of` reads."""
    group = parser.add_argument_group("the tree with the most expected correct brackets")
    group.add_argument(
        "--consensus", action="store_true", help="use that tree, not the most probable one"
    )
    group.add_argument(
        "--threshold",
        type=probability,
        metavar="P",
        help="the cost of a bracket: 0 (the default) is best for recall, about 0.4 for F1",
    )
    group.add_argument(
        "--unlabelled", action="store_true", help="a bracket is correct whatever its label"
    )


def check_consensus_options(args: argparse.Namespace) -> None:
    """Refuse the options of --consensus without it."""
    if not args.consensus:
        refuse(args, ("threshold", "unlabelled"), "goes with --consensus")


def consensus_of(
    model: Model, corpus: Sentences, args: argparse.Namespace
) -> Iterator[Tree | None]:
    """Each sentence's consensus tree. One too long for the memory has none, with a warning."""
    threshold, threads = args.threshold or 0.0, getattr(args, "threads", None)
    return consensus_trees(lower(model), blocks(corpus), threshold, not args.unlabelled, threads)


def run(args: argparse.Namespace) -> None:
    """Print the trees line for line, and sum them up on standard error."""
    check_consensus_options(args)
    if args.consensus and ((args.k or 1) > 1 or args.log_probs):
        raise UsageError("--consensus gives one tree and no probability: drop -k and --log-probs")
    dispatch(args, _parse)


def _parse(model: Model, args: argparse.Namespace) -> None:
    k = args.k or 1
    tally, bracketed = ScoreTotals(lower(model).vocabulary), 0

    def answer(block: SentenceBlock) -> Iterator[str]:
        nonlocal bracketed
        if args.ignore_brackets:
            block = replace(block, brackets=())
        bracketed += sum(map(bool, block.brackets))
        best = []
        for parses in _parses(model, block, k, args):
            best.append(parses[0].log_prob if parses else -math.inf)
            if len(best) == len(block):  # The reader need not ask for more after the last one.
                tally.add(block, np.array(best))
            yield _written(parses, args.log_probs) + "\n" * (k > 1)

    print_aligned(corpus_for(model, args), answer)
    tally.warn_of_failures()
    summary = f"{tally.sentences - tally.failures:,} of {tally.sentences:,} sentences parsed"
    summary += str(tally.unknown)
    if bracketed:
        summary += f"; the brackets of {bracketed:,} were respected (see --ignore-brackets)"
    report(summary)


def _parses(
    model: Model, block: SentenceBlock, k: int, args: argparse.Namespace
) -> Iterator[list[Parse]]:
    if not args.consensus:
        yield from model.parse_all(block, k, args.threads)
        return
    for tree in consensus_of(model, block, args):
        yield [] if tree is None else [Parse(tree, 0.0)]


def _written(parses: list[Parse], log_probs: bool) -> str:
    rows = [(str(tree), log_prob) for tree, log_prob in parses] or [(NO_PARSE, -math.inf)]
    return "\n".join(f"{log_prob!r}\t{tree}" if log_probs else tree for tree, log_prob in rows)
