"""`kupiec sample`: random sentences, trees, or parses of one sentence."""

import argparse
import sys
from collections.abc import Iterable

from kupiec.cli.models import add_family_options, add_model_arguments, dispatch
from kupiec.console.options import Subparsers, at_least, refuse
from kupiec.core.tree import Tree
from kupiec.errors import CorpusError
from kupiec.model import Model, lower
from kupiec.model.sampling import stream
from kupiec.text.corpus import Record, tokens_of


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "print random sentences or trees, one a line"
    parser = subparsers.add_parser("sample", help=summary, description=summary)
    add_model_arguments(parser, alone=True)
    parser.add_argument("-n", type=at_least(0), default=10, help="how many (default: 10)")
    parser.add_argument("--seed", type=at_least(0), metavar="S", help="makes the draws repeatable")
    parser.add_argument("--max-length", type=at_least(0), metavar="N", help="the most words in one")
    parser.add_argument("--trees", action="store_true", help="print trees, not just their words")
    parser.add_argument(
        "--sentence", metavar="TEXT", help="draw parses of this sentence from their posterior"
    )
    add_family_options(parser, "sample")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Draw and print the samples."""
    dispatch(args, _sample)


def _sample(model: Model, args: argparse.Namespace) -> None:
    if args.sentence is not None:
        refuse(args, ("max_length",), "does not apply to the parses of a --sentence")
        sys.stdout.writelines(f"{tree}\n" for tree in _parses(model, args))
    else:
        lowered = lower(model)
        drawn = stream(
            lowered.table, lowered.weights, args.n, args.seed, args.max_length, args.trees
        )
        sys.stdout.writelines(
            f"{one if isinstance(one, Tree) else ' '.join(one)}\n" for one in drawn
        )


def _parses(model: Model, args: argparse.Namespace) -> Iterable[Tree]:
    parses = model.sample_parses(args.sentence, args.n, args.seed)
    if args.n and not parses:
        raise CorpusError(lower(model).vocabulary.explain_failure(Record(tokens_of(args.sentence))))
    return (parse.tree for parse in parses)
