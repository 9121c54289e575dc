"""`kupiec sample`: random sentences, trees, or parses of one sentence."""

import argparse
import sys
from collections.abc import Iterator

from kupiec.cli.models import add_family_options, add_model_arguments, dispatch
from kupiec.console.options import Subparsers, add_memory_option, at_least, refuse
from kupiec.core.arguments import random_generator
from kupiec.core.tree import Tree
from kupiec.errors import CorpusError
from kupiec.model import Model, lower
from kupiec.model.sampling import stream
from kupiec.text.corpus import Record, tokens_of

# More would take long to free on Ctrl-C, and might not fit in memory.
_PARSES_AT_ONCE = 200_000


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
    add_memory_option(parser)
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


def _parses(model: Model, args: argparse.Namespace) -> Iterator[Tree]:
    seed = args.seed
    for done in range(0, args.n, _PARSES_AT_ONCE):
        parses = model.sample_parses(args.sentence, min(args.n - done, _PARSES_AT_ONCE), seed)
        if not parses:
            record = Record(tokens_of(args.sentence))
            raise CorpusError(lower(model).vocabulary.explain_failure(record))
        yield from (parse.tree for parse in parses)
        seed = None if seed is None else int(random_generator(seed).integers(1 << 63))
