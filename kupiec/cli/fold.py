"""`kupiec fold`: the secondary structure of each RNA."""

import argparse
import sys
from contextlib import suppress

from kupiec.cli.models import add_model_arguments, load_model, plain_model
from kupiec.console.options import Subparsers, add_memory_option, add_threads_option, at_least
from kupiec.console.printing import report
from kupiec.errors import ModelError, located
from kupiec.model import Model, lower
from kupiec.rna.pairing import why_not_rna
from kupiec.text.corpus_formats import RNA_FORMATS
from kupiec.text.decoding import source_name
from kupiec.text.rna_corpus import RnaFiles


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "print the name, the sequence and the predicted structure of each RNA"
    parser = subparsers.add_parser("fold", help=summary, description=summary)
    add_model_arguments(parser)
    parser.add_argument(
        "corpus", metavar="SEQUENCES", nargs="+", help="compressed or not; - is standard input"
    )
    parser.add_argument(
        "--format", choices=["fasta", *RNA_FORMATS], help="default: told from the content"
    )
    parser.add_argument("--encoding", metavar="NAME", help="default: told from the content")
    add_folding_options(parser)
    add_threads_option(parser)
    add_memory_option(parser)
    parser.set_defaults(run=run)


def add_folding_options(parser: argparse.ArgumentParser) -> None:
    """--gamma and --max-span."""
    group = parser.add_argument_group("folding RNA")
    group.add_argument(
        "--gamma",
        type=_gamma,
        metavar="G",
        help="maximise the expected accuracy, with a paired base worth G unpaired ones; "
        "default: the most probable structure",
    )
    group.add_argument(
        "--max-span", type=at_least(1), metavar="N", help="pair no bases more than N apart"
    )


def _gamma(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1e100:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number of at least 0, not {text!r}")


def rna_grammar(model: object, args: argparse.Namespace) -> Model:
    """The model, if it can fold."""
    grammar = plain_model(model, args)
    if cause := why_not_rna(lower(grammar).table):
        raise ModelError(located(f"this is no grammar of RNA: {cause}", source_name(args.model)))
    return grammar


def run(args: argparse.Namespace) -> None:
    """Print three lines for each record. The third is blank if it cannot be folded."""
    from kupiec.rna.api import folded

    grammar = rna_grammar(load_model(args).model, args)
    files = RnaFiles.opened(args.corpus, args.format, args.encoding)
    count = failures = 0
    for record, structure in folded(grammar, files, args.gamma, args.max_span, args.threads):
        sys.stdout.write(f">{record.name}\n{record.sequence}\n{structure or ''}\n")
        count, failures = count + 1, failures + (structure is None)
    report(f"{count - failures:,} of {count:,} sequences folded")
