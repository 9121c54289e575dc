"""Penn brackets: treebanks, and corpora that are wholly or partly bracketed."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

from kupiec.core.escapes import TREE_ESCAPES
from kupiec.core.tree import Tree, unchecked_tree
from kupiec.errors import FormatError, located
from kupiec.text.decoding import (
    SPACE,
    FilePath,
    lines_of,
    path_list,
    peek,
    read_chunks,
    shorten,
    source_name,
    split_tokens,
)
from kupiec.text.treebanks import (
    EMPTY_ELEMENT,
    REMARK,
    standard_tokens,
    title_length,
    without_remarks,
)

ROOT = "ROOT"
ROOT_LABELS = ("", ROOT, "TOP")

_UNOPENED = "a ')' closes no bracket"
_TOKEN = re.compile(rf"[()]|(?:\\[()\\]|[^(){SPACE}])+")
_DECORATED = re.compile(r"([A-Z][A-Za-z0-9$|]*)(?:[-=][A-Z0-9]+)+")


Yield = tuple[list[str], list[tuple[int, int]]]


class Entry(NamedTuple):
    """The tokens from one line's start to the first line end at which no bracket is open."""

    tokens: list[str]
    line: int
    last_line: int
    remark: bool = False


@dataclass
class Changes:
    """What reading has dropped from trees, by kind, and the labels that it has met as written."""

    dropped: Counter[str] = field(default_factory=Counter)
    labels: set[str] = field(default_factory=set)

    @property
    def merged(self) -> dict[str, list[str]]:
        """Each label that stands for others, with those."""
        merged: dict[str, list[str]] = {}
        for label in sorted(self.labels):
            if bare_label(label) != label:
                merged.setdefault(bare_label(label), []).append(label)
        return merged


def read_trees(
    path: FilePath | Iterable[FilePath],
    tags: bool = False,
    *,
    encoding: str | None = None,
    raw: bool = False,
) -> list[Tree]:
    """The trees in files of Penn brackets, all in memory.

    Args:
        path: one file or several, compressed or not. `-` is standard input.
        tags: the part-of-speech tags become the leaves.
        encoding: as in `read_corpus`.
        raw: keep the trees as written. Otherwise NP-SBJ-1 becomes NP; -NONE-, ID, CODE and META
            nodes and traces go; and an unlabelled outer bracket is named `ROOT`.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("trees.mrg").write_text("( (S (NP-SBJ (NNS dogs)) (VP (VBP bark))) )")
        >>> kupiec.read_trees("trees.mrg", tags=True)
        [<Tree (ROOT (S (NP NNS) (VP VBP)))>]
    """
    return list(stream_trees(path, tags, encoding=encoding, raw=raw))


def stream_trees(
    path: FilePath | Iterable[FilePath],
    tags: bool = False,
    *,
    encoding: str | None = None,
    raw: bool = False,
    changes: Changes | None = None,
) -> Iterator[Tree]:
    """As `read_trees`, one tree at a time."""
    for file in path_list(path):
        source = source_name(file)
        for entry in tree_entries(read_chunks(file, encoding), source):
            yield from trees_in(entry, source, tags=tags, raw=raw, changes=changes)


def tree_entries(chunks: Iterable[str], source: str) -> Iterator[Entry]:
    """The `entries` of a file of whole trees, which may have a title, comments and markup."""
    head, chunks = peek(chunks)
    return entries(without_remarks(lines_of(chunks), title_length(head)), source)


def tokenize(line: str) -> list[str]:
    """Brackets and the symbols between them, still escaped."""
    if "\\" in line:
        return _TOKEN.findall(line)
    return split_tokens(line.replace("(", " ( ").replace(")", " ) "))


def is_remark(line: str) -> bool:
    """Whether this line stands for a remark, or is of the Penn Treebank's notice."""
    return line.startswith(REMARK)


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
            raise FormatError(located(_UNOPENED, source, number))
        if not depth:
            yield Entry(tokens, first, number, not tokens and is_remark(line))
    if depth:
        raise FormatError(located("a '(' opened here is never closed", source, first))


