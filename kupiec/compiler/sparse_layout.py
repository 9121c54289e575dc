"""Lays a grammar of first symbols, rests and tails out for the sparse trellis."""

from collections.abc import Sequence

import numpy as np

from kupiec.compiler.cycles import Closed
from kupiec.compiler.numbering import (
    NumberedLayout,
    Slots,
    numbering,
    phrasal_symbols,
    unary_heights,
    used_symbols,
)
from kupiec.compiler.transforms import Trie
from kupiec.core.arrays import Indexes, Ints, Longs, group_by
from kupiec.engine.layouts import ORIGIN_ON_RIGHT, Relation, SparseLayout

Links = Sequence[tuple[Indexes, Indexes]]  # Each has keys, and the value of each.


def lay_out_sparse(
    closed: Closed, words: int, rests: Ints, trie: Trie, cost: tuple[float, float, float]
) -> NumberedLayout:
    rules = closed.rules
    is_symbol = used_symbols(rules)
    is_symbol[rests] = is_symbol[trie.nodes] = False
    symbols = np.flatnonzero(is_symbol)
    symbols = symbols[np.argsort(unary_heights(rules)[symbols], kind="stable")]
    count = len(symbols)

    heads = np.flatnonzero(rules.origins == ORIGIN_ON_RIGHT)
    order = np.concatenate([symbols, rules.last[heads], trie.nodes])
    numbers = numbering(order, rules.symbol_count)
    rest_firsts, rest_parents = numbers[rules.first[heads]], numbers[rules.lhs[heads]]
    first_node = count + len(rests)

    unary = np.flatnonzero(rules.unary & is_symbol[rules.lhs])
    unary, unary_offsets = _sorted_by(unary, numbers[rules.first[unary]], count)
    sums = np.flatnonzero(rules.unary & ~is_symbol[rules.lhs])
    sums, tail_offsets = _sorted_by(sums, numbers[rules.lhs[sums]] - count, len(rests))
    tails, tail_rests = numbers[rules.first[sums]], numbers[rules.lhs[sums]] - count
    slots = Slots(rules, numbers, words, unary)
    tail_weights = slots.append(sums)
    shared, places = slots.finish(count)

    node_parents, node_symbols = numbers[trie.parents], numbers[trie.symbols]
    users = np.zeros(len(order), np.uint64)
    np.bitwise_or.at(users, tails, np.uint64(1) << (rest_firsts[tail_rests] % 64).astype(np.uint64))
    # Each node looks twice as far up in each round, until it sees the symbol that it starts with.
    first_symbols = np.concatenate([np.arange(first_node), node_parents])
    climbing = np.arange(first_node, len(order))
    while len(climbing):
        np.bitwise_or.at(users, first_symbols[climbing], users[climbing])
        climbing = climbing[first_symbols[climbing] >= first_node]
        first_symbols[climbing] = first_symbols[first_symbols[climbing]]

    step_offsets = _run_offsets(trie.depths.astype(np.int64) << 32 | node_symbols)
    step_symbols = node_symbols[step_offsets[:-1]]
    symbol_steps, symbol_step_offsets = group_by(step_symbols, count)

    last_symbols = np.concatenate([np.arange(first_node), node_symbols])
    unary_parents, unary_children = shared.unary.parents, shared.unary.children
    last_of = [(last_symbols[tails], rest_parents[tail_rests]), (unary_children, unary_parents)]
    followers: Links = [
        (rest_firsts[tail_rests], first_symbols[tails]),
        (last_symbols[node_parents], node_symbols),
    ]
    # Derivations go round a cycle symbol by symbol, so each needs all the others.
    rings = [numbers[cycle.symbols] for cycle in closed.cycles]
    corners = [(rest_parents, rest_firsts), (unary_parents, unary_children)]
    corners += [(ring, np.roll(ring, 1)) for ring in rings]

    layout = SparseLayout(
        shared,
        phrasal_symbols(closed)[symbols],
        unary_offsets,
        rest_firsts,
        rest_parents,
        *relation_of([(first_symbols[tails], tail_rests)], count),
        tail_offsets,
        tails,
        tail_weights,
        step_offsets,
        node_parents,
        users[first_node:],
        step_symbols,
        trie.depths[step_offsets[:-1]],
        symbol_step_offsets,
        symbol_steps.astype(np.int32),
        relation_of(last_of, count),
        relation_of(followers, count),
        relation_of(corners, count),
    )
    return NumberedLayout(layout, numbers, places, cost)


def _sorted_by(rules: Longs, keys: Indexes, groups: int) -> tuple[Longs, Longs]:
    order, offsets = group_by(keys, groups)
    return rules[order], offsets


def relation_of(links: Links, groups: int) -> Relation:
    """The distinct values of each key."""
    pairs = np.sort(np.concatenate([keys.astype(np.int64) << 32 | to for keys, to in links]))
    pairs = pairs[_run_offsets(pairs)[:-1]]  # np.unique hashes, which is far slower.
    return Relation(np.searchsorted(pairs >> 32, np.arange(groups + 1)), pairs.astype(np.int32))


def _run_offsets(values: Indexes) -> Longs:
    """Where each run of equal values starts, and where the last ends."""
    return np.flatnonzero(np.diff(values, prepend=-1, append=-2))[: None if len(values) else 1]
