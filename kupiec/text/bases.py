"""RNA sequences and their structures, in the one form that every reader and function leaves."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from kupiec.errors import CorpusError, located
from kupiec.text.decoding import shorten
from kupiec.text.sentences import SentenceBlock

BASES = "ACGU"
CODES = {
    code: dict.fromkeys(bases, 1.0)
    for code, bases in {
        **{"R": "AG", "Y": "CU", "S": "CG", "W": "AU", "K": "GU", "M": "AC"},
        **{"B": "CGU", "D": "AGU", "H": "ACU", "V": "ACG", "N": BASES, "X": BASES},
    }.items()
}
GAPS = "-._~"
UNPAIRED = ".,:;_-~"
BRACKETS = "()<>[]{}"

_LETTERS = BASES + "".join(CODES)
_TO_RNA = str.maketrans(_LETTERS.lower() + "Tt", _LETTERS + "UU", GAPS)
_NO_BASE = re.compile(f"[^{_LETTERS}T{_LETTERS.lower()}t{re.escape(GAPS)}]")
_PAIRED = re.compile(f"[^{re.escape(UNPAIRED)}]")
_OPENING_OF = dict(zip(BRACKETS[1::2], BRACKETS[::2], strict=True))

Pairs = list[tuple[int, int]]


class Record(NamedTuple):
    """An RNA: its `name`, its `sequence`, and its `structure` in dot-bracket notation or None.

    Those that `read` gives are in capitals, with U for T and no gaps, and their structures have
    only `(`, `)` and `.`. One of your own may be in any form that a file may.

    Example:
        >>> record = kupiec.rna.Record("hairpin", "GGGAAACCC", "(((...)))")
        >>> g = kupiec.train(kupiec.rna.grammar("g6"), [record]).model
        >>> kupiec.rna.fold(g, record.sequence)
        '(((...)))'
    """

    name: str
    sequence: str
    structure: str | None = None


class Bases(list[str]):
    """A record as a sentence. A vocabulary that lacks an IUPAC code reads it as a soft token."""

    def __init__(self, record: Record) -> None:
        super().__init__(record.sequence)
        self.record = record


class Piece(NamedTuple):
    """Part of a sequence or a structure, and the line that holds it."""

    text: str
    line: int | None = None


class Entry(NamedTuple):
    """A record that is being read, for messages."""

    name: str
    source: str | None = None

    def fault(self, cause: str, line: int | None) -> CorpusError:
        """The error to raise."""
        named = f"in the record {shorten(self.name)}, {cause}" if self.name else cause
        return CorpusError(located(named, self.source, line))


def sentences_of(sequences: Sequence[str]) -> SentenceBlock:
    """Tidy sequences, for a vocabulary to encode."""
    sentences = [Bases(Record("", sequence)) for sequence in sequences]
    return SentenceBlock(None, sentences, range(1, len(sentences) + 1))


def structure_of(tokens: object) -> str | None:
    """That of a sentence, if it is RNA and has one."""
    return tokens.record.structure if isinstance(tokens, Bases) else None


def tidied(record: Record) -> Record:
    """A user's record, as a file would have given it."""
    name, sequence, structure = record
    for field, value in (
        ("sequence", sequence),
        ("structure", "" if structure is None else structure),
    ):
        if not isinstance(value, str):
            raise CorpusError(f"an RNA's {field} is a string, not {type(value).__name__}")
    marks = [] if structure is None else [Piece(structure)]
    return assembled(Entry(str(name)), [Piece(sequence)], marks)


def assembled(
    entry: Entry, letters: Sequence[Piece], marks: Sequence[Piece], strict: bool = True
) -> Record:
    """The record with these letters and, unless there are none, these marks beneath them.

    Unless `strict`, a bare sequence keeps any other characters, which no grammar of RNA knows.
    """
    aligned = "".join([piece.text for piece in letters])
    if (strict or marks) and (odd := _NO_BASE.search(aligned)):
        cause = f"{odd[0]!r} at position {odd.start() + 1:,} is no base, IUPAC code or gap"
        raise entry.fault(cause, _line_of(letters, odd.start()))
    sequence = aligned.translate(_TO_RNA)
    if not marks:
        return Record(entry.name, sequence)
    written = "".join([piece.text for piece in marks])
    if len(written) != len(aligned):
        cause = (
            f"the structure has {len(written):,} marks and the sequence {len(aligned):,} letters"
        )
        raise entry.fault(cause, marks[-1].line)
    pairs = _pairs_in(entry, written, marks)
    # Where pairs cross, round brackets win, and then WUSS's angle brackets.
    ranks = {"(": float(len(written)) ** 2, "<": float(len(written))}
    pairs = [pair for pair in pairs if written[pair[0]] in BRACKETS]
    if len(sequence) < len(aligned):
        pairs = [(i, j) for i, j in pairs if aligned[i] not in GAPS and aligned[j] not in GAPS]
    structure = dot_bracket(len(aligned), pairs, (ranks.get(written[i], 1.0) for i, _ in pairs))
    if len(sequence) < len(aligned):
        kept = zip(structure, aligned, strict=True)
        structure = "".join([mark for mark, letter in kept if letter not in GAPS])
    return Record(entry.name, sequence, structure)


def dot_bracket(length: int, pairs: Pairs, weights: Iterable[float]) -> str:
    """The heaviest set of these pairs in which none cross. They come in the order of their ends."""
    marks = ["."] * length
    for start, end in pairs:
        marks[start], marks[end] = "(", ")"
    if pairs_of(structure := "".join(marks)) == pairs:
        return structure
    from kupiec.engine.nesting import heaviest_nesting

    return heaviest_nesting(length, np.array(pairs, np.int64), np.fromiter(weights, np.float64))


def pairs_of(structure: str) -> Pairs:
    """The (start, end) of each pair of a tidy structure, in the order of their ends."""
    pairs, waiting = [], []
    for position, mark in enumerate(structure):
        if mark == "(":
            waiting.append(position)
        elif mark == ")":
            pairs.append((waiting.pop(), position))
    return pairs


def _pairs_in(entry: Entry, written: str, marks: Sequence[Piece]) -> Pairs:
    """Each kind of bracket pairs with its own, and a capital with its small letter."""
    pairs, waiting = [], defaultdict[str, list[int]](list)

    def fault(position: int, cause: str) -> CorpusError:
        mark = f"the structure's {written[position]!r} at position {position + 1:,}"
        return entry.fault(f"{mark} {cause}", _line_of(marks, position))

    for match in _PAIRED.finditer(written):
        mark, position = match[0], match.start()
        if mark in _OPENING_OF or "a" <= mark <= "z":
            if not (openings := waiting[_OPENING_OF.get(mark) or mark.upper()]):
                raise fault(position, "closes no pair")
            pairs.append((openings.pop(), position))
        elif mark in BRACKETS or "A" <= mark <= "Z":
            waiting[mark].append(position)
        else:
            raise fault(position, "is no mark of dot-bracket or WUSS notation")
    for openings in filter(None, waiting.values()):
        raise fault(openings[-1], "is never closed")
    return pairs


def _line_of(pieces: Sequence[Piece], position: int) -> int | None:
    ends = accumulate(len(piece.text) for piece in pieces)
    return next(piece.line for piece, end in zip(pieces, ends, strict=True) if position < end)
