"""Sentences as the engine takes them."""

from dataclasses import dataclass

import numpy as np

from kupiec.core.arrays import Floats, Indexes, Ints, Longs, take_runs

UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Batch:
    """Sentence s is `tokens[offsets[s]:offsets[s + 1]]`, as terminal indexes or `UNKNOWN`.

    Its counts are multiplied by `weights[s]`. Its brackets, if the batch has any, are the rows
    `brackets[bracket_offsets[s]:bracket_offsets[s + 1]]`, each (start, end) with end exclusive.
    """

    tokens: Ints
    offsets: Longs
    weights: Floats
    brackets: Ints | None = None
    bracket_offsets: Longs | None = None

    @classmethod
    def single(cls, tokens: Ints) -> "Batch":
        """A batch of one sentence."""
        return cls(tokens, np.array([0, len(tokens)], np.int64), np.ones(1))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def lengths(self) -> Longs:
        """The length of each sentence."""
        return np.diff(self.offsets)

    @property
    def bracket_counts(self) -> Longs:
        """How many brackets each sentence has."""
        if self.bracket_offsets is None:
            return np.zeros(len(self), np.int64)
        return np.diff(self.bracket_offsets)

    def take(self, chosen: Indexes) -> "Batch":
        """The chosen sentences, in the order given."""
        positions, offsets = take_runs(self.offsets, chosen)
        if self.brackets is None or self.bracket_offsets is None:
            return Batch(self.tokens[positions], offsets, self.weights[chosen])
        rows, row_offsets = take_runs(self.bracket_offsets, chosen)
        return Batch(
            self.tokens[positions], offsets, self.weights[chosen], self.brackets[rows], row_offsets
        )
