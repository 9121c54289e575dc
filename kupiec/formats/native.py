"""Reads NLTK's grammar syntax and our superset of it, and writes the superset."""

import math
import re
from collections.abc import Iterator

import numpy as np

from kupiec.errors import FormatError, located
from kupiec.formats.escapes import NOTHING, UNWRITABLE, Escapes
from kupiec.formats.rules import RuleList, Written, join_rules, read_number, read_weight
from kupiec.formats.text import shorten

VERSION = 1
HEADER = re.compile(r"\s*# kupiec grammar, version (\S+)")

_NAME_ESCAPES = Escapes("'\"|[]#", rf"[\s{UNWRITABLE}]|\A[%→]|\A-(?=-?>)|\\\Z")
_WORD_ESCAPES = Escapes("'", f"[{UNWRITABLE}]")
_UNQUOTABLE = re.compile(f"[{UNWRITABLE}]")

# Quotes that end a name are primes, as in N'.
_NAME = r"""(?:\\['"|\[\]\#\\]|[^\s'"|\[\]])++(?:'+(?=\s|\Z))?"""
_SYMBOL = (
    rf"""(?P<word>'[^']*'|"[^"]*")|(?P<escaped>\$'(?:\\.|[^'\\])*+')|(?!\#|\$')(?P<name>{_NAME})"""
)
_ONE_SYMBOL = re.compile(_SYMBOL)
_TOKEN = re.compile(
    rf"\s*(?:(?P<more>\\\s*\Z)|{_SYMBOL}|(?P<weight>\[[^\[\]]*\])|(?P<bar>\|)"
    r"|(?P<comment>\#.*|\Z)|(?P<stray>.))"
)
_PARENT = re.compile(rf"\s*({_NAME})\s+(?:--?>|→)")
_ARROW = re.compile("--?>|→")
_ARROWS = ("->", "-->", "→")
_PRINTED_BY_NLTK = re.compile(r"Grammar with \d+ productions \(start state = (.+)\)\s*")


def read(text: str, source: str | None) -> Written:
    """The grammar in this text."""
    if (header := HEADER.match(text)) and header[1] != str(VERSION):
        cause = f"grammar version {header[1]} needs a newer kupiec; this one reads {VERSION}"
        raise FormatError(located(cause, source, header[0].count("\n") + 1))
    return _Reader(text, source).read()


def write(grammar: Written) -> str:
    """Text that reads back as exactly this grammar."""
    table = grammar.table
    names = [spell_name(name) for name in table.nonterminals]
    head = [f"# kupiec grammar, version {VERSION}\n", f"%start {names[table.start]}\n"]
    if grammar.unknown is not None:
        head.append(f"%unknown {spell_word(grammar.unknown)}\n")
    if grammar.unnormalized:
        head.append("%unnormalized\n")
    weights = grammar.weights.tolist()
    if grammar.prior is None:
        after = [f" [{weight!r}]\n" for weight in weights]
    else:
        pairs = zip(weights, grammar.prior.tolist(), strict=True)
        after = [f" [{weight!r} prior {count!r}]\n" for weight, count in pairs]
    words = [spell_word(word) for word in table.terminals]
    return "".join(head) + join_rules(table, names, words, " ->", after=after)


def spell_name(name: str) -> str:
    """A nonterminal as this format writes it."""
    return _NAME_ESCAPES.write(name) or NOTHING


def spell_word(word: str) -> str:
    """A terminal as this format writes it: as NLTK would, where NLTK can."""
    return quoted(word) or f"$'{_WORD_ESCAPES.write(word)}'"


def quoted(word: str) -> str | None:
    """The word in plain quotes, if either kind can hold it."""
    if _UNQUOTABLE.search(word) or ("'" in word and '"' in word):
        return None
    return f'"{word}"' if "'" in word else f"'{word}'"


class _NotOneSymbol(Exception):
    """A run of characters between spaces is something other than one whole symbol."""


class _Symbols(dict[str, int]):
    """The code of each symbol, by its spelling in the file."""

    def __init__(self, rules: RuleList) -> None:
        self._rules = rules

    def __missing__(self, text: str) -> int:
        match = _ONE_SYMBOL.fullmatch(text)
        if not match or text in _ARROWS or text.endswith("\\") or text.startswith("%"):
            raise _NotOneSymbol
        self[text] = code = self.code(match.lastgroup, text)
        return code

    def code(self, kind: str | None, text: str) -> int:
        if kind == "name":
            return self._rules.nonterminals[_NAME_ESCAPES.read(text)]
        word = text[1:-1] if kind == "word" else _WORD_ESCAPES.read(text[2:-1])
        return ~self._rules.terminals[word]


