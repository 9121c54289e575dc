"""Checks on the arguments of public functions."""

from numbers import Integral

from kupiec.errors import KupiecError


def whole_number(value: object, name: str, least: int) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise KupiecError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
