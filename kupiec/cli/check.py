"""`kupiec check`: whether a model is a sound language model."""

import argparse

from kupiec.cli.common import Subparsers, add_model_arguments, load_plain_model


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "report whether derivations end, their length and entropy, and useless symbols"
    parser = subparsers.add_parser("check", help=summary, description=summary)
    add_model_arguments(parser, alone=True)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Print the report."""
    print(load_plain_model(args).check())