class _Reader:
    def __init__(self, text: str, source: str | None) -> None:
        self._source = source
        self._lines = enumerate(text.split("\n"), 1)
        self._line = 0
        self._rules = RuleList()
        self._symbols = _Symbols(self._rules)
        self._settings: dict[str, tuple[int, int]] = {}  # directive -> (symbol, line)
        self._open_bar = False

    def read(self) -> Written:
        code, add, source = self._symbols.__getitem__, self._rules.add, self._source
        for number, line in self._lines:
            fields = line.split()
            if not fields or fields[0][0] == "#":
                continue
            # Large files have one rule a line, with spaces between all its parts.
            if len(fields) > 2 and fields[1] == "->":
                last = fields[-1]
                weighted = last[0] == "[" and last[-1] == "]"
                try:
                    lhs, rhs = code(fields[0]), [*map(code, fields[2 : -1 if weighted else None])]
                    if lhs >= 0:
                        weight = read_weight(last[1:-1], source, number) if weighted else math.nan
                        add(lhs, rhs, weight, number)
                        self._open_bar = False
                        continue
                except (_NotOneSymbol, FormatError):
                    pass
            self._line = number
            self._read_line(line.strip())
        return self._finish()

    def _read_line(self, line: str) -> None:
        if line.startswith("%"):
            self._read_directive(line)
        elif line.startswith("|"):
            if not self._rules.lhs:
                raise self._error("a line starts with '|', but there is no rule before it")
            if self._open_bar:
                raise self._error(
                    "this line starts with '|' and the one before ends with an empty alternative; "
                    "remove one '|', or give the empty rule a weight or a line of its own"
                )
            self._read_alternatives(self._rules.lhs[-1], line[1:])
        elif printed := _PRINTED_BY_NLTK.fullmatch(line):
            self._settings["start"] = self._rules.nonterminals[printed[1]], self._line
        else:
            name, rest = self._split_at_arrow(line)
            self._read_alternatives(self._symbols.code("name", name), rest)

    def _split_at_arrow(self, line: str) -> tuple[str, str]:
        # A name may hold an arrow, so one with a space before it is preferred.
        if parent := _PARENT.match(line):
            return parent[1], line[parent.end() :]
        arrow = _ARROW.search(line)
        if not arrow and line.endswith("\\") and len(line.split()) <= 2:
            self._line, following = next(self._lines, (self._line, ""))
            line = f"{line[:-1]} {following}"
            arrow = _ARROW.search(line)
        if not arrow:
            hint = "; to continue a rule, end the line before with \\" if self._rules.lhs else ""
            raise self._error(f"expected a rule such as A -> B 'c', not {shorten(line)}{hint}")
        name = line[: arrow.start()].rstrip()
        if not re.fullmatch(_NAME, name):
            if not name:
                raise self._error("the rule has no left side")
            marks = re.search(r"""['"|\[\]]""", name)
            hint = f", in which {marks[0]} is written \\{marks[0]}" if marks else ""
            raise self._error(f"the left side {shorten(name)} must be one unquoted name{hint}")
        return name, line[arrow.end() :]

    def _tokens(self, text: str) -> Iterator[tuple[str, str]]:
        """The kind and text of each token, from here to the end of the last continued line."""
        position = 0
        while match := _TOKEN.match(text, position):
            kind = str(match.lastgroup)
            token, position = match[kind], match.end()
            if kind == "comment":
                return
            if kind == "stray":
                raise self._error(_stray_cause(text[match.start(kind) :]))
            if kind == "name" and _is_continued(token) and not text[position:].strip():
                yield kind, token[:-1]
                kind = "more"
            if kind == "more":
                self._line, text = next(self._lines, (self._line, ""))
                position = 0
            else:
                yield kind, token

    def _read_alternatives(self, lhs: int, text: str) -> None:
        rhs: list[int] = []
        weight, after_bar = math.nan, False
        for kind, token in self._tokens(text):
            after_bar = kind == "bar"
            if after_bar:
                self._rules.add(lhs, rhs, weight, self._line)
                rhs, weight = [], math.nan
            elif kind == "weight":
                if not math.isnan(weight):
                    raise self._error(f"a second weight, {shorten(token)}; is a '|' missing?")
                weight = self._read_weight(token[1:-1])
            elif token in _ARROWS:
                raise self._error("a second arrow; each rule needs a line of its own")
            else:
                rhs.append(self._symbols.code(kind, token))
        self._rules.add(lhs, rhs, weight, self._line)
        self._open_bar = after_bar

    def _read_weight(self, text: str) -> float:
        weight, has_prior, prior = text.partition(" prior ")
        if has_prior:
            count = read_number(prior, "pseudo-count", self._source, self._line)
            self._rules.priors[len(self._rules.lhs)] = count
        return read_weight(weight, self._source, self._line)

    def _read_directive(self, line: str) -> None:
        tokens = list(self._tokens(line[1:]))
        name = tokens.pop(0)[1] if tokens else ""
        codes = [
            self._symbols.code(*token) for token in tokens if token[0] not in ("bar", "weight")
        ]
        forms = {"start": [False], "unknown": [True], "unnormalized": []}
        if len(codes) < len(tokens) or forms.get(name) != [code < 0 for code in codes]:
            raise self._error(
                f"expected %start NAME, %unknown 'word' or %unnormalized, not {shorten(line)}; "
                "comments start with #"
            )
        symbol = codes[0] if codes else 0
        earlier, where = self._settings.setdefault(name, (symbol, self._line))
        if earlier != symbol:
            raise self._error(f"%{name} was given another value on line {where}")

    def _finish(self) -> Written:
        rules, settings = self._rules, self._settings
        table = rules.table(self._source, settings["start"][0] if "start" in settings else None)
        if not np.any(table.lhs == table.start):
            self._line = settings["start"][1]
            raise self._error(f"the start symbol {table.nonterminals[table.start]} has no rules")
        unknown = None
        if "unknown" in settings:
            code, self._line = settings["unknown"]
            unknown = list(rules.terminals)[~code]
            if unknown not in table.terminals:
                raise self._error(f"the unknown-word token {shorten(unknown)} is in no rule")
        return Written(
            table,
            np.array(rules.weights),
            rules.prior(),
            unknown,
            rules.lines,
            start_named="start" in settings,
            unnormalized="unnormalized" in settings,
        )

    def _error(self, cause: str) -> FormatError:
        return FormatError(located(cause, self._source, self._line))


def _is_continued(name: str) -> bool:
    return (len(name) - len(name.rstrip("\\"))) % 2 == 1


def _stray_cause(rest: str) -> str:
    if rest[0] == "]":
        return "a ']' closes no '['"
    opened = "bracket" if rest[0] == "[" else "quote"
    return f"the {opened} that opens {shorten(rest)} is never closed"
