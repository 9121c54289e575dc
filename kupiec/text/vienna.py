"""Dot-bracket files: FASTA of RNA, in which a structure may follow each sequence."""

import re
from collections.abc import Iterable, Iterator

from kupiec.text.bases import Bases, Entry, Piece, assembled
from kupiec.text.decoding import SPACE, lines_of, split_tokens
from kupiec.text.sentences import Reading, Record, SentenceBlock, gather

_NUCLEOTIDES = re.compile(r"[ACGTUNRYSWKMBDHVX._~-]+", re.I)
# Folding programs write an energy or a score after the structure.
_SCORE = re.compile(r"\s+[(\[{]?\s*[-+]?\d[^()\[\]{}]*[)\]}]?$")
_BRACKET = re.compile(r"[()<>\[\]{}]")
_DOTS = re.compile(r"[.,:]+")
_LONGEST_SCORE = 60


def is_vienna(how: Reading) -> bool:
    """Whether the file starts with sequences, and a structure follows one of them."""
    lines = [line for line in how.filled if line[0] not in "#;"]
    after_bases = False
    for line in lines[:400]:
        if line.startswith(">"):
            after_bases = False
        elif after_bases and _is_structure(_unscored(line), lines[0]):
            return not how.counts
        elif not (after_bases := bool(_NUCLEOTIDES.fullmatch(line))):
            return False
    return False


def _is_structure(text: str, first_line: str) -> bool:
    """Dots alone could be gaps, or prose, so they count only under a header."""
    if _BRACKET.search(text):
        return text[0] in ".(<[{,:_~-" and not re.search(r"[^][A-Za-z.()<>{},:_~-]", text)
    return bool(_DOTS.fullmatch(text)) and first_line.startswith(">")


def read_vienna(
    chunks: Iterable[str], how: Reading, strict: bool = True
) -> Iterator[SentenceBlock]:
    """Under a header, both may run over several lines. With none, a record is named by number."""
    return gather(_records(lines_of(chunks), how.source, strict))


def _records(lines: Iterable[str], source: str, strict: bool) -> Iterator[Record]:
    name, header, pieces, count = "", 0, list[Piece](), 0
    for number, line in enumerate(lines, 1):
        line = line.strip(SPACE)
        is_header = line.startswith((">", "#Name:"))
        if not is_header and (not line or line[0] in "#;"):
            continue
        if is_header or not (header or (pieces and _has_marks(_unscored(line)))):
            if header or pieces:
                yield _record(Entry(name, source), header, pieces, strict)
            count, header, pieces = count + 1, number * is_header, []
            name = line[1 if line[0] == ">" else len("#Name:") :].strip(SPACE)
            name = name if is_header else str(count)
        if not is_header:
            pieces.append(Piece(line, number))
    if header or pieces:
        yield _record(Entry(name, source), header, pieces, strict)


def _record(entry: Entry, header: int, pieces: list[Piece], strict: bool) -> Record:
    pieces = [Piece(_compact(text), line) for text, line in pieces]
    first = _first_of_structure([piece.text for piece in pieces])
    record = assembled(entry, pieces[:first], pieces[first:], strict)
    return Record(Bases(record), 1.0, (), entry.source, header or pieces[0].line or 1)


def _first_of_structure(texts: list[str]) -> int:
    """A line of dots alone is gaps if the sequence has such, unless the lengths say otherwise."""
    last = next((index for index, text in enumerate(texts) if _BRACKET.search(text)), len(texts))
    first = last
    while first and _DOTS.fullmatch(texts[first - 1]):
        first -= 1
    above, total = sum(map(len, texts[:first])), sum(map(len, texts))
    for index in range(first, last):
        if 2 * above == total:
            return index
        above += len(texts[index])
    return last if any("." in text for text in texts[:first]) else first


def _has_marks(text: str) -> bool:
    return bool(_BRACKET.search(text) or _DOTS.fullmatch(text))


def _compact(line: str) -> str:
    """Without spaces, a score, or the numbers that give positions."""
    if len(words := split_tokens(line)) == 1:
        return line
    words = split_tokens(_unscored(line)) if _has_marks(words[0]) else words
    return "".join([word for word in words if not word.isdigit()] or words)


def _unscored(line: str) -> str:
    score = _SCORE.search(line, max(len(line) - _LONGEST_SCORE, 0))
    return line[: score.start()] if score else line
