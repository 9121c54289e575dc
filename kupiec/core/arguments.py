"""Checks on the arguments of public functions."""

import re
import sys
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.errors import KupiecError, ModelError

NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"


def whole_number(value: object, name: str, least: int) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    if type(value) is int and value >= least:  # The test below is slow.
        return value
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise KupiecError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def float_array(value: object, name: str, shape: tuple[int | None, ...] | None) -> Floats:
    """The value as an array of floats, if it has this shape. None is any size or shape."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise KupiecError(f"{name} must be a rectangular array of numbers")
    shape = array.shape if shape is None else shape
    sizes = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or any(wanted not in (None, size) for wanted, size in sizes):
        expected = str(shape).replace("None", "any")
        raise KupiecError(f"{name} must have the shape {expected}, not {array.shape}")
    return array.astype(np.float64, copy=False)


def real_number(value: object, name: str, least: float, most: float = sys.float_info.max) -> float:
    """The value as a float, if it is a finite number from `least` to `most`."""
    number: Any = value
    if not isinstance(value, Real) or isinstance(value, bool) or not least <= number <= most:
        bounds = f"from {least:g} to {most:g}" if most < 1e308 else f"of at least {least:g}"
        raise KupiecError(f"{name} must be a finite number {bounds}, not {value!r:.40}")
    return float(number)


def distinct_names(names: Iterable[str], what: str, count: int | None = None) -> tuple[str, ...]:
    """The names, if they are different strings and there are `count` of them."""
    if not isinstance(names, Iterable):
        raise ModelError(f"{what} must be a list of strings, not {names!r}")
    found: dict[str, None] = {}
    for name in names:
        if not isinstance(name, str):
            raise ModelError(f"{what} must be named by strings, and {name!r} is none")
        if name in found:
            raise ModelError(f"{name!r} occurs twice among {what}")
        found[str(name)] = None
    if count is not None and len(found) != count:
        raise ModelError(f"{what} must be {count} names, not {len(found)}")
    return tuple(found)


def checked_seed(seed: int | None) -> int | None:
    """A user's seed, or None for a new one."""
    return None if seed is None else whole_number(seed, "seed", least=0)


def check_callback(callback: object) -> None:
    """Refuse a callback that is neither None nor callable."""
    if callback is not None and not callable(callback):
        raise KupiecError(f"callback must be a function, not {callback!r:.40}")


def random_generator(seed: int | None) -> "np.random.Generator":
    """NumPy's generator for a user's seed. None draws a new one."""
    return np.random.default_rng(checked_seed(seed))


def size(value: float | str) -> int:
    """Bytes, from a number of them or from a text such as `500M` or `1.5G`."""
    if isinstance(value, str):
        match = re.fullmatch(NUMBER + r" *(?:([kmgt])i?)?b?", value.strip().lower())
        if not match:
            raise KupiecError(f"an amount of memory must look like 500M or 8G, not {value!r}")
        amount = float(match[1]) * 1024 ** ("kmgt".index(match[2]) + 1 if match[2] else 0)
        return size(amount)
    return int(real_number(value, "memory", 1, 2.0**62))
