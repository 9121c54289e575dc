"""Sentences as readers give them, and the readers of one sentence a line and of brackets."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Longs
from kupiec.core.tree import Tree, spans_of
from kupiec.errors import CorpusError, located
from kupiec.text import penn, treebanks
from kupiec.text.decoding import SPACE, lines_of, peek, shorten
from kupiec.text.fields import Fields
from kupiec.text.numbers import read_numbers

Brackets = tuple[tuple[int, int], ...]

BLOCK_TOKENS = 1 << 18


@dataclass(frozen=True)
class Reading:
    """A corpus file's name and first lines, and the options of `read_corpus` for it."""

    source: str
    head: list[str]
    chars: bool = False
    counts: bool = False
    tags: bool = False
    column: str | None = None

    @cached_property
    def filled(self) -> list[str]:
        """The lines of the head that are not blank, trimmed."""
        return [text for line in self.head if (text := line.strip(SPACE))]

    @property
    def suffix(self) -> str:
        """The name's ending in lower case, before that of any compression."""
        match = re.search(r"(\.\w+?)(?:\.gz|\.bz2|\.xz)?$", self.source.lower())
        return match[1] if match else ""

    def with_column(self, column: str) -> "Reading":
        """The same, for this column."""
        return replace(self, column=column)


class Record(NamedTuple):
    """A sentence and where it stands. With no `source`, `line` counts sentences from 1."""

    tokens: Sequence[str]
    weight: float = 1.0
    brackets: Brackets = ()
    source: str | None = None
    line: int = 1

    @property
    def place(self) -> str:
        """`file, line 3`, or `sentence 3`."""
        return f"{self.source}, line {self.line}" if self.source else f"sentence {self.line}"


@dataclass(frozen=True, eq=False)
class SentenceBlock:
    """Consecutive sentences of one source, as columns. Empty weights or brackets mean none.

    Where each sentence has a line to itself, `extent` is all the lines read, blank ones included.
    """

    source: str | None
    sentences: Sequence[Sequence[str]] = ()
    lines: Sequence[int] = ()
    weights: Sequence[float] = ()
    brackets: Sequence[Brackets] = ()
    extent: range | None = None

    @classmethod
    def of(
        cls, records: Sequence[Record], source: str | None, extent: range | None = None
    ) -> "SentenceBlock":
        """These records as columns."""
        sentences = [record.tokens for record in records]
        lines = [record.line for record in records]
        weights = [record.weight for record in records]
        return cls(
            source, sentences, lines, weights, [record.brackets for record in records], extent
        )

    @property
    def lengths(self) -> Longs:
        """The number of tokens in each sentence."""
        if isinstance(self.sentences, Fields):
            return self.sentences.lengths
        return np.fromiter(map(len, self.sentences), np.int64, len(self))

    def __len__(self) -> int:
        return len(self.sentences)

    def __iter__(self) -> Iterator[Record]:
        weights, brackets = self.weights or repeat(1.0), self.brackets or repeat(())
        return map(Record, self.sentences, weights, brackets, repeat(self.source), self.lines)

    def __getitem__(self, index: int) -> Record:
        weight = self.weights[index] if self.weights else 1.0
        brackets = self.brackets[index] if self.brackets else ()
        return Record(self.sentences[index], weight, brackets, self.source, self.lines[index])


def places_of(records: Iterable[Record]) -> Iterator[str]:
    """Each record's place, without the file's name where the one before has given it."""
    previous = None
    for record in records:
        yield f"line {record.line}" if previous and record.source == previous else record.place
        previous = record.source


def gather(records: Iterable[Record]) -> Iterator[SentenceBlock]:
    """Records as blocks."""
    held: list[Record] = []
    size = 0
    for record in records:
        if held and (size >= BLOCK_TOKENS or record.source != held[0].source):
            yield SentenceBlock.of(held, held[0].source)
            held, size = [], 0
        held.append(record)
        size += len(record.tokens) + 1
    if held:
        yield SentenceBlock.of(held, held[0].source)


def brackets_of(tree: Tree) -> Brackets:
    """The distinct spans of a tree that could be crossed: not one word, and not all of them."""
    spans = spans_of(tree)
    return _crossable([(start, end) for _, start, end in spans], spans[-1][2])


def read_plain(chunks: Iterable[str], how: Reading) -> Iterator[SentenceBlock]:
    """One sentence a line, perhaps after its count."""
    line, source, counts = 1, how.source, how.counts
    for chunk in chunks:
        fields = Fields.of(chunk)
        rows = np.flatnonzero(fields.lengths)
        lines, weights = rows + line, []
        if counts:
            texts = fields.texts(fields.column(rows, 0))
            weights = read_numbers(texts, read_count, source, lines).tolist()
        words = fields.take(rows, int(counts)) if counts or len(rows) < len(fields) else fields
        sentences = [*map(characters, words)] if how.chars else words
        yield SentenceBlock(
            source, sentences, lines.tolist(), weights, (), range(line, line + len(fields))
        )
        line += len(fields)


def read_bracketed(
    chunks: Iterable[str], source: str, *, labelled: bool, tags: bool, counts: bool
) -> Iterator[SentenceBlock]:
    """A sentence a line with any of its spans in brackets, or trees over several lines."""
    held: list[Record] = []
    size, aligned, start, stop = 0, True, 1, 1
    head, chunks = peek(chunks)
    lines = lines_of(chunks)
    if labelled and (treebank := treebanks.as_treebank(head, counts)):
        lines = treebanks.without_remarks(lines, treebank[0])
    for entry in penn.entries(lines, source):
        tokens, line, last_line, _ = entry
        weight = read_count(tokens.pop(0), source, line) if counts and tokens else None
        if last_line > line and (tokens[0] != "(" or tokens[-1] != ")"):
            cause = "a '(' is not closed on its line, and only a whole tree may run over several"
            raise CorpusError(located(cause, source, line))
        blank = not tokens and weight is None
        found = [] if blank else penn.yields(entry, source, labelled=labelled, tags=tags)
        for words, spans in found:
            brackets = _crossable(spans, len(words))
            held.append(Record(words, 1.0 if weight is None else weight, brackets, source, line))
            size += len(words) + 1
        aligned, stop = aligned and line == last_line and len(found) <= 1, last_line + 1
        if size >= BLOCK_TOKENS:
            yield SentenceBlock.of(held, source, range(start, stop) if aligned else None)
            held, size, start = [], 0, stop
    yield SentenceBlock.of(held, source, range(start, stop) if aligned else None)


def _crossable(spans: list[tuple[int, int]], length: int) -> Brackets:
    return tuple(sorted({span for span in spans if 1 < span[1] - span[0] < length}))


def characters(words: list[str]) -> list[str]:
    """The words' letters, composed first so that a letter and its accent are one token."""
    return list(unicodedata.normalize("NFC", "".join(words)))


def read_count(text: str, source: str | None, line: int) -> float:
    """A sentence's weight."""
    try:
        count = float(text)
    except ValueError:
        count = math.nan
    if not 0 <= count < math.inf or "_" in text:
        cause = f"the line should start with a count (a number, 0 or more), not {shorten(text)}"
        raise CorpusError(located(cause, source, line))
    return count
