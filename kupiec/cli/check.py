"""`kupiec check`: whether a model is a sound language model."""

import argparse

from kupiec.cli.models import add_family_options, add_model_arguments, dispatch
from kupiec.console.options import Subparsers


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "report whether derivations end, their length and entropy, and useless symbols"
    parser = subparsers.add_parser("check", help=summary, description=summary)
    add_model_arguments(parser, alone=True)
    add_family_options(parser, "check")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Print the report."""
    dispatch(args, lambda model, _: print(model.check()))
