"""Turns rules such as `X -> 'a' Y 'b'` into a shift and a lookup by the two words.

All of them share `E -> Any Y Any`, and `X -> E` takes its weight from the words at the span's ends.
A symbol is framed if it only ever stands between one such pair of words, like the inside of a base
pair in an RNA grammar with stacking; its unary rules hand the frame down. Of the symbols with
different frames, a span can use one at most. So they become one symbol, whose rules take their
weights from the words around the span too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kupiec.compiler.analysis import nullable
from kupiec.compiler.rules import Rules
from kupiec.core.arrays import Bools, Ints, Longs, distinct_keys, group_by
from kupiec.engine.layouts import NO_ORIGIN

MOST_LETTERS = 24  # A table can have an entry for every four of them.
BY_ENDS, BY_FRAME = 1, 2
DEEPEST_FRAME = 4  # A frame is handed down fewer unary rules than this.


class Contexts(NamedTuple):
    """How the weights of the user's rules are looked up. `kinds` and `places` are by origin.

    A kind has the bits BY_ENDS and BY_FRAME, and is 0 for a rule that is not looked up.
    """

    letters: Ints  # by word, from 1
    kinds: Longs
    places: Longs

    def strides(self, kind: int) -> tuple[int, int, int, int]:
        """Of the words before the span, at its two ends, and after it."""
        size = int(self.letters.max()) + 1
        tables = {BY_ENDS: (0, size, 1, 0), BY_FRAME: (size, 0, 0, 1)}
        return tables.get(kind, (size**3, size**2, size, 1))

    def table_size(self, kind: int) -> int:
        return int(self.letters.max()) * sum(self.strides(kind)) + 1


def look_up_contexts(rules: Rules, words: int) -> tuple[Rules, Contexts] | None:
    """The rewritten rules, or None if there is nothing to look up."""
    encloses = (rules.lengths == 3) & (rules.first < 0) & (rules.last < 0)
    encloses[encloses] = rules.rhs[rules.offsets[:-1][encloses] + 1] >= 0
    enclosing = rules.where(encloses)
    alphabet = np.unique(~np.append(enclosing.first, enclosing.last))
    if not 0 < len(alphabet) <= MOST_LETTERS:
        return None
    letters = np.zeros(words, np.int32)
    letters[alphabet] = np.arange(len(alphabet)) + 1
    ends = np.column_stack([letters[~enclosing.first], letters[~enclosing.last]])
    inner = enclosing.rhs[1::3]
    frames, merged = _frames(rules, encloses, ends)
    framed = frames[rules.lhs, 0] > 0

    origins = int(rules.origins.max()) + 1
    contexts = Contexts(letters, np.zeros(origins, np.int64), np.zeros(origins, np.int64))
    contexts.kinds[rules.origins] = BY_ENDS * encloses + BY_FRAME * framed
    around = np.zeros((len(rules), 4), np.int64)
    around[:, ::3], around[encloses, 1:3] = frames[rules.lhs], ends
    strides = np.array([contexts.strides(kind) for kind in range(4)])
    contexts.places[rules.origins] = (around * strides[contexts.kinds[rules.origins]]).sum(axis=1)

    inside = merged[np.maximum(rules.rhs, 0)].astype(np.int32)
    rules = replace(rules, rhs=np.where(rules.rhs < 0, rules.rhs, inside))
    links, others = (rules.where(framed & ~encloses & u) for u in (rules.unary, ~rules.unary))
    result, (any_word,) = rules.where(~framed & ~encloses).with_helpers(1)
    result = result.with_rules(merged[links.lhs], links.first, origins=links.origins)
    result = result.with_rules(np.full(len(alphabet), any_word), ~alphabet)
    middles, which = distinct_keys(merged[inner])
    result, shifts = result.with_helpers(len(middles))
    edge = np.full(len(middles), any_word)
    result = result.with_rules(shifts, edge, middles, edge)
    result = result.with_rules(merged[enclosing.lhs], shifts[which], origins=enclosing.origins)
    result, sides = _with_shared_sides(result, others)
    return result.with_rules(merged[others.lhs], sides, origins=others.origins), contexts


def _frames(rules: Rules, encloses: Bools, ends: Ints) -> tuple[Ints, Longs]:
    """Each framed symbol's two letters, else zeros; and the symbol that each is merged into."""
    count, inner = rules.symbol_count, rules.rhs[rules.offsets[:-1][encloses] + 1]
    uses = np.bincount(rules.rhs[rules.rhs >= 0], minlength=count)
    eligible = (uses > 0) & rules.constituent & ~nullable(rules)
    eligible[rules.lhs[rules.lexical]] = eligible[rules.start] = False
    frames, depths = np.zeros((count, 2), np.int32), np.zeros(count, np.int64)
    for depth in range(1, DEEPEST_FRAME + 1):
        handing = rules.unary & (depths[rules.lhs] > 0)
        used = np.append(inner, rules.first[handing])
        around = np.concatenate([ends, frames[rules.lhs[handing]]])
        frames[used] = around
        agreeing = np.bincount(used[(frames[used] == around).all(axis=1)], minlength=count)
        if not (found := eligible & (agreeing == uses) & (depths == 0)).any():
            break
        depths[found] = depth

    # The nth symbols of all frames make a family. Each depth has its own, so that merging makes no
    # unary cycle; and so have the symbols that only enclose, whose posteriors are those of pairs.
    symbols = np.flatnonzero(depths)
    sorts = (2 * depths + (np.bincount(rules.lhs[~encloses], minlength=count) > 0))[symbols]
    size = MOST_LETTERS + 1
    kinds, which = distinct_keys(sorts * size**2 + frames[symbols] @ np.array([size, 1]))
    order, offsets = group_by(which, len(kinds))
    places = np.empty(len(symbols), np.int64)
    places[order] = np.arange(len(symbols)) - offsets[which[order]]
    _, firsts, family = np.unique(sorts * count + places, return_index=True, return_inverse=True)
    merged = np.arange(count)
    merged[symbols] = symbols[firsts][family]
    frames[np.bincount(merged, minlength=count)[merged] == 1] = 0
    return frames, merged


def _with_shared_sides(result: Rules, rules: Rules) -> tuple[Rules, Ints]:
    """Add a helper for each distinct right side of the rules. Also returns each rule's helper."""
    firsts: dict[bytes, int] = {}
    sides = np.split(rules.rhs, rules.offsets[1:-1])[: len(rules)]
    same = [firsts.setdefault(side.tobytes(), rule) for rule, side in enumerate(sides)]
    is_first = np.equal(same, np.arange(len(rules)))
    distinct = rules.where(is_first)
    result, helpers = result.with_helpers(len(distinct))
    result = replace(
        result,
        lhs=np.append(result.lhs, helpers),
        offsets=np.append(result.offsets, result.offsets[-1] + distinct.offsets[1:]),
        rhs=np.append(result.rhs, distinct.rhs),
        origins=np.append(result.origins, np.full(len(helpers), NO_ORIGIN, np.int32)),
        dropped=np.append(result.dropped, distinct.dropped),
    )
    return result, helpers[np.cumsum(is_first)[np.array(same, np.int64)] - 1]
