"""Rewritings that keep every derivation, its weight and the preorder of its rules."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kupiec.compiler.analysis import components, count_in_rules, nullable, positions_of
from kupiec.compiler.rules import Rules
from kupiec.core.arrays import Bools, Ints, Longs, distinct_keys, ranges
from kupiec.engine.layouts import NO_ORIGIN, ORIGIN_ON_RIGHT

FEWEST_SHARERS = 3


def wrap_terminals(rules: Rules) -> Rules:
    """Give each terminal inside a longer rule a symbol of its own."""
    inside = (rules.rhs < 0) & np.repeat(rules.lengths > 1, rules.lengths)
    if not inside.any():
        return rules
    terminals, which = np.unique(rules.rhs[inside], return_inverse=True)
    rules, wrappers = rules.with_helpers(len(terminals))
    rhs = rules.rhs.copy()
    rhs[inside] = wrappers[which]
    return replace(rules, rhs=rhs).with_rules(wrappers, terminals)


def share_optional_pairs(rules: Rules) -> Rules:
    """A -> X Y becomes A -> E and E -> X Y, if several parents have that pair and Y is optional.

    Dropping Y then adds one rule, not one for each parent. Parents on a unary cycle with X keep
    their rule, so that left recursion is closed over Kupiec's networks and not over their states.
    The same goes for an optional X.
    """
    if rules.lengths.all():
        return rules
    optional, pairs = nullable(rules), np.flatnonzero(rules.lengths == 2)
    parents, children = rules.lhs[pairs], np.stack([rules.first[pairs], rules.last[pairs]])
    alone = optional[children[::-1]]
    component = components(
        np.append(rules.lhs[rules.unary], np.broadcast_to(parents, alone.shape)[alone]),
        np.append(rules.first[rules.unary], children[alone]),
        rules.symbol_count,
    )
    cyclic = (alone & (component[children] == component[parents])).any(axis=0)
    pairs = pairs[alone.any(axis=0) & ~cyclic]
    keys = rules.first[pairs].astype(np.int64) << 32 | rules.last[pairs]
    which = distinct_keys(keys)[1]
    shared = np.bincount(which)[which] >= FEWEST_SHARERS
    moved = np.zeros(len(rules), bool)
    moved[pairs[shared]] = True
    keys, which = distinct_keys(keys[shared])
    result, helpers = rules.where(~moved).with_helpers(len(keys))
    result = result.with_rules(rules.lhs[moved], helpers[which], origins=rules.origins[moved])
    return result.with_rules(helpers, keys >> 32, keys & 0xFFFFFFFF)


def drop_empty(rules: Rules) -> tuple[Rules, Rules]:
    """The rules for nonempty strings, and the rules by which symbols derive the empty one."""
    if rules.lengths.all():
        return rules, rules.where(np.zeros(len(rules), bool))
    # In pairs, a rule of n optional symbols costs 3n rules and not 2^n.
    has_optional = count_in_rules(rules, positions_of(rules, nullable(rules))) > 0
    rules = _split_into_pairs(rules, has_optional & (rules.lengths > 2))
    optional = nullable(rules)
    empty = rules.where(count_in_rules(rules, positions_of(rules, optional)) == rules.lengths)
    full = rules.where(rules.lengths > 0)
    pairs = rules.where(rules.lengths == 2)
    for side, (gone, kept) in enumerate([(pairs.first, pairs.last), (pairs.last, pairs.first)]):
        can = optional[gone]
        full = full.with_rules(
            pairs.lhs[can], kept[can], origins=pairs.origins[can], dropped=2 * gone[can] + side
        )
    return full.trimmed(), empty


def _split_into_pairs(rules: Rules, chosen: Bools) -> Rules:
    """A -> X Y Z becomes A -> X H and H -> Y Z."""
    long = rules.where(chosen)
    rules, helpers = rules.where(~chosen).with_helpers(int((long.lengths - 2).sum()))
    positions = ranges(long.offsets[:-1], long.lengths - 1)
    opens, closes = np.isin(positions, long.offsets), np.isin(positions + 2, long.offsets)
    lhs, right = np.empty(len(positions), np.int32), long.rhs[positions + 1]
    lhs[opens], lhs[~opens], right[~closes] = long.lhs, helpers, helpers
    origins = np.full(len(positions), NO_ORIGIN, np.int32)
    origins[opens] = long.origins
    return rules.with_rules(lhs, long.rhs[positions], right, origins=origins)


class Trie(NamedTuple):
    """Sequences of two or more symbols, each a shorter one and one more symbol.

    The nodes are sorted by length, then by last symbol.
    """

    nodes: Ints
    parents: Ints
    symbols: Ints
    depths: Ints


def _with_trie(rules: Rules, rhs: Ints, starts: Longs, lengths: Longs) -> tuple[Rules, Trie, Ints]:
    """Add a symbol and a rule for each prefix of these runs. Also returns each run's symbol."""
    reached = rhs[starts].astype(np.int64)
    levels = [np.empty((3, 0), np.int64)]
    growing, depth, count = np.flatnonzero(lengths > 1), 1, rules.symbol_count
    while len(growing) > 1:
        keys = rhs[starts[growing] + depth].astype(np.int64) << 32 | reached[growing]
        keys, which = np.unique(keys, return_inverse=True)
        reached[growing] = count + which
        count, depth = count + len(keys), depth + 1
        levels.append(np.stack([keys & 0xFFFFFFFF, keys >> 32, np.full(len(keys), depth)]))
        growing = growing[lengths[growing] > depth]
    for run in growing.tolist():  # The longest run has nothing left to share.
        steps = np.arange(depth, lengths[run])
        above = np.append(reached[run], count + np.arange(len(steps)))
        levels.append(np.stack([above[:-1], rhs[starts[run] + steps], steps + 1]))
        reached[run] = above[-1]
    parents, symbols, depths = np.concatenate(levels, axis=1, dtype=np.int32)
    rules, nodes = rules.with_helpers(len(parents))
    trie = Trie(nodes, parents, symbols, depths)
    return rules.with_rules(nodes, parents, symbols), trie, reached.astype(np.int32)


def binarize_by_prefix(rules: Rules) -> Rules:
    """A -> X Y Z becomes A -> [X Y] Z, with the prefixes shared."""
    is_long = rules.lengths > 2
    long = rules.where(is_long)
    short, _, prefixes = _with_trie(
        rules.where(~is_long), long.rhs, long.offsets[:-1], long.lengths - 1
    )
    return short.with_rules(long.lhs, prefixes, long.last, origins=long.origins)


def binarize_by_first_symbol(rules: Rules) -> tuple[Rules, Ints, Trie]:
    """A -> X Y Z becomes A -> X R and R -> [Y Z], with one rest R for each A and X.

    Returns the rules, the rests and the trie of tails.
    """
    is_long = rules.lengths > 1
    long = rules.where(is_long)
    pairs, which = np.unique(long.first.astype(np.int64) << 32 | long.lhs, return_inverse=True)
    short, rests = rules.where(~is_long).with_helpers(len(pairs))
    short, trie, tails = _with_trie(short, long.rhs, long.offsets[:-1] + 1, long.lengths - 1)
    short = short.with_rules(pairs & 0xFFFFFFFF, pairs >> 32, rests, origins=ORIGIN_ON_RIGHT)
    return short.with_rules(rests[which], tails, origins=long.origins), rests, trie
