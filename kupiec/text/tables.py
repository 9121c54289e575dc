"""Corpora that are one column of a table: CSV, TSV and JSON Lines."""

import ast
import csv
import json
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from kupiec.errors import CorpusError, located
from kupiec.text.decoding import SPACE, lines_of, shorten, split_tokens
from kupiec.text.sentences import Reading, Record, SentenceBlock, characters, gather, read_count

# Without the column option, a table must have just one name of the first group that it has any of.
# "tokens" comes second, as it is often their number.
_TEXT_NAMES = (
    ("text", "sentence", "sentences", "sent", "utterance", "sequence", "seq"),
    ("tokens", "words"),
)
_COUNT_NAMES = ("count", "counts", "freq", "frequency", "weight")
_MOST_TITLE_LINES = 5
_NAME = re.compile(r"(?:#? ?[^\W\d][\w.:/#()%-]*(?: [\w.:/#()%-]+){0,3})?")
_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)?")
_QUOTED = re.compile(r'"(?:[^"]|"")*"')
_PRINTED_LIST = re.compile(r"""\[['"].*['"]\]""")
_ADVICE = "with --column (column= in Python), or give the format 'lines' if this is plain text"


class _Layout(NamedTuple):
    """How a table's head splits. `skipped` lines stand above `rows`."""

    delimiter: str
    quoted: bool
    skipped: int
    rows: list[list[str]]

    @property
    def names(self) -> list[str]:
        return [name.strip(SPACE) for name in self.rows[0]]

    @property
    def is_even(self) -> bool:
        """Whether the rows are as wide as the first, but for a few that are damaged."""
        return 3 * sum(len(row) == len(self.rows[0]) for row in self.rows[1:]) >= 2 * (
            len(self.rows) - 1
        )

    @property
    def columns(self) -> list[list[str]]:
        """The cells under the first row."""
        body = [row for row in self.rows[1:] if len(row) == len(self.rows[0])]
        return [[cell.strip(SPACE) for cell in column] for column in zip(*body, strict=True)]


def is_table(how: Reading, delimiters: str) -> bool:
    """Whether the head is a table under a header, or any table if a column was asked for."""
    if _with_header(how, delimiters):
        return True
    return how.column is not None and any(
        len(one.rows[0]) > 1 and one.is_even for one in _layouts(how, delimiters, 0)
    )


def headerless_format(how: Reading) -> str | None:
    """The format, if the head looks like a table with no header."""
    for one in _layouts(how, "\t,;", 0):
        if len(one.rows) < 2 or len(one.rows[0]) < 2 or not one.is_even:
            continue
        columns = one.columns
        if one.delimiter == "\t":
            if any(map(_is_prose, columns)):
                return "tsv"
        # In prose a space follows a comma, unless it stands in a number.
        elif not any(re.search(rf"{one.delimiter}(?:\s|\d{{3}}\b)", line) for line in _starts(how)):
            labels = [len(set(column)) * 4 < len(column) for column in columns]
            keyed = any(labels) or any(map(_is_numeric, columns)) or how.suffix == ".csv"
            if keyed and any(map(_is_prose, columns)):
                return "csv"
        elif how.suffix == ".csv":
            return "csv"
    return None


def _starts(how: Reading) -> Iterator[str]:
    """Each line up to a little after its first comma or semicolon."""
    return (match[0] for line in how.filled if (match := re.match("[^,;]*.{0,5}", line)))


def read_table(chunks: Iterable[str], how: Reading, delimiters: str) -> Iterator[SentenceBlock]:
    """A sentence for each row. A column that is given by its number needs no header."""
    if not how.filled:
        return iter(())
    headed = _with_header(how, delimiters)
    layouts = _layouts(how, delimiters, 0)
    layout = headed or max(layouts, key=lambda one: (one.is_even, len(one.rows[0])), default=None)
    if layout is None:
        raise CorpusError(located("the table has no row that can be read", how.source))
    names, number = layout.names, how.column or ""
    numbered = number.isdecimal()
    if numbered and not 0 < int(number) <= len(names):
        cause = f"there is no column {number}: they are numbered from 1 to {len(names)}"
        raise CorpusError(located(cause, how.source))
    kind = "TSV" if layout.delimiter == "\t" else "CSV"
    index = int(number) - 1 if numbered else names.index(_chosen(names, how, kind))
    rows = _rows(lines_of(chunks), layout, how.source, kind)
    if headed or not numbered:
        # Files that were joined repeat their header.
        rows = (one for one in islice(rows, 1, None) if len(names) == 1 or one[1] != names)
    return gather(_table_records(rows, how, names, index, kind))


