"""The Prolog tokens that ALE's signatures and descriptions are made of.

A name has one spelling throughout the package: bare where Prolog allows that, else quoted.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kupiec.errors import FormatError, located
from kupiec.text.decoding import shorten

END = ""  # stands after the last token, so that a reader can always look one ahead
ATOM_MARK = "a_"
ANY_ATOM = "a_ _"
OPENERS = {"(": ")", "[": "]", "{": "}"}
CLOSERS = frozenset(OPENERS.values())

# Letters, digits, _ and everything outside ASCII but spaces: \w alone would leave out vowel signs.
_LETTER = r"[^\s\x00-/:-@\[-^`{-\x7f]"
_SYMBOL = r"(?:[-+*\\^<>=~?@#&$]|/(?!\*))"
_ESCAPE = r"\\x[0-9a-fA-F]{1,6}\\|\\."
_QUOTED = rf"'(?:[^'\\\n]|''|{_ESCAPE})*+'"
_STRING = rf'"(?:[^"\\\n]|""|{_ESCAPE})*+"'
# A comment or a quote that is never closed is one token too, so that nothing is scanned twice.
TOKEN = re.compile(
    rf"""[(),:\[\]]
    | 0'(?:\\.|''|.) | [0-9]+\.[0-9]+(?:[eE][-+]?[0-9]+)?
    | {_LETTER}++(?:-{_LETTER}++)*+
    | %[^\n]* | /\*(?s:.*?)(?:\*/|\Z)
    | {_QUOTED} | {_STRING} | ['"].*
    | =\.\. | {_SYMBOL}++ | \S""",
    re.VERBOSE,
)
_WORD = re.compile(f"{_LETTER}+")
_NAME = re.compile(rf"{_LETTER}+(?:-{_LETTER}+)*|{_SYMBOL}+|{_QUOTED}")
_CLOSED_QUOTE = re.compile(f"{_QUOTED}|{_STRING}")
_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+(?:[eE][-+]?[0-9]+)?)?")
_ESCAPED = re.compile(f"''|{_ESCAPE}")
_CONTROLS = {"n": "\n", "t": "\t", "r": "\r"}
_PUNCTUATION = frozenset("()[]{},|")


class Token(NamedTuple):
    """A token, with its line from 1 and its offset in the text."""

    text: str
    line: int
    offset: int


class Misread(Exception):
    """A fault in a list of tokens. The reader that catches it knows the file and the line."""

    def __init__(self, cause: str, position: int) -> None:
        super().__init__(cause)
        self.position = position


def is_comment(token: str) -> bool:
    """Whether the token is a comment, and one that ends."""
    return token[0] == "%" or (token[:2] == "/*" and token[2:].endswith("*/"))


def left_open(token: str) -> str | None:
    """What is wrong, if the token opens a comment or a quote and does not close it."""
    if token[:2] == "/*" and not is_comment(token):
        return "a /* comment is never closed"
    if token[:1] in ("'", '"') and not _CLOSED_QUOTE.fullmatch(token):
        return f"a {token[0]} quote is not closed on its line"
    return None


def scan(text: str, source: str | None) -> Iterator[Token]:
    """The tokens of a text whose line ends are line feeds, without its comments."""
    line, counted = 1, 0
    for match in TOKEN.finditer(text):
        token = match[0]
        if is_comment(token):
            continue
        line += text.count("\n", counted, match.start())
        counted = match.start()
        if fault := left_open(token):
            raise FormatError(located(fault, source, line))
        yield Token(token, line, counted)


def show(token: str) -> str:
    """A token as an error message names it."""
    return "the end" if token == END else shorten(token)


def is_variable(token: str) -> bool:
    """Whether Prolog reads the token as a variable."""
    return (token[:1] == "_" or token[:1].isupper()) and _NAME.fullmatch(token) is not None


def name_of(token: str) -> str | None:
    """The standard spelling of the name that the token stands for; None if it is no name."""
    if token == ATOM_MARK or is_variable(token) or not _NAME.fullmatch(token):
        return None
    return spell(unspell(token))


def spell(name: str) -> str:
    """The token that stands for a name."""
    name = unicodedata.normalize("NFC", name)
    if _WORD.fullmatch(name) and name.isprintable() and name != ATOM_MARK:
        first = name[0]
        if (first.isalpha() and not first.isupper()) or _NUMBER.fullmatch(name):
            return name
    escaped = name.replace("\\", "\\\\").replace("'", "\\'")
    return "'" + "".join(c if c.isprintable() else f"\\x{ord(c):x}\\" for c in escaped) + "'"


def unspell(token: str) -> str:
    """The name that a token stands for."""
    return _ESCAPED.sub(_unescape, token[1:-1]) if token[0] == "'" else token


def _unescape(match: re.Match[str]) -> str:
    escape = match[0]
    if len(escape) == 2:
        return _CONTROLS.get(escape[1], escape[1])
    code = int(escape[2:-1], 16)
    return chr(code) if code <= 0x10FFFF else escape


def read_atom(tokens: Sequence[str], position: int) -> tuple[str, int]:
    """The atom whose term starts at `position`, as `a_ term`, and the position after it.

    The term is text: its variables all become `_`, and a variable alone gives `ANY_ATOM`.
    """
    end = position
    if tokens[end] == "-" and _NUMBER.fullmatch(tokens[end + 1]):
        return f"a_ -{tokens[end + 1]}", end + 2
    if tokens[end] not in OPENERS:
        if not _is_simple_term(tokens[end]):
            raise Misread(f"expected a term after a_, not {show(tokens[end])}", end)
        end += 1
    if end == position or tokens[end] == "(":
        end = _after_brackets(tokens, end)
    parts = tokens[position:end]
    if len(parts) == 3 and parts[0] == "(" and _is_simple_term(parts[1]):
        parts = parts[1:2]
    if len(parts) == 1 and not _NUMBER.fullmatch(parts[0]):
        return f"a_ {name_of(parts[0]) or _term_part(parts[0])}", end
    text, spaced = ["a_ "], False
    for part in parts:
        wordlike = part not in _PUNCTUATION
        text.append(" " * (spaced and wordlike) + _term_part(part))
        spaced = wordlike
    return "".join(text), end


def _is_simple_term(token: str) -> bool:
    return any(pattern.fullmatch(token) for pattern in (_NAME, _NUMBER, _CLOSED_QUOTE))


def _term_part(token: str) -> str:
    if is_variable(token):
        return "_"
    if token[0] == "'" or _WORD.match(token):
        return name_of(token) or token
    return token


def _after_brackets(tokens: Sequence[str], position: int) -> int:
    awaited: list[str] = []
    while True:
        token = tokens[position]
        if token in OPENERS:
            awaited.append(OPENERS[token])
        elif token in CLOSERS or token in (END, ".") or left_open(token):
            if token != awaited[-1]:
                raise Misread(f"expected {awaited[-1]!r} in an atom, not {show(token)}", position)
            awaited.pop()
            if not awaited:
                return position + 1
        position += 1
