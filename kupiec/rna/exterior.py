"""The part of a grammar that lies outside all pairs, as an automaton over bases and outer pairs.

There is one unless a symbol out there embeds itself. Each set of symbols that call each other then
does so in last place only, or in first place only, and gets a state for each of its symbols, by the
usual construction for grammars without self-embedding.
"""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from kupiec.compiler.analysis import components, reachable, useful_rules
from kupiec.core.arrays import Floats, Longs, log_of
from kupiec.engine.layouts import Automaton
from kupiec.errors import LimitError, ModelError
from kupiec.rna.pairing import PairedTable

MOST_STATES = 2000
MOST_ARCS = 200_000
START, FINAL = 0, 1

Arc = tuple[int, int, int, float]  # A state, a symbol or a piece, the next state, and a log weight.


def outer_pairs(paired: PairedTable) -> Longs:
    """The pair symbols that can stand outside all others."""
    table = paired.table
    outside = reachable(table, ~np.isin(table.lhs, paired.pairs) & useful_rules(table))
    return paired.pairs[outside[paired.pairs]]


def exterior_of(paired: PairedTable, weights: Floats, best: bool) -> Automaton:
    """The pieces are the terminals and then the `outer_pairs`. With `best`, sums are maxima."""
    graph = _Graph(paired, weights)
    closure = _closure(graph.empty_arcs, graph.states, best)
    # Only the states that read something, and the final one, need values.
    kept = sorted({FINAL, *(state for state, *_ in graph.arcs)})
    closure, add = closure[:, kept], np.maximum if best else np.logaddexp
    onward: dict[tuple[int, int], Floats] = {}
    for state, piece, target, log_weight in graph.arcs:
        move = kept.index(state), piece
        onward[move] = add(onward.get(move, -np.inf), closure[target] + log_weight)
    logs = np.reshape([*onward.values()], (len(onward), len(kept)))
    states, pieces = np.array([*onward], np.int64).reshape(-1, 2).T.copy()
    moves, targets = np.argwhere(logs > -np.inf).T.copy()
    initial = closure[START].copy()
    return Automaton(
        initial, kept.index(FINAL), states, pieces, moves, targets, logs[moves, targets]
    )


