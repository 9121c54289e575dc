"""What tags emit: the treebank's words, and classes of spellings in place of all other words.

Words and classes form a tree, in which a word hangs from its narrowest class, and a class has the
counts of the rare words under it. Each node's distributions lean on those of its parent. A terminal
t (a word, or a new word of some class) has the weight

    P(t | tag, x) = mass(t) P(tag | t) P(x | tag, t) / (the sum of that over all t)

for subcategory x. Only the last factor is learned by EM. It has a *row* for each node and tag that
were seen together; any other pair takes the row of the nearest node above.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Ints, sum_by
from kupiec.core.batch import Batch
from kupiec.engine.latent.estimation import estimate_emissions
from kupiec.latent.spelling import WordClass, classes_of
from kupiec.text.sentences import Record
from kupiec.text.vocabulary import Vocabulary


class Backoff(NamedTuple):
    """How much words lean on classes. A model's file has these, so defaults may change."""

    rare: float = 10  # Words seen at most this often teach the classes, each as one example.
    members: float = 3  # A class needs this many rare words.
    ending: float = 4  # The longest ending, in characters.
    word_tags: float = 0.5  # Examples that the parent's P(tag) is worth to a word,
    class_tags: float = 4  # and to a class.
    word_subcategories: float = 1  # The same for P(x | tag).
    class_subcategories: float = 8
    least: float = 1e-4  # A tag that is less likely than this, and was not seen, is ruled out.
    smoothing: float = 0.1  # The share of a subcategory's emissions that is its tag's mean.


class Entries(NamedTuple):
    """Word `words[e]` was seen `counts[e]` times under `tags[e]`. Sorted by word, then by tag."""

    words: Ints
    tags: Ints
    counts: Floats


