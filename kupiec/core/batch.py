"""Sentences as the engine takes them.

A batch is a weight for each sentence, and the ragged columns that `_COLUMNS` lists. Taking,
joining, keys, digests and bytes all go by that list, so a new column is two fields and one entry.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kupiec.core.arrays import Floats, Indexes, Ints, Longs, narrowed, offsets_of, ranges, take_runs
from kupiec.core.packing import digest

UNKNOWN = -1
ANY = -2  # As a choice: every terminal.


class _Column(NamedTuple):
    """The names of a field with some rows for each sentence, and of the field of its offsets."""

    values: str
    offsets: str
    dtype: type[np.generic]


_TOKENS = _Column("tokens", "offsets", np.int32)
_BRACKETS = _Column("brackets", "bracket_offsets", np.int32)
_CHOICES = _Column("choices", "choice_offsets", np.int32)
_CHOICE_WEIGHTS = _Column("choice_weights", "choice_offsets", np.float64)
_COLUMNS = (_TOKENS, _BRACKETS, _CHOICES, _CHOICE_WEIGHTS)
# Checkpoints hold digests. Any later column is left out of one while it has no rows.
_ALWAYS_DIGESTED = 2


@dataclass(frozen=True, eq=False)
class Batch:
    """Sentence s is `tokens[offsets[s]:offsets[s + 1]]`, as terminal indexes or `UNKNOWN`.

    Its counts are multiplied by `weights[s]`. Its brackets, if the batch has any, are the rows
    `brackets[bracket_offsets[s]:bracket_offsets[s + 1]]`, each (start, end) with end exclusive.

    A token below `UNKNOWN` is soft: the weighted sum of the next `choices_in(token)` choices, each
    a terminal, `UNKNOWN` or `ANY`. Those of sentence s start at `choice_offsets[s]`. The number of
    terminals plus r is a choice in sums: the word of the lexical rule r, made by that rule alone.
    """

    tokens: Ints
    offsets: Longs
    weights: Floats
    brackets: Ints | None = None
    bracket_offsets: Longs | None = None
    choices: Ints | None = None
    choice_weights: Floats | None = None
    choice_offsets: Longs | None = None

    @classmethod
    def single(cls, tokens: "Single") -> "Batch":
        """A batch of one sentence, unless it is one already."""
        if isinstance(tokens, Batch):
            return tokens
        return cls(tokens, np.array([0, len(tokens)], np.int64), np.array([1.0]))

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        """The sentences of one or more batches, in order."""
        fields: dict[str, Any] = {}
        for column in _COLUMNS:
            rows = [values for part in parts if len(values := part._rows(column))]
            if rows or column is _TOKENS:
                fields[column.values] = np.concatenate(rows or [parts[0].tokens])
                counts = [part._counts(column) for part in parts]
                fields[column.offsets] = offsets_of(np.concatenate(counts))
        return cls(weights=np.concatenate([part.weights for part in parts]), **fields)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Batch":
        """The inverse of `to_arrays`. Other entries are ignored."""
        fields = {}
        for column in _COLUMNS:
            if column.values in arrays:
                fields[column.values] = arrays[column.values].astype(column.dtype)
                counts = arrays[f"{column.values} in each"]
                fields[column.offsets] = offsets_of(counts.astype(np.int64))
        return cls(weights=arrays["weights"], **fields)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def lengths(self) -> Longs:
        """The length of each sentence."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def bracket_counts(self) -> Longs:
        """How many brackets each sentence has."""
        return self._counts(_BRACKETS)

    @property
    def is_soft(self) -> bool:
        """Has any sentence a soft token?"""
        return self.choices is not None and len(self.choices) > 0

    @property
    def choice_counts(self) -> Longs:
        """How many choices each sentence has, in all its soft tokens."""
        return self._counts(_CHOICES)

    def take(self, chosen: Indexes) -> "Batch":
        """The chosen sentences, in the order given. A single one shares this batch's arrays."""
        fields: dict[str, Any] = {}
        for column, values, offsets in self._present():
            rows, fields[column.offsets] = _rows_of(offsets, chosen)
            fields[column.values] = values[rows]
        return type(self)(weights=self.weights[chosen], **fields)

    def scattered(
        self,
        whole: NDArray[Any] | None,
        chosen: Indexes,
        rows: NDArray[Any],
        blank: float = 0,
        by_choice: bool = False,
    ) -> NDArray[Any]:
        """`whole`, which has a row for each token or choice, with these for the chosen sentences.

        None stands for an array of blanks. A batch of one sentence takes the rows as they are.
        """
        if len(self) == len(chosen) == 1:
            return rows
        offsets = offsets_of(self.choice_counts) if by_choice else self.offsets
        if whole is None:
            whole = np.full((offsets[-1], *rows.shape[1:]), blank, rows.dtype)
        whole[_rows_of(offsets, chosen)[0]] = rows
        return whole

    def spelled_out(self, terminals: int) -> "Batch":
        """The same sentences, with a choice for each of so many terminals in place of `ANY`."""
        if self.choices is None or self.choice_weights is None or not terminals:
            return self
        sizes = np.where(self.choices == ANY, terminals, 1)
        places = offsets_of(sizes)
        counts = np.diff(places[offsets_of(choices_in(self.tokens))])
        return replace(
            self,
            tokens=np.where(counts > 0, soft_tokens(counts), self.tokens),
            choices=ranges(np.where(self.choices == ANY, 0, self.choices), sizes).astype(np.int32),
            choice_weights=np.repeat(self.choice_weights, sizes),
            choice_offsets=places[self.choice_offsets],
        )

    def sentence_keys(self) -> list[Any]:
        """A hashable for each sentence. In any batch, those that differ only in weight have one."""
        keys: list[Any] = _runs(self.tokens, self.offsets)
        for column, values, offsets in self._present():
            if column is not _TOKENS:
                pairs = zip(keys, _runs(values, offsets), strict=True)
                keys = [(key, column.values, run) if run else key for key, run in pairs]
        return keys

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The fields in their smallest types, for `packing.pack` to make bytes of."""
        arrays: dict[str, NDArray[Any]] = {"weights": self.weights}
        for column, values, offsets in self._present():
            arrays[column.values] = narrowed(values) if values.dtype.kind == "i" else values
            arrays[f"{column.values} in each"] = narrowed(np.diff(offsets))
        return arrays

    def _present(self) -> Iterator[tuple[_Column, NDArray[Any], Longs]]:
        for column in _COLUMNS:
            if (values := getattr(self, column.values)) is not None:
                yield column, values, getattr(self, column.offsets)

    def _rows(self, column: _Column) -> NDArray[Any]:
        values: NDArray[Any] | None = getattr(self, column.values)
        return np.zeros(0, column.dtype) if values is None else values

    def _counts(self, column: _Column) -> Longs:
        offsets: Longs | None = getattr(self, column.offsets)
        return np.zeros(len(self), np.int64) if offsets is None else np.diff(offsets)


Single = Ints | Batch  # One sentence: its terminals, or a batch of it alone.


def soft_tokens(choices: Indexes) -> Ints:
    """The soft tokens that have so many choices, which is at least one."""
    return (UNKNOWN - choices).astype(np.int32)


def choices_in(tokens: Ints) -> Ints:
    """How many choices each token has; a certain one has none."""
    return np.maximum(UNKNOWN - tokens, 0)


class BatchDigest:
    """A fingerprint of some sentences and all their fields, however they are cut into batches."""

    def __init__(self) -> None:
        self._weights = hashlib.sha256()
        self._columns = {column: (hashlib.sha256(), hashlib.sha256()) for column in _COLUMNS}
        self._used = set(_COLUMNS[:_ALWAYS_DIGESTED])

    def add(self, batch: Batch) -> None:
        """Take in the next sentences."""
        self._weights.update(_portable(batch.weights))
        for column, (of_rows, of_counts) in self._columns.items():
            rows = batch._rows(column)
            of_rows.update(_portable(rows))
            of_counts.update(_portable(batch._counts(column)))
            if len(rows):
                self._used.add(column)

    def __str__(self) -> str:
        parts = [part for key, pair in self._columns.items() if key in self._used for part in pair]
        parts.insert(2, self._weights)
        return digest(parts=[part.hexdigest() for part in parts])


def _rows_of(offsets: Longs, chosen: Indexes) -> tuple[Longs | slice, Longs]:
    """`take_runs`, with no array of positions for one sentence, which may be very long."""
    if len(chosen) != 1:
        return take_runs(offsets, chosen)
    start, end = offsets[chosen[0]], offsets[chosen[0] + 1]
    return slice(start, end), np.array([0, end - start], np.int64)


def _portable(values: NDArray[Any]) -> bytes:
    return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()


def _runs(values: NDArray[Any], offsets: Longs) -> list[bytes]:
    data, row_size = values.tobytes(), values[:1].nbytes
    return [data[start:end] for start, end in pairwise((offsets * row_size).tolist())]
