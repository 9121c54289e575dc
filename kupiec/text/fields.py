"""Lines of fields as arrays, so that large files are read with no Python loop over their lines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import overload

import numpy as np

from kupiec.core.arrays import Bools, Indexes, Ints, Longs, offsets_of, ranges
from kupiec.text.splitter import split


@dataclass(eq=False)
class Fields(Sequence[list[str]]):
    """Row i holds the `words` that `codes[offsets[i]:offsets[i + 1]]` index."""

    words: list[str]
    codes: Ints
    offsets: Longs

    @classmethod
    def of(cls, text: str) -> "Fields":
        """A row for each line, split at ASCII white space."""
        return cls(*split(text.encode("utf-8", "surrogatepass")))

    @cached_property
    def lengths(self) -> Longs:
        """The number of fields in each row."""
        return np.diff(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, index: int) -> list[str]: ...

    @overload
    def __getitem__(self, index: slice) -> "Fields": ...

    def __getitem__(self, index: int | slice) -> "list[str] | Fields":
        if isinstance(index, slice):
            return self.take(np.arange(len(self))[index])
        row = range(len(self))[index]
        return self.texts(self.codes[self.offsets[row] : self.offsets[row + 1]])

    def __iter__(self) -> Iterator[list[str]]:
        offsets = self.offsets.tolist()
        return map(self.texts(self.codes).__getitem__, map(slice, offsets, offsets[1:]))

    def texts(self, codes: Indexes) -> list[str]:
        """The words that have these codes."""
        return [*map(self.words.__getitem__, codes.tolist())]

    def column(self, rows: Indexes, index: Indexes | int) -> Ints:
        """The code at this index of each of these rows."""
        codes: Ints = self.codes[self.offsets[rows] + index]
        return codes

    def take(
        self, rows: Indexes, start: Indexes | int = 0, stop: Indexes | None = None
    ) -> "Fields":
        """These rows, each cut down to its fields from `start` to `stop`."""
        lengths = (self.lengths[rows] if stop is None else stop) - start
        codes = self.codes[ranges(self.offsets[rows] + start, lengths)]
        return Fields(self.words, codes, offsets_of(lengths))

    def code_of(self, word: str) -> int:
        """The word's code, or -1 if it does not occur."""
        try:
            return self.words.index(word)
        except ValueError:
            return -1

    def starts_with(self, character: str) -> Bools:
        """Which words start with this character."""
        marked: Bools = self._initials == character
        return marked

    @cached_property
    def _initials(self) -> np.ndarray:
        return np.array(self.words, "U1")
