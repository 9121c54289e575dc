"""Corpora with a token on each line and a blank line after each sentence, such as CoNLL-U."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from kupiec.errors import CorpusError, located, warn
from kupiec.text.decoding import SPACE, lines_of, shorten, split_tokens
from kupiec.text.sentences import Reading, Record, SentenceBlock, gather

_CONLLU_FIELDS = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")
_DECLARED_FIELDS = "# global.columns"
_ID = re.compile(r"[0-9]+(?:[-.][0-9]+)?")
_COMMENT = re.compile(r"# ?[\w.:]+(?: \w+)? ?=|# new(?:doc|par)|#(?:begin|end) document")
# What the Corpus Workbench and the CoNLL tasks put between tokens. `<unk>` is a token.
_BORDER = re.compile(r"</?(?:s|p|doc|text|corpus|head)(?: [^<>]*)?>$|-DOCSTART-", re.IGNORECASE)
_MARKUP = re.compile(r"<(?:/\w+|\w+ ?/|[?\w]+ [^<>]*=[^<>]*)>$")
_OPENING = re.compile(r"^\((?:\w\w| ?\()|\([^\s()*]+ [^\s()]+\)")
_LONGEST_MEAN_SENTENCE = 100

Row = list[str]


def is_conllu(how: Reading) -> bool:
    """Whether most lines are numbered rows of ten fields, as in CoNLL-U and CoNLL-X."""
    if how.filled[0].startswith(_DECLARED_FIELDS):
        return True
    lines = [line for line in how.filled if not line.startswith("#")]
    rows = [row for row in map(_conllu_row, lines) if _ID.fullmatch(row[0]) and len(row) == 10]
    # Ten words after a number could be a sentence with its count.
    marked = sum("_" in row or row[6].isdigit() for row in rows if not row[3].isdigit())
    return not how.counts and 2 * marked >= len(lines) > 0 and rows[0][0].startswith(("1", "0."))


def read_conllu(chunks: Iterable[str], how: Reading) -> Iterator[SentenceBlock]:
    """The syntactic words, without the ranges (1-2) that join them or the empty nodes (1.1)."""
    names = list(_CONLLU_FIELDS)
    if how.filled and how.filled[0].startswith(_DECLARED_FIELDS):
        names = how.filled[0].partition("=")[2].split()
    wanted = (how.column or ("UPOS" if how.tags else "FORM")).upper()
    if wanted not in names or names[0] != "ID":
        absent = shorten(wanted if wanted not in names else "ID")
        cause = f"this CoNLL-U file has no column {absent} in its place, only {', '.join(names)}"
        raise CorpusError(located(cause, how.source))
    index = names.index(wanted)
    rows = [row for row in map(_conllu_row, how.filled) if row[0].isdigit() and len(row) > index]
    if rows and all(row[index] == "_" for row in rows):
        if wanted == "UPOS" and not how.column and "XPOS" in names:
            return read_conllu(chunks, how.with_column("XPOS"))
        cause = f"the {wanted} column of this CoNLL-U file holds only '_'; choose another column"
        warn(located(cause, how.source))
    return gather(_conllu_records(lines_of(chunks), how.source, index, len(names)))


def _conllu_row(line: str) -> Row:
    return line.split("\t") if "\t" in line else split_tokens(line)


def _conllu_records(lines: Iterable[str], source: str, index: int, width: int) -> Iterator[Record]:
    tokens: list[str] = []
    first = 0
    for number, line in enumerate(lines, 1):
        line = line.strip(SPACE)
        if line.startswith("#"):
            continue
        row = _conllu_row(line)
        # The numbers start again even where a blank line was lost.
        if tokens and (not row or row[0] == "1"):
            yield Record(tokens, 1.0, (), source, first)
            tokens = []
        if not row:
            continue
        if row[0] != str(len(tokens) + 1):
            if not row[0].isdigit() and _ID.fullmatch(row[0]):
                continue
            cause = f"expected word {len(tokens) + 1} of a CoNLL-U sentence, not {shorten(row[0])}"
            raise CorpusError(located(cause, source, number))
        token = row[index].strip(" ") if len(row) > index else ""
        if not token or (len(row) != width and "\t" not in line):
            cause = f"a CoNLL-U word has {width} fields between tabs, none of them empty"
            raise CorpusError(located(cause, source, number))
        first = first if tokens else number
        tokens.append(token)
    if tokens:
        yield Record(tokens, 1.0, (), source, first)


def is_vertical(how: Reading) -> bool:
    """Whether the text is runs of lone words, or of words with their tags, most longer than one."""
    if how.chars or how.counts or not (how.column or "1").isdecimal():
        return False
    runs = _runs(how.head, _splitter(how))
    rows = [row for run in runs for row in run]
    several = len(runs) > 1 or any(line.lower() == "</s>" for line in how.filled)
    if not (several or how.tags) or not 0 < 2 * len(runs) <= len(rows):
        return False
    opening = sum(bool(_OPENING.search(" ".join(row))) for row in rows)
    if 20 * opening > len(rows):
        return False
    if 10 * sum(" " in field for row in rows for field in row[:2]) > len(rows):
        return False
    if all(len(row) == 1 for row in rows):
        compound = sum("(" in row[0][:-1] or "," in row[0][1:-4] for row in rows)
        if several and len(rows) > _LONGEST_MEAN_SENTENCE * len(runs):
            cause = (
                "a word list, or one token a line? Give the format 'lines' (as now) or 'vertical'"
            )
            warn(located(cause, how.source))
            return False
        return several and 5 * compound < len(rows)
    tabbed = any("\t" in line for line in how.filled)
    if (how.tags or how.column) and (tabbed or (several and len({*map(len, rows)}) == 1)):
        return True
    return _is_numbered(runs) or _has_tags(rows, tabbed)


def read_vertical(chunks: Iterable[str], how: Reading) -> Iterator[SentenceBlock]:
    """A line's first field is its token and the second its tag, after any number of the line."""
    split = _splitter(how)
    runs = _runs(how.head, split)
    if how.column is None:
        index = _is_numbered(runs) + how.tags
        long_runs = [run for run in runs if len(run) > 2 and len(run[0]) > 2]
        if long_runs and all(len({row[0] for row in run}) == 1 for run in long_runs):
            cause = "a token a line, but not in the first column; give its number with --column"
            raise CorpusError(located(cause, how.source))
    elif how.column.isdecimal() and int(how.column):
        index = int(how.column) - 1
    else:
        cause = f"the columns of a vertical file are numbered from 1, not {shorten(how.column)}"
        raise CorpusError(located(cause, how.source))
    return gather(_vertical_records(lines_of(chunks), how.source, split, index))


