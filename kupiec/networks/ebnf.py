"""EBNF: rules whose right sides are regular expressions over names and quoted words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from kupiec.errors import FormatError, located
from kupiec.text.decoding import clean_text
from kupiec.text.numbers import read_weight

_ARROW = r"-+>|→|::=|="
_NAME = r"""<[^<>\n'"|]+>(?![\w<])|(?:[^\s'"|?*+()\[\]{},;#=→\\:-]|-(?!-*>)|:(?!:=))+"""
_WORD = r"""'[^'\n]*'|"[^"\n]*\""""
_WEIGHT = r"\[[ \t]*[-+]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf))[ \t]*\]"
_COMMENT = r"#[^\n]*|\(\*(?s:.*?)\*\)|/\*(?s:.*?)\*/"
_TOKEN = re.compile(
    rf"(?P<blank>[^\S\n]+|{_COMMENT}|\\[^\S\n]*(?:\n|\Z))|(?P<newline>\n)|(?P<unclosed>[(/]\*)"
    rf"|(?P<arrow>{_ARROW})|(?P<word>{_WORD})|(?P<weight>{_WEIGHT})|(?P<name>{_NAME})"
    r"|(?P<mark>[|?*+()\[\]{},;])|(?P<stray>.)"
)
_HEAD = re.compile(rf"^[^\S\n]*(?P<name>{_NAME})[^\S\n]*(?P<arrow>{_ARROW})", re.MULTILINE)
_LITERAL = re.compile(rf"{_WORD}|{_WEIGHT}|#.*")
_OPERATOR = re.compile(r"[?*+({]")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Step(NamedTuple):
    """One step of a right side in postfix order.

    "word" and "call" push `text`. "?", "*" and "+" change the last expression. "sequence" joins
    the last `parts` expressions, and "choice" one for each of its `weights` (None if unwritten).
    """

    action: str
    line: int
    text: str = ""
    parts: int = 0
    weights: tuple[float | None, ...] = ()


@dataclass
class Definition:
    """Every alternative that a name has, over all its rules."""

    line: int
    alternatives: list[list[Step]] = field(default_factory=list)
    weights: list[float | None] = field(default_factory=list)


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    indent: int | None  # None unless the token is the first of its line


def looks_like(text: str) -> bool:
    """Whether the text has rules that use more than NLTK's plain notation."""
    first = _HEAD.search(text)
    if first is None:
        return False
    if first["arrow"] in ("::=", "="):
        return not first["name"][0].isdigit()  # A count, then the label `=`, is another format.
    marked, position = set[str](), 0
    while found := _OPERATOR.search(text, position):
        start, end = text.rfind("\n", 0, found.start()) + 1, text.find("\n", found.start())
        position = len(text) if end < 0 else end
        pieces = _LITERAL.sub(" ", text[start:position]).split()
        marked.update(piece for piece in pieces if _OPERATOR.search(piece))
    if not marked:
        return False
    # A plain grammar may have labels such as A+B or *T*, but then it has rules for them.
    parents = {line.partition("->")[0].strip() for line in text.split("\n") if "->" in line}
    return marked.isdisjoint(parents)


def read(text: str, source: str | None = None) -> tuple[str, dict[str, Definition]]:
    """The start symbol, and each name's definition in the order written."""
    definitions: dict[str, Definition] = {}
    start = None
    for first, *rest in _statements(text, source):
        if first.kind == "name" and first.text == "%start":
            if len(rest) != 1 or rest[0].kind != "name":
                raise FormatError(located("%start takes one name", source, first.line))
            start = rest[0]
        elif first.kind == "name" and rest and rest[0].kind == "arrow":
            definition = definitions.setdefault(first.text, Definition(first.line))
            _RightSide(definition, source).read(rest[1:], first.line)
        else:
            raise FormatError(
                located(
                    f"expected a rule such as `NP -> Det? N+` at {first.text!r:.40}; to continue "
                    "a rule, indent the line or start it with `|`",
                    source,
                    first.line,
                )
            )
    if not definitions:
        raise FormatError(located("there are no rules", source))
    if start is not None and start.text not in definitions:
        cause = f"%start names the undefined network {start.text!r}"
        raise FormatError(located(cause, source, start.line))
    return next(iter(definitions)) if start is None else start.text, definitions


def _tokens(text: str, source: str | None) -> Iterator[_Token]:
    line, indent = 1, ""
    at_start = True
    for match in _TOKEN.finditer(text):
        kind, piece = str(match.lastgroup), match.group()
        if kind == "newline":
            at_start, indent = True, ""
        elif kind == "blank":
            indent = piece if at_start and not indent and piece.isspace() else indent
        elif kind in ("stray", "unclosed"):
            opened = "quote" if piece in "'\"" else "comment" if kind == "unclosed" else None
            cause = f"unclosed {opened}" if opened else f"unexpected {piece!r}"
            raise FormatError(located(cause, source, line))
        else:
            if kind == "name" and piece[0] == "<" and piece[-1] == ">" and len(piece) > 2:
                piece = piece[1:-1]
            yield _Token(kind, piece, line, len(indent.expandtabs()) if at_start else None)
            at_start = False
        line += piece.count("\n")


def _statements(text: str, source: str | None) -> Iterator[list[_Token]]:
    """The tokens of each rule or directive."""
    tokens = list(_tokens(clean_text(text), source))
    statement: list[_Token] = []
    depth = 0
    for position, token in enumerate(tokens):
        mark = token.text if token.kind == "mark" else ""
        if statement and token.indent is not None:
            following = tokens[position + 1].kind if position + 1 < len(tokens) else None
            heads = token.kind == "name" and (following == "arrow" or token.text == "%start")
            indented = token.indent > (statement[0].indent or 0)
            if heads or not (depth > 0 or indented or mark in ("|", ",", ";")):
                yield statement
                statement, depth = [], 0
        if mark != ";":
            statement.append(token)
            depth += (mark in _CLOSERS) - (mark in _CLOSERS.values())
        elif statement:
            yield statement
            statement, depth = [], 0
    if statement:
        yield statement


@dataclass
class _Group:
    """An open bracket: its finished alternatives' weights, and the one being read."""

    opener: _Token | None
    weights: list[float | None] = field(default_factory=list)
    items: int = 0
    weight: float | None = None


class _RightSide:
    """Reads one right side into postfix steps, with a stack so that nesting has no limit."""

    def __init__(self, definition: Definition, source: str | None) -> None:
        self._definition = definition
        self._source = source
        self._groups = [_Group(None)]
        self._steps: list[Step] = []

    def read(self, tokens: list[_Token], line: int) -> None:
        for token in tokens:
            self._take(token)
        if opener := self._groups[-1].opener:
            raise self._error(f"unclosed {opener.text!r}", opener)
        self._end_alternative(line)

    def _take(self, token: _Token) -> None:
        group = self._groups[-1]
        mark = token.text if token.kind == "mark" else None
        if mark == "|":
            self._end_alternative(token.line)
        elif mark in _CLOSERS.values():
            self._close(token)
        elif token.kind == "arrow":
            raise self._error(f"a second {token.text!r}; start each rule on a new line", token)
        elif group.weight is not None:
            raise self._error(f"{token.text!r} follows a weight, which ends its alternative", token)
        elif token.kind == "weight":
            group.weight = read_weight(token.text[1:-1], self._source, token.line)
        elif mark in _CLOSERS:
            self._groups.append(_Group(token))
        elif mark is not None:
            if not group.items:
                raise self._error(
                    f"{mark!r} has nothing before it; quote it if it is a word", token
                )
            if mark != ",":
                self._steps.append(Step(mark, token.line))
        else:
            self._steps.append(self._symbol(token))
            group.items += 1

    def _symbol(self, token: _Token) -> Step:
        if token.kind == "name":
            return Step("call", token.line, token.text)
        if len(token.text) == 2:
            raise self._error("an empty word; to match nothing, write `A -> 'a' |`", token)
        return Step("word", token.line, token.text[1:-1])

    def _end_alternative(self, line: int) -> None:
        group = self._groups[-1]
        if group.items != 1:
            self._steps.append(Step("sequence", line, parts=group.items))
        if group.opener is None:
            self._definition.alternatives.append(self._steps)
            self._definition.weights.append(group.weight)
            self._steps = []
        else:
            group.weights.append(group.weight)
        group.items, group.weight = 0, None

    def _close(self, token: _Token) -> None:
        opener = self._groups[-1].opener
        if opener is None or _CLOSERS[opener.text] != token.text:
            cause = "closes nothing" if opener is None else f"does not close {opener.text!r}"
            raise self._error(f"{token.text!r} {cause}", token)
        self._end_alternative(token.line)
        weights = self._groups.pop().weights
        if weights != [None]:
            self._steps.append(Step("choice", token.line, weights=tuple(weights)))
        if opener.text != "(":
            self._steps.append(Step("?" if opener.text == "[" else "*", token.line))
        self._groups[-1].items += 1

    def _error(self, cause: str, token: _Token) -> FormatError:
        return FormatError(located(cause, self._source, token.line))
