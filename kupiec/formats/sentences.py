"""Readers of corpus files: one sentence a line, FASTA, and brackets."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, repeat
from typing import NamedTuple

from kupiec.errors import CorpusError, KupiecError, located
from kupiec.formats import penn
from kupiec.formats.text import SPACE, shorten, split_lines, split_rows, split_tokens
from kupiec.tree import Tree, spans_of

Brackets = tuple[tuple[int, int], ...]

BLOCK_TOKENS = 1 << 18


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


@dataclass
class Block:
    """Consecutive sentences of one source, as columns. Empty weights or brackets mean none.

    Where each sentence has a line to itself, `extent` is all the lines read, blank ones included.
    """

    source: str | None
    sentences: list[Sequence[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    brackets: list[Brackets] = field(default_factory=list)
    extent: range | None = None

    def __len__(self) -> int:
        return len(self.sentences)

    def __iter__(self) -> Iterator[Record]:
        weights, brackets = self.weights or repeat(1.0), self.brackets or repeat(())
        return map(Record, self.sentences, weights, brackets, repeat(self.source), self.lines)

    def __getitem__(self, index: int) -> Record:
        weight = self.weights[index] if self.weights else 1.0
        brackets = self.brackets[index] if self.brackets else ()
        return Record(self.sentences[index], weight, brackets, self.source, self.lines[index])


def gather(records: Iterable[Record]) -> Iterator[Block]:
    """Records as blocks."""
    block, size = Block(None), 0
    for tokens, weight, brackets, source, line in records:
        if size >= BLOCK_TOKENS or source != block.source:
            if block:
                yield block
            block, size = Block(source), 0
        block.sentences.append(tokens)
        block.lines.append(line)
        block.weights.append(weight)
        block.brackets.append(brackets)
        size += len(tokens) + 1
    if block:
        yield block


def brackets_of(tree: Tree) -> Brackets:
    """The distinct spans of a tree that could be crossed: not one word, and not all of them."""
    spans = spans_of(tree)
    length = spans[-1][2]
    return tuple(sorted({(start, end) for _, start, end in spans if 1 < end - start < length}))


def read_plain(chunks: Iterable[str], source: str, *, chars: bool, counts: bool) -> Iterator[Block]:
    """One sentence a line, perhaps after its count."""
    line = 1
    for chunk in chunks:
        rows = split_rows(chunk)
        extent = range(line, line + len(rows))
        line = extent.stop
        lines, rows = list(compress(extent, rows)), list(filter(None, rows))
        weights = []
        if counts:
            weights = [_count(row.pop(0), source, at) for row, at in zip(rows, lines, strict=True)]
        if chars:
            rows = [_characters(row) for row in rows]
        yield Block(source, list(rows), lines, weights, extent=extent)


def read_fasta(chunks: Iterable[str], source: str) -> Iterator[Block]:
    """A sentence of single letters after each `>` header."""
    return gather(_fasta_records(chain.from_iterable(map(split_lines, chunks)), source))


def read_bracketed(
    chunks: Iterable[str], source: str, *, labelled: bool, tags: bool, counts: bool
) -> Iterator[Block]:
    """A sentence a line with any of its spans in brackets, or trees over several lines."""
    block, size, aligned, start, stop = Block(source), 0, True, 1, 1
    for tokens, line, last_line in penn.entries(
        chain.from_iterable(map(split_lines, chunks)), source
    ):
        aligned, stop = aligned and line == last_line, last_line + 1
        if not tokens:
            continue
        if counts:
            block.weights.append(_count(tokens.pop(0), source, line))
        try:
            tree = Tree("", penn.build(tokens, labelled=labelled, tags=tags))
        except KupiecError as error:
            raise CorpusError(located(str(error), source, line)) from None
        block.sentences.append(tree.leaves())
        block.lines.append(line)
        block.brackets.append(brackets_of(tree))
        size += len(block.sentences[-1]) + 1
        if size >= BLOCK_TOKENS:
            block.extent = range(start, stop) if aligned else None
            yield block
            block, size, start = Block(source), 0, stop
    block.extent = range(start, stop) if aligned else None
    yield block


def _fasta_records(lines: Iterable[str], source: str) -> Iterator[Record]:
    header, parts = 0, list[str]()
    for number, line in enumerate(lines, 1):
        line = line.lstrip(SPACE)
        if line.startswith(">"):
            if header:
                yield Record(_characters(parts), 1.0, (), source, header)
            header, parts = number, []
        elif line and not line.startswith(";"):
            if not header:
                raise CorpusError(located("a sequence before any '>' header", source, number))
            parts += split_tokens(line)
    if header:
        yield Record(_characters(parts), 1.0, (), source, header)


def _characters(words: list[str]) -> list[str]:
    # Composed first, so that a letter and its accent are one token however they were stored.
    return list(unicodedata.normalize("NFC", "".join(words)))


def _count(text: str, source: str, line: int) -> float:
    try:
        count = float(text)
    except ValueError:
        count = math.nan
    if not 0 <= count < math.inf:
        cause = f"the line should start with a count (a number, 0 or more), not {shorten(text)}"
        raise CorpusError(located(cause, source, line))
    return count
