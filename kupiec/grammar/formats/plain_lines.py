"""The lines of a `plain` grammar, cut into parents and tokens. `plain` says what they mean."""

import ast
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from kupiec.errors import FormatError, located
from kupiec.grammar.formats.rule_lines import NLTK_TITLE, stray_cause
from kupiec.grammar.formats.rules import Tie
from kupiec.grammar.formats.spelling import ANY_ARROW
from kupiec.text.decoding import shorten
from kupiec.text.numbers import NUMBER

# What may be meant as a weight. A decimal comma is here so that it can be refused as one.
WEIGHT = rf"(?>[0-9]+[,/][0-9]+|−?{NUMBER.pattern}%?)"

_ENCLOSED = rf"\[\s*+{WEIGHT}\s*+\]|\({WEIGHT}\)|\{{{WEIGHT}\}}|<{WEIGHT}>"
_LEAD = (
    rf"(?:(?P<lead>(?:{_ENCLOSED})(?=\s*+\w)|(?:{_ENCLOSED}|{WEIGHT}\)?)(?=[:;,]?\s))[:;,]?\s*+)?"
)
# A name may hold an arrow, so one with a space before it is preferred.
_SPACED_HEAD = re.compile(rf"{_LEAD}(?P<parent>\S++)\s++(?:{ANY_ARROW})")
_GLUED_HEAD = re.compile(rf"{_LEAD}(?P<parent>\S+?)(?:{ANY_ARROW})")
_COUNTED_HEAD = re.compile(rf"(?P<lead>{WEIGHT})\s++(?P<parent>\S++)")
_START = re.compile(rf"%start\s+(\S+)(?:\s+#.*)?|{NLTK_TITLE}")
_TIE = re.compile(r"%tie((?:\s++[^\s#]\S*+)*+)(?:\s+#.*)?")
_LONE_START = re.compile(r"([^\W\d]\w*+)(?:\s*+;\s*+1(?:\.0*)?)?")
_COMMENT_LINE = re.compile(rf"(?:#|//|%(?!\w))(?!\s++(?:{ANY_ARROW}))")
_ENDS_IN_WEIGHT = re.compile(rf"(?:{_ENCLOSED}|(?<!\S){WEIGHT})\s*+\Z")
_HASH_WEIGHT = re.compile(rf"#\s*+({WEIGHT})\s*+(?=\||\Z)")
_EARLEYX = re.compile(rf"\s*+\[(.*)\]\s*+:\s*+({WEIGHT})")
_QUOTED = re.compile(r"""(?<![^\s|>])(?:'(?!'\s)[^']++'|"[^"]++"|‘[^’]++’|“[^”]++”)(?!\w)""")
_SPECIAL = re.compile(r"""[|#/'"\[\]({<]""")
_CHUNK = re.compile(r"\S{1,200}+")
_MARKS = rf"(?P<weight>{_ENCLOSED})|(?P<comment>#|//)"
_AMONG_QUOTES = rf"{_MARKS}|(?P<bar>\|)|(?P<word>'[^']*+'|\"[^\"]*+\")|(?P<bare>[^\s|'\"\[\]]++)"
_UNQUOTED = rf"{_MARKS}|(?P<bar>(?!\|\|\s)\|)|(?P<bare>\|\||(?:(?!\[{WEIGHT}\])[^\s|])++)"
_PRINTED = rf"""{_MARKS}|(?P<bar>\|(?!\S))|(?P<word>'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+")"""
_ARROWLESS = r"(?P<comment>#|//)"
_ANYTHING = r"|(?P<bare>\S++)"


class Token(NamedTuple):
    """`kind` is "word" if that is marked, "bare" for any other symbol, "weight" or "bar"."""

    kind: str
    text: str


@dataclass(slots=True)
class Line:
    """A rule: the weight before it, if any, its parent, and the text of its right side."""

    number: int
    lead: str | None
    parent: str
    side: str
    tokens: list[Token] = field(default_factory=list)


