"""The arguments that commands share, and refusing those that do not apply."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

from kupiec.core.arguments import size
from kupiec.errors import KupiecError, UsageError
from kupiec.text.corpus import FORMATS, Corpus, read_corpus

if TYPE_CHECKING:
    Subparsers: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Subparsers = argparse._SubParsersAction


# The title of their group, by which a `Handler` takes them all.
CORPUS_OPTIONS = "reading the corpus"


def at_least(least: int) -> Callable[[str], int]:
    """An argument type: a whole number of at least `least`."""

    def convert(text: str) -> int:
        try:
            if int(text) >= least:
                return int(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(
            f"expected a whole number of at least {least}, not {text!r}"
        )

    return convert


def probability(text: str) -> float:
    """An argument type: a number from 0 to 1."""
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number from 0 to 1, not {text!r}")


def checked(parse: Callable[[str], object]) -> Callable[[str], object]:
    """An argument type, from a function that raises a `KupiecError`."""

    def convert(text: str) -> object:
        try:
            return parse(text)
        except KupiecError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def add_corpus_arguments(
    parser: argparse.ArgumentParser, help: str = "sentences", optional: bool = False
) -> None:
    """CORPUS (`args.corpus` is a list of one file or more) and the options for reading it."""
    parser.add_argument(
        "corpus",
        metavar="CORPUS",
        nargs="*" if optional else "+",
        help=f"{help}; compressed or not; - is standard input",
    )
    group = parser.add_argument_group(CORPUS_OPTIONS)
    group.add_argument("--format", choices=list(FORMATS), help="default: told from the content")
    group.add_argument(
        "--encoding",
        metavar="NAME",
        help="default: a byte-order mark, else UTF-8, else Windows-1252",
    )
    group.add_argument("--chars", action="store_true", help="every character is a token")
    group.add_argument("--counts", action="store_true", help="each line starts with its count")
    group.add_argument("--tags", action="store_true", help="the words' tags are the tokens")
    group.add_argument(
        "--column", metavar="NAME", help="the field of a table, by its name or its number from 1"
    )


def add_threads_option(parser: argparse.ArgumentParser) -> None:
    """--threads."""
    parser.add_argument("--threads", type=at_least(1), metavar="N", help="default: all cores")


def add_memory_option(parser: argparse.ArgumentParser) -> None:
    """--memory, which holds throughout the command."""
    parser.add_argument(
        "--memory", type=checked(size), metavar="SIZE", help="the budget for charts, such as 4G"
    )


def open_corpus(args: argparse.Namespace, paths: str | list[str] | None = None) -> Corpus:
    """The corpus that `add_corpus_arguments` describes, or other files read in the same way."""
    return read_corpus(
        args.corpus if paths is None else paths,
        args.format,
        args.encoding,
        args.chars,
        args.counts,
        tags=args.tags,
        column=args.column,
    )


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user gave. They are None or False otherwise."""
    values = {name: getattr(args, name, None) for name in names}
    return {
        name: value for name, value in values.items() if value is not None and value is not False
    }


def refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    """Report bad usage if one of the named options was given."""
    for name in given(args, *names):
        raise UsageError(f"{'-' if len(name) == 1 else '--'}{name.replace('_', '-')} {reason}")
