"""The errors and warnings that the package raises."""

import inspect
import re
import warnings
from importlib import import_module
from typing import Any

# What a terminal obeys, and what reorders the text around it.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def visible(text: str) -> str:
    """The text with its control characters written as Python writes them, to be shown safely."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


class KupiecError(ValueError):
    """Bad input. The message names the file and line, where there are any, and the cause.

    Example:
        >>> try:
        ...     kupiec.Grammar.from_string("S")
        ... except kupiec.KupiecError as error:
        ...     print(error)
        line 1: expected a rule such as A -> B 'c', not 'S'
    """

    def __str__(self) -> str:
        return visible(super().__str__())


class FormatError(KupiecError):
    """A file or string that cannot be read, or a model that a format cannot hold."""


class ModelError(KupiecError):
    """A model that does not define what was asked of it."""


class CorpusError(KupiecError):
    """A corpus that cannot be used."""


class LimitError(KupiecError):
    """An input beyond a documented limit or the memory budget."""


class UsageError(Exception):
    """A command's options that do not go together. It is reported with status 2."""


class KupiecWarning(UserWarning):
    """A doubt about the input.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=kupiec.KupiecWarning):
        ...     kupiec.Grammar.from_string("S -> 'a' [3] | 'b' [1]").probs
        array([0.75, 0.25])
    """


def located(cause: str, source: str | None = None, line: int | None = None) -> str:
    """A message in the form `file, line 3: cause`."""
    place = [part for part in (source, None if line is None else f"line {line}") if part]
    return f"{', '.join(place)}: {cause}" if place else cause


def warn(message: str) -> None:
    """Issue a `KupiecWarning` that points at the caller of the package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "kupiec":
        level, frame = level + 1, frame.f_back
    warnings.warn(visible(message), KupiecWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> Any:
    """A module that comes with one of the package's extras, or an error that says how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        advice = f'in a clone of kupiec, run pip install ".[{extra}]"'
        raise ImportError(f"this needs {module.partition('.')[0]}: {advice}") from error
