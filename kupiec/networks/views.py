"""How networks and HMMs show their arrays to users."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, overload

from kupiec.errors import KupiecError

Row = TypeVar("Row")
_SHOWN = 10


class Parameter(NamedTuple):
    """One weight. `kind` is "initial", "next", "final", "emit" or "empty"."""

    network: str
    state: str | None
    kind: str
    target: str | None
    prob: float


class StatePath(NamedTuple):
    """Each (network, state) that a derivation enters, in order, and its log probability."""

    states: tuple[tuple[str, str], ...]
    log_prob: float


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

    def __eq__(self, other: object) -> bool:
        return list(self) == list(other) if isinstance(other, Sequence) else NotImplemented

    def __repr__(self) -> str:
        more = [f"... and {len(self) - _SHOWN:,} more"] if len(self) > _SHOWN else []
        return "\n".join([*map(repr, self[:_SHOWN]), *more])


def counted(**sizes: int) -> str:
    """`1 network, 3 states` for `network=1, state=3`."""
    return ", ".join(f"{size:,} {noun}{'s' * (size != 1)}" for noun, size in sizes.items())


def picture(model: Any) -> str | None:
    """A model's SVG for a notebook, or None where it cannot be drawn."""
    try:
        from kupiec.draw import network_svg

        return network_svg(model)
    except (ImportError, KupiecError):
        return None
