"""A dense grammar as steps of the block trellis, which follow from its shape alone.

    A -> B C    a block                 A -> before[A, C] C     before[A, C] -> t    a matrix
    A -> t u    a block                 A -> B after[A, B]      after[A, B] -> t

So a rule with one preterminal is weighed once a word, not once a span. Each position of each
sentence is a word of its own. A lookup by a span's first word then gives the weight of its root,
and one by its first and last words the weight of the span.
"""

import math
from typing import NamedTuple

import numpy as np

from kupiec.compiler.numbering import whole_blocks
from kupiec.core.arrays import Floats, Ints
from kupiec.engine.blocks.layout import Block, BlockLayout, Lookup, Matrix, Pairs, Step
from kupiec.engine.layouts import Relation, SharedLayout, Unary
from kupiec.torch.potentials import Reals


class Shape(NamedTuple):
    """Room for some sentences. There are no `span_tables`, one, or one for each nonterminal."""

    nonterminals: int
    preterminals: int
    sentences: int
    positions: int
    span_tables: int

    @property
    def sections(self) -> list[tuple[int, ...]]:
        """The shapes of the parts of the weights, in the order of `Sections`."""
        phrases, tags, sentences, positions, tables = self
        return [
            (sentences, positions, tags),
            (phrases, sentences),
            (tables, sentences, positions + 1, positions),
            (2, phrases, phrases, whole_blocks(tags)),
            (tags, tags, whole_blocks(phrases)),
            (phrases, phrases, whole_blocks(phrases)),
        ]

    @property
    def starts(self) -> list[int]:
        """Where each part starts, and where the last one ends."""
        starts = [0]
        for shape in self.sections:
            starts.append(starts[-1] + whole_blocks(math.prod(shape)))
        return starts


class Sections:
    """Views of the weights, or of their gradient."""

    def __init__(self, shape: Shape, flat: Floats) -> None:
        phrases, tags, starts = shape.nonterminals, shape.preterminals, shape.starts
        terms, roots, spans, mixed, of_tags, of_phrases = (
            flat[start : start + math.prod(part)].reshape(part)
            for start, part in zip(starts, shape.sections, strict=False)
        )
        self.flat, self.of_sentences = flat, flat[: starts[3]]
        self.terms = terms  # [sentence, position, preterminal]
        self.roots = roots.T  # [sentence, nonterminal]
        self.spans = spans.transpose(1, 2, 3, 0)  # [sentence, first word, last word, table]
        is_phrase, is_tag = slice(phrases), slice(phrases, None)
        self._quarters = [
            (is_phrase, is_phrase, of_phrases[..., :phrases].transpose(2, 0, 1)),
            (is_phrase, is_tag, mixed[1, ..., :tags]),
            (is_tag, is_phrase, mixed[0, ..., :tags].transpose(0, 2, 1)),
            (is_tag, is_tag, of_tags[..., :phrases].transpose(2, 0, 1)),
        ]

    def put_rules(self, rules: Reals) -> None:
        """From `rules[parent, left, right]`."""
        for left, right, quarter in self._quarters:
            quarter[...] = rules[:, left, right]

    def take_rules(self, rules: Reals) -> None:
        """Into `rules[parent, left, right]`."""
        for left, right, quarter in self._quarters:
            if left is right:
                # A block is turned one left child at a time, which stays in the nearest cache.
                turned = quarter.swapaxes(0, 1).astype(rules.dtype, order="C")
                rules[:, left, right] = turned.swapaxes(0, 1)
            else:
                rules[:, left, right] = quarter


def lay_out(shape: Shape) -> tuple[BlockLayout, Ints]:
    """The layout, and the numbers of the nonterminals in it."""
    count, tag_count, sentences, positions, tables = shape
    _, root_weights, span_weights, mixed_weights, tag_weights, phrase_weights, end = shape.starts
    # The symbols are the helpers, the preterminals, the nonterminals, the same before their span's
    # weight if there is one, and the start.
    tags = range(2 * count * count, 2 * count * count + tag_count)
    phrases = range(tags.stop, tags.stop + count)
    start = phrases.stop + count * bool(tables)
    numbers = np.arange(start + 1, dtype=np.int32)
    helpers, weighed = numbers[: tags.start], numbers[phrases.start : phrases.stop]
    bare = numbers[start - count : start]
    before, after = helpers.reshape(2, -1)
    parents, siblings = np.repeat(bare, count), np.tile(weighed, count)
    words = np.arange(sentences * positions, dtype=np.int32)
    steps: list[Step] = [
        Pairs(parents, before, siblings, 2),
        Pairs(parents, siblings, after, 2),
        Block(bare, tags, tags, 1, tag_weights),
        Block(bare, phrases, phrases, 2, phrase_weights),
        Matrix(helpers, numbers[tags.start : tags.stop], mixed_weights),
    ]
    for label in range(count if tables else 0):
        table = span_weights + label % tables * sentences * (positions + 1) * positions
        steps.append(Lookup(weighed[[label]], bare[[label]], table, words, (0, positions, 1, 0)))
    owners = words // np.int32(positions)
    for label in range(count):
        table = root_weights + label * sentences
        steps.append(Lookup(numbers[start:], weighed[[label]], table, owners, (0, 1, 0, 0)))
    lexicon = Relation(
        np.arange(len(words) + 1, dtype=np.int64) * tag_count,
        np.tile(numbers[tags.start : tags.stop], len(words)),
    )
    no_rules = Unary(numbers[:0], numbers[:0], 0)
    symbols = SharedLayout(np.zeros(len(numbers), bool), start, lexicon, no_rules, end)
    return BlockLayout(symbols, tags.stop, range(tags.start, start + 1), steps, False), weighed
