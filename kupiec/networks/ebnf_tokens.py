"""The tokens of EBNF and BNF. Where their dialects disagree, the file as a whole decides."""

import re
from functools import cached_property
from typing import NamedTuple

from kupiec.errors import FormatError, KupiecError, located, warn
from kupiec.grammar.formats.spelling import EMPTY_MARKS
from kupiec.networks.characters import between, characters_of, unescaped
from kupiec.networks.ebnf_dialect import (
    ANGLED,
    ARROW,
    CODE,
    IN_NAME,
    NAME,
    PRODUCTION_NUMBER,
    WEIGHT,
    WORD,
    Dialect,
    unangled,
)
from kupiec.text.decoding import shorten

_ESCAPED_WORD = r"""'(?:\\.|[^'\\\n])*+'|"(?:\\.|[^"\\\n])*+\""""
_COMMENT = rf"(?!{CODE})#[^\n]*|//[^\n]*|\(\*(?s:.*?)\*\)|/\*(?s:.*?)\*/|\[ *(?i:wfc|vc):[^\]\n]*\]"
_CLASS = re.compile(r"\[((?:\\.|[^\]\\\n]){1,500}+|[^\]\n]{1,500}+)\]")
_RANGE = re.compile(rf"(?<![^\W\d_]{{2}})[^\s'\"]-[^\s'\"](?![^\W\d_](?!-))|{CODE}|\\[ntrxu]")
_ALTERNATIVE_ENDS = re.compile(r"[^\S\n]*+(?:[|)\]};#\n]|//|[(/]\*|\Z)")
_ELLIPSIS = r"\.\.\.?(?!\.)|…"
_HASHED_REGEX = re.compile(r"""#['"][^'"]*[\[\\*+]""")
_NOT_READ = {
    r"/(?:\\.|[^/\\\s])(?:\\.|[^/\\\n])*+/|r['\"]|(?i:regexp?)\(": "a regular expression",
    r"/": "the choice of ABNF or of a PEG (write | for it)",
    r"-\s": "an exception",
    r"\d+\s*\*|~\s*\d": "a counted repeat",
    r"[~!^]": "a negation",
    r"\.(?!\w)": "a wildcard",
    r"%(?!start\b)": "a parser generator's directive",
}
_MOST_CHARACTERS = 1_000_000


class Token(NamedTuple):
    """`kind` is "name", "word", "class", "empty", "weight", "arrow" or "mark"."""

    kind: str
    text: str
    line: int
    indent: int | None = None  # None unless the token is the first of its line


def tokens(text: str, source: str | None) -> list[Token]:
    """The tokens of the text. A backslash in quotes is itself, unless the file shows otherwise."""
    dialect = Dialect(text)
    readings = [False]
    if "\\" in text:
        readings.insert(0 if dialect.colons or dialect.has_ranges else 1, True)
    errors = []
    for escapes in readings:
        scanner = _Scanner(text, source, dialect, escapes)
        try:
            return scanner.read()
        except KupiecError as error:
            errors.append((scanner.position, error))
    raise max(errors, key=lambda failure: failure[0])[1]


