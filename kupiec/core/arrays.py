"""Array types, and operations on ragged arrays held as values and offsets."""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Bools = NDArray[np.bool_]
Indexes = NDArray[np.integer[Any]]


def aligned(shape: tuple[int, ...], value: float | None = None) -> Floats:
    """An array that starts on a cache line, since vectors that straddle two are slower."""
    size = math.prod(shape)
    room = np.empty(size + 8)
    array = room[-room.ctypes.data // 8 % 8 :][:size].reshape(shape)
    if value is not None:
        array.fill(value)
    return array


def on_demand(size: int) -> Floats:
    """An aligned array that takes memory only where it is written.

    NumPy would ask for huge pages, and then a triangular chart takes as much as a square.
    """
    try:
        pages = mmap.mmap(-1, 8 * size, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"cannot allocate {8 * size:,} bytes") from error
    with suppress(AttributeError, OSError):  # Only Linux has them, and it may not.
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages, np.float64)


def offsets_of(lengths: Indexes) -> Longs:
    """Where each run starts, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def ranges(starts: Indexes, lengths: Indexes) -> Longs:
    """The concatenation of `range(start, start + length)` for each pair."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def take_runs(offsets: Longs, chosen: Indexes) -> tuple[Longs, Longs]:
    """The positions of the chosen runs' values, and the offsets of those runs on their own."""
    lengths = offsets[chosen + 1] - offsets[chosen]
    return ranges(offsets[chosen], lengths), offsets_of(lengths)


def narrowed(numbers: Indexes) -> Indexes:
    """Integers in the smallest unsigned type that holds them; as they are if one is negative."""
    if numbers.min(initial=0) < 0:
        return numbers
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0))))


def stable_order(keys: Indexes, groups: int) -> Longs:
    """A stable order that sorts keys below `groups`."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    return np.argsort(keys.astype(np.uint16) if groups <= 1 << 16 else keys, kind="stable")


def group_by(keys: Indexes, groups: int) -> tuple[Longs, Longs]:
    """That order, and each key's offset in it."""
    return stable_order(keys, groups), offsets_of(np.bincount(keys, minlength=groups))


def distinct_keys(keys: Indexes) -> tuple[Longs, Longs]:
    """The distinct keys, which are not negative, in order; and each key's place among them."""
    if keys.max(initial=0) > 4 * len(keys) + 1024:
        distinct, places = np.unique(keys, return_inverse=True)
        return distinct.astype(np.int64, copy=False), places
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def sum_by(keys: Indexes, values: Floats, groups: int) -> Floats:
    """The sum of the values that have each key."""
    return np.bincount(keys, values, minlength=groups).astype(np.float64, copy=False)


def log_of(values: Floats) -> Floats:
    """The natural logarithm, with -inf for zero and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)
