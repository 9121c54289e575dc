"""A set of n-grams as a trie: where they occur in sentences, and the automaton that counts them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kupiec.core.arrays import Floats, Indexes, Ints, Longs, offsets_of, ranges, sum_by, take_runs
from kupiec.core.batch import Batch

ABSENT = -1
MAX_ORDER = 100
MAX_LISTED = 250_000


def can_list(order: int, vocabulary: int) -> bool:
    """Whether there are few enough n-grams of an order to give every one an alpha."""
    return order == 1 or bool(vocabulary**order <= MAX_LISTED)


@dataclass(frozen=True, eq=False)
class Automaton:
    """Reading word w in state s leads to `moves[s, w]`. It starts in state 0, and may end anywhere.

    `completed[k, s, w]` is the n-gram of k + 1 words that the move completes, or `ABSENT`.
    """

    moves: Longs
    completed: Ints


class NgramTrie:
    """N-gram g is `tokens[offsets[g]:offsets[g + 1]]`; they are distinct, and not empty.

    Nodes are numbered level by level from the root, 0, so that the children of a node are
    `range(first_child[node], first_child[node + 1])`, sorted by their `words`.
    """

    def __init__(self, tokens: Ints, offsets: Longs, vocabulary: int) -> None:
        self.tokens, self.offsets, self.vocabulary = tokens, offsets, vocabulary
        lengths = np.diff(offsets)
        self.order = int(lengths.max(initial=0))
        self._node_of = np.zeros(len(lengths), np.int64)
        levels = [np.array([-1])]
        for depth in range(self.order):
            longer = np.flatnonzero(lengths > depth)
            keys = self._node_of[longer] * vocabulary + tokens[offsets[longer] + depth]
            level, places = np.unique(keys, return_inverse=True)
            self._node_of[longer] = sum(map(len, levels)) + places
            levels.append(level)
        self._keys = np.concatenate(levels)  # parent * vocabulary + word, ascending
        self._level_offsets = offsets_of(np.array([len(level) for level in levels]))
        self._parents, self.words = np.divmod(self._keys, max(vocabulary, 1))
        self.first_child = np.searchsorted(self._parents, np.arange(len(self._keys) + 1))
        # Index ABSENT finds the extra entry at the end.
        self._ngram_at = np.full(len(self._keys) + 1, ABSENT, np.int32)
        self._ngram_at[self._node_of] = np.arange(len(lengths))

    @classmethod
    def from_rows(cls, rows: Indexes, vocabulary: int) -> Self:
        """N-grams of one length, a row each."""
        offsets = np.arange(len(rows) + 1) * rows.shape[1]
        return cls(rows.astype(np.int32).ravel(), offsets, vocabulary)

    @classmethod
    def from_lists(cls, ngrams: Sequence[Sequence[int]], vocabulary: int) -> Self:
        """N-grams of any lengths."""
        tokens = np.array([word for ngram in ngrams for word in ngram], np.int32)
        return cls(tokens, offsets_of(np.array(list(map(len, ngrams)), np.int64)), vocabulary)

    @classmethod
    def complete(cls, order: int, vocabulary: int) -> Self:
        """Every n-gram of one length."""
        places = vocabulary ** np.arange(order - 1, -1, -1)
        rows = np.arange(vocabulary**order)[:, None] // places % max(vocabulary, 1)
        return cls.from_rows(rows, vocabulary)

    @classmethod
    def seen(cls, batch: Batch, order: int, vocabulary: int) -> Self:
        """The n-grams of one length that occur in the sentences."""
        starts = ranges(batch.offsets[:-1], np.maximum(batch.lengths - order + 1, 0))
        rows = batch.tokens[starts[:, None] + np.arange(order)]
        return cls.from_rows(np.unique(rows, axis=0), vocabulary)

    def __len__(self) -> int:
        return len(self._node_of)

    @property
    def states(self) -> int:
        """The size of the automaton: the root, and each proper prefix of an n-gram."""
        return max(1, int(np.count_nonzero(np.diff(self.first_child))))

    def node_values(self, values: Floats) -> Floats:
        """Each n-gram's value at its node, and 0 at the other nodes."""
        return sum_by(self._node_of, values, len(self._keys))

    def child(self, nodes: Longs, words: Indexes) -> Longs:
        """The node that each word leads to. Absent nodes and unknown words lead to `ABSENT`."""
        keys = nodes * self.vocabulary + words
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where((self._keys[places] == keys) & (nodes >= 0) & (words >= 0), places, ABSENT)

    def ngram_at(self, nodes: Longs) -> Ints:
        """The n-gram that ends at each node, or `ABSENT`."""
        return self._ngram_at[nodes]

    def find(self, other: "NgramTrie") -> Ints:
        """Each of another trie's n-grams as one of ours, or `ABSENT`."""
        nodes = np.zeros(len(other._keys), np.int64)
        for level in other._levels():
            nodes[level] = self.child(nodes[other._parents[level]], other.words[level])
        return self.ngram_at(nodes[other._node_of])

    def values_for(self, other: "NgramTrie", values: Floats) -> Floats:
        """Our n-grams' values in the order of another trie's, with 0 for those that we lack."""
        return np.append(values, 0.0)[self.find(other)]

    def union(self, other: "NgramTrie") -> "NgramTrie":
        """Our n-grams, then those of the other trie that we lack."""
        positions, offsets = take_runs(other.offsets, np.flatnonzero(self.find(other) == ABSENT))
        tokens = np.append(self.tokens, other.tokens[positions])
        offsets = np.append(self.offsets, len(self.tokens) + offsets[1:])
        return NgramTrie(tokens, offsets, self.vocabulary)

    def occurrences(self, tokens: Ints, offsets: Longs) -> tuple[Longs, Ints]:
        """The sentence and the n-gram of each occurrence."""
        sentences = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        places, nodes = np.arange(len(tokens)), np.zeros(len(tokens), np.int64)
        owners, ngrams = [sentences[:0]], [tokens[:0]]
        for _ in range(self.order):
            nodes = self.child(nodes, tokens[places])
            found = self.ngram_at(nodes)
            owners.append(sentences[found != ABSENT])
            ngrams.append(found[found != ABSENT])
            going = (nodes != ABSENT) & (places + 1 < offsets[sentences + 1])
            places, nodes, sentences = places[going] + 1, nodes[going], sentences[going]
        return np.concatenate(owners), np.concatenate(ngrams)

    def sums(self, batch: Batch, values: Floats) -> Floats:
        """For each sentence, the sum of the values of the n-grams in it."""
        sentences, ngrams = self.occurrences(batch.tokens, batch.offsets)
        return sum_by(sentences, values[ngrams], len(batch))

    def counts(self, batch: Batch) -> Floats:
        """How often each n-gram occurs, with sentences counted by their weights."""
        sentences, ngrams = self.occurrences(batch.tokens, batch.offsets)
        return sum_by(ngrams, batch.weights[sentences], len(self))

    def automaton(self) -> Automaton:
        """Aho and Corasick's automaton. A state is the longest suffix that may yet be extended."""
        is_state = np.diff(self.first_child) > 0
        is_state[0] = True
        state_of = np.append(np.where(is_state, np.cumsum(is_state) - 1, ABSENT), ABSENT)
        moves = np.zeros((self.states, self.vocabulary), np.int64)
        completed = np.full((self.order, *moves.shape), ABSENT, np.int32)
        shorter = np.zeros(self.states, np.int64)  # The longest proper suffix that is a state.
        for depth, level in enumerate(self._levels()):
            # The moves out of this level's parents: their suffix's, except along the trie.
            sources, words = state_of[self._parents[level]], self.words[level]
            states, targets = np.unique(sources), state_of[level]
            moves[states] = moves[shorter[states]]
            completed[:, states] = completed[:, shorter[states]]
            completed[depth, sources, words] = self._ngram_at[level]
            onward = targets != ABSENT
            shorter[targets[onward]] = moves[sources[onward], words[onward]]
            moves[sources[onward], words[onward]] = targets[onward]
        return Automaton(moves, completed)

    def _levels(self) -> Iterator[slice]:
        for depth in range(1, self.order + 1):
            yield slice(self._level_offsets[depth], self._level_offsets[depth + 1])