class _Scanner:
    def __init__(self, text: str, source: str | None, dialect: Dialect, escapes: bool) -> None:
        self._text, self._source, self._dialect, self._escapes = text, source, dialect, escapes
        self._word = _ESCAPED_WORD if escapes else WORD
        self._tokens: list[Token] = []
        self._line, self._characters = 1, 0
        self._doubted: Token | None = None
        self.position = 0

    def read(self) -> list[Token]:
        text, scan = self._text, self._pattern().match
        indent: int | None = len(text[: len(text) - len(text.lstrip(" \t"))].expandtabs())
        while match := scan(text, self.position):
            kind = str(match.lastgroup)
            piece, self.position = match[kind], match.end()
            if kind == "newline":
                indent = len(piece[1:].expandtabs())
            elif kind == "blank":
                if indent is None and not self._dialect.arrows and _HASHED_REGEX.match(piece):
                    raise self._not_read("a regular expression", match.start(kind))
            else:
                if kind not in ("mark", "arrow") or self._dialect.literal:
                    kind, piece = self._meaning(kind, piece, match.start(kind))
                self._tokens.append(Token(kind, piece, self._line, indent))
                indent = None
                continue
            self._line += piece.count("\n")
        found = self._with_ranges() if re.search(_ELLIPSIS, text) else self._tokens
        if self._dialect.literal:
            found = _literal_parentheses(found)
            self._doubt_lines(found)
        if self._doubted:
            cause = (
                f"{self._doubted.text} is read as in EBNF, where [ ] is an option and {{ }} a "
                "repeat; if it is a word, put all the words that are not letters in quotes"
            )
            warn(located(cause, self._source, self._doubted.line))
        return found

    def _doubt_lines(self, found: list[Token]) -> None:
        """Some authors give each alternative a line, and no bar."""
        lines: list[int] = []
        for token in found:
            if token.kind == "arrow" or token[:2] == ("mark", "|"):
                lines = []
            elif token.indent:
                lines.append(token.line)
            if len(lines) > 3:
                cause = "these lines are read as one sequence; alternatives need | between them"
                warn(located(cause, self._source, lines[0]))
                return

    def _pattern(self) -> re.Pattern[str]:
        dialect = self._dialect
        comment, word, name, arrow = _COMMENT, self._word, NAME, ARROW
        marks = r"[|?*+()\]{},;]"
        if dialect.colons:
            name, arrow = rf"{ANGLED}|(?:(?!\.\d+:)(?:{IN_NAME}))++", rf":|{ARROW}"
            comment += r"|(?<![^\n])[?!](?=\w)|\.\d+(?=:)|-> *\w+|(?<![^\n])grammar +\w+ *;"
        if dialect.angled:
            name = rf"{ANGLED}|(?:(?!{ANGLED})(?:{IN_NAME}|:(?!:?=)))++"
        if dialect.literal:
            comment = r"(?<!\S)(?:#|//)(?: +[^\s|<][^\n]*|(?<![^\n]#)(?<![^\n]//)[^\n]*)"
            # These marks may be words, so one that is never closed is not sought past the next.
            comment += r"|\(\*\s(?s:(?!\(\*\s).)*?\*\)|/\*\s(?s:(?!/\*\s).)*?\*/"
            word = r"""(?<!\S)(?:''|"")(?!\S)"""
            marks = r"[|()\]{}]|(?<=[^\s(\[{|])[?*+](?![^\s|)\]}])|;(?=[^\S\n]*+(?:\n|\Z))"
            name = rf"{ANGLED}|(?:(?!{ANGLED}|::=|(?<=\w)(?:{marks}))[^\s|()\[\]{{}}])++"
        spaced = sorted(map(re.escape, dialect.spaced), key=len, reverse=True)
        name = "|".join([*(rf"{one}(?![\w-])" for one in spaced), name])
        return re.compile(
            rf"[^\S\n]*+(?:(?P<newline>\n[^\S\n]*+)|"
            rf"(?P<blank>{comment}|\\[^\S\n]*(?:\n|\Z)|{PRODUCTION_NUMBER})"
            rf"|(?P<unclosed>[(/]\*{'(?!)' * dialect.literal})|(?P<arrow>{arrow})|(?P<word>{word})"
            rf"|(?P<bracket>\[)|(?P<code>{CODE})|(?P<ellipsis>{_ELLIPSIS})"
            rf"|(?P<counted>\{{ *\d+ *(?:, *\d* *)?\}})|(?P<mark>{marks})|(?P<name>{name})"
            r"|(?P<stray>.))"
        )

    def _meaning(self, kind: str, piece: str, start: int) -> tuple[str, str]:
        if kind == "word":
            word = unescaped(piece[1:-1]) if self._escapes else piece[1:-1]
            return ("word" if word or self._dialect.arrows else "empty"), word
        if kind == "name":
            return self._name(piece, start)
        if kind == "bracket":
            return self._bracket(start)
        if kind == "code":
            return "word", self._members(piece)
        if kind in ("mark", "arrow"):
            return self._literal(kind, piece)
        if kind == "counted":
            raise self._not_read("a counted repeat", start)
        if kind == "ellipsis":
            return kind, piece
        opened = "quote" if piece in "'\"" else "comment" if kind == "unclosed" else None
        raise self._error(f"unclosed {opened}" if opened else f"unexpected {piece!r}")

    def _literal(self, kind: str, piece: str) -> tuple[str, str]:
        """A mark in a file with no quotes, where it may be a word."""
        if kind == "arrow":
            heads = self._tokens and self._tokens[-1].indent is not None
            is_name = heads and self._tokens[-1].text in self._dialect.defined
            return ("arrow" if is_name or piece == "::=" else "word"), piece
        if piece == ";" and not self._ends_rules:
            return "word", piece
        if piece in "[{" and not self._doubted:
            self._doubted = Token(kind, piece, self._line)
        return kind, piece

    @cached_property
    def _ends_rules(self) -> bool:
        return len(re.findall(r"(?m);[^\S\n]*+$", self._text)) >= len(self._dialect.defined)

    def _name(self, piece: str, start: int) -> tuple[str, str]:
        dialect, name = self._dialect, unangled(piece)
        is_bare = dialect.bare and name == piece and piece != "%start"
        after_start = bool(self._tokens) and self._tokens[-1][:2] == ("name", "%start")
        heads = re.compile(r"\s*+::=").match(self._text, self.position)
        if name in dialect.defined or after_start or heads:
            spelled_out = is_bare and dialect.angled and dialect.literal
            return ("word" if spelled_out and not (after_start or heads) else "name"), name
        if piece in EMPTY_MARKS:
            return "empty", ""
        stem = piece.removesuffix(".")
        ends = stem != piece and _ALTERNATIVE_ENDS.match(self._text, self.position)
        if ends and self._has_full_stops and (not stem or unangled(stem) in dialect.defined):
            self.position -= bool(stem)
            return ("name", unangled(stem)) if stem else ("mark", ";")
        if not dialect.literal:
            for pattern, what in _NOT_READ.items():
                if re.compile(pattern).match(self._text, start):
                    raise self._not_read(what, start)
        elif re.fullmatch(r"0?\.\d+", piece):
            raise self._error(f"{piece} may be a weight or a word; write [{piece}] or quote it")
        return ("word" if is_bare else "name"), name

    @cached_property
    def _has_full_stops(self) -> bool:
        """Whether rules end as Wirth ends them."""
        stops = re.findall(r"(?m)\.[^\S\n]*+(?:$|\(\*|//|/\*)", self._text)
        return len(stops) >= len(self._dialect.defined)

    def _bracket(self, start: int) -> tuple[str, str]:
        """A square bracket opens a weight, a character class or an option."""
        text = self._text
        weight = re.compile(WEIGHT).match(text, start)
        if weight and self._is_weight(weight):
            self.position = weight.end()
            return "weight", weight[0]
        inside = _CLASS.match(text, start)
        if not inside or not (weight or self._is_class(inside)):
            return self._literal("mark", "[") if self._dialect.literal else ("mark", "[")
        if inside[1][0] == "^":
            raise self._not_read("a negated class", start)
        self.position = inside.end()
        return "class", self._members(inside[1])

    def _is_weight(self, weight: re.Match[str]) -> bool:
        digits, dialect = weight[0][1:-1], self._dialect
        if not digits.isdecimal():
            return True
        several = len(digits) > 1
        if several and digits[0] == "0":
            return False
        if not _ALTERNATIVE_ENDS.match(self._text, weight.end()):
            return dialect.arrows and not several
        if dialect.arrows or dialect.has_fractions or len(set(digits)) < len(digits):
            return True
        around = self._text[max(0, weight.start() - 200) : weight.end() + 200]
        beside = re.search(rf"{WEIGHT}\s*+\|[^|\n]*?{WEIGHT}", around)
        return not dialect.has_ranges and bool(beside or not several)

    def _is_class(self, bracket: re.Match[str]) -> bool:
        inside, dialect = bracket[1], self._dialect
        opening = re.compile(rf"[\s({{]{{0,20}}(?:(\[)|({self._word})|({NAME}))?")
        first = opening.match(self._text, bracket.start() + 1)
        nested, word, name = first.groups() if first else (None, None, None)
        if nested and not re.fullmatch(r"[^\w'\"<]{1,9}", inside + " " * (inside[-1] == "[") * 9):
            return False
        if word and not re.search(r"\][\s\[?*+]", word):
            return False
        if name and (unangled(name) in dialect.defined or re.match(ANGLED, name)):
            return False
        if re.match(r"\s*\w+ \w", inside) or (not inside.strip() and not dialect.has_ranges):
            return False
        if inside[0] == "^" or _RANGE.search(inside):
            return not re.search(ANGLED, inside)
        if dialect.arrows or dialect.literal or (dialect.iso and not dialect.has_ranges):
            return False
        # A name that has no rule is more likely a slip than a list of its letters.
        letters = re.sub(r"\\.", "", inside)
        return len(set(letters)) == len(letters) and not self._is_near_a_name(inside)

    def _is_near_a_name(self, text: str) -> bool:
        from difflib import get_close_matches

        return len(text) > 2 and bool(get_close_matches(text, self._dialect.defined, 1, 0.75))

    def _with_ranges(self) -> list[Token]:
        """The tokens, with the characters that `"a" ... "z"` and `a | ... | z` leave out."""
        done: list[Token] = []
        rest = self._tokens[::-1]
        while rest:
            if (token := rest.pop()).kind != "ellipsis":
                done.append(token)
                continue
            listed = (
                len(done) > 1 and len(rest) > 1 and done[-1][:2] == rest[-1][:2] == ("mark", "|")
            )
            ends = [*done[-1 - listed :][:1], *rest[-1 - listed :][:1]]
            self._line = token.line
            if [(end.kind, len(end.text)) for end in ends] != [("word", 1)] * 2:
                if not self._dialect.literal or token.text != "..":
                    raise self._error(f"{token.text} must stand between two single characters")
                done.append(token._replace(kind="word"))
                continue
            members = self._counted(between(ends[0].text, ends[1].text, self._error))
            if listed:
                bar = rest.pop()._replace(indent=None)
                for member in members[1:-1]:
                    done += [Token("word", member, token.line), bar]
            else:
                done[-1] = done[-1]._replace(kind="class", text=members)
                rest.pop()
        return done

    def _members(self, inside: str) -> str:
        return self._counted(characters_of(inside, self._error))

    def _counted(self, members: str) -> str:
        self._characters += len(members)
        if self._characters > _MOST_CHARACTERS:
            raise self._error(f"the classes have over {_MOST_CHARACTERS:,} characters in all")
        return members

    def _not_read(self, what: str, start: int) -> FormatError:
        shown = shorten(self._text[start : start + 50].partition("\n")[0])
        return self._error(f"{what} is not read, at {shown}; spell out what it matches")

    def _error(self, cause: str) -> FormatError:
        return FormatError(located(cause, self._source, self._line))


def _literal_parentheses(found: list[Token]) -> list[Token]:
    """Parentheses are words, unless they hold alternatives or an operator follows them."""
    groups: set[int] = set()
    opened: list[list[int]] = []  # Where each starts, then where its bars are.
    for index, token in enumerate(found):
        mark = token.text if token.kind == "mark" else ""
        if token.kind == "arrow":
            opened.clear()
        elif mark == "(":
            opened.append([index])
        elif mark == "|" and opened:
            opened[-1].append(index)
        elif mark == ")" and opened:
            first, *bars = opened.pop()
            after = found[index + 1] if index + 1 < len(found) else token
            holds_choice = bars and bars[0] > first + 1 and bars[-1] < index - 1
            if holds_choice or (after.kind == "mark" and after.text in "?*+"):
                groups |= {first, index}
    return [
        token._replace(kind="word")
        if token.kind == "mark" and token.text in "()" and index not in groups
        else token
        for index, token in enumerate(found)
    ]