class Lexicon:
    """Its nodes are its terminals: the classes, widest first, and then the words."""

    def __init__(self, words: Sequence[str], entries: Entries, backoff: Backoff) -> None:
        self.words, self.entries, self.backoff = tuple(words), entries, backoff
        self.tag_count = int(entries.tags.max()) + 1
        seen = sum_by(entries.words, entries.counts, len(words))
        is_rare = seen <= max(backoff.rare, seen.min())
        parents, levels = self._arrange(is_rare.tolist())
        first_word = len(self.classes)
        counts = np.zeros((len(parents), self.tag_count))
        counts[first_word + entries.words, entries.tags] = entries.counts
        carried = np.append(np.ones(first_word), is_rare / seen)
        for level in levels[:0:-1]:
            np.add.at(counts, parents[level], carried[level, None] * counts[level])
        # New words are taken to be as common, and of the same classes, as those seen least.
        newcomers = sum_by(
            parents[first_word:], (seen <= max(1, seen.min())).astype(np.float64), first_word
        )
        self.masses = np.append(newcomers + 0.1, seen)
        self.joint = self.masses[:, None] * self._tag_probs(counts, parents, levels)
        self._lay_out_rows(counts > 0, parents, levels, carried)

    def _arrange(self, is_rare: list[bool]) -> tuple[Ints, list[slice]]:
        """Choose the classes. Gives each node's parent, and the nodes by level, with words last."""
        chains = [classes_of(word, int(self.backoff.ending)) for word in self.words]
        members = Counter(
            one for chain, r in zip(chains, is_rare, strict=True) if r for one in chain
        )
        kept = [one for one, count in members.items() if count >= self.backoff.members or not one]
        kept.sort(key=lambda one: (_depth(one), one))
        self.classes = {one: number for number, one in enumerate(kept)}
        parents = [self.classes[_wider(one)] for one in kept] + [*map(self._narrowest, chains)]
        depths = [*map(_depth, kept)]
        bounds = [*np.searchsorted(depths, range(depths[-1] + 2)).tolist(), len(parents)]
        return np.array(parents, np.int32), [*map(slice, bounds, bounds[1:])]

    def _narrowest(self, chain: list[WordClass]) -> int:
        return next(self.classes[one] for one in reversed(chain) if one in self.classes)

    def _tag_probs(self, counts: Floats, parents: Ints, levels: list[slice]) -> Floats:
        probs = counts.copy()
        probs[0] /= probs[0].sum()
        for level in levels[1:]:
            strength = self.backoff.word_tags if level is levels[-1] else self.backoff.class_tags
            probs[level] += strength * probs[parents[level]]
            probs[level] /= probs[level].sum(axis=1, keepdims=True)
        least = np.minimum(self.backoff.least, probs.max(axis=1, keepdims=True))
        probs[(probs < least) & (counts == 0)] = 0
        return probs

    def _lay_out_rows(self, seen: Any, parents: Ints, levels: list[slice], carried: Floats) -> None:
        """The first rows are the tags' own, for all their words. The last are the entries."""
        tops = np.arange(self.tag_count, dtype=np.int32)
        nodes, tags = np.nonzero(seen)
        self.rows = np.empty(seen.shape, np.int32)
        self.rows[nodes, tags] = self.tag_count + np.arange(len(nodes))
        self.rows[0] = np.where(seen[0], self.rows[0], tops)
        for level in levels[1:]:
            self.rows[level] = np.where(seen[level], self.rows[level], self.rows[parents[level]])
        above = np.where(nodes == 0, tags, self.rows[parents[nodes], tags])
        self.row_tags = np.append(tops, tags).astype(np.int32)
        self.first_entry = len(self.row_tags) - len(self.entries.tags)
        strengths = np.full(len(self.row_tags), float(self.backoff.class_subcategories))
        strengths[self.first_entry :] = self.backoff.word_subcategories
        self._tree = (
            np.append(np.full(self.tag_count, -1), above).astype(np.int32),
            np.append(np.zeros(self.tag_count), carried[nodes]),
            strengths,
            sum_by(self.rows.ravel(), self.joint.ravel(), len(self.row_tags)),
        )

    def emissions(self, sizes: Ints, counts: Floats) -> Floats:
        """[row, x], from the entries' counts. Times `joint[t, tag]`, it is P(t | tag, x)."""
        return estimate_emissions(sizes, self.row_tags, *self._tree, counts, self.backoff.smoothing)

    @cached_property
    def coarse(self) -> Floats:
        """[t, tag]: P(t | tag) / P(t), without subcategories. Products of these stay near 1."""
        shares = self.joint.sum(axis=0) / self.joint.sum()
        ratios: Floats = self.joint / self.masses[:, None] / shares
        return ratios

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """The words, and then one terminal for all others."""
        unknown = "<unk>"
        while unknown in self.words:
            unknown += "_"
        return Vocabulary((*self.words, unknown), unknown=unknown)

    def terminals(self, tokens: Sequence[str]) -> Ints:
        """Each token as itself, or else in lower case if it only starts a capital, or its class."""
        ids = self.vocabulary.ids(tokens) + np.int32(len(self.classes))
        for place in np.flatnonzero(ids == len(self.masses)).tolist():
            ids[place] = self._unseen(unicodedata.normalize("NFC", tokens[place]))
        return ids

    def _unseen(self, token: str) -> int:
        if token[1:].islower():
            known = int(self.vocabulary.ids([token.lower()])[0])
            if known < len(self.words):
                return len(self.classes) + known
        return self._narrowest(classes_of(token, int(self.backoff.ending)))


class Spellings(Vocabulary):
    """Encodes sentences as a lexicon's `terminals`, for the exact engine."""

    def __init__(self, lexicon: Lexicon) -> None:
        super().__init__(())
        self._lexicon = lexicon

    def encode(self, records: Iterable[Record]) -> Batch:
        """The sentences as arrays."""
        records = list(records)
        tokens = self._lexicon.terminals([token for one in records for token in one.tokens])
        return replace(self._lexicon.vocabulary.encode(records), tokens=tokens)


def _depth(one: WordClass) -> int:
    return len(one) if len(one) < 2 else 1 + len(one[1])


def _wider(one: WordClass) -> WordClass:
    return (one[0], one[1][1:]) if _depth(one) > 2 else one[:-1]
