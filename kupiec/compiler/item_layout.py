"""Lays binary rules out for the item trellis, with the budget within which it beats a chart."""

from dataclasses import replace

import numpy as np

from kupiec.compiler.analysis import reachable
from kupiec.compiler.cycles import Closed
from kupiec.compiler.numbering import (
    NumberedLayout,
    Slots,
    numbering,
    phrasal_symbols,
    unary_heights,
    used_symbols,
)
from kupiec.compiler.rules import Rules
from kupiec.compiler.sparse_layout import relation_of
from kupiec.core.arrays import offsets_of
from kupiec.engine.items.layout import Budget, ItemLayout, Mirror
from kupiec.engine.layouts import NO_CHILD

# Rough nanoseconds: to count a typical word, and for a byte of the finder's work. That one covers
# finding the items twice and summing them, and leaves room for a chart that beats its estimate.
BY_WORD, BY_BYTE = 800.0, 3.0
# Bytes of work. These bound what an ambiguous sentence wastes when its chart would take hours.
MOST_A_WORD, MORE_FOR_A_RULE, MOST_AHEAD = 2.0**15, 16.0, 2.0**26


def every_word_is_a_sentence(rules: Rules) -> bool:
    """The rules have no empty ones, and terminals in lexical ones only."""
    words = rules.first[rules.lexical]
    alone = reachable(rules, rules.unary)[rules.lhs[rules.lexical]]
    return bool(np.isin(words, words[alone]).all())


def with_root(closed: Closed) -> tuple[Closed, int]:
    """Add a root as the last symbol, and make the symbols of each unary cycle useful together.

    Derivations go round a cycle symbol by symbol, and need all their values. So a rule takes a
    stand-in for its child, which leads to the child and, with a weight of zero, to the others.
    Returns also how many rules, at the end, have that weight.
    """
    rules = closed.rules
    hub_of = np.full(rules.symbol_count, -1)
    # A cycle's hidden symbols are listed again after it.
    for index, cycle in reversed(list(enumerate(closed.cycles))):
        hub_of[cycle.symbols] = index if len(cycle.symbols) > 1 else -1
    members = np.flatnonzero(hub_of >= 0)
    _, which = np.unique(hub_of[members], return_inverse=True)
    # The rules by which hidden symbols call the others of their cycle must stay below those.
    is_outer = np.arange(rules.symbol_count) < len(closed.entries)
    is_outer[closed.entries] = True
    stand_in = np.arange(rules.symbol_count, dtype=np.int32)
    rules, stand_in[members] = rules.with_helpers(len(members))
    rules, hubs = rules.with_helpers(which.max(initial=-1) + 1)
    rules, root = rules.with_helpers(1)
    replaced = (rules.rhs >= 0) & np.repeat(is_outer[rules.lhs], rules.lengths)
    rules = replace(rules, rhs=np.where(replaced, stand_in[np.maximum(rules.rhs, 0)], rules.rhs))
    parents = np.concatenate([root, stand_in[members], hubs[which], stand_in[members]])
    children = np.concatenate([stand_in[[rules.start]], members, members, hubs[which]])
    return closed._replace(rules=rules.with_rules(parents, children)), len(members)


def lay_out_items(
    closed: Closed, zeros: int, words: int, chart_cost: tuple[float, float, float]
) -> NumberedLayout:
    """Takes what `with_root` returns, and the cost of the chart that is the alternative."""
    rules = closed.rules
    symbols = np.flatnonzero(used_symbols(rules))
    symbols = symbols[np.argsort(unary_heights(rules)[symbols], kind="stable")]
    count, numbers = len(symbols), numbering(symbols, rules.symbol_count)

    inner = np.flatnonzero(~rules.lexical)
    inner = inner[np.lexsort((rules.first[inner], rules.unary[inner], numbers[rules.lhs[inner]]))]
    parents, left, last = (numbers[side[inner]] for side in (rules.lhs, rules.first, rules.last))
    unary = rules.unary[inner]
    changes = (np.diff(parents, append=-1) != 0) | (np.diff(left, append=-1) != 0)
    ends = np.flatnonzero(changes | unary | np.append(unary[1:], True)) + 1

    # A rule without a place is given the last one, which holds zero.
    slots = Slots(rules, numbers, words, inner[:0])
    slots.append(inner[inner < len(rules) - zeros])
    shared, places = slots.finish(count)
    root = int(numbers[-1])
    mirror = Mirror(
        shared._replace(start=root),
        phrasal_symbols(closed)[symbols],
        relation_of([(left, parents)], count),
        relation_of([(last[~unary], left[~unary])], count),
        relation_of([(parents, last)], count),
    )
    by_word, by_span, by_split = (cost / BY_BYTE for cost in chart_cost)
    layout = ItemLayout(
        shared,
        root,
        offsets_of(np.bincount(parents, minlength=count)),
        left,
        np.where(unary, np.int32(NO_CHILD), last),
        places[inner],
        np.repeat(ends, np.diff(ends, prepend=0)).astype(np.int32),
        mirror,
        Budget(
            (by_word, by_span, by_split), MOST_A_WORD + MORE_FOR_A_RULE * len(inner), MOST_AHEAD
        ),
    )
    return NumberedLayout(layout, numbers, places, (BY_WORD, 0.0, 0.0))
