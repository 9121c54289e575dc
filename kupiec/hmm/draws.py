"""Random tables and sequences, which use a generator's numbers in hmmlearn's order."""

from bisect import bisect_right
from typing import Any

import numpy as np

from kupiec.core.arrays import Floats, Longs, group_by
from kupiec.hmm.dense import Tables


def random_rows(generator: Any, states: int, rows: int | None = None) -> Floats:
    """Distributions over the states, from a sparse Dirichlet."""
    drawn: Floats = generator.dirichlet(np.full(states, 1 / states), rows)
    return drawn


def random_emissions(generator: Any, states: int, symbols: int) -> Floats:
    """Uniform draws, normalised for each state."""
    drawn: Floats = generator.random((states, symbols))
    drawn /= drawn.sum(axis=1, keepdims=True)
    return drawn


def random_sequence(
    tables: Tables, generator: Any, length: int, first: int | None
) -> tuple[Longs, Longs]:
    """Symbols and their states. A draw for a state and a draw for its symbol alternate."""
    if first is None:
        first = bisect_right(_bounds(tables.start).tolist(), generator.random())
    draws = generator.random(2 * length - 1)
    moves = [_bounds(row).tolist() for row in tables.transitions]
    walk = [first]
    for draw in draws[1::2].tolist():
        walk.append(bisect_right(moves[walk[-1]], draw))
    states = np.array(walk, np.int64)
    symbols = np.empty(length, np.int64)
    order, offsets = group_by(states, len(tables.start))
    for state in np.flatnonzero(np.diff(offsets)):
        visits = order[offsets[state] : offsets[state + 1]]
        symbols[visits] = _bounds(tables.emissions[state]).searchsorted(draws[2 * visits], "right")
    return symbols, states


def _bounds(row: Floats) -> Floats:
    """Where each outcome ends, but for the last possible one, which takes up any rounding."""
    return np.cumsum(row[: np.flatnonzero(row)[-1]])
