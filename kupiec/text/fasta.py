"""FASTA: a sentence of single letters after each `>` header."""

import re
from collections.abc import Iterable, Iterator

from kupiec.errors import CorpusError, located, warn
from kupiec.text.decoding import SPACE, lines_of, split_tokens
from kupiec.text.sentences import Reading, Record, SentenceBlock, characters, gather

_RESIDUES = re.compile(r"[A-Za-z*.-]+|(?:\d+\s+)?[A-Za-z]{10}(?:[ \t]+[A-Za-z]{1,10})+(?:\s+\d+)?")
_NOT_RESIDUE = re.compile(r"[^A-Za-z*.~-]")


def is_fasta(how: Reading) -> bool:
    """Whether a header comes first, and what follows is mostly sequences rather than prose."""
    lines = [line for line in how.filled if not line.startswith(";")]
    body = [line for line in lines if not line.startswith(">")]
    if how.counts or not body or not lines[0].startswith(">"):
        return False
    if 2 * sum(bool(_RESIDUES.fullmatch(line)) for line in body) > len(body):
        return True
    letters = re.sub("[^A-Z]", "", "".join(body).upper())
    return len(letters) > 3 and sum(map(letters.count, "ACGTU")) > 0.9 * len(letters)


def read_fasta(chunks: Iterable[str], how: Reading) -> Iterator[SentenceBlock]:
    """The numbers that give positions beside a line's letters are dropped."""
    return gather(_records(lines_of(chunks), how.source))


def _records(lines: Iterable[str], source: str) -> Iterator[Record]:
    header, parts, warned = 0, list[str](), False
    for number, line in enumerate(lines, 1):
        line = line.strip(SPACE)
        if line.startswith(">"):
            if header:
                yield Record(characters(parts), 1.0, (), source, header)
            header, parts = number, []
        elif line and not line.startswith(";"):
            if not header:
                raise CorpusError(located("a sequence before any '>' header", source, number))
            words = split_tokens(line)
            words = [word for word in words if not word.isdigit()] or words
            if not warned and (odd := _NOT_RESIDUE.search("".join(words))):
                warned = True
                cause = f"{odd[0]!r} is no letter of a FASTA sequence, but is read as a token"
                warn(located(cause, source, number))
            parts += words
    if header:
        yield Record(characters(parts), 1.0, (), source, header)
