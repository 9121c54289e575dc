"""Lays a right-linear grammar out as states and arcs, for the chain trellises."""

import numpy as np

from kupiec.compiler.numbering import (
    NumberedLayout,
    Slots,
    numbering,
    ordered_unary,
    used_symbols,
    whole_blocks,
)
from kupiec.compiler.right_linear import word_symbols
from kupiec.compiler.rules import Rules
from kupiec.core.arrays import Bools, group_by
from kupiec.engine.layouts import Arcs, ChainLayout, Relation

# A matrix product does about this many multiply-adds in the time of one arc followed alone.
MATRIX_ADVANTAGE = 40
ARC_NANOSECONDS = 4.0


def lay_out_chain(rules: Rules, words: int, always_listed: bool) -> NumberedLayout:
    """The rules' word symbols have lexical rules only, and its states none.

    Only the trellis that follows listed arcs keeps its sums at every position.
    """
    is_word, size = word_symbols(rules), rules.symbol_count
    inner = np.flatnonzero(~rules.lexical)
    reads = is_word[rules.first[inner]]
    arcs, unary = inner[reads], inner[~reads]
    final = rules.lengths[arcs] == 1

    # In an HMM the word symbols and the states pair off. Number the pairs first, and alike.
    steps = arcs[~final]
    pairs = np.unique(rules.first[steps].astype(np.int64) * size + rules.last[steps])
    rank = np.full(size, len(pairs))
    rank[pairs // size] = rank[pairs % size] = np.arange(len(pairs))
    paired = (rank < len(pairs)).sum() == 2 * len(pairs)
    order = np.lexsort((rank, ~is_word))
    numbers = numbering(order[used_symbols(rules)[order]], size)
    first_state = int(is_word.sum())
    states = int(numbers.max()) + 1 - first_state

    slots = Slots(rules, numbers, words, ordered_unary(rules, unary))
    symbols, sources = numbers[rules.first[arcs]], numbers[rules.lhs[arcs]] - first_state
    # A word that few symbols emit wakes few arcs.
    emitted = np.bincount(slots.lexicon.symbols, minlength=first_state)
    work = emitted[symbols].sum() / max(np.count_nonzero(np.diff(slots.lexicon.offsets)), 1)
    padded = whole_blocks(max(states + 1, first_state))
    if paired and not always_listed and padded * padded / MATRIX_ADVANTAGE < work:
        places = (final * padded + symbols.astype(np.int64)) * padded + sources
        listed, start = None, slots.block(arcs, places, 2 * padded * padded)
        work = padded * padded / MATRIX_ADVANTAGE
    else:
        by_symbol, offsets = group_by(symbols, first_state)
        targets = np.where(final, states, numbers[rules.last[arcs]] - first_state).astype(np.int32)
        listed = Arcs(offsets, sources[by_symbol], targets[by_symbol])
        start, padded = slots.append(arcs[by_symbol]), whole_blocks(states + 1)
    shared, places = slots.finish(first_state + states)
    full = _full_words(slots.lexicon, first_state)
    layout = ChainLayout(shared, first_state, states, padded, listed, start, full)
    by_word = ARC_NANOSECONDS * (work + len(unary) + padded)
    return NumberedLayout(layout, numbers, places, (float(by_word), 0.0, 0.0))


def _full_words(lexicon: Relation, symbols: int) -> Bools:
    lengths = np.diff(lexicon.offsets)
    places = np.arange(len(lexicon.symbols)) - np.repeat(lexicon.offsets[:-1], lengths)
    misplaced = np.append(0, np.cumsum(lexicon.symbols != places))
    full: Bools = (lengths == symbols) & (np.diff(misplaced[lexicon.offsets]) == 0)
    return full
