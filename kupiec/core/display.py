"""How models show themselves: lists of their parts, sizes in words, and pictures in notebooks."""

from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from typing import Any, TypeVar, overload

from kupiec.errors import KupiecError

Row = TypeVar("Row")
_SHOWN = 10


class Rows(Sequence[Row]):
    """A read-only list whose items are made when they are asked for."""

    def __init__(self, count: int, make: Callable[[int], Row]) -> None:
        self._numbers = range(count)
        self._make = make

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> Row: ...

    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...

    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        chosen = self._numbers[index]
        return list(map(self._make, chosen)) if isinstance(chosen, range) else self._make(chosen)

    def __iter__(self) -> Iterator[Row]:
        return map(self._make, self._numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rows | list | tuple):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        more = [f"... and {len(self) - _SHOWN:,} more"] if len(self) > _SHOWN else []
        return "\n".join([*map(str, self[:_SHOWN]), *more])


def counted(**sizes: int) -> str:
    """`1 network, 3 states` for `network=1, state=3`."""
    return ", ".join(f"{size:,} {noun}{'s' * (size != 1)}" for noun, size in sizes.items())


def picture(function: str, subject: object) -> str | None:
    """The SVG that this function of `kupiec.draw` gives, or None where it cannot draw.

    It is looked up by name, because that package is optional and lies above its callers.
    """
    try:
        svg: str = getattr(import_module("kupiec.draw"), function)(subject)
    except (ImportError, KupiecError):
        return None
    return svg
