r"""Backslash escapes for symbols that hold a format's own punctuation.

`\x{20}` is a character by its code and `\x{}` is nothing. A backslash before one of the format's
marks, or before another backslash, stands for that character. Any other backslash is itself, so
that `1\/2` in a treebank and `S\NP` in a grammar stay as they are.
"""

import re
import sys
from functools import cached_property

NOTHING = r"\x{}"


class Escapes:
    """The escapes of one format. `coded` is a pattern for characters to write by their code."""

    def __init__(self, marks: str, coded: str) -> None:
        self._mark, self._coded = f"[{re.escape(marks)}]", coded

    @cached_property
    def _special(self) -> re.Pattern[str]:
        mark, coded = self._mark, self._coded
        return re.compile(rf"({coded})|{mark}|\\(?={coded}|{mark}|\\|x\{{|\Z)")

    @cached_property
    def _escape(self) -> re.Pattern[str]:
        return re.compile(rf"\\({self._mark}|\\)|\\x\{{([0-9a-fA-F]{{0,6}})\}}")

    def write(self, symbol: str) -> str:
        """The symbol with its special characters escaped."""
        return self._special.sub(_escaped, symbol)

    def read(self, text: str) -> str:
        """The symbol that the text stands for."""
        return self._escape.sub(_unescaped, text) if "\\" in text else text


def _escaped(match: re.Match[str]) -> str:
    return rf"\x{{{ord(match[0]):x}}}" if match[1] else "\\" + match[0]


def _unescaped(match: re.Match[str]) -> str:
    if not match[2]:
        return match[1] or ""
    code = int(match[2], 16)
    return chr(code) if code <= sys.maxunicode else match[0]


# What no line of a UTF-8 text file can hold, or the shared decoding would drop.
UNWRITABLE = r"\x00-\x1f\x7f\ud800-\udfff\ufeff"
TREE_ESCAPES = Escapes("()", f"[ {UNWRITABLE}]")
