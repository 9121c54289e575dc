"""The grammar that is refined: a binarised treebank's symbols, rules and words."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import chain
from typing import Any

import numpy as np

from kupiec.core.arrays import Bools, Floats, Ints, offsets_of, sum_by
from kupiec.core.batch import Batch
from kupiec.core.tree import Tree
from kupiec.errors import CorpusError
from kupiec.grammar.formats.rules import Numbering
from kupiec.latent import binarize
from kupiec.latent.binarize import BARE, PHRASE, SHOWN, TAG, Link, Step, Symbol
from kupiec.latent.lexicon import Backoff, Entries, Lexicon
from kupiec.text.sentences import Record

ABSENT = -1


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Rule r is `rules[r]` = (parent, left or ABSENT, right), and was seen `counts[r]` times.

    Tags come first among the symbols, a unary rule's child before its parent, and the start last.
    Rules are sorted. A tree's *steps* are its nodes in preorder: a rule's number, or for a word the
    number of rules plus its row in the lexicon.
    """

    symbols: tuple[Symbol, ...]
    rules: Ints
    counts: Floats
    lexicon: Lexicon

    @property
    def probs(self) -> Floats:
        """The rules' relative frequencies."""
        parents = self.rules[:, 0]
        probs: Floats = self.counts / sum_by(parents, self.counts, len(self.symbols))[parents]
        return probs

    @property
    def shown(self) -> Bools:
        """Which symbols are nodes of the treebank's trees."""
        return np.array([kind in SHOWN for kind, _, _ in self.symbols])

    def encode(self, tree: Tree) -> tuple[Ints, Ints] | None:
        """The tree's steps and terminals, or None if it needs a rule or tag that is not here."""
        try:
            found = binarize.steps_of(tree, self.symbols[-1], self._descents)
            numbers = [self._numbers[step[0] if len(step) == 2 else step] for step in found]
        except (CorpusError, KeyError):
            return None
        steps = np.array(numbers, np.int32)
        is_word = np.array([len(step) == 2 for step in found])
        terminals = self.lexicon.terminals([step[1] for step in found if len(step) == 2])
        steps[is_word] = len(self.rules) + self.lexicon.rows[terminals, steps[is_word]]
        return (steps, terminals) if found[0][0] == self.symbols[-1] else None

    def tags_of(self, steps: Ints) -> Ints:
        """The tag of each word."""
        return self.lexicon.row_tags[steps[steps >= len(self.rules)] - len(self.rules)]

    def root(self, key: tuple[Ints, Sequence[str]]) -> Tree:
        """The tree that has these steps and words, in the treebank's own labels."""
        return binarize.tree_of([self._nodes[step] for step in key[0].tolist()], key[1])

    def text(self, key: tuple[Ints, Sequence[str]]) -> str:
        """Its `str`."""
        return str(self.root(key))

    @cached_property
    def _nodes(self) -> list[tuple[Symbol, int]]:
        symbols, tags = self.symbols, self.lexicon.row_tags.tolist()
        inner = [(symbols[parent], 1 + (left != ABSENT)) for parent, left, _ in self.rules.tolist()]
        return inner + [(symbols[tag], 0) for tag in tags]

    @cached_property
    def _named_rules(self) -> list[Step]:
        names = (*self.symbols, None)
        return [tuple(names[symbol] for symbol in rule) for rule in self.rules.tolist()]

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        """Of the symbols, and of the rules."""
        return {name: n for all in (self.symbols, self._named_rules) for n, name in enumerate(all)}

    @cached_property
    def _descents(self) -> set[Link]:
        return {
            (parent[1], child[1]) for parent, _, child in self._named_rules if child[2] > parent[2]
        }


def read_treebank(trees: Iterable[tuple[Tree, Record]], backoff: Backoff) -> tuple[Skeleton, Batch]:
    """The grammar of the trees, and their steps as the sentences of a batch."""
    located = [pair for pair in trees if pair[1].weight]
    if not located:
        raise CorpusError("there are no trees to learn from")
    start = binarize.start_of([tree for tree, _ in located])
    numbers: Any = Numbering()

    def encoded(tree: Tree, place: Record, descents: set[Link]) -> list[int]:
        try:
            return [numbers[step] for step in binarize.steps_of(tree, start, descents)]
        except CorpusError as error:
            raise CorpusError(f"{place.place}: {error}") from None

    uses = [encoded(*pair, set()) for pair in located]
    seen = Counter(chain.from_iterable(uses))
    links = {
        number: (step[0][1], step[2][1])
        for step, number in numbers.items()
        if step[1] is None and step[0][0] == step[2][0] == PHRASE
    }
    descents = binarize.cycle_closers({link: seen[number] for number, link in links.items()})
    closing = {number for number, link in links.items() if link in descents}
    for index, steps in enumerate(uses):
        if not closing.isdisjoint(steps):
            uses[index] = encoded(*located[index], descents)

    lengths = np.array([*map(len, uses)])
    flat = np.fromiter(chain.from_iterable(uses), np.int32)
    weights = np.array([place.weight for _, place in located])
    counts = sum_by(flat, np.repeat(weights, lengths), len(numbers)).tolist()
    counted = {step: count for step, count in zip(numbers, counts, strict=True) if count}
    skeleton, codes = _arranged(counted, start, backoff)
    steps_of = np.array([codes.get(step, ABSENT) for step in numbers], np.int32)
    return skeleton, Batch(steps_of[flat], offsets_of(lengths), weights)


def _arranged(
    counts: dict[Step, float], start: Symbol, backoff: Backoff
) -> tuple[Skeleton, dict[Step, int]]:
    """The grammar that has these counts, and the number of each step in it."""
    children: dict[Symbol, list[Symbol]] = {step[0]: [] for step in counts}
    for step in counts:
        if step[1] is None:
            children[step[0]].append(step[2])
    ordered = TopologicalSorter(children).static_order()
    symbols = sorted(ordered, key=lambda symbol: (symbol[0] not in (TAG, BARE), symbol == start))
    number: dict[Symbol | None, int] = {symbol: n for n, symbol in enumerate(symbols)}
    number[None] = ABSENT
    rules = sorted(([number[one] for one in step], step) for step in counts if len(step) == 3)
    emitted = sorted((step[1], number[step[0]], step) for step in counts if len(step) == 2)
    words = Numbering()
    entries = Entries(
        np.array([words[word] for word, _, _ in emitted], np.int32),
        np.array([tag for _, tag, _ in emitted], np.int32),
        np.array([counts[step] for _, _, step in emitted]),
    )
    lexicon = Lexicon(list(words), entries, backoff)
    codes = {step: code for code, (_, step) in enumerate(rules)}
    codes |= {
        step: code for code, (*_, step) in enumerate(emitted, len(rules) + lexicon.first_entry)
    }
    table = np.array([rule for rule, _ in rules], np.int32)
    seen = np.array([counts[step] for _, step in rules])
    return Skeleton(tuple(symbols), table, seen, lexicon), codes
