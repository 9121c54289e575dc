"""Telling our own syntax, `io`'s and BitPar's from the looser notations of the `plain` format.

The strict reading stands wherever it makes sense. `plain` is imported only once it does not.
"""

import re
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from kupiec.errors import FormatError, located, warn
from kupiec.grammar.formats import native
from kupiec.grammar.formats.rule_lines import PRINTED_BY_NLTK
from kupiec.grammar.formats.rules import Written
from kupiec.grammar.formats.spelling import ANY_ARROW, EMPTY_MARKS

if TYPE_CHECKING:
    from kupiec.grammar.formats.plain_lines import Lines

_SAMPLE = 1 << 16
_NUMBER = r"[-+]?\.?[0-9][-+.,/0-9eE]*+%?"
_FRACTION = r"(?:[0-9]*+[.,][0-9]++(?:[eE][-+]?[0-9]++)?|[0-9]++[eE]-[0-9]++)"
# Starts of lines that our syntax has no place for.
_LOOSE_HEAD = (
    rf"(?m)^[ \t]*+(?://|[\[(]?{_NUMBER}[\])]?[:;,]?[ \t]++\S+?[ \t]*+(?:{ANY_ARROW})"
    rf"|[^\s#]+?[ \t]*+(?!--?>|→)(?<!-)(?:{ANY_ARROW})|(?:''|\w[^\s|]*+\|\S++) ->)"
)
_NEVER_IN_IO = (
    rf"\S\s++\|\s|^\||(?<!\S)\[{_NUMBER}\](?!\S)|\s[:#] {_FRACTION}$"
    r"""|-->\s*+[εϵ]$|\s(['"])\w++\1(?!\S)"""
)
_QUOTED_WORD = r"""(?<![^\s|>→(\[{])(?:'[^'\s][^'\n]*+'|"[^"\n]++")(?!\w)"""


def read_rules(text: str, source: str | None) -> Written:
    """The grammar in a text whose rules have arrows, in whichever notation."""
    if native.HEADER.match(text) or _has_title(text):
        return read_nltk(text, source)
    try:
        strict = native.read(text, source)
    except FormatError:
        loose = bool(re.search(_LOOSE_HEAD, text))
        unquoted = not re.search(r"(?m)^[^#\n]*?(?<![\w'])['\"]", text) and _has_a_rule(text)
        lines = _lines(text, source, required=loose or unquoted)
        if lines is None or (lines.quoted and not loose and not lines.underscored):
            raise
    else:
        if not _is_misread(strict, text):
            _doubt_comments(strict, text, source)
            return strict
        lines = _lines(text, source, required=not strict.table.terminals)
        if lines is None or (lines.quoted and not _has_loose_marks(strict, text)):
            return strict
    from kupiec.grammar.formats import plain

    written = plain.read_lines(lines, source, guessed=True)
    _doubt_comments(written, text, source)
    return written


def read_nltk(text: str, source: str | None) -> Written:
    """Our syntax, or what NLTK prints, in which a name may hold any character."""
    if _has_title(text):
        from kupiec.grammar.formats import plain

        # Whoever has edited the print may have used what only our syntax has.
        with suppress(FormatError):
            if "\\\n" not in text:
                return plain.read(text, source)
    return native.read(text, source)


def has_quoted_word(text: str) -> bool:
    """Whether something outside the comments stands in quotes."""
    return any(re.search(_QUOTED_WORD, line.partition(" # ")[0]) for line in _statements(text))


def io_is_plain(text: str) -> bool:
    """Whether a text with `io`'s arrow has weights, quotes or alternatives as `io` never does."""
    lines = _statements(text[:_SAMPLE])
    if any(re.match(rf"{_NUMBER}\s++\S+?(?:\s++\S+?)?\s*+-->", line) for line in lines):
        return False
    weighted = sum(bool(re.search(rf"-->.*\S\s+{_FRACTION}$", line[-200:])) for line in lines)
    return 2 * weighted > len(lines) or any(re.search(_NEVER_IN_IO, line) for line in lines)


