"""Checks on the arguments of public functions."""

import sys
from numbers import Integral, Real
from typing import Any

import numpy as np

from kupiec.arrays import Floats
from kupiec.errors import KupiecError


def whole_number(value: object, name: str, least: int) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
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
