"""Refusing, before any work, an output that cannot be written or would destroy an input."""

import argparse
import os

from kupiec.errors import UsageError
from kupiec.grammar.formats import bitpar
from kupiec.grammar.formats.saving import GRAMMAR_FORMATS, format_for
from kupiec.text.atomic import check_writable


def check_outputs(args: argparse.Namespace) -> None:
    """Check whichever of --output, --log and --skipped the command has.

    Only the output may replace the model that was read, and only if no checkpoint needs that.
    """
    options = vars(args)
    model, checkpoint = options.get("model"), options.get("checkpoint")
    corpora = (*options.get("corpus", ()), *(options.get("dev") or ()))
    taken = {os.path.realpath(path): "a corpus" for path in corpora if path != "-"}
    if checkpoint:
        taken[os.path.realpath(checkpoint)] = "the checkpoint folder"
    if model and (checkpoint or os.path.realpath(model) != os.path.realpath(args.output)):
        purpose = ", which resuming from the checkpoint needs" if checkpoint else ""
        taken[os.path.realpath(model)] = f"the model{purpose}"
        if lexicon := args.lexicon or _lexicon_beside(model):
            taken[os.path.realpath(lexicon)] = f"the lexicon of {model}"
    for name, path in _outputs(args).items():
        place = os.path.realpath(path)
        if place in taken and (os.path.isfile(place) or not os.path.exists(place)):
            raise UsageError(f"{name} {path} would overwrite {taken[place]}")
        taken[place] = f"the file of {name}"
        if checkpoint and os.path.dirname(place) == os.path.realpath(checkpoint):
            os.makedirs(checkpoint, exist_ok=True)
        check_writable(path)


def refuse_grammar_suffix(args: argparse.Namespace) -> None:
    """Bad usage if the output's name promises a grammar's format. It is to hold no grammar."""
    if args.to is None and args.output != "-" and format_for(args.output, None) != "kupiec":
        raise UsageError(f"{args.output} is named as a grammar's file, and this model is not one")


def _outputs(args: argparse.Namespace) -> dict[str, str]:
    paths = {f"--{option}": vars(args).get(option) for option in ("output", "log", "skipped")}
    is_grammar = args.output != "-" and args.to in (None, *GRAMMAR_FORMATS)
    if is_grammar and format_for(args.output, args.to) == "bitpar":
        paths["the output's lexicon"] = bitpar.lexicon_beside(args.output)
    return {name: path for name, path in paths.items() if path is not None and path != "-"}


def _lexicon_beside(model: str) -> str | None:
    """Other formats may have a lexicon of the same stem beside them, which is not theirs."""
    named = model.removesuffix(".gz").endswith(bitpar.GRAMMAR_SUFFIXES)
    return bitpar.find_lexicon(model) if named else None