def _table_records(
    rows: Iterable[tuple[int, list[str]]], how: Reading, names: list[str], index: int, kind: str
) -> Iterator[Record]:
    counted = next((i for i, name in enumerate(names) if name.lower() in _COUNT_NAMES), 0)
    width = max((i for i, name in enumerate(names) if name), default=0) + 1
    for line, row in rows:
        if len(row) <= max(index, counted * how.counts) or any(row[max(width, index + 1) :]):
            cause = f"this {kind} row has {len(row)} fields, and the first has {len(names)}"
            hint = "; a field that holds the separator needs quotes" * (len(row) > index)
            raise CorpusError(located(cause + hint, how.source, line))
        weight = read_count(row[counted].strip(SPACE), how.source, line) if how.counts else 1.0
        yield Record(_tokens(_unlisted(row[index]), how), weight, (), how.source, line)


def _rows(
    lines: Iterable[str], layout: _Layout, source: str, kind: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the line on which it starts."""
    reader = csv.reader(
        (line + "\n" for line in islice(lines, layout.skipped, None)),
        delimiter=layout.delimiter,
        quoting=csv.QUOTE_MINIMAL if layout.quoted else csv.QUOTE_NONE,
        skipinitialspace=layout.delimiter != "\t",
        strict=True,
    )
    line = layout.skipped + 1
    try:
        for row in reader:
            if "".join(row).strip(SPACE):
                yield line, row if layout.quoted else [*map(_unquoted, row)]
            line = layout.skipped + reader.line_num + 1
    except csv.Error as error:
        cause = f"this {kind} row cannot be read ({error}); are its quotes in pairs?"
        raise CorpusError(located(cause, source, line)) from None


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if '""' in cell and _QUOTED.fullmatch(cell) else cell


def _unlisted(cell: str) -> str | list[str]:
    """The list that pandas printed into a cell, or else the cell."""
    if cell.startswith("[") and _PRINTED_LIST.fullmatch(cell):
        with (
            suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError),
            warnings.catch_warnings(action="ignore"),
        ):
            if _is_sentence(tokens := ast.literal_eval(cell)):
                return list(tokens)
    return cell


def _layouts(how: Reading, delimiters: str, skipped: int) -> Iterator[_Layout]:
    for delimiter in delimiters:
        # Spreadsheets quote the fields of TSV, but most other programs take a quote as text.
        quotes = delimiter != "\t" or any(re.search('(?:^|\t)"[^ ]', line) for line in how.head)
        for quoted in (True, False) if quotes else (False,):
            layout, whole = _Layout(delimiter, quoted, skipped, []), True
            try:
                for _, row in _rows(how.head, layout, "", ""):
                    layout.rows.append(row)
            except CorpusError:
                whole = len(layout.rows) > 100  # The head may end inside a field.
            if layout.rows and (delimiter != "\t" or not quoted or (whole and layout.is_even)):
                yield layout
                break


def _with_header(how: Reading, delimiters: str) -> _Layout | None:
    """The table from its header on. Above a header that names the text there may be a title."""
    named = "" if how.column is None or how.column.isdecimal() else how.column
    wanted = {named.lower()} if named else {*_TEXT_NAMES[0], *_TEXT_NAMES[1]}
    by_suffix = how.suffix == (".tsv" if delimiters == "\t" else ".csv")
    starts = [number for number, line in enumerate(how.head) if line.strip(SPACE)]
    lone = padded = None
    for skipped in starts[:_MOST_TITLE_LINES]:
        line, first = how.head[skipped], skipped == starts[0]
        present = "".join(one for one in delimiters if one in line)
        if first and not present and line.strip(SPACE + '"').lower() in wanted:
            lone = next(_layouts(how, delimiters, skipped), None)
        if not first and not any(name in line.lower() for name in wanted):
            continue
        for layout in _layouts(how, present, skipped):
            names = [name.lower() for name in layout.names if name]
            if len(layout.names) < 2 or len(set(names)) < len(names):
                continue
            if not wanted.isdisjoint(names) and max(map(len, names)) < 60:
                # "Yes, text" could be prose, but "id,text" could not.
                alike = all(map(_NAME.fullmatch, names))
                tight = alike and f"{layout.delimiter} " not in line
                keyed = by_suffix or named or any(map(_is_numeric, layout.columns))
                if (tight and first) or (
                    layout.is_even and (tight or (keyed and (first or alike)))
                ):
                    return layout
            elif first and not how.chars and _names_columns(layout, line, by_suffix):
                if all(layout.names[1:]):
                    return layout
                padded = layout  # A spreadsheet fills a title's row with empty fields.
    return padded or (lone if by_suffix or (named and delimiters != "\t") else None)


def _names_columns(layout: _Layout, line: str, by_suffix: bool) -> bool:
    """Whether the first row is names, and unlike the rows under it."""
    if f"{layout.delimiter} " in line or not all(map(_NAME.fullmatch, layout.names)):
        return False
    columns = layout.columns
    if not layout.is_even or not columns:
        return False
    pairs = list(zip(layout.names, columns, strict=True))
    numbers = any(_is_numeric(column) for _, column in pairs)
    prose = any(" " not in name and _is_prose(column) for name, column in pairs)
    repeated = any(name in column for name, column in pairs if name)
    return not repeated and numbers + prose + (by_suffix or len(layout.rows) > 20) >= 2


def _is_numeric(column: list[str]) -> bool:
    return all(map(_NUMBER.fullmatch, column))


def _is_prose(column: list[str]) -> bool:
    return 2 * sum(" " in cell for cell in column) > len(column)


def _chosen(names: Sequence[str], how: Reading, kind: str) -> str:
    """The name of the column that holds the sentences."""
    if how.column and names.count(how.column) == 1:
        return how.column
    for group in [(how.column.lower(),)] if how.column else _TEXT_NAMES:
        found = [name for name in names if name.strip(SPACE).lower() in group]
        if len(found) == 1:
            return found[0]
        if found:
            break
    shown = ", ".join(map(shorten, names[:12])) + ", ..." * (len(names) > 12)
    lack = f", and not just one {shorten(how.column)}" if how.column else ""
    cause = f"this {kind} file has the columns {shown}{lack}; choose one {_ADVICE}"
    raise CorpusError(located(cause, how.source))


def _tokens(value: str | list[str], how: Reading) -> list[str]:
    words = split_tokens(value) if isinstance(value, str) else value
    return characters(words) if how.chars else words


def _is_sentence(value: Any) -> bool:
    return isinstance(value, str) or (
        isinstance(value, list) and all(isinstance(token, str) for token in value)
    )


def is_jsonl(how: Reading) -> bool:
    """Whether the first line is a record, and not a sentence for a grammar of JSON itself."""
    records = [line for line in how.filled if line.startswith(("{", '["'))]
    if 2 * len(records) < len(how.filled):
        return False
    line = records[0]
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return bool(re.match(r'\{"\w+": ?', line)) and not how.chars
    if isinstance(value, list):
        return _is_sentence(value) and not how.chars
    if how.column:
        return True
    named = any(key.lower() in group for key in value for group in _TEXT_NAMES)
    return '" :' not in line and (named or (bool(value) and not how.chars))


def read_jsonl(chunks: Iterable[str], how: Reading) -> Iterator[SentenceBlock]:
    """A string or a list of tokens on each line, alone or in a field of an object."""
    return gather(_json_records(lines_of(chunks), how))


def _json_records(lines: Iterable[str], how: Reading) -> Iterator[Record]:
    key = None
    for number, line in enumerate(lines, 1):
        if not line.strip(SPACE):
            continue
        try:
            row = value = json.loads(line)
        except (ValueError, RecursionError) as error:
            cause = f"in JSON Lines each line is one JSON value ({getattr(error, 'msg', error)})"
            raise CorpusError(located(cause, how.source, number)) from None
        if isinstance(row, dict):
            key = _json_key(row, how) if key is None else key
            if key not in row:
                cause = f"this JSON object has no field {shorten(key)}"
                raise CorpusError(located(cause, how.source, number))
            value = "" if row[key] is None else row[key]
        if not _is_sentence(value):
            cause = f"a sentence is a JSON string or a list of strings, not {shorten(str(value))}"
            raise CorpusError(located(cause, how.source, number))
        weight = _json_count(row, how.source, number) if how.counts else 1.0
        yield Record(_tokens(value, how), weight, (), how.source, number)


def _json_key(row: dict[str, Any], how: Reading) -> str:
    """A list of tokens is better than the text that it was split from."""
    split = [key for key in _TEXT_NAMES[1] if isinstance(row.get(key), list)]
    if split and not how.column and _is_sentence(row[split[0]]):
        return split[0]
    return _chosen(list(row), how, "JSON Lines")


def _json_count(row: Any, source: str, line: int) -> float:
    for name in _COUNT_NAMES if isinstance(row, dict) else ():
        if name in row:
            return read_count(str(row[name]), source, line)
    cause = f"the counts option needs one of the fields {', '.join(_COUNT_NAMES)}"
    raise CorpusError(located(cause, source, line))
