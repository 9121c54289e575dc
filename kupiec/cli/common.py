"""The arguments that commands share, and how they read their input and print their results."""

import argparse
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

from kupiec.cli import UsageError
from kupiec.errors import ModelError, located
from kupiec.loading import MODEL_FORMATS, load
from kupiec.model import Model
from kupiec.text.corpus import FORMATS, Corpus, SentenceBlock, blocks_with_blanks, read_corpus
from kupiec.text.decoding import source_name

if TYPE_CHECKING:
    Subparsers: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Subparsers = argparse._SubParsersAction


_SECONDS_BETWEEN_REPORTS = 5.0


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


def add_model_arguments(parser: argparse.ArgumentParser, *, alone: bool = False) -> None:
    """MODEL and the options for reading it. `alone` says that the command has no corpus."""
    parser.add_argument("model", metavar="MODEL", help="a grammar, network or HMM file")
    group = parser.add_argument_group("reading the model")
    group.add_argument(
        "--model-format", choices=MODEL_FORMATS, help="default: told from the content"
    )
    group.add_argument(
        *(["--encoding"] if alone else []),
        "--model-encoding",
        dest="model_encoding",
        metavar="NAME",
        help="default: a byte-order mark, else UTF-8, else Windows-1252",
    )
    group.add_argument("--lexicon", metavar="FILE", help="the lexicon of a BitPar grammar")
    group.add_argument(
        "--no-normalize",
        dest="normalize",
        action="store_false",
        help="do not scale the weights to sum to 1; a rule without one gets 1",
    )


def add_corpus_arguments(parser: argparse.ArgumentParser, help: str = "sentences") -> None:
    """CORPUS (`args.corpus` is a list of one file or more) and the options for reading it."""
    parser.add_argument(
        "corpus", metavar="CORPUS", nargs="+", help=f"{help}; gzipped or not; - is standard input"
    )
    group = parser.add_argument_group("reading the corpus")
    group.add_argument("--format", choices=FORMATS, help="default: told from the content")
    group.add_argument(
        "--encoding",
        metavar="NAME",
        help="default: a byte-order mark, else UTF-8, else Windows-1252",
    )
    group.add_argument("--chars", action="store_true", help="every character is a token")
    group.add_argument("--counts", action="store_true", help="each line starts with its count")
    group.add_argument("--tags", action="store_true", help="the tags of trees are the tokens")


def add_threads_option(parser: argparse.ArgumentParser) -> None:
    """--threads."""
    parser.add_argument("--threads", type=at_least(1), metavar="N", help="default: all cores")


def load_model(args: argparse.Namespace) -> Any:
    """The model that `add_model_arguments` describes."""
    if args.model == "-" and "-" in getattr(args, "corpus", ()):
        raise UsageError("the model and the corpus cannot both be standard input")
    return load(
        args.model, args.model_format, args.model_encoding, args.normalize, lexicon=args.lexicon
    )


def load_plain_model(args: argparse.Namespace) -> Model:
    """The grammar, networks or HMM that the arguments name."""
    model = load_model(args)
    if not isinstance(model, Model):
        cause = f"{args.command} takes a grammar, networks or an HMM, not a {type(model).__name__}"
        raise ModelError(located(cause, source_name(args.model)))
    return model


def is_constrained(model: object) -> bool:
    """Whether the model has constraints. Told without importing them, which would load SciPy."""
    return type(model).__module__.startswith("kupiec.constrained.")


def is_hierarchy(model: object) -> bool:
    """Whether the model is a type hierarchy, which is told without importing those either."""
    return type(model).__module__.startswith("kupiec.hpsg.")


def open_corpus(args: argparse.Namespace, paths: str | list[str] | None = None) -> Corpus:
    """The corpus that `add_corpus_arguments` describes, or other files read in the same way."""
    return read_corpus(
        args.corpus if paths is None else paths,
        args.format,
        args.encoding,
        args.chars,
        args.counts,
        tags=args.tags,
    )


def print_aligned(corpus: Corpus, answer: Callable[[SentenceBlock], Iterable[str]]) -> None:
    """Print what `answer` gives for each sentence of a block, and a blank line for a blank one."""
    for block in blocks_with_blanks(corpus):
        answers = iter(answer(block) if block else ())
        if block.extent is not None and len(block.extent) > len(block):
            answers = _with_blanks(answers, block.extent, set(block.lines))
        # Many lines a write, as standard output may be unbuffered.
        while lines := list(islice(answers, 512)):
            sys.stdout.write("\n".join(lines) + "\n")
        sys.stdout.flush()


def report(message: str) -> None:
    """Print a summary where it does not mix with results."""
    print(message, file=sys.stderr)


class Ticker:
    """Reports on a fit that has no progress bar, at most every few seconds."""

    def __init__(self) -> None:
        self.iterations, self._shown = 0, time.monotonic()

    def tick(self, iteration: int, state: str) -> None:
        """An iteration has ended, in this state."""
        self.iterations = iteration
        if time.monotonic() - self._shown >= _SECONDS_BETWEEN_REPORTS:
            self._shown = time.monotonic()
            report(f"iteration {iteration}: {state}")


def _with_blanks(answers: Iterator[str], extent: range, lines: set[int]) -> Iterator[str]:
    return (next(answers) if line in lines else "" for line in extent)
