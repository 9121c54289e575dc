"""Lays a binary grammar out as the steps of the block trellis.

A binary rule `A -> B C` that is in no full block becomes a pair of weight 1 and a unary rule:

    A -> P [weight]   P -> B C              one P for all the parents of that pair; or, if B is a
    A -> T C          T -> B [weight]       word symbol, one T for all the words before that C.

The second does its weighing once a word, not once a span. It has a mirror image.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kupiec.compiler import block_costs as costs
from kupiec.compiler.analysis import heights
from kupiec.compiler.block_search import LOOSE, find_blocks, find_matrices
from kupiec.compiler.contexts import Contexts
from kupiec.compiler.cycles import Closed
from kupiec.compiler.numbering import (
    NumberedLayout,
    Slots,
    numbering,
    phrasal_symbols,
    symbols_above,
    used_symbols,
    whole_blocks,
)
from kupiec.core.arrays import Bools, Ints, Longs, distinct_keys, group_by
from kupiec.engine.blocks.layout import Block, BlockLayout, Links, Lookup, Matrix, Pairs, Step

# Rules that share a pair with this many others are likely to end up in a matrix.
SHARED_WIDELY = 4


class Factors(NamedTuple):
    """Pairs as [parent, left, right], and the unary rules [parent, child] with their weights.

    Helpers that cover one word are numbered below 0, and the others after the grammar's symbols.
    """

    pairs: Longs
    unary: Longs
    weighted_by: Longs
    word_helpers: int
    phrase_helpers: int


def lay_out_blocks(
    closed: Closed, words: int, setting: costs.Setting, contexts: Contexts | None = None
) -> NumberedLayout:
    """The layout's size is only arithmetic here, so it is cheap to ask and then decline."""
    rules, phrasal = closed.rules, phrasal_symbols(closed)
    binary = np.flatnonzero(rules.lengths == 2)
    triples = np.stack([rules.lhs[binary], rules.first[binary], rules.last[binary]], dtype=np.int64)
    weighted = rules.origins[binary] >= 0
    alike = phrasal[triples[1]] == phrasal[triples[2]]
    labels = np.full(len(binary), LOOSE)
    labels[alike], order = find_blocks((*triples[:, alike],), weighted[alike], phrasal, setting)
    loose = labels == LOOSE
    factors = _factor(triples[:, loose], binary[loose], weighted[loose], phrasal)

    order = order[used_symbols(rules)[order]]
    named = range(factors.word_helpers, factors.word_helpers + len(order))
    numbers = numbering(order, rules.symbol_count)
    numbers[order] += named.start
    count = named.stop + factors.phrase_helpers
    number_of = np.concatenate([numbers, np.arange(named.stop, count), np.arange(named.start)])
    word_symbols = named.start + int(np.count_nonzero(~phrasal[order]))
    one_word = np.arange(count) < word_symbols
    one_word[named.start : named.stop] = symbols_above(rules, rules.lhs[rules.lexical])[order]

    unary = np.flatnonzero(rules.unary)
    links = np.hstack([np.stack([rules.lhs[unary], rules.first[unary]]), factors.unary])
    slots = Slots(rules, numbers, words, unary[:0])
    steps = StepList(slots, word_symbols, one_word)
    steps.add_pairs(number_of[factors.pairs])
    steps.add_blocks(number_of[triples[:, ~loose]], binary[~loose], labels[~loose])
    unary = np.append(unary, factors.weighted_by)
    steps.add_maps(number_of[links], unary, rules.origins[unary], contexts)
    shared, places = slots.finish(count)
    layout = BlockLayout(shared, word_symbols, named, steps.steps, setting.banded)
    cost = setting.total(steps.cost, steps.phrase_pairs, count - word_symbols)
    return NumberedLayout(layout, numbers, places, cost)


