"""Loading the model of a command that has no meaning for constraints or type hierarchies."""

import argparse

from kupiec.cli.common import load_model
from kupiec.errors import ModelError, located
from kupiec.formats.text import source_name
from kupiec.model import Model


def load_plain_model(args: argparse.Namespace) -> Model:
    """The grammar, networks or HMM that the arguments name."""
    model = load_model(args)
    if not isinstance(model, Model):
        cause = f"{args.command} takes a grammar, networks or an HMM, not a {type(model).__name__}"
        raise ModelError(located(cause, source_name(args.model)))
    return model
