"""Which dialect of EBNF or BNF a file is in, told from the heads of its rules and its quotes."""

import re
from collections import Counter
from functools import cached_property

from kupiec.grammar.formats.spelling import ANY_ARROW

_RULE_ARROW = rf"-++>|{ANY_ARROW}"
ARROW = rf"{_RULE_ARROW}|::=|:=|="
ANGLED = r"""<(?![\s=])[^<>\n'"|]+>"""
IN_NAME = r"""[^\s'"|?*+()\[\]{},;#=→⟶⇒\\:-]|-(?!-*+>)"""
NAME = rf"""<[^<>\n'"|]+>(?![\w<])|(?:{IN_NAME}|:(?!:?=))++"""
WORD = r"""'[^'\n]*'|"[^"\n]*\""""
WEIGHT = r"\[[ \t]*[-+]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf))[ \t]*\]"
CODE = r"#x[0-9a-fA-F]{1,6}\b"
PRODUCTION_NUMBER = r"\[\d+[a-z]?\][^\S\n]++(?=\S+[^\S\n]*::=)"
_HEAD = re.compile(
    rf"^[^\S\n]*+(?:{PRODUCTION_NUMBER})?(?!//)"
    rf"(?P<name>{ANGLED}|\w[\w-]*+(?: \w[\w-]*+){{1,9}}(?=[^\S\n]*+(?:::)?=(?!>))|{NAME})"
    rf"\s{{0,80}}(?P<arrow>{ARROW})",
    re.MULTILINE,
)
_COLON_HEAD = re.compile(
    rf"^[^\S\n]*+[?!]?(?P<name>{ANGLED}|[^\W\d][\w-]*+)(?:\.\d+)?\s{{0,80}}(?P<arrow>:)(?![:=/])",
    re.MULTILINE,
)
_SAMPLE = 1 << 16


def first_head(text: str) -> re.Match[str] | None:
    """The name and arrow of the first rule that has the file's usual arrow."""
    sample = text[:_SAMPLE]
    heads = list(_HEAD.finditer(sample))
    if ":" in sample and len(_COLON_HEAD.findall(sample)) > len(heads):
        return _COLON_HEAD.search(text)
    usual = Counter(head["arrow"] for head in heads).most_common(1)
    return (
        next(head for head in heads if head["arrow"] == usual[0][0])
        if heads
        else _HEAD.search(text)
    )


def is_rule_arrow(arrow: str) -> bool:
    """Whether plain rules have this arrow too."""
    return bool(re.fullmatch(_RULE_ARROW, arrow))


class Dialect:
    """The habits of one file.

    Attributes:
        arrows, colons, iso: whether its rules have `->`, `:` or `=`.
        angled: whether its names stand in angle brackets.
        defined: the names that have rules; `spaced` are those of several words.
        bare: whether a symbol with no rule is a word.
        literal: whether it has no quotes, so that commas, signs and parentheses may be words too.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        head = first_head(text)
        self.colons = head is not None and head["arrow"] == ":"
        self.arrows = head is None or is_rule_arrow(head["arrow"])
        self.iso = head is not None and head["arrow"] == "="
        found = (_COLON_HEAD if self.colons else _HEAD).findall(text)
        self.angled = 2 * sum(name[0] == "<" for name, _ in found) > len(found)
        # Among bare words, a line such as `LET x = <e>` goes on with the rule above.
        heads = [name for name, arrow in found if name[0] == "<" or arrow != "=" or not self.angled]
        self.spaced = {name for name in heads if " " in name and name[0] != "<"}
        further = re.findall(r";[^\S\n]*+([\w-]++)[^\S\n]*+(?:::=|[=:→]|->)", text)
        self.defined = {unangled(name) for name in (*heads, *further)}
        code = re.sub(r"(?m)^[^\S\n]*+(?:#|//).*", "", text)
        quoted = re.search(r"""(?<!\w)(?:'(?:[^'\s][^'\n]*+| )'|"(?:[^"\s][^"\n]*+| )")""", code)
        self.literal = not quoted and (self.angled or not self.arrows) and not self._has_operators()
        self.bare = self.angled or not (quoted or self.arrows)

    @cached_property
    def has_ranges(self) -> bool:
        """Whether the file surely has character classes, or characters by their codes."""
        ranges = re.findall(r"\[((?:[^\]\s'\"]?\w-\w)++[^\]\n]{0,9})\]", self._text)
        names = (re.split(r"[^\w-]", one)[0] for one in ranges)
        return not self.defined.issuperset(names) or bool(re.search(CODE, self._text))

    @cached_property
    def has_fractions(self) -> bool:
        """Whether the file surely has weights."""
        return bool(re.search(r"\[ *\d*\.\d+ *\]", self._text))

    def _has_operators(self) -> bool:
        return not self.angled and (self.has_ranges or bool(re.search(r"\[0\d+\]", self._text)))


def unangled(name: str) -> str:
    """The name without its angle brackets."""
    return name[1:-1] if name[:1] == "<" and name[-1] == ">" and len(name) > 2 else name
