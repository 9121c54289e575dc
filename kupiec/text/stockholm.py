"""Stockholm: alignments, each sequence with its own structure or the consensus one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from kupiec.errors import CorpusError, located
from kupiec.text.bases import Bases, Entry, Piece, assembled
from kupiec.text.decoding import lines_of, shorten, split_tokens
from kupiec.text.sentences import Reading, Record, SentenceBlock, gather


def is_stockholm(how: Reading) -> bool:
    """Whether its header comes first."""
    return how.filled[0].upper().replace(" ", "").startswith("#STOCKHOLM")


def read_stockholm(chunks: Iterable[str], how: Reading) -> Iterator[SentenceBlock]:
    """One alignment is held at a time."""
    return gather(_records(lines_of(chunks), how.source))


def _records(lines: Iterable[str], source: str) -> Iterator[Record]:
    alignment = _Alignment(source)
    for number, line in enumerate(lines, 1):
        words = split_tokens(line)
        if words == ["//"]:
            yield from alignment.records()
            alignment = _Alignment(source)
        elif "".join(words[:2]).upper().startswith("#STOCKHOLM"):
            alignment.require_empty(number)
        else:
            alignment.add(words, number)
    alignment.require_empty(None)


class _Alignment:
    def __init__(self, source: str) -> None:
        self._source = source
        self._letters, self._marks = (defaultdict[str, list[Piece]](list) for _ in range(2))
        self._consensus: list[Piece] = []
        self._in_block: set[str] = set()

    def add(self, words: list[str], line: int) -> None:
        """Take in a line's words. Other annotations than structures are passed over."""
        if not words:
            self._in_block.clear()
        elif words[0] == "#=GR" and words[2:3] == ["SS"]:
            self._marks[words[1]].append(self._piece(words, 3, "#=GR NAME SS MARKS", line))
        elif words[:2] == ["#=GC", "SS_cons"]:
            self._consensus.append(self._piece(words, 2, "#=GC SS_cons MARKS", line))
            self._in_block.clear()
        elif not words[0].startswith("#"):
            piece = self._piece(words, 1, "a name and its sequence", line)
            if words[0] in self._in_block:
                cause = "the name comes twice in one block; a blank line starts the next block"
                raise Entry(words[0], self._source).fault(cause, line)
            self._in_block.add(words[0])
            self._letters[words[0]].append(piece)

    def records(self) -> Iterator[Record]:
        """Its sequences, in the order of their first lines."""
        for name, marks in self._marks.items():
            if name not in self._letters:
                cause = "there is a structure but no sequence"
                raise Entry(name, self._source).fault(cause, marks[0].line)
        for name, letters in self._letters.items():
            marks = self._marks.get(name, self._consensus)
            record = assembled(Entry(name, self._source), letters, marks)
            yield Record(Bases(record), 1.0, (), self._source, letters[0].line or 1)

    def require_empty(self, line: int | None) -> None:
        """An alignment with no end may have been cut short between two of its blocks."""
        for name, pieces in (self._letters or self._marks).items():
            cause = "the alignment that starts here does not end with //"
            cause += f" before the header on line {line}" if line else "; is the file cut short?"
            raise Entry(name, self._source).fault(cause, pieces[0].line)

    def _piece(self, words: list[str], place: int, expected: str, line: int) -> Piece:
        if len(words) != place + 1:
            cause = f"expected {expected}, not {shorten(' '.join(words))}"
            raise CorpusError(located(cause, self._source, line))
        return Piece(words[place], line)