def _vertical_records(
    lines: Iterable[str], source: str, split: Callable[[str], Row], index: int
) -> Iterator[Record]:
    for filled, run in groupby(_token_lines(lines), lambda numbered: bool(numbered[1])):
        tokens, first = [], 0
        for number, line in run if filled else ():
            row, first = split(line), first or number
            if len(row) <= index or not row[index]:
                cause = f"expected a token in column {index + 1} of {shorten(line)}"
                raise CorpusError(located(cause, source, number))
            tokens.append(row[index])
        if tokens:
            yield Record(tokens, 1.0, (), source, first)


def _token_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The numbered lines, without comments and markup, and empty where a sentence ends."""
    for number, line in enumerate(lines, 1):
        line = line.strip(SPACE)
        if line[:1] not in "<-#":
            yield number, line
        elif _BORDER.match(line):
            yield number, ""
        elif not (_MARKUP.match(line) or _COMMENT.match(line)):
            yield number, line


def _runs(head: list[str], split: Callable[[str], Row]) -> list[list[Row]]:
    lines = (line for _, line in _token_lines(head))
    return [[*map(split, run)] for filled, run in groupby(lines, bool) if filled]


def _splitter(how: Reading) -> Callable[[str], Row]:
    """Spaces part the columns only if all lines have some. Otherwise `New York` is one token."""
    lines = [line for _, line in _token_lines(how.head) if line]
    if all(" " in line and "\t" not in line for line in lines):
        return split_tokens
    return lambda line: [field.strip(" ") for field in line.split("\t")]


def _is_numbered(runs: list[list[Row]]) -> bool:
    """Whether the first of several columns counts the tokens of each sentence."""
    if len({len(row) for run in runs for row in run}) != 1 or len(runs[0][0]) < 2:
        return False
    numbers = [[row[0] for row in run] for run in runs]
    return any(
        all(run == [*map(str, range(first, first + len(run)))] for run in numbers)
        for first in (0, 1)
    )


def _has_tags(rows: list[Row], tabbed: bool) -> bool:
    """Whether the rows are alike, and a later column has capitals or, after a tab, few values."""
    width = len(rows[len(rows) // 2])
    alike = [row for row in rows if len(row) == width]
    if 10 * len(alike) < 9 * len(rows):
        return False
    columns = [
        [field for field in column if field[:1].isalpha()] for column in zip(*alike, strict=True)
    ]
    capitals = [2 * sum(field[:2].isupper() for field in one) > len(one) for one in columns]
    few = [3 * len(set(one)) <= len(one) for one in columns]
    return (not capitals[0] and any(capitals[1:])) or (tabbed and any(few[1:]))
