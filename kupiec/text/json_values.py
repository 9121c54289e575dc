"""JSON for the models that are stored in it. `what` names a value in messages."""

import json
import math
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

from kupiec.errors import FormatError, ModelError, located
from kupiec.text.decoding import shorten


def decode(text: str, source: str) -> object:
    """The value that the text holds. A key that is repeated is an error, not a silent loss."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON at column {error.colno}: {error.msg}"
        raise FormatError(located(cause, source, error.lineno)) from None
    except RecursionError:
        raise FormatError(located("the JSON is nested too deeply", source)) from None
    except ValueError as error:
        raise FormatError(located(str(error), source)) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise FormatError(f"the key {shorten(key)} appears twice in one JSON object")
            seen.add(key)
    return members


def encode(value: object) -> str:
    """The value on one line, with letters outside ASCII left as they are."""
    # A lone surrogate becomes the escape that JSON has for it.
    return json.dumps(value, ensure_ascii=False).encode("utf-8", "backslashreplace").decode()


def check_version(version: object, format: str, known: int) -> None:
    """Refuse a file whose "version" is not the one that this release reads."""
    if isinstance(version, bool) or version != known:
        raise FormatError(f"this kupiec reads version {known} of {format}, not {shown(version)}")


def as_object(value: object, what: str, known: tuple[str, ...] | None = None) -> Mapping[str, Any]:
    """The value, if it is an object with string keys, all of them `known` if that is given."""
    if not isinstance(value, Mapping):
        raise FormatError(f"{what} must be an object with named fields, not {shown(value)}")
    for name in value:
        if not isinstance(name, str):
            raise FormatError(f"{what} has the name {shown(name)}, which is not a string")
        if known is not None and name not in known:
            raise FormatError(
                f"{what} has the unknown field {name!r}; its fields are {', '.join(known)}"
            )
    return value


def as_list(value: object, what: str) -> list[Any]:
    """The value, if it is a list."""
    if not isinstance(value, list | tuple):
        raise FormatError(f"{what} must be a list, not {shown(value)}")
    return list(value)


def look_up(name: object, numbers: Mapping[str, int], complaint: str) -> int:
    """The number of a name, or an error that ends the complaint with that name."""
    if isinstance(name, str) and name in numbers:
        return numbers[name]
    close = get_close_matches(name, numbers, 1) if isinstance(name, str) else []
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise ModelError(f"{complaint} {shown(name)}{hint}")


def as_weight(value: object, what: str) -> float:
    """The value, if it is a finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise FormatError(f"{what} must be a number, not {shown(value)}")
    try:
        weight = float(value)
    except OverflowError:
        weight = math.inf
    if not 0 <= weight < math.inf:
        fault = "negative" if weight < 0 else "not finite"
        raise ModelError(f"the weight {weight} for {what} is {fault}")
    return weight


def as_weights(value: object, what: str) -> dict[str, float]:
    """The value, if it is an object of weights."""
    return {
        name: weight
        if type(weight) is float and 0 <= weight < math.inf
        else as_weight(weight, f"{name!r} in {what}")
        for name, weight in as_object(value, what).items()
    }


def shown(value: object) -> str:
    """A value for a message; containers go by their type, as they may be huge or very deep."""
    if isinstance(value, list | tuple | Mapping):
        return "an object" if isinstance(value, Mapping) else "a list"
    return f"{value!r:.200}"