class _Graph:
    """The automaton with its empty arcs. An arc that reads a symbol waits to be replaced."""

    def __init__(self, paired: PairedTable, weights: Floats) -> None:
        self._table = table = paired.table
        self.states, self.arcs, self.empty_arcs = 2, list[Arc](), list[tuple[int, int, float]]()
        self._pieces = {~terminal: terminal for terminal in range(len(table.terminals))}
        for symbol in outer_pairs(paired).tolist():
            self._pieces[symbol] = len(self._pieces)
        used = useful_rules(table, weights > 0) & ~np.isin(table.lhs, paired.pairs)
        used &= reachable(table, used)[table.lhs]
        self._rules = defaultdict[int, list[tuple[list[int], float]]](list)
        for rule, log_weight in zip(np.flatnonzero(used), log_of(weights[used]), strict=True):
            side = table.rhs[table.offsets[rule] : table.offsets[rule + 1]].tolist()
            self._rules[table.lhs.item(rule)].append((side, log_weight))
        calls = np.repeat(used, table.lengths) & (table.rhs >= 0)
        callers = np.repeat(table.lhs, table.lengths)[calls]
        labels = components(callers, table.rhs[calls], table.symbol_count).tolist()
        circles = defaultdict[int, list[int]](list)
        for symbol in self._rules:
            circles[labels[symbol]].append(symbol)
        self._circles = {symbol: circles[labels[symbol]] for symbol in self._rules}
        self._recurses = {circle[0]: self._side_of_recursion(circle) for circle in circles.values()}
        self._copies: dict[tuple[int, int], dict[int, int]] = {}
        self._waiting: list[Arc] = [(START, table.start, FINAL, 0.0)]
        while self._waiting:
            self._replace(*self._waiting.pop())
            arcs = len(self._waiting) + len(self.arcs) + len(self.empty_arcs)
            if self.states > MOST_STATES or arcs > MOST_ARCS:
                raise LimitError(
                    "a limit on the span of pairs needs an automaton for what lies outside them, "
                    f"and this grammar's has over {MOST_STATES:,} states or {MOST_ARCS:,} arcs"
                )

    def _side_of_recursion(self, circle: list[int]) -> str | None:
        """ "left", "right", or None if these symbols do not call each other."""
        members, found = set(circle), dict[str, int]()
        for symbol in circle:
            for side, _ in self._rules[symbol]:
                for place in (place for place, child in enumerate(side) if child in members):
                    found.setdefault("any", symbol)
                    if place > 0:
                        found.setdefault("right", symbol)
                    if place < len(side) - 1:
                        found.setdefault("left", symbol)
        if "left" in found and "right" in found:
            name = self._table.nonterminals[found["left"]]
            raise ModelError(
                f"the span of pairs cannot be limited in linear time: outside all pairs, {name} "
                f"derives itself with something on each side, as in {name} -> {name} {name}; it "
                "must recurse only in last place, as in S -> L S, or only in first place"
            )
        return "left" if "left" in found else "right" if found else None

    def _replace(self, state: int, symbol: int, target: int, log_weight: float) -> None:
        if symbol in self._pieces:
            self.arcs.append((state, self._pieces[symbol], target, log_weight))
        elif symbol not in self._circles:  # The start symbol derives nothing.
            return
        elif (recursion := self._recurses[self._circles[symbol][0]]) is None:
            for side, own in self._rules[symbol]:
                self._add_path(state, side, target, log_weight + own)
        elif recursion == "right":
            self.empty_arcs.append((state, self._copy(symbol, target, False), log_weight))
        else:
            self.empty_arcs.append((self._copy(symbol, state, True), target, log_weight))

    def _copy(self, symbol: int, anchor: int, left: bool) -> int:
        """The state from which the symbol leads to `anchor`; or, if `left`, the reverse."""
        circle = self._circles[symbol]
        if (circle[0], anchor) not in self._copies:
            states = dict(zip(circle, self._new_states(len(circle)), strict=True))
            self._copies[circle[0], anchor] = states
            for parent in circle:
                for side, log_weight in self._rules[parent]:
                    others = [child for child in side if child not in states]
                    end = next((states[child] for child in side if child in states), anchor)
                    first, last = (end, states[parent]) if left else (states[parent], end)
                    self._add_path(first, others, last, log_weight)
        return self._copies[circle[0], anchor][symbol]

    def _add_path(self, state: int, symbols: list[int], target: int, log_weight: float) -> None:
        if not symbols:
            self.empty_arcs.append((state, target, log_weight))
        stops = pairwise([state, *self._new_states(len(symbols[1:])), target])
        for symbol, (before, after) in zip(symbols, stops, strict=False):
            self._waiting.append((before, symbol, after, log_weight))
            log_weight = 0.0

    def _new_states(self, count: int) -> range:
        self.states += count
        return range(self.states - count, self.states)


def _closure(arcs: list[tuple[int, int, float]], states: int, best: bool) -> Floats:
    """[from, to]: the log weight of all the paths of these arcs, by Kleene's elimination.

    The rules of the chart have the same cycles, so any that diverges has been refused by now.
    """
    add, logs = np.maximum if best else np.logaddexp, np.full((states, states), -np.inf)
    for state, target, log_weight in arcs:
        logs[state, target] = add(logs[state, target], log_weight)
    for state in range(states):
        into, out = np.flatnonzero(logs[:, state] > -np.inf), np.flatnonzero(logs[state] > -np.inf)
        rounds = 0.0 if best else -np.log(-np.expm1(logs[state, state]))
        through = logs[into, state, None] + rounds + logs[state, out]
        logs[np.ix_(into, out)] = add(logs[np.ix_(into, out)], through)
    np.fill_diagonal(logs, add(logs.diagonal(), 0.0))
    return logs