def is_prolog(text: str) -> bool:
    """Whether the text is a definite clause grammar, whose arrow is also `io`'s."""
    rules = [line for line in _statements(text[:_SAMPLE]) if "-->" in line and line[0] != "%"]
    clauses = sum(bool(re.match(r"[a-z].*[\w\])}][.,]\s*(?:%.*)?$", line[:500])) for line in rules)
    return 2 * clauses > len(rules) and any("[" in line or "," in line for line in rules)


def counted_is_plain(text: str, name: str) -> bool:
    """Whether lines such as `3 N barn owls` are a whole grammar.

    They might also be a corpus with counts, or half of a BitPar grammar, whose leaves are tags.
    """
    if name.removesuffix(".gz").endswith(".gr") and re.search(r"(?:^|\s)#", text):
        return True
    rows = [line.partition(" #")[0].split() for line in _statements(text)]
    parents = {row[1] for row in rows if len(row) > 1}
    children = {child for row in rows for child in row[2:]}
    leaves = {child for child in children if child.strip("^'") not in parents}
    has_words = any(leaf[0].isalnum() and not leaf[0].isupper() for leaf in leaves)
    if name.removesuffix(".gz").endswith(".gr"):
        return has_words
    connected = 2 * len(parents & children) >= len(parents)
    return has_words and connected and 2 * sum(map(str.islower, parents)) < len(parents)


def _statements(text: str) -> list[str]:
    lines = map(str.strip, text.split("\n"))
    return [line for line in lines if line and line[0] != "#"]


def _has_title(text: str) -> bool:
    return PRINTED_BY_NLTK in text and bool(re.search(rf"(?m)^[ \t]*+{PRINTED_BY_NLTK}\d", text))


def _has_a_rule(text: str) -> bool:
    return bool(re.search(rf"(?m)^[ \t]*+[^\s#%].*?(?:{ANY_ARROW})", text))


def _lines(text: str, source: str | None, required: bool) -> "Lines | None":
    from kupiec.grammar.formats.plain_lines import Lines

    try:
        return Lines(text, source)
    except FormatError:
        if required:
            raise
        return None


def _undefined(strict: Written) -> tuple[str, ...]:
    return strict.table.nonterminals[int(strict.table.lhs.max()) + 1 :]


def _is_misread(strict: Written, text: str) -> bool:
    unquoted = _undefined(strict) and not has_quoted_word(text[:_SAMPLE])
    return bool(unquoted) or _has_loose_marks(strict, text)


def _has_loose_marks(strict: Written, text: str) -> bool:
    """Whether our syntax took weights or comments for names, or names or weights for comments."""
    mark = re.compile(rf":?[(<{{]?{_NUMBER}[)>}}]?|//.*|;").fullmatch
    if any(name in EMPTY_MARKS or mark(name) for name in _undefined(strict)):
        return True
    if "#" not in text:
        return False
    is_parent = "# -> " in text and re.search(r"(?m)^[ \t]*+# -> \S", text)
    if is_parent and re.search(r"(?m)^[^#\n]*+(?<=\s)#\s", text):
        return True
    numbered = np.isnan(strict.weights).all() and re.search(rf"(?m)#[ \t]*+{_NUMBER}\s*?$", text)
    lines = _statements(text) if numbered else []
    ends = [line.rpartition("#")[2].strip() for line in lines if line[0] != "%"]
    return bool(ends) and all(re.fullmatch(_NUMBER, end) for end in ends)


def _doubt_comments(written: Written, text: str, source: str | None) -> None:
    if np.isnan(written.weights).all() and re.search(rf"#[ \t]*+{_FRACTION}", text):
        found = re.search(rf"(?m)^[ \t]*+[^\s#][^#\n]*+#[ \t]*+({_FRACTION})[ \t]*+$", text)
        if found:
            cause = (
                f"# {found[1][:40]} is read as a comment, since not every rule ends so; "
                f"write a weight as [{found[1][:40]}]"
            )
            warn(located(cause, source, text.count("\n", 0, found.start(1)) + 1))