class Lines:
    """The rules of a text, and the habits of the file as a whole, which settle most doubts."""

    def __init__(self, text: str, source: str | None) -> None:
        self._source = source
        self.start: tuple[str, int] | None = None
        self.ties: list[Tie] = []
        self.printed = self.arrowless = False
        self.rules: list[Line] = []
        for number, line in enumerate(text.split("\n"), 1):
            if (line := line.strip()) and not _COMMENT_LINE.match(line):
                self._add(line, number)
        if not self.rules:
            raise FormatError(located("there are no rules", source))
        self.parents = {rule.parent for rule in self.rules}
        self._drop_numbering()
        self._drop_terminators()
        self.underscored = self._open_earleyx()
        self._hashed = self._bracket_hash_weights()
        self.quoted = self.printed or self.underscored or self._has_quoted_words()
        ends = [rule.side for rule in self.rules if not _HASH_WEIGHT.search(rule.side)]
        self._weights_last = bool(ends) and all(map(_ends_in_weight, ends))
        for rule in self.rules:
            rule.tokens = list(self._tokens(rule))

    def _add(self, line: str, number: int) -> None:
        head = None if self.arrowless else _SPACED_HEAD.match(line) or _GLUED_HEAD.match(line)
        if not head and (self.arrowless or not self.rules):
            head = _COUNTED_HEAD.match(line) if len(line.split()) > 2 or self.rules else None
            self.arrowless |= bool(head)
        if line[0] == "|" and self.rules and not self.arrowless:
            above = self.rules[-1]
            if not above.side.strip():
                self.rules.pop()
            above.side = above.side.removesuffix("|")
            self.rules.append(Line(number, None, above.parent, line[1:]))
        elif head:
            self.rules.append(Line(number, head["lead"], head["parent"], line[head.end() :]))
        elif start := _START.fullmatch(line):
            self.start = start[1] or start[2], number
            self.printed |= bool(start[2])
        elif tie := _TIE.fullmatch(line):
            self.ties.append(Tie(tuple(tie[1].split()), number))
        elif not self.rules and not self.start and (start := _LONE_START.fullmatch(line)):
            self.start = start[1], number
        elif self.rules and self.rules[-1].side.endswith((" \\", " |")):
            self.rules[-1].side = self.rules[-1].side.removesuffix("\\") + " " + line
        else:
            like = "3 A B c" if self.arrowless else "A -> B c"
            cause = f"expected a rule such as {like}, not {shorten(line)}"
            raise FormatError(located(cause, self._source, number))

    def _drop_numbering(self) -> None:
        leads = [(rule.lead or "").strip("(.)") for rule in self.rules]
        dotted = (self.rules[0].lead or "").endswith((".", ")"))
        if (dotted or len(leads) > 3) and not self.arrowless and counts_up(leads):
            for rule in self.rules:
                rule.lead = None

    def _drop_terminators(self) -> None:
        for mark in ";.":
            if len(self.rules) > 1 and all(rule.side.endswith(mark) for rule in self.rules):
                for rule in self.rules:
                    rule.side = rule.side[:-1]

    def _open_earleyx(self) -> bool:
        """Rewrite `A->[B _c] : 0.5`, and say whether words have such an underscore."""
        if not all(_EARLEYX.fullmatch(rule.side) for rule in self.rules):
            return False
        for rule in self.rules:
            rule.side, rule.lead = _EARLEYX.findall(rule.side)[0]
        self.arrowless = True  # There too, a bar is a symbol like any other.
        return any(" _" in f" {rule.side}" for rule in self.rules)

    def _bracket_hash_weights(self) -> bool:
        """Rewrite `# 0.5` as `[0.5]`, if every rule ends so and has no other weight."""
        numbers, others = [], 0
        for rule in self.rules:
            before, _, number = rule.side.rpartition("#")
            if rule.lead or "#" not in rule.side or not re.fullmatch(WEIGHT, number.strip()):
                return False
            numbers.append(number.strip())
            others += bool(_ends_in_weight(before))
        if others == len(numbers) or counts_up(numbers):
            return False
        for rule in self.rules:
            rule.side = _HASH_WEIGHT.sub(r" [\1] ", rule.side)
        return True

    def _has_quoted_words(self) -> bool:
        """Whether quotes mark the words. In a long unquoted lexicon, `'n'` is just spelled so."""
        sides = [rule.side for rule in self.rules]
        if not re.search("['\"‘“]", "".join(sides)):
            return False
        if not self._hashed:
            sides = [re.split(r"\s(?:#|//)(?![^'\"]?['\"])", side)[0] for side in sides]
        quoted = {word for side in sides for word in _QUOTED.findall(side)}
        rest = " ".join(_QUOTED.sub(" ", side) for side in sides) if quoted else " ".join(sides)
        bare = set(rest.replace("|", " ").split()) - self.parents - {"''"}
        bare = {symbol for symbol in bare if not _ends_in_weight(symbol)}
        unclosed = sum(symbol[0] in "'\"" for symbol in bare)
        return 20 * len(quoted) > len(bare) or 2 * unclosed > len(bare)

    def _tokens(self, rule: Line) -> Iterator[Token]:
        side = rule.side
        if self.underscored:
            for text in side.split():
                marked = text[0] == "_" and len(text) > 1 and text not in self.parents
                yield Token("word", text[1:]) if marked else Token("bare", text)
            return
        if not _SPECIAL.search(side):
            yield from (Token("bare", text) for text in side.split())
            return
        scan, position, first = self._scanner().match, 0, True
        while chunk := _CHUNK.search(side, position):
            if chunk[0] in self.parents and chunk[0] != "|":
                kind, match = "bare", chunk
            elif found := scan(side, chunk.start()):
                kind, match = str(found.lastgroup), found
            else:
                cause = stray_cause(side[chunk.start() :])
                raise FormatError(located(cause, self._source, rule.number))
            if kind == "comment":
                if self._is_comment(side, chunk, first):
                    return
                kind, match = "bare", chunk
            position, first = match.end(), kind == "bar"
            yield Token(kind, self._unquoted(match[0], rule) if kind == "word" else match[0])

    def _scanner(self) -> re.Pattern[str]:
        if self.printed:
            return re.compile(_PRINTED + _ANYTHING)
        if self.quoted:
            return re.compile(_AMONG_QUOTES)
        return re.compile(_ARROWLESS + _ANYTHING if self.arrowless else _UNQUOTED)

    def _is_comment(self, side: str, mark: re.Match[str], first: bool) -> bool:
        """A `#` is also a Penn tag, and may be a word. A comment never takes the rule's weight."""
        weight = _ends_in_weight(side) if self._weights_last else None
        if weight and not _ends_in_weight(side[max(0, mark.start() - 100) : mark.start()]):
            between = side[mark.end() : min(weight.start(), mark.end() + 500)].split()
            if first or self.printed or self.parents.issuperset(between):
                return False
        alone = mark[0] not in ("#", "//") or mark.end() == len(side)
        return self.quoted or not (first and alone)

    def _unquoted(self, text: str, rule: Line) -> str:
        if not self.printed or "\\" not in text:
            return text[1:-1]
        try:
            with warnings.catch_warnings(action="ignore"):
                return str(ast.literal_eval(text))
        except (SyntaxError, ValueError):
            cause = f"{shorten(text)} is not a string as Python prints it"
            raise FormatError(located(cause, self._source, rule.number)) from None


def counts_up(numbers: list[str]) -> bool:
    """Whether these are the rules' own numbers, from 0 or 1, and so no weights."""
    first = numbers[0] == "1"
    return all(text == str(number) for number, text in enumerate(numbers, first))


def _ends_in_weight(text: str) -> re.Match[str] | None:
    text = text.rstrip()
    if not text[-1:].isdigit() and not text.endswith(tuple("])}>%.")):
        return None
    start = max(0, len(text) - 40)
    return _ENDS_IN_WEIGHT.match(
        text, text.rfind(" ", start) + 1 or start
    ) or _ENDS_IN_WEIGHT.search(text, start)
