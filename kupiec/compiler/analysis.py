"""What a grammar's shape alone says about its symbols and rules."""

from typing import Protocol

import numpy as np

from kupiec.compiler.horn import depths
from kupiec.core.arrays import Bools, Indexes, Ints, Longs, group_by, take_runs


class Shape(Protocol):
    """The arrays of a `RuleTable`, or of a grammar derived from one."""

    @property
    def symbol_count(self) -> int: ...
    @property
    def start(self) -> int: ...
    @property
    def lhs(self) -> Ints: ...
    @property
    def offsets(self) -> Longs: ...
    @property
    def rhs(self) -> Ints: ...


def count_in_rules(rules: Shape, marked: Bools) -> Longs:
    """How many of each rule's right-side positions are marked."""
    running = np.zeros(len(marked) + 1, np.int64)
    np.cumsum(marked, out=running[1:])
    return np.diff(running[rules.offsets])


def positions_of(rules: Shape, symbols: Bools, terminals: bool = False) -> Bools:
    """Which right-side positions hold one of these nonterminals (or, if asked, a terminal)."""
    return np.append(symbols, terminals)[np.maximum(rules.rhs, -1)]


def productive(rules: Shape, using: Bools | None = None) -> Bools:
    """Which nonterminals derive some string, with all the rules or those in `using`."""
    lhs, offsets, rhs = rules.lhs, rules.offsets, rules.rhs
    if using is not None:
        positions, offsets = take_runs(offsets, np.flatnonzero(using))
        lhs, rhs = lhs[using], rhs[positions]
    return depths(lhs, offsets, rhs, rules.symbol_count) >= 0


def nullable(rules: Shape) -> Bools:
    """Which nonterminals derive the empty string."""
    return productive(rules, count_in_rules(rules, rules.rhs < 0) == 0)


def reachable(rules: Shape, using: Bools | None = None) -> Bools:
    """Which nonterminals the start symbol leads to, with all the rules or those in `using`."""
    lengths = np.diff(rules.offsets)
    followed = rules.rhs >= 0
    if using is not None:
        followed &= np.repeat(using, lengths)
    parents = np.append(np.repeat(rules.lhs, lengths)[followed], np.int32(-1))
    children = np.append(rules.rhs[followed], np.int32(rules.start))
    offsets = np.arange(len(parents) + 1, dtype=np.int64)
    return depths(children, offsets, parents, rules.symbol_count) >= 0


def useful_rules(rules: Shape, using: Bools | None = None) -> Bools:
    """Which rules occur in some finished derivation from the start symbol."""
    barren = ~productive(rules, using)
    useful = np.ones(len(rules.lhs), bool) if using is None else using.copy()
    if barren.any():
        useful &= count_in_rules(rules, positions_of(rules, barren)) == 0
    return useful & reachable(rules, None if useful.all() else useful)[rules.lhs]


def heights(parents: Indexes, children: Indexes, symbols: int) -> Ints:
    """The longest path down from each node of a graph, or -1 where a cycle lies below."""
    order, offsets = group_by(parents, symbols)
    body = children[order].astype(np.int32)
    return depths(np.arange(symbols, dtype=np.int32), offsets, body, symbols)


def components(parents: Indexes, children: Indexes, symbols: int) -> Ints:
    """A label below `symbols` for each node's strongly connected component."""
    proper = parents != children
    if heights(parents[proper], children[proper], symbols).min(initial=0) >= 0:
        return np.arange(symbols, dtype=np.int32)  # Most grammars end here, without loading SciPy.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(parents), bool), (parents, children)), shape=(symbols, symbols))
    return connected_components(graph, connection="strong")[1].astype(np.int32)
