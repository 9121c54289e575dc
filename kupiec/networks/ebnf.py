"""EBNF: rules whose right sides are regular expressions over names and quoted words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from kupiec.errors import FormatError, LimitError, located
from kupiec.grammar.formats.rules import respellings
from kupiec.networks.ebnf_dialect import CODE, WEIGHT, WORD, first_head, is_rule_arrow
from kupiec.networks.ebnf_tokens import Token, tokens
from kupiec.text.decoding import clean_text
from kupiec.text.numbers import read_weight

MAX_DEPTH = 10_000

_LITERAL = re.compile(rf"{WORD}|{WEIGHT}|(?!{CODE})#.*")
_OPERATOR = re.compile(rf"[?*+({{…]|\.\.|\[\w-\w|\[0\d|{CODE}")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Step(NamedTuple):
    """One step of a right side in postfix order.

    "word" and "call" push `text`, and "class" any one of its characters. "?", "*" and "+" change
    the last expression. "sequence" joins the last `parts` expressions, and "choice" one for each
    of its `weights` (None if unwritten).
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
    counts: bool = False  # the weights are relative, and are not expected to sum to 1


def defines(text: str) -> bool:
    """Whether the rules are written with `::=`, `=` or `:`, as no plain ones are."""
    first = first_head(text)
    if first is None or is_rule_arrow(first["arrow"]):
        return False
    if first["arrow"] == ":" or " " in first["name"].strip("<>"):  # Prose has these too.
        return first["arrow"] == "::=" or bool(re.search(rf"\||[:=]\s*+[(\[]?(?:{WORD})", text))
    return not first["name"][0].isdigit()  # A count, then the label `=`, is another format.


def looks_like(text: str) -> bool:
    """Whether the text has rules that use more than NLTK's plain notation."""
    first = first_head(text)
    if first is None or not is_rule_arrow(first["arrow"]):
        return defines(text)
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
            add_rule(definition, rest[1:], first.line, source)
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


def add_rule(definition: Definition, side: list[Token], line: int, source: str | None) -> None:
    """Add the alternatives of one right side to a name's definition."""
    _RightSide(definition, source).read(side, line)


def spelled_alike(found: list[Token]) -> list[Token]:
    """The tokens, with one spelling for a symbol that has both composed and decomposed accents."""
    composed = respellings({token.text for token in found if token.kind in ("word", "name")})
    if not composed:
        return found
    return [token._replace(text=composed.get(token.text, token.text)) for token in found]


def _statements(text: str, source: str | None) -> Iterator[list[Token]]:
    """The tokens of each rule or directive."""
    found = spelled_alike(tokens(clean_text(text), source))
    statement: list[Token] = []
    depth = 0
    for position, token in enumerate(found):
        mark = token.text if token.kind == "mark" else ""
        if statement and token.indent is not None:
            following = found[position + 1].kind if position + 1 < len(found) else None
            heads = token.kind == "name" and (following == "arrow" or token.text == "%start")
            indented = token.indent > (statement[0].indent or 0)
            joined = mark in ("|", ",", ";") or token.kind == "arrow" or statement[-1].text == "::="
            if heads or not (depth > 0 or indented or joined):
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

    opener: Token | None
    weights: list[float | None] = field(default_factory=list)
    items: int = 0
    weight: float | None = None


class _RightSide:
    """Reads one right side into postfix steps, with a stack in place of recursion."""

    def __init__(self, definition: Definition, source: str | None) -> None:
        self._definition = definition
        self._source = source
        self._groups = [_Group(None)]
        self._steps: list[Step] = []

    def read(self, tokens: list[Token], line: int) -> None:
        for token in tokens:
            self._take(token)
        if opener := self._groups[-1].opener:
            raise self._error(f"unclosed {opener.text!r}", opener)
        self._end_alternative(line)

    def _take(self, token: Token) -> None:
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
            if len(self._groups) > MAX_DEPTH:
                cause = f"brackets nest over {MAX_DEPTH:,} deep; write a recursive rule instead"
                raise LimitError(located(cause, self._source, token.line))
            self._groups.append(_Group(token))
        elif mark is not None:
            if not group.items and mark == "?":
                cause = "'?' has nothing before it; a special sequence, ? ... ?, is not read"
                raise self._error(cause, token)
            if not group.items:
                raise self._error(
                    f"{mark!r} has nothing before it; quote it if it is a word", token
                )
            if mark != ",":
                self._steps.append(Step(mark, token.line))
        else:
            self._steps.append(self._symbol(token))
            group.items += 1

    def _symbol(self, token: Token) -> Step:
        if token.kind == "name":
            return Step("call", token.line, token.text)
        if token.kind == "empty":
            return Step("sequence", token.line)
        if not token.text:
            raise self._error("an empty word; to match nothing, write `A -> 'a' |`", token)
        return Step(token.kind, token.line, token.text)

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

    def _close(self, token: Token) -> None:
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

    def _error(self, cause: str, token: Token) -> FormatError:
        return FormatError(located(cause, self._source, token.line))
