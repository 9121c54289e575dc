"""`kupiec convert`: a model in another format."""

import argparse

from kupiec.cli.models import add_family_options, add_model_arguments, choose_handler, load_model
from kupiec.cli.outputs import check_outputs, refuse_grammar_suffix
from kupiec.console.options import Subparsers
from kupiec.errors import ModelError, UsageError, located, warn
from kupiec.grammar import Grammar
from kupiec.grammar.formats.saving import GRAMMAR_FORMATS
from kupiec.model import Model, lower
from kupiec.text.decoding import source_name


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "write a model in another format"
    parser = subparsers.add_parser("convert", help=summary, description=summary)
    add_model_arguments(parser, alone=True)
    parser.add_argument("target", metavar="OUT", nargs="?", help="the same as -o")
    parser.add_argument("-o", "--output", metavar="OUT", help="default: standard output")
    parser.add_argument(
        "--to",
        "--format",
        choices=(*GRAMMAR_FORMATS, "json"),
        help="json is networks; default: io for OUT.lt, bitpar for OUT.gram, else the model's own",
    )
    parser.add_argument("--cnf", action="store_true", help="convert to Chomsky normal form")
    add_family_options(parser, "convert")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Read the model and write it again."""
    if args.target is not None and args.output is not None:
        raise UsageError("the output is named twice")
    args.output = next(name for name in (args.output, args.target, "-") if name is not None)
    check_outputs(args)
    opened = load_model(args)
    model = opened.model
    if handler := choose_handler(opened, args):
        handler.run(model, args)
    elif isinstance(model, Grammar):
        _converted(model, args).save(args.output, args.to)
    elif args.cnf or args.to in GRAMMAR_FORMATS:
        cause = f"only a grammar converts to that, and this is a {type(model).__name__}"
        raise ModelError(located(cause, source_name(args.model)))
    else:
        refuse_grammar_suffix(args)
        model.save(args.output, args.to)


def _converted(grammar: Grammar, args: argparse.Namespace) -> Model:
    if args.cnf:
        grammar = grammar.to_cnf()
    if args.to != "json":
        return grammar
    from kupiec.networks import NetworkGrammar

    if lower(grammar).prior is not None:
        warn("networks have no place for pseudo-counts, so they are left out")
    return NetworkGrammar.from_grammar(grammar)
