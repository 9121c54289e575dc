"""Lays a binary grammar out as full blocks of rules, for the dense trellis."""

import numpy as np

from kupiec.compiler.cycles import Closed
from kupiec.compiler.numbering import (
    NumberedLayout,
    Slots,
    numbering,
    ordered_unary,
    phrasal_symbols,
    used_symbols,
    whole_blocks,
)
from kupiec.core.arrays import Indexes
from kupiec.engine.layouts import Block, DenseLayout

# Rough nanoseconds in a counting pass: a multiply-add, and the upkeep of one value in the chart.
MULTIPLY_ADD = 0.2
VALUE = 6.0


def lay_out_dense(closed: Closed, words: int) -> NumberedLayout:
    """The layout's size is only arithmetic here, so it is cheap to ask and then decline."""
    rules = closed.rules
    phrasal, used = phrasal_symbols(closed), used_symbols(rules)
    pairs = np.flatnonzero(rules.lengths == 2)
    parents, left, right = rules.lhs[pairs], rules.first[pairs], rules.last[pairs]
    kinds = 2 * phrasal[left].astype(np.int8) + phrasal[right]

    # Left-only, both, right-only: then each side of the costly block is one unbroken range.
    def among(symbols: Indexes) -> Indexes:
        return (np.bincount(symbols, minlength=rules.symbol_count) > 0).astype(np.int8)

    joined = kinds == 3
    on_left = np.where(phrasal, among(left[joined]), among(left))
    on_right = np.where(phrasal, among(right[joined]), among(right))
    role = np.array([3, 2, 0, 1])[2 * on_left + on_right]
    order = np.lexsort((-among(parents[joined]), role, phrasal))
    numbers = numbering(order[used[order]], rules.symbol_count)
    parents, left, right = numbers[parents], numbers[left], numbers[right]

    unary = ordered_unary(rules, np.flatnonzero(rules.unary))
    slots = Slots(rules, numbers, words, unary)
    blocks, sizes = [], []
    for kind, axes in enumerate([(1, 2, 0), (0, 2, 1), (0, 1, 2), (1, 2, 0)]):
        chosen = np.flatnonzero(kinds == kind)
        roles = [symbols[chosen].astype(np.int64) for symbols in (parents, left, right)]
        spans = [range(s.min(), s.max() + 1) if len(s) else range(0) for s in roles]
        outer, middle, inner = (roles[axis] - spans[axis].start for axis in axes)
        height, width, depth = (len(spans[axis]) for axis in axes)
        places = (outer * width + middle) * whole_blocks(depth) + inner
        start = slots.block(pairs[chosen], places, height * width * whole_blocks(depth))
        blocks.append(Block(spans[0], spans[1], spans[2], start))
        sizes.append((height * width, depth))

    symbols, places = slots.finish(int(used.sum()))
    word_symbols = int((used & ~phrasal).sum())
    from_word = rules.lexical | rules.unary & ~phrasal[np.maximum(rules.first, 0)]
    shortest = 1 if phrasal[rules.lhs[from_word]].any() else 2
    layout = DenseLayout(symbols, word_symbols, shortest, blocks[3], *blocks[:3])
    phrase_pairs, phrase_parents = sizes[3]
    by_word = MULTIPLY_ADD * sum(count * depth for count, depth in sizes[:3]) + VALUE * used.sum()
    by_span = MULTIPLY_ADD * phrase_pairs * (phrase_parents + 4) + VALUE * (
        (sizes[1][0] + sizes[2][0]) / 2 + phrasal.sum() + phrasal[rules.first[unary]].sum()
    )
    cost = float(by_word + VALUE * len(unary)), float(by_span), 2 * MULTIPLY_ADD * phrase_pairs
    return NumberedLayout(layout, numbers, places, cost)
