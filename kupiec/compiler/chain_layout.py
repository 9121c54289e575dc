"""Lays a right-linear grammar out as states and arcs, for the chain trellises."""

import numpy as np

from kupiec.compiler.placement import (
    Placement,
    Slots,
    numbering,
    unary_heights,
    used_symbols,
    whole_blocks,
)
from kupiec.compiler.right_linear import word_symbols
from kupiec.compiler.rules import Rules
from kupiec.engine.layouts import ChainLayout

# A matrix product does about this many multiply-adds in the time of one arc followed alone.
MATRIX_ADVANTAGE = 24
ARC_NANOSECONDS = 4.0


def chain_placement(rules: Rules, words: int) -> Placement:
    """The rules' word symbols have lexical rules only, and its states none."""
    is_word = word_symbols(rules)
    emitters, states = np.flatnonzero(is_word), np.flatnonzero(used_symbols(rules) & ~is_word)
    numbers = numbering(np.append(emitters, states), rules.symbol_count)
    first_state, end = len(emitters), len(states)

    inner = np.flatnonzero(~rules.lexical)
    reads = is_word[rules.first[inner]]
    arcs, unary = inner[reads], inner[~reads]
    unary = unary[np.argsort(unary_heights(rules)[rules.first[unary]], kind="stable")]
    slots = Slots(rules, numbers, words, unary)
    symbols, sources = numbers[rules.first[arcs]], numbers[rules.lhs[arcs]] - first_state
    final = rules.lengths[arcs] == 1
    targets = np.where(final, end, numbers[rules.last[arcs]] - first_state).astype(np.int32)

    keys = ((~final).astype(np.int64) * first_state + symbols) * (end + 1) + targets
    _, examples, rows = np.unique(keys, return_index=True, return_inverse=True)
    padded = whole_blocks(end + 1)
    # A word that few symbols emit wakes few arcs.
    emitted = np.bincount(numbers[rules.lhs[rules.lexical]], minlength=first_state)
    followed = emitted[symbols].sum() / max(len(np.unique(rules.first[rules.lexical])), 1)
    by_matrix = (~final[examples]).sum() * (padded / MATRIX_ADVANTAGE + 1) + 1
    if by_matrix < followed:
        start = slots.block(arcs, rows * padded + sources, len(examples) * padded)
        order, arc_sources = examples, None
    else:
        order = np.argsort(symbols, kind="stable")
        start, arc_sources = slots.append(arcs[order]), sources[order]
    shared, places = slots.finish(first_state + end)
    layout = ChainLayout(
        shared,
        first_state,
        end,
        symbols[order],
        targets[order],
        arc_sources,
        int(final[order].sum()),
        start,
    )
    by_word = ARC_NANOSECONDS * (min(by_matrix, followed) + len(unary) + padded)
    return Placement(layout, numbers, places, (float(by_word), 0.0, 0.0))
