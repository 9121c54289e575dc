"""`kupiec draw`: pictures of networks, trees, span posteriors, RNA pairs and training."""

import argparse
import os
import re
from collections.abc import Callable, Sequence
from itertools import islice

from kupiec.cli.fold import add_folding_options, rna_grammar
from kupiec.cli.models import (
    add_model_arguments,
    load_model,
    plain_model,
)
from kupiec.cli.parse import add_consensus_options, check_consensus_options, consensus_of
from kupiec.console.options import Subparsers, add_memory_option, at_least, probability
from kupiec.core.derivations import Parse
from kupiec.core.tree import Tree
from kupiec.errors import CorpusError, UsageError, located
from kupiec.model import Model, lower
from kupiec.text import bases
from kupiec.text.atomic import check_writable, write_atomically
from kupiec.text.corpus import Record
from kupiec.text.decoding import source_name, split_tokens
from kupiec.text.penn import stream_trees
from kupiec.text.rna_corpus import RnaFiles
from kupiec.text.sentences import characters

FORMATS = ("svg", "png", "pdf")

Picture = Callable[[argparse.Namespace, str], bytes]


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "draw networks, a tree, span posteriors, an RNA's dot plot or a training curve"
    parser = subparsers.add_parser("draw", help=summary, description=summary)
    parser.set_defaults(run=run)
    kinds = parser.add_subparsers(dest="kind", metavar="KIND", required=True)

    def add(
        name: str, picture: Picture, summary: str, formats: tuple[str, ...] = FORMATS
    ) -> argparse.ArgumentParser:
        kind = kinds.add_parser(name, help=summary, description=summary)
        kind.add_argument(
            "-o", "--output", default="-", metavar="OUT", help="default: standard output"
        )
        kind.add_argument("--to", choices=formats, help="default: by the name of OUT, else svg")
        kind.set_defaults(picture=picture, formats=formats)
        return kind

    kind = add("network", _network, "a model's states and arrows", (*FORMATS, "dot"))
    add_model_arguments(kind, alone=True)
    kind.add_argument("--network", metavar="NAME", help="only this network or nonterminal")
    kind.add_argument(
        "--min-prob",
        type=probability,
        default=0.0,
        metavar="P",
        help="leave out arrows and words under this",
    )

    kind = add("parse", _parse, "the best tree of a sentence")
    _add_sentence_arguments(kind)
    add_consensus_options(kind)

    kind = add("tree", _tree, "a tree from a file of Penn brackets")
    kind.add_argument("trees", metavar="TREES", help="- is standard input")
    kind.add_argument("-n", type=at_least(1), default=1, help="which tree (default: 1, the first)")
    kind.add_argument("--tags", action="store_true", help="the tags are the leaves")
    kind.add_argument("--raw", action="store_true", help="keep function tags and empty elements")
    kind.add_argument("--encoding", metavar="NAME", help="default: told from the content")

    kind = add("spans", _spans, "the posterior of each span of a sentence")
    _add_sentence_arguments(kind)
    kind.add_argument("--label", metavar="NAME", help="default: the likeliest one of each span")

    kind = add("pairs", _pairs, "the dot plot of an RNA's pair probabilities")
    add_model_arguments(kind, alone=True)
    add_memory_option(kind)
    kind.add_argument("sequence", metavar="SEQUENCE", help="its bases, or a file of sequences")
    kind.add_argument("-n", type=at_least(1), default=1, help="which one in the file (default: 1)")
    add_folding_options(kind)

    kind = add("curve", _curve, "the objective at each iteration of training")
    kind.add_argument("log", metavar="LOG", help="what kupiec train --log wrote")


def _add_sentence_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, alone=True)
    add_memory_option(parser)
    parser.add_argument("sentence", metavar="SENTENCE", help="its words, in quotes")
    parser.add_argument("--chars", action="store_true", help="every character is a token")


def run(args: argparse.Namespace) -> None:
    """Write the picture."""
    format = args.to or os.path.splitext(args.output)[1][1:].lower() or "svg"
    if format not in args.formats:
        endings = ", ".join(f".{name}" for name in args.formats)
        raise UsageError(f"the name of the output must end in one of {endings}, or give --to")
    check_writable(args.output)
    write_atomically(args.output, args.picture(args, format))


def _network(args: argparse.Namespace, format: str) -> bytes:
    from kupiec.draw.network import draw_network

    return draw_network(_model(args), format, args.network, args.min_prob)


def _parse(args: argparse.Namespace, format: str) -> bytes:
    from kupiec.draw.tree import draw_tree

    check_consensus_options(args)
    model, record = _model(args), Record(_tokens(args))
    found: Parse | Tree | None
    if args.consensus:
        (found,) = consensus_of(model, [record], args)
    else:
        found = model.parse(record.tokens)
    if found is None:
        raise CorpusError(lower(model).vocabulary.explain_failure(record))
    return draw_tree(found, format)


def _tree(args: argparse.Namespace, format: str) -> bytes:
    from kupiec.draw.tree import draw_tree

    count = 0
    trees = stream_trees(args.trees, args.tags, encoding=args.encoding, raw=args.raw)
    for count, tree in enumerate(trees, 1):
        if count == args.n:
            return draw_tree(tree, format)
    cause = f"there is no tree {args.n:,}: the file has {count:,}"
    raise CorpusError(located(cause, source_name(args.trees)))


def _spans(args: argparse.Namespace, format: str) -> bytes:
    from kupiec.draw.spans import draw_spans

    return draw_spans(_model(args), _tokens(args), format, args.label)


def _pairs(args: argparse.Namespace, format: str) -> bytes:
    from kupiec.draw.pairs import draw_pairs

    model, text = rna_grammar(load_model(args).model, args), args.sequence
    record: bases.Record | None
    # A mistyped name of a file should be reported as one.
    if text == "-" or os.path.exists(text) or re.search(r"/|\.(?:fa|sto|db|ct|bpseq|txt)", text):
        record = next(islice(RnaFiles.opened(text, None, None), args.n - 1, None), None)
    else:
        record = bases.tidied(bases.Record("", "".join(text.split()))) if args.n == 1 else None
    if record is None:
        raise CorpusError(located(f"there is no sequence {args.n:,}", source_name(text)))
    if args.gamma is not None:
        record = record._replace(structure=None)
    return draw_pairs(model, record, format, args.gamma, args.max_span)


def _curve(args: argparse.Namespace, format: str) -> bytes:
    from kupiec.draw.curve import draw_curve

    return draw_curve(args.log, format)


def _model(args: argparse.Namespace) -> Model:
    return plain_model(load_model(args).model, args)


def _tokens(args: argparse.Namespace) -> Sequence[str]:
    words = split_tokens(args.sentence)
    return characters(words) if args.chars else words
