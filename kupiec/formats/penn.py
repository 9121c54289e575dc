"""Penn brackets: treebanks, and corpora that are wholly or partly bracketed."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from kupiec.errors import FormatError, KupiecError, located
from kupiec.formats.escapes import TREE_ESCAPES
from kupiec.formats.text import (
    SPACE,
    FilePath,
    path_list,
    read_lines,
    shorten,
    source_name,
    split_tokens,
)
from kupiec.tree import Tree

ROOT = "ROOT"
EMPTY_ELEMENT = "-NONE-"

_TOKEN = re.compile(rf"[()]|(?:\\[()\\]|[^(){SPACE}])+")
_DECORATED = re.compile(r"([A-Z][A-Za-z0-9$|]*)(?:[-=][A-Z0-9]+)+")


class Entry(NamedTuple):
    """The tokens from one line's start to the first line end at which no bracket is open."""

    tokens: list[str]
    line: int
    last_line: int


def read_trees(
    path: FilePath | Iterable[FilePath],
    tags: bool = False,
    *,
    encoding: str | None = None,
    raw: bool = False,
) -> list[Tree]:
    """The trees in one or more files of Penn brackets.

    Function tags, indexes and empty elements are removed and an unlabelled outer bracket is named
    `ROOT`, unless `raw` is true. With `tags`, the part-of-speech tags become the leaves.
    """
    return list(stream_trees(path, tags, encoding=encoding, raw=raw))


def stream_trees(
    path: FilePath | Iterable[FilePath],
    tags: bool = False,
    *,
    encoding: str | None = None,
    raw: bool = False,
) -> Iterator[Tree]:
    """As `read_trees`, one tree at a time."""
    for file in path_list(path):
        source = source_name(file)
        for entry in entries(read_lines(file, encoding), source):
            try:
                items = build(entry.tokens, tags=tags, raw=raw)
            except KupiecError as error:
                raise FormatError(located(str(error), source, entry.line)) from None
            if entry.tokens and entry.tokens[0] != "(":
                items = [entry.tokens[0]]
            for item in items:
                if isinstance(item, str):
                    cause = f"{shorten(item)} is outside all brackets; expected trees like (S ...)"
                    raise FormatError(located(cause, source, entry.line))
                yield item


def tokenize(line: str) -> list[str]:
    """Brackets and the symbols between them, still escaped."""
    if "\\" in line:
        return _TOKEN.findall(line)
    return split_tokens(line.replace("(", " ( ").replace(")", " ) "))


def is_remark(line: str) -> bool:
    """Whether this is a line of the notice at the top of a Penn Treebank file."""
    return line.startswith("*x*")


def entries(lines: Iterable[str], source: str) -> Iterator[Entry]:
    """Group lines so that the brackets of each group balance. A blank line has no tokens."""
    tokens: list[str] = []
    depth = first = 0
    for number, line in enumerate(lines, 1):
        if depth:
            more = tokenize(line)
            tokens += more
        else:
            tokens = more = [] if is_remark(line) else tokenize(line)
            first = number
        depth += more.count("(") - more.count(")")
        if depth < 0:
            raise FormatError(located("a ')' closes no bracket", source, number))
        if not depth:
            yield Entry(tokens, first, number)
    if depth:
        raise FormatError(located("a '(' opened here is never closed", source, first))


def build(
    tokens: list[str], *, labelled: bool = True, tags: bool = False, raw: bool = False
) -> list[Tree | str]:
    """The trees and bare words of one entry."""
    stack: list[tuple[str, list[Tree | str], bool]] = []
    children: list[Tree | str] = []
    label = ""
    expect_label = lost = nested = False
    for token in tokens:
        if token == "(":
            stack.append((label, children, lost))
            label, children, lost, nested, expect_label = "", [], False, False, labelled
        elif token != ")":
            symbol = TREE_ESCAPES.read(token) if "\\" in token else token
            if expect_label:
                label, expect_label = symbol if raw else _bare_label(symbol), False
            else:
                children.append(symbol)
        elif not stack:
            raise FormatError("a ')' closes no bracket")
        else:
            # A node that was written empty stays: it is an empty rule, not an empty element.
            dropped = not raw and (label == EMPTY_ELEMENT or (lost and not children))
            is_tag = tags and not nested and len(children) == 1
            name = label or (ROOT if len(stack) == 1 and not raw else "")
            node = label if is_tag and len(stack) > 1 else Tree._unchecked(name, tuple(children))
            if is_tag and len(stack) == 1:
                node = Tree._unchecked(ROOT, (label,))
            label, children, lost = stack.pop()
            nested, expect_label = True, False
            if dropped:
                lost = True
            else:
                children.append(node)
    return children


@lru_cache(maxsize=1 << 12)
def _bare_label(label: str) -> str:
    """NP-SBJ-1 and NP=2 are NP. Labels of other shapes, such as -LRB- or VP|<A-B>, stay."""
    match = _DECORATED.fullmatch(label)
    return match[1] if match else label
