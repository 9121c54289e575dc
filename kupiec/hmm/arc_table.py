"""An HMM with symbols on its arcs, in flat arrays, and its trellises."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Ints, Longs, group_by, log_of, offsets_of
from kupiec.core.batch import ANY, Batch, choices_in
from kupiec.core.table import Parameters, RuleTable

# Log weights this close, relative to their size, differ only by the order of their sums.
_TIE = 1e-13


@dataclass(frozen=True, eq=False)
class ArcTable:
    """Arc a goes from state `sources[a]` to `targets[a]`, and reads `symbols[reads[a]]`."""

    states: tuple[str, ...]
    start: int
    symbols: tuple[str, ...]
    sources: Ints
    reads: Ints
    targets: Ints

    def __len__(self) -> int:
        return len(self.sources)

    def arc_name(self, arc: int) -> tuple[str, str, str]:
        """An arc's source, symbol and target."""
        source, target = self.states[self.sources[arc]], self.states[self.targets[arc]]
        return source, self.symbols[self.reads[arc]], target

    def lower(self, weights: Floats) -> tuple[RuleTable, Parameters]:
        """`source -> symbol target` for each arc, then `state -> nothing [1]` for each state."""
        count = len(self.states)
        table = RuleTable(
            self.states,
            self.symbols,
            self.start,
            np.concatenate([self.sources, np.arange(count, dtype=np.int32)]),
            offsets_of(np.repeat([2, 0], [len(self), count])),
            np.column_stack([~self.reads, self.targets]).ravel(),
        )
        groups = np.concatenate([self.sources, np.full(count, -1, np.int32)])
        return table, Parameters(np.concatenate([weights, np.ones(count)]), groups)

    def reading(self, symbol: int) -> Longs:
        """The arcs that read a symbol or `ANY`; none for an unknown one."""
        order, offsets = self._by_symbol
        if symbol == ANY:
            return order
        return order[offsets[symbol] : offsets[symbol + 1]] if symbol >= 0 else order[:0]

    @cached_property
    def _by_symbol(self) -> tuple[Longs, Longs]:
        return group_by(self.reads, len(self.symbols))


class Step(NamedTuple):
    """The arcs that can read a token. Their weights include the token's own."""

    sources: Ints
    targets: Ints
    log_weights: Floats


def steps_of(arcs: ArcTable, weights: Floats, batch: Batch) -> list[Step]:
    """A step for each token of one sentence."""

    def step(chosen: Longs, log_factors: Floats | float = 0.0) -> Step:
        logs = log_of(weights[chosen]) + log_factors
        return Step(arcs.sources[chosen], arcs.targets[chosen], logs)

    by_symbol = {symbol: step(arcs.reading(symbol)) for symbol in np.unique(batch.tokens).tolist()}
    steps = [by_symbol[symbol] for symbol in batch.tokens.tolist()]
    if batch.choices is not None and batch.choice_weights is not None:
        starts = offsets_of(choices_in(batch.tokens))
        for position in np.flatnonzero(np.diff(starts)).tolist():
            rows = slice(starts[position], starts[position + 1])
            reading = [arcs.reading(symbol) for symbol in batch.choices[rows].tolist()]
            factors = np.repeat(batch.choice_weights[rows], [*map(len, reading)])
            steps[position] = step(np.concatenate(reading), log_of(factors))
    return steps


def sweep(
    arcs: ArcTable, weights: Floats, batch: Batch, add: np.ufunc, backward: bool = False
) -> Floats:
    """The log trellis `[position, state]`, with `add` to combine paths.

    `weights` has those of the arcs, and then that of ending in each state.

    forward:   row[t + 1, j] = add over arcs i -> j that read token t of  row[t, i] + log weight
    backward:  row[t, i]     = add over the same arcs of                  row[t + 1, j] + log weight
    """
    steps = steps_of(arcs, weights, batch)
    rows = np.full((len(steps) + 1, len(arcs.states)), -np.inf)
    if backward:
        rows[0] = log_of(weights[len(arcs) :])
    else:
        rows[0, arcs.start] = 0.0
    for position, (sources, targets, log_weights) in enumerate(steps[::-1] if backward else steps):
        origins, goals = (targets, sources) if backward else (sources, targets)
        add.at(rows[position + 1], goals, rows[position][origins] + log_weights)
    return np.ascontiguousarray(rows[::-1]) if backward else rows


class BestPaths:
    """The state sequences that share the highest weight."""

    def __init__(self, arcs: ArcTable, weights: Floats, batch: Batch) -> None:
        ahead = sweep(arcs, weights, batch, np.maximum, backward=True)
        self.log_prob = float(ahead[0, arcs.start])
        self._start = arcs.start
        self._choices: list[dict[int, list[int]]] = []
        # Each live state has the number of best paths that come to it.
        live = {arcs.start: 1.0} if self.log_prob > -np.inf else {}
        for position, step in enumerate(steps_of(arcs, weights, batch) if live else ()):
            choices, arrivals = {}, dict[int, float]()
            for state, paths in live.items():
                own = np.flatnonzero(step.sources == state)
                best = ahead[position, state]
                totals = step.log_weights[own] + ahead[position + 1, step.targets[own]]
                ties = own[totals >= best - _TIE * max(1.0, abs(best))]
                choices[state] = sorted(set(step.targets[ties].tolist()))
                for target in choices[state]:
                    arrivals[target] = arrivals.get(target, 0.0) + paths
            self._choices.append(choices)
            live = arrivals
        self.count = sum(live.values())

    def __iter__(self) -> Iterator[list[int]]:
        """The paths, sorted by the order of the states."""
        path: list[int] = []
        pending = [iter([self._start] if self.count else [])]
        while pending:
            state = next(pending[-1], None)
            del path[len(pending) - 1 :]
            if state is None:
                pending.pop()
            elif len(path) == len(self._choices):
                yield [*path, state]
            else:
                pending.append(iter(self._choices[len(path)][state]))
                path.append(state)
