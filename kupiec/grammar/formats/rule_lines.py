"""The whole of NLTK's grammar syntax and our superset of it, read a token at a time."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from kupiec.errors import FormatError, located
from kupiec.grammar.formats.rules import RuleList
from kupiec.grammar.formats.spelling import ARROWS, NAME, SYMBOL, code_of
from kupiec.text.decoding import shorten
from kupiec.text.numbers import read_number, read_weight

PRIOR = "[prior="
PRINTED_BY_NLTK = "Grammar with "
NLTK_TITLE = rf"{PRINTED_BY_NLTK}\d+ productions \(start state = (.+)\)"

# These are compiled on first use, which many a large file never comes to.
_TOKEN = (
    rf"\s*+(?:(?P<more>\\\s*\Z)|{SYMBOL}|(?P<number>\[[^\[\]]*\])|(?P<bar>\|)"
    r"|(?P<comment>\#.*|\Z)|(?P<stray>.))"
)
_PARENT = rf"({NAME})\s+(?:--?>|→)"
_ARROW = "--?>|→"
# For each directive, whether each of its arguments is a terminal.
_DIRECTIVES = {"start": [False], "unknown": [True], "unnormalized": []}


class Directive(NamedTuple):
    """The code of a directive's argument, if it takes one, and its line."""

    code: int
    line: int


def read_rule_lines(
    lines: Iterable[tuple[int, str]], rules: RuleList, source: str | None
) -> dict[str, Directive]:
    """Add the rules on these numbered lines to `rules`, and return the directives by name."""
    return _Reader(iter(lines), rules, source).read()


class _Reader:
    def __init__(
        self, lines: Iterator[tuple[int, str]], rules: RuleList, source: str | None
    ) -> None:
        self._lines, self._rules, self._source = lines, rules, source
        self._line = 0
        self._directives: dict[str, Directive] = {}
        self._open_bar = False
        self._python_strings = False

    def read(self) -> dict[str, Directive]:
        for number, text in self._lines:
            self._line, line = number, text.strip()
            if line.startswith("%"):
                self._read_directive(line)
            elif line.startswith("|"):
                self._read_more_alternatives(line[1:])
            elif line.startswith(PRINTED_BY_NLTK) and (title := re.fullmatch(NLTK_TITLE, line)):
                self._set("start", self._rules.nonterminals[title[1]])
                self._python_strings = True
            elif line and line[0] != "#":
                name, rest = self._split_at_arrow(line)
                self._read_alternatives(code_of(self._rules, "name", name), rest)
        return self._directives

    def _read_more_alternatives(self, text: str) -> None:
        if not self._rules.lhs:
            raise self._error("a line starts with '|', but there is no rule before it")
        if self._open_bar:
            raise self._error(
                "this line starts with '|' and the one before ends with an empty alternative; "
                "remove one '|', or give the empty rule a weight or a line of its own"
            )
        self._read_alternatives(self._rules.lhs[-1], text)

    def _split_at_arrow(self, line: str) -> tuple[str, str]:
        # A name may hold an arrow, so one with a space before it is preferred.
        if parent := re.match(_PARENT, line):
            return parent[1], line[parent.end() :]
        if line.endswith("\\") and len(line.split()) <= 2 and not re.search(_ARROW, line):
            line = f"{line[:-1]} {self._next_line()}"
        arrow = re.search(_ARROW, line)
        if not arrow:
            hint = "; to continue a rule, end the line before with \\" if self._line > 1 else ""
            raise self._error(f"expected a rule such as A -> B 'c', not {shorten(line)}{hint}")
        name = line[: arrow.start()].strip()
        if not name:
            raise self._error("the rule has no left side")
        if not re.fullmatch(NAME, name):
            mark = re.search(r"""['"|\[\]]""", name)
            hint = f", in which {mark[0]} is written \\{mark[0]}" if mark else ""
            raise self._error(f"the left side {shorten(name)} must be one unquoted name{hint}")
        return name, line[arrow.end() :]

    def _next_line(self) -> str:
        self._line, text = next(self._lines, (self._line, ""))
        return text

    def _tokens(self, text: str) -> Iterator[tuple[str, str]]:
        """The kind and text of each token, from here to the end of the last continued line."""
        position, scan = 0, re.compile(_TOKEN).match
        while match := scan(text, position):
            kind = str(match.lastgroup)
            token, position = match[kind], match.end()
            if kind == "comment":
                return
            if kind == "stray":
                raise self._error(stray_cause(text[match.start(kind) :]))
            if kind == "name":
                glued = token.endswith("->") and text.startswith(("'", '"'), position)
                if glued or token in ARROWS:
                    raise self._error("a second arrow; each rule needs a line of its own")
                if _is_continued(token) and not text[position:].strip():
                    yield kind, token[:-1]
                    kind = "more"
            if kind == "more":
                position, text = 0, self._next_line()
            elif self._python_strings and kind == "word":
                yield kind, re.sub(r"\\(\\|x[0-9a-f]{2}|u[0-9a-f]{4})", _python_escape, token)
            else:
                yield kind, token

    def _read_alternatives(self, lhs: int, text: str) -> None:
        rules = self._rules
        rhs: list[int] = []
        weight, after_bar = math.nan, False
        for kind, token in self._tokens(text):
            after_bar = kind == "bar"
            if after_bar:
                rules.add(lhs, rhs, weight, self._line)
                rhs, weight = [], math.nan
            elif kind != "number":
                rhs.append(code_of(rules, kind, token))
            elif token.startswith(PRIOR) and len(rules.lhs) not in rules.priors:
                count = token[len(PRIOR) : -1]
                rules.priors[len(rules.lhs)] = read_number(count, self._source, self._line)
            elif math.isnan(weight):
                weight = read_weight(token[1:-1], self._source, self._line)
            else:
                raise self._error(f"a second weight, {shorten(token)}; is a '|' missing?")
        rules.add(lhs, rhs, weight, self._line)
        self._open_bar = after_bar

    def _read_directive(self, line: str) -> None:
        tokens = list(self._tokens(line[1:]))
        name = tokens.pop(0)[1] if tokens else ""
        codes = [
            code_of(self._rules, *token) for token in tokens if token[0] not in ("bar", "number")
        ]
        if name == "tie" and len(codes) == len(tokens) and min(codes, default=0) >= 0:
            self._rules.ties.append((codes, self._line))
            return
        if len(codes) < len(tokens) or _DIRECTIVES.get(name) != [code < 0 for code in codes]:
            raise self._error(
                "expected %start NAME, %unknown 'word', %tie NAME NAME or %unnormalized, "
                f"not {shorten(line)}; comments start with #"
            )
        self._set(name, codes[0] if codes else 0)

    def _set(self, name: str, code: int) -> None:
        earlier = self._directives.setdefault(name, Directive(code, self._line))
        if earlier.code != code:
            raise self._error(f"%{name} was given another value on line {earlier.line}")

    def _error(self, cause: str) -> FormatError:
        return FormatError(located(cause, self._source, self._line))


def _is_continued(name: str) -> bool:
    return (len(name) - len(name.rstrip("\\"))) % 2 == 1


def _python_escape(match: re.Match[str]) -> str:
    return "\\" if match[1] == "\\" else chr(int(match[1][1:], 16))


def stray_cause(rest: str) -> str:
    """What is wrong with the quote or bracket that starts this text."""
    if rest[0] == "]":
        return "a ']' closes no '['"
    opened = "bracket" if rest[0] == "[" else "quote"
    return f"the {opened} that opens {shorten(rest)} is never closed"
