"""Opening a command's model, and handing the command to the family that runs it its own way."""

import argparse
from collections.abc import Callable, Iterator

from kupiec.console.options import open_corpus
from kupiec.errors import ModelError, UsageError, located
from kupiec.families import FAMILIES
from kupiec.loading import Opened, model_formats, open_model
from kupiec.model import Model, lower
from kupiec.model.family import Family, Handler
from kupiec.rna.pairing import why_not_rna
from kupiec.text.corpus import Corpus
from kupiec.text.decoding import source_name
from kupiec.text.rna_corpus import as_rna

_MODEL_OPTIONS = "reading the model"


def add_model_arguments(parser: argparse.ArgumentParser, *, alone: bool = False) -> None:
    """MODEL and the options for reading it. `alone` says that the command has no corpus."""
    parser.add_argument("model", metavar="MODEL", help="a grammar, network or HMM file")
    group = parser.add_argument_group(_MODEL_OPTIONS)
    group.add_argument(
        "--model-format", choices=model_formats(), help="default: told from the content"
    )
    group.add_argument(
        *(["--encoding"] if alone else []),
        "--model-encoding",
        dest="model_encoding",
        metavar="NAME",
        help="default: a byte-order mark, else UTF-8, else Windows-1252",
    )
    group.add_argument("--lexicon", metavar="FILE", help="the lexicon of a BitPar grammar")
    group.add_argument("--start", metavar="SYMBOL", help="the start symbol, or the top network")
    group.add_argument(
        "--no-normalize",
        dest="normalize",
        action="store_false",
        help="do not scale the weights to sum to 1; a rule without one gets 1",
    )


def handlers_of(command: str) -> list[tuple[Family, Handler]]:
    """The families that run this command their own way."""
    return [(one, one.handlers[command]) for one in FAMILIES if command in one.handlers]


def add_family_options(parser: argparse.ArgumentParser, command: str) -> None:
    """The families' own options for the command, which come after all the shared ones."""
    owners: dict[argparse.Action, Family] = {}
    for family, handler in handlers_of(command):
        before = len(parser._actions)
        if handler.add_options:
            handler.add_options(parser)
        owners |= dict.fromkeys(parser._actions[before:], family)
    parser.set_defaults(parser=parser, owners=owners)


def load_model(args: argparse.Namespace) -> Opened:
    """The model that `add_model_arguments` describes, with its family."""
    if args.model == "-" and "-" in getattr(args, "corpus", ()):
        raise UsageError("the model and the corpus cannot both be standard input")
    return open_model(
        args.model, args.model_format, args.model_encoding, args.normalize, args.lexicon, args.start
    )


def plain_model(model: object, args: argparse.Namespace) -> Model:
    """The model, if the code that all models share can run it."""
    if not isinstance(model, Model):
        cause = f"{args.command} takes a grammar, networks or an HMM, not a {type(model).__name__}"
        raise ModelError(located(cause, source_name(args.model)))
    return model


def corpus_for(model: object, args: argparse.Namespace) -> Corpus:
    """The command's corpus. For a grammar of RNA, the letters of FASTA are read as bases."""
    corpus = open_corpus(args)
    is_rna = isinstance(model, Model) and not why_not_rna(lower(model).table)
    return as_rna(corpus) if is_rna else corpus


def dispatch(args: argparse.Namespace, shared: Callable[[Model, argparse.Namespace], None]) -> None:
    """Load the model, and run the command by a family's handler or else in the shared way."""
    opened = load_model(args)
    if handler := choose_handler(opened, args):
        handler.run(opened.model, args)
    else:
        shared(plain_model(opened.family.grammar_of(opened.model), args), args)


def choose_handler(opened: Opened, args: argparse.Namespace) -> Handler | None:
    """The handler for this model and these arguments, if any. Refuses options that do not apply."""
    family, handler = opened.family, opened.family.handlers.get(args.command)
    for other, candidate in handlers_of(args.command):
        if not handler and candidate.wanted and candidate.wanted(opened.model, args):
            family, handler = other, candidate
    if handler and handler.check:
        handler.check(args)
    for option, reason in _refusals(family, handler, args):
        raise UsageError(f"{option.option_strings[-1]} {reason}")
    return handler


def _refusals(
    family: Family, handler: Handler | None, args: argparse.Namespace
) -> Iterator[tuple[argparse.Action, str]]:
    given = {
        option: group.title
        for group in args.parser._action_groups
        for option in group._group_actions
        if option.option_strings and not option.required and group.title != _MODEL_OPTIONS
        if getattr(args, option.dest, option.default) != option.default
        if args.owners.get(option) is not family
    }
    for option in given:
        if owner := args.owners.get(option):
            theirs = owner.handlers[args.command]
            if not (handler and theirs.wanted):
                yield option, theirs.elsewhere or f"is for {owner.title} only"
    for option, title in given.items():
        if handler and option.dest not in handler.takes and title not in handler.takes:
            yield option, f"does not apply to {handler.subject or family.noun}"
