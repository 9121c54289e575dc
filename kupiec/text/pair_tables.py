"""CT and bpseq: a row for each base, with its number and its partner's, which is 0 for none."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import repeat

from kupiec.errors import CorpusError, located
from kupiec.text.bases import Bases, Entry, Piece, assembled, dot_bracket
from kupiec.text.decoding import SPACE, lines_of, shorten, split_tokens
from kupiec.text.sentences import Reading, Record, SentenceBlock, gather

_NUMBER = r"([0-9]{1,10})"
_CT_ROW = re.compile(rf"{_NUMBER}\s+(\S)\s+-?[0-9]+\s+[0-9]+\s+{_NUMBER}(?:\s+-?[0-9]+\S*)*")
_CT_HEADER = re.compile(rf"{_NUMBER}(?:\s+(?i:energy|dG)\s*=\s*\S+(?:\s+\[init[^]]*\])?)?(\s.*)?")
_BPSEQ_ROW = re.compile(rf"{_NUMBER}\s+(\S)\s+{_NUMBER}")
# The Comparative RNA Web starts both kinds of file with such lines.
_REMARK = re.compile(r"[#>;]|(?:Filename|Organism|Accession Numbers?):|Citation and related")
_NAME = re.compile(r"(?:>|Filename:|#\s*(?:Name|File)\s*:?)\s*(.+)")
_ENOUGH_ROWS = 5

Row = tuple[int, str, int, int]  # The base's number, its letter, its partner, and the line.


def is_ct(how: Reading) -> bool:
    """Whether a count comes first, and then rows that are numbered from 1."""
    lines = [line for line in how.filled if not _REMARK.match(line)]
    header = _CT_HEADER.fullmatch(lines[0]) if lines and not how.counts else None
    return bool(header and _are_rows(lines[1:][: int(header[1])], _CT_ROW))


def is_bpseq(how: Reading) -> bool:
    """Whether rows of three come first, numbered from 1."""
    lines = [line for line in how.filled if not _REMARK.match(line)]
    plain = not (how.counts or how.tags or how.column)
    return plain and (len(lines) > 1 or how.suffix == ".bpseq") and _are_rows(lines, _BPSEQ_ROW)


def _are_rows(lines: list[str], pattern: re.Pattern[str]) -> bool:
    number = 0
    for line in lines[:_ENOUGH_ROWS]:
        row = pattern.fullmatch(line)
        if (
            not row
            or row[2].upper() not in "ACGTUNRYSWKMBDHVX-"
            or int(row[1]) not in (1, number + 1)
        ):
            return False
        number = int(row[1])
    return number > 1 or len(lines) == 1


def read_ct(chunks: Iterable[str], how: Reading) -> Iterator[SentenceBlock]:
    """Each record has a header with its length and its name."""
    return gather(_ct_records(_filled(chunks), how.source))


def read_bpseq(chunks: Iterable[str], how: Reading) -> Iterator[SentenceBlock]:
    """A record starts wherever the numbers do. Unless a remark names it, it has the file's name."""
    return gather(_bpseq_records(_filled(chunks), how.source))


def _filled(chunks: Iterable[str]) -> Iterator[tuple[int, str]]:
    numbered = enumerate(lines_of(chunks), 1)
    return ((number, text) for number, line in numbered if (text := line.strip(SPACE)))


def _ct_records(lines: Iterator[tuple[int, str]], source: str) -> Iterator[Record]:
    entry = None
    for first, text in lines:
        if _REMARK.match(text):
            continue
        if entry and (row := _CT_ROW.fullmatch(text)) and len(split_tokens(text)) > 4:
            raise entry.fault(f"row {row[1]} is beyond the length that the header gives", first)
        if not (header := _CT_HEADER.fullmatch(text)):
            cause = f"expected a CT header, with the length and a name, not {shorten(text)}"
            raise CorpusError(located(cause, source, first))
        entry, rows = Entry((header[2] or "").strip(SPACE) or _stem(source), source), []
        for _, (number, text) in zip(range(int(header[1])), lines, strict=False):
            rows.append(_row(entry, _CT_ROW, text, number, "1 G 0 2 9 1"))
        if len(rows) < int(header[1]):
            raise entry.fault(f"the file ends after {len(rows):,} of {header[1]} bases", first)
        yield _record(entry, rows, first)


def _bpseq_records(lines: Iterator[tuple[int, str]], source: str) -> Iterator[Record]:
    entry, rows, name = Entry("", source), list[Row](), None
    for number, text in lines:
        if _REMARK.match(text):
            name = name or ((named := _NAME.match(text)) and named[1])
            continue
        if not rows or split_tokens(text)[0] == "1":
            if rows:
                yield _record(entry, rows, rows[0][3])
            entry, rows, name = Entry(name or _stem(source), source), [], None
        rows.append(_row(entry, _BPSEQ_ROW, text, number, "1 G 9"))
    if rows:
        yield _record(entry, rows, rows[0][3])


def _row(entry: Entry, pattern: re.Pattern[str], text: str, line: int, example: str) -> Row:
    if not (row := pattern.fullmatch(text)):
        raise entry.fault(f"expected a row such as '{example}', not {shorten(text)}", line)
    return int(row[1]), row[2], int(row[3]), line


def _record(entry: Entry, rows: list[Row], first: int) -> Record:
    """Of pairs that cross, as many as possible are kept."""
    for expected, (number, _, _, line) in enumerate(rows, 1):
        if number != expected:
            raise entry.fault(f"base {expected:,} is numbered {number:,}", line)
    for number, _, partner, line in rows:
        if partner > len(rows):
            raise entry.fault(f"base {number:,} pairs with {partner:,}, of {len(rows):,}", line)
        if partner == number:
            raise entry.fault(f"base {number:,} pairs with itself", line)
        if partner and (other := rows[partner - 1][2]) != number:
            cause = f"base {number:,} pairs with {partner:,}, which has the partner {other:,}"
            raise entry.fault(cause, line)
    pairs = [(partner - 1, number - 1) for number, _, partner, _ in rows if 0 < partner < number]
    marks = Piece(dot_bracket(len(rows), pairs, repeat(1.0, len(pairs))), first)
    record = assembled(entry, [Piece(letter, line) for _, letter, _, line in rows], [marks])
    return Record(Bases(record), 1.0, (), entry.source, first)


def _stem(source: str) -> str:
    return re.sub(r"(?i)(\.(ct|bpseq|txt))?(\.(gz|bz2|xz))?$", "", os.path.basename(source))