def _factor(triples: Longs, rules: Longs, weighted: Bools, phrasal: Bools) -> Factors:
    parents, left, right = triples
    symbols = len(phrasal)
    word_is_left = ~phrasal[left]
    word, sibling = np.where(word_is_left, [left, right], [right, left])
    pair_keys, word_keys = left * symbols + right, 2 * (parents * symbols + sibling) + word_is_left
    share_pair, share_sibling = (_sharing(keys) for keys in (pair_keys, word_keys))
    direct = ~weighted & (share_pair == 1)
    as_pair = (costs.WORD_PAIR + costs.ROW) / share_pair
    as_pair += np.where(share_pair < SHARED_WIDELY, costs.LINK, costs.MULTIPLY_ADD)
    by_word = ~direct & ~phrasal[word]
    by_word &= ~phrasal[sibling] | (costs.WORD_PAIR / share_sibling < as_pair)
    by_pair = ~direct & ~by_word

    pair_keys, pair_of = distinct_keys(pair_keys[by_pair])
    word_keys, table_of = distinct_keys(word_keys[by_word])
    tables, on_left = np.arange(-len(word_keys), 0), word_keys % 2 == 1
    table_parents, siblings = np.divmod(word_keys // 2, symbols)
    pairs: list[ArrayLike] = [
        triples[:, direct],
        [symbols + np.arange(len(pair_keys)), *np.divmod(pair_keys, symbols)],
        [table_parents, *np.where(on_left, [tables, siblings], [siblings, tables])],
    ]
    unary = [[parents[by_pair], symbols + pair_of], [tables[table_of], word[by_word]]]
    return Factors(
        np.concatenate(pairs, axis=1),
        np.concatenate(unary, axis=1),
        np.append(rules[by_pair], rules[by_word]),
        len(word_keys),
        len(pair_keys),
    )


def _sharing(keys: Longs) -> Longs:
    """How many times each key occurs."""
    which = distinct_keys(keys)[1]
    return np.bincount(which)[which]


def _groups(keys: Longs) -> list[Longs]:
    """The positions of each key, in the order of the keys."""
    distinct, which = distinct_keys(keys)
    order, offsets = group_by(which, len(distinct))
    return np.split(order, offsets[1:-1])[: len(distinct)]


def _numbers(symbols: Longs) -> Ints:
    return np.ascontiguousarray(symbols, np.int32)


class StepList:
    """Collects the steps, gives their rules slots, and adds up their cost."""

    def __init__(self, slots: Slots, word_symbols: int, one_word: Bools) -> None:
        self._slots, self._word_symbols, self._one_word = slots, word_symbols, one_word
        self.steps: list[Step] = []
        phrases = len(one_word) - word_symbols
        self.cost = [costs.ROW * len(one_word), costs.ROW * phrases, 0.0]  # word, span, split
        self.phrase_pairs = 0

    def add_pairs(self, pairs: Longs) -> None:
        is_phrase = pairs[1:] >= self._word_symbols
        for chosen in _groups(2 * is_phrase[0] + is_phrase[1]):
            phrases = is_phrase[:, chosen[0]]
            children = pairs[1:, chosen][phrases] if phrases.any() else pairs[1, chosen]
            shortest = 1 if self._one_word[children].any() else 2
            parents, left, right = _numbers(pairs[:, chosen])
            self.steps.append(Pairs(parents, left, right, shortest))
            if phrases.all():
                self.phrase_pairs += len(chosen)
            else:
                self.cost[phrases.sum()] += costs.WORD_PAIR * len(chosen)

    def add_blocks(self, triples: Longs, rules: Longs, labels: Longs) -> None:
        for chosen in _groups(labels):
            parents, which = distinct_keys(triples[0, chosen])
            left, right = triples[1:, chosen]
            lefts, rights = (range(side.min(), side.max() + 1) for side in (left, right))
            padded = whole_blocks(len(parents))
            places = ((left - lefts.start) * len(rights) + right - rights.start) * padded + which
            start = self._slots.block(rules[chosen], places, len(lefts) * len(rights) * padded)
            shortest = 1 if self._one_word[left].any() or self._one_word[right].any() else 2
            self.steps.append(Block(_numbers(parents), lefts, rights, shortest, start))
            by_span, by_split = costs.block_cost(*np.array([len(parents), len(lefts), len(rights)]))
            of_phrases = lefts.start >= self._word_symbols
            self.cost[of_phrases] += float(by_span)
            self.cost[2 * of_phrases] += float(by_split)

    def add_maps(
        self, links: Longs, rules: Longs, origins: Ints, contexts: Contexts | None
    ) -> None:
        """The rules go in stages: by their parent's height, and word symbols before phrases."""
        parents, children = links
        symbols, of_phrases = len(self._one_word), children >= self._word_symbols
        stages = 2 * heights(parents, children, symbols)[parents].astype(np.int64) + of_phrases
        kinds = np.append(contexts.kinds, 0)[origins] if contexts else np.zeros_like(stages)
        plain = kinds == 0
        labels = np.empty(len(rules), np.int64)
        labels[plain] = find_matrices(
            (2 * parents + of_phrases)[plain], (stages * symbols + children)[plain]
        )
        tables = distinct_keys((4 * (parents * symbols + children) + kinds)[~plain])[1]
        labels[~plain] = 2 * len(rules) + tables
        for chosen in _groups(stages * (3 * len(rules) + 1) + labels + 1):
            first = chosen[0]
            if contexts and kinds[first]:
                places = contexts.places[origins[chosen]]
                cost = self._add_lookup(
                    links[:, first], rules[chosen], places, contexts, kinds[first]
                )
            elif labels[first] == LOOSE:
                chosen = chosen[np.argsort(parents[chosen], kind="stable")]
                start = self._slots.append(rules[chosen])
                self.steps.append(
                    Links(_numbers(parents[chosen]), _numbers(children[chosen]), start)
                )
                cost = costs.STEP + costs.LINK * len(chosen)
            else:
                cost = self._add_matrix(links[:, chosen], rules[chosen])
            self.cost[0] += cost
            self.cost[1] += cost * of_phrases[first]

    def _add_matrix(self, links: Longs, rules: Longs) -> float:
        (parents, rows), (children, columns) = map(distinct_keys, links)
        padded = whole_blocks(len(children))
        start = self._slots.block(rules, rows * padded + columns, len(parents) * padded)
        self.steps.append(Matrix(_numbers(parents), _numbers(children), start))
        return float(costs.matrix_cost(*np.array([len(parents), len(children)])))

    def _add_lookup(
        self, link: Longs, rules: Longs, places: Longs, contexts: Contexts, kind: int
    ) -> float:
        start = self._slots.block(rules, places, contexts.table_size(kind))
        parent, child = _numbers(link[:, None])
        self.steps.append(Lookup(parent, child, start, contexts.letters, contexts.strides(kind)))
        return costs.LOOKUP
