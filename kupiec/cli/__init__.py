"""The `kupiec` command.

Each name in `COMMANDS` is a module here whose `add_parser(subparsers)` sets `run`. That takes the
parsed arguments and returns an exit status, or None for 0.
"""

import argparse
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, NoReturn

from kupiec.errors import KupiecError, KupiecWarning, UsageError, visible
from kupiec.version import __version__

COMMANDS = (
    "init",
    "train",
    "refine",
    "score",
    "parse",
    "fold",
    "sample",
    "surprisal",
    "check",
    "eval",
    "convert",
    "draw",
)

BAD_INPUT = 1
BROKEN_PIPE = 141


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised as Ctrl-C is so that it stops the kernels too."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        with _plain_warnings(), _stopping_on_sigterm():
            return _run(sys.argv[1:] if argv is None else list(argv))
    except KeyboardInterrupt as stop:
        return 128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT)
    except BrokenPipeError:
        _discard_output()
        return BROKEN_PIPE
    except (KupiecError, ImportError) as error:
        return _fail(str(error))
    except OSError as error:
        _discard_output()
        return _fail(f"{error.filename or 'standard output'}: {error.strerror or error}")
    except MemoryError:
        return _fail("out of memory")


def _run(arguments: list[str]) -> int:
    parser = _Parser(
        prog="kupiec",
        description="Train and use stochastic context-free grammars, networks and HMMs.",
        epilog="kupiec COMMAND --help describes a command.",
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="show the version and the instruction set"
    )
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    # Importing only the command that was asked for keeps start-up short.
    for name in [name for name in COMMANDS if [name] == arguments[:1]] or COMMANDS:
        import_module(f"kupiec.cli.{name}").add_parser(subparsers)
    args = parser.parse_args(arguments)
    from kupiec.inference.resources import memory_budget

    # Results are data, so they are UTF-8 whatever the locale.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with memory_budget(getattr(args, "memory", None)):
            status: int | None = args.run(args)
    except UsageError as error:
        subparsers.choices[args.command].error(str(error))
    sys.stdout.flush()
    return status or 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(visible(message))


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from kupiec.engine.primitives import instruction_set

        print(f"kupiec {__version__} ({instruction_set()})")
        parser.exit()


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning once, as a line with no Python source in it."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"kupiec: warning: {visible(str(message))}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", KupiecWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: object) -> None:
        raise Terminated

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _discard_output() -> None:
    """If standard output has failed, keep Python from trying it again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _fail(message: str) -> int:
    print(f"kupiec: error: {visible(message)}", file=sys.stderr)
    return BAD_INPUT