def yields(entry: Entry, source: str, *, labelled: bool, tags: bool) -> list[Yield]:
    """The words and bracketed spans of an entry, without the cost of making its trees.

    An entry is one sentence, unless it is several trees that each have a root bracket.
    """
    words: list[str] = []
    spans: list[tuple[int, int]] = []
    opened: list[tuple[int, str]] = []
    roots: list[tuple[int, int]] = []
    start, label, expect_label, nested = 0, "", False, False
    tokens = standard_tokens(entry.tokens) if labelled else entry.tokens
    for token in tokens:
        if token == "(":
            opened.append((start, label))
            start, label, expect_label, nested = len(words), "", labelled, False
        elif token != ")":
            if expect_label:
                label, expect_label = token, False
            else:
                words.append(token)
        elif not opened:
            raise FormatError(located(_UNOPENED, source, entry.line))
        else:
            if label == EMPTY_ELEMENT:
                del words[start:]
                while spans and spans[-1][1] > start:
                    spans.pop()
            elif len(words) - start > 1:
                spans.append((start, len(words)))
            elif tags and not nested and len(words) > start:
                words[-1] = bare_label(label)
            if len(opened) == 1 and labelled and label in ROOT_LABELS:
                roots.append((start, len(words)))
            start, label = opened.pop()
            nested, expect_label = True, False
    if not words and EMPTY_ELEMENT in tokens:
        return []
    if "\\" in "".join(words):
        words = [*map(TREE_ESCAPES.read, words)]
    if len(roots) < 2 or sum(end - start for start, end in roots) < len(words):
        return [(words, spans)]
    return [(words[start:end], _within(spans, start, end)) for start, end in roots]


def _within(spans: list[tuple[int, int]], start: int, end: int) -> list[tuple[int, int]]:
    """The spans inside one tree, counted from its start, out of spans ordered by their ends."""
    first, last = (bisect_right(spans, bound, key=itemgetter(1)) for bound in (start, end))
    return [(left - start, right - start) for left, right in spans[first:last]]


def trees_in(
    entry: Entry, source: str, *, tags: bool, raw: bool, changes: Changes | None = None
) -> list[Tree]:
    """The trees of one entry, as `read_trees` gives them."""
    opened: list[tuple[str, list[Any], bool]] = []
    children: list[Any] = []
    label, expect_label, nested, lost = "", False, False, False
    dropped = changes.dropped if changes else None
    tokens = entry.tokens if raw else standard_tokens(entry.tokens, dropped)
    if changes and not raw:
        changes.dropped["empty element"] += entry.tokens.count(EMPTY_ELEMENT)
        changes.labels.update(label for opening, label in pairwise(tokens) if opening == "(")
    for token in tokens:
        if token == "(":
            opened.append((label, children, lost))
            label, children, expect_label, nested, lost = "", [], True, False, False
        elif not opened:
            outside = f"{shorten(token)} is outside all brackets; expected trees like (S ...)"
            raise FormatError(located(_UNOPENED if token == ")" else outside, source, entry.line))
        elif token != ")":
            symbol = TREE_ESCAPES.read(token) if "\\" in token else token
            if expect_label:
                label, expect_label = symbol if raw else bare_label(symbol), False
            else:
                children.append(symbol)
        else:
            node: Tree | str | None
            # A node that was written empty stays: it is an empty rule, not an empty element.
            if not raw and (label == EMPTY_ELEMENT or (lost and not children)):
                node = None
            elif tags and not nested and len(children) == 1:
                node = label if len(opened) > 1 else Tree(ROOT, [label])
            else:
                unnamed_root = not (label or raw or len(opened) > 1)
                node = unchecked_tree(ROOT if unnamed_root else label, tuple(children))
            label, children, lost = opened.pop()
            nested, expect_label = True, False
            if node is None:
                lost = True
            else:
                children.append(node)
    return children


@lru_cache(maxsize=1 << 12)
def bare_label(label: str) -> str:
    """NP-SBJ-1 and NP=2 are NP. Labels of other shapes, such as -LRB- or VP|<A-B>, stay."""
    match = _DECORATED.fullmatch(label)
    return match[1] if match else label
