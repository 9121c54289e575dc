"""Rules as people write them, with the weight wherever it stands, and mostly with no quotes.

N -> owls 0.75 | cats : 0.25      0.75 N -> owls      N -> owls # 0.75      3 N barn owls
"""

import math
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from kupiec.errors import FormatError, located, warn
from kupiec.grammar.formats.plain_lines import WEIGHT, Line, Lines, Token
from kupiec.grammar.formats.rules import RuleList, Written, started_at
from kupiec.grammar.formats.spelling import ANY_ARROW, EMPTY_MARKS
from kupiec.text.decoding import shorten
from kupiec.text.numbers import read_weight

_WEIGHT = re.compile(WEIGHT)
_PROBABILITY = re.compile(r"0?[.,][0-9]+(?:[eE]-[0-9]+)?|1\.0+|[0-9.]+[eE]-[0-9]+")
_OPERATORS = re.compile(r"[?*+(){}\[\],]|(?<=>)(?=<)")
_PERHAPS_EMPTY = ("epsilon", "eps", "λ", "lambda")
_SETTLE = "write a weight as [{0}], or put every word in quotes"


@dataclass(slots=True)
class _Rule:
    line: int
    parent: str
    symbols: list[Token]
    weight: str | None


def read(text: str, source: str | None) -> Written:
    """The grammar in this text."""
    return read_lines(Lines(text, source), source, guessed=False)


def read_lines(lines: Lines, source: str | None, guessed: bool) -> Written:
    """The grammar in these lines. If their format is `guessed`, signs of another are refused."""
    return _Reader(lines, source).read(guessed)


class _Reader:
    def __init__(self, lines: Lines, source: str | None) -> None:
        self._lines, self._source = lines, source
        self._parents = {unicodedata.normalize("NFC", name) for name in lines.parents}
        self._rules = [rule for line in lines.rules for rule in self._alternatives(line)]

    def read(self, guessed: bool) -> Written:
        self._take_final_numbers()
        rules = self._coded()
        arrays = rules.arrays()
        table = arrays.table(rules.nonterminals, rules.terminals, self._source)
        stated = arrays.weights[~np.isnan(arrays.weights)]
        counts = bool(np.all(stated == np.floor(stated)) and len(stated) == len(table))
        ties = tuple(self._lines.ties)
        written = Written(
            table, arrays.weights, lines=arrays.lines, ties=ties, counts=counts, plain=True
        )
        if not self._lines.quoted:
            self._doubt_words(table.terminals, guessed and len(stated) < len(table))
        if self._lines.start:
            name, line = self._lines.start
            return started_at(written, name, self._source, line)
        return written

    def _alternatives(self, line: Line) -> list[_Rule]:
        if line.parent[0] in "'\"" and re.fullmatch(r"'\w+'|\"\w+\"", line.parent):
            cause = f"the left side {shorten(line.parent)} must be one unquoted name"
            raise self._error(cause, line.number)
        rules = [_Rule(line.number, line.parent, [], line.lead)]
        for token in line.tokens:
            if token.kind == "bar":
                rules.append(_Rule(line.number, line.parent, [], None))
            elif token.kind != "weight":
                rules[-1].symbols.append(token)
            elif rules[-1].weight is None:
                rules[-1].weight = token.text
            else:
                cause = f"a second weight, {shorten(token.text)}; is a '|' missing?"
                raise self._error(cause, line.number)
        if line.lead and any(rule.weight is None for rule in rules):
            cause = "one weight stands before several alternatives; give each a line of its own"
            raise self._error(cause, line.number)
        return rules

    def _take_final_numbers(self) -> None:
        """Make the numbers that end rules their weights, unless they are words."""
        unweighted = [rule for rule in self._rules if rule.weight is None]
        for rule in unweighted:
            kind, last = rule.symbols[-1] if rule.symbols else ("", "")
            symbol, colon, number = last.rpartition(":")
            if kind == "bare" and colon and _PROBABILITY.fullmatch(number):
                glued = [symbol, colon, number] if symbol else [colon, number]
                rule.symbols[-1:] = [Token("bare", text) for text in glued]
        numbered = [rule for rule in unweighted if self._ends_in_number(rule)]
        if not numbered:
            return
        before = {rule.symbols[-2] if len(rule.symbols) > 1 else None for rule in numbered}
        parted = any(before == {Token("bare", mark)} for mark in ":;,")
        if not parted and not self._lines.quoted:
            numbered = self._weighted_among(numbered, unweighted)
        for rule in numbered:
            rule.weight = rule.symbols[-1].text
            del rule.symbols[-1 - parted :]

    def _ends_in_number(self, rule: _Rule) -> bool:
        if not rule.symbols or rule.symbols[-1].kind != "bare":
            return False
        return bool(_WEIGHT.fullmatch(rule.symbols[-1].text))

    def _weighted_among(self, numbered: list[_Rule], unweighted: list[_Rule]) -> list[_Rule]:
        """Those of the rules that end in a number for which that is a weight."""
        after_symbol = [rule for rule in numbered if len(rule.symbols) > 1]
        lasts = [rule.symbols[-1].text for rule in after_symbol]
        if not lasts or self._parents.issuperset(lasts):
            return []
        line, number = after_symbol[0].line, lasts[0]
        if len(numbered) == len(self._rules):
            if not all(map(str.isdecimal, lasts)):
                return numbered
            inner = {token.text for rule in numbered for token in rule.symbols[:-1]}
            if len(after_symbol) < len(numbered) or all(map(str.isdecimal, inner - self._parents)):
                return []
            self._warn(
                f"the numbers that end the rules are read as counts; {_SETTLE}", number, line
            )
            return numbered
        likely = [rule for rule in after_symbol if _PROBABILITY.fullmatch(rule.symbols[-1].text)]
        if not likely:
            if 2 * len(after_symbol) > len(self._rules):
                cause = f"only some rules end in a number, so those are read as words; {_SETTLE}"
                self._warn(cause, number, line)
            return []
        totals: dict[str, float] = defaultdict(float)
        for rule in after_symbol:
            totals[rule.parent] += self._weight(rule.symbols[-1].text, rule.line)
        for rule in likely:
            if abs(totals[rule.parent] - 1) > 0.02:
                number = rule.symbols[-1].text[:40]
                other = next((one for one in unweighted if not self._ends_in_number(one)), None)
                why = f", since line {other.line} has a rule with none" if other else ""
                cause = f"{number} may be a weight or a word{why}; {_SETTLE.format(number)}"
                raise self._error(cause, rule.line)
        return [rule for rule in after_symbol if abs(totals[rule.parent] - 1) <= 0.02]

    def _coded(self) -> RuleList:
        rules, quoted = RuleList(), self._lines.quoted
        codes: dict[Token, int] = {}
        branching = {rule.parent for rule in self._rules if not _is_loop(rule)}
        for rule in self._rules:
            name, symbols = rule.parent, rule.symbols
            if not quoted and _is_loop(rule) and not (name in branching and name[0].isalnum()):
                symbols = [Token("word", name)]  # A tag that is spelled as its word: `, -> ,`.
            elif len(symbols) == 1 and self._is_empty_mark(symbols[0]):
                symbols = []
            for token in symbols:
                if token not in codes:
                    codes[token] = self._code(token, rules, rule.line)
            weight = math.nan if rule.weight is None else self._weight(rule.weight, rule.line)
            rules.add(rules.nonterminals[name], [codes[one] for one in symbols], weight, rule.line)
        return rules

    def _code(self, token: Token, rules: RuleList, line: int) -> int:
        if token.kind == "bare" and self._is_parent(token.text):
            return rules.nonterminals[token.text]
        if token.kind == "bare" and not self._lines.arrowless and not token.text.isalnum():
            if re.fullmatch(ANY_ARROW, token.text):
                raise self._error("a second arrow; each rule needs a line of its own", line)
            if re.fullmatch(r"\[(?:prior=.*|nan|inf|[-+.0-9][^\]]*)\]?", token.text):
                raise self._error(f"the weight {shorten(token.text)} is not a number", line)
        if token.kind == "bare" and self._lines.quoted:
            return rules.nonterminals[token.text]
        return ~rules.terminals[token.text]

    def _is_parent(self, name: str) -> bool:
        return unicodedata.normalize("NFC", name) in self._parents

    def _is_empty_mark(self, token: Token) -> bool:
        marked = token.kind == "bare" and token.text in EMPTY_MARKS
        return marked and not self._lines.printed and token.text not in self._parents

    def _weight(self, text: str, line: int) -> float:
        text = text.strip("[](){}<> \t")
        if text[0].isdigit() and text[-1].isdigit() and "/" not in text:
            return read_weight(text, self._source, line)
        top, slash, bottom = text.replace("%", "/100").partition("/")
        if re.match(r"[-−][.0]*[1-9]", top):
            cause = f"the weight {text[:40]} is negative; logarithms are not read"
            raise self._error(cause, line)
        weight = read_weight(top, self._source, line)
        divisor = read_weight(bottom, self._source, line) if slash else 1.0
        if not divisor:
            raise self._error(f"the weight {shorten(text)} divides by zero", line)
        return weight / divisor

    def _doubt_words(self, words: tuple[str, ...], strict: bool) -> None:
        """With no quotes, whatever was not understood has become a word."""
        parents, known = self._parents, set(words) - self._parents
        lines = {token.text: rule.line for rule in self._rules[::-1] for token in rule.symbols}
        words = tuple(word for word in words if word in known)
        for word in words if strict else ():
            if joined := parents.intersection(_OPERATORS.split(word)):
                cause = (
                    f"{shorten(word)} joins the nonterminal {min(joined)[:40]} to other marks. For "
                    "EBNF, put the words in quotes; if the marks are words, put spaces round them; "
                    "if it is all one word, give the format 'plain'"
                )
                raise self._error(cause, lines[word])
        if strict and (together := self._run_together(words)):
            cause = (
                f"{shorten(together[0])} would be one word; put spaces between its symbols, "
                "or if it is one word, give the format 'plain'"
            )
            raise self._error(cause, lines[together[0]])
        doubts = {
            "is read as a word; for an empty rule write ε, or nothing": self._perhaps_empty(),
            "is read as a word with its comma; alternatives are parted by |": self._listed(words),
            "is read as a word, since no rule has it on the left": self._like_parents(words),
        }
        for cause, doubtful in doubts.items():
            if doubtful:
                more = f" (as are {len(doubtful) - 1:,} more)" if len(doubtful) > 1 else ""
                message = f"{shorten(doubtful[0])}{more} {cause}"
                warn(located(message, self._source, lines[doubtful[0]]))

    def _perhaps_empty(self) -> list[str]:
        phrasal = {rule.parent for rule in self._rules if len(rule.symbols) > 1}
        alone = (
            r.symbols[0].text for r in self._rules if len(r.symbols) == 1 and r.parent in phrasal
        )
        marks = (word for word in alone if word.lower() in _PERHAPS_EMPTY)
        return [word for word in dict.fromkeys(marks) if word not in self._parents]

    def _run_together(self, words: tuple[str, ...]) -> list[str]:
        """Such as `aSb`, where the parents are letters and no rule has a space."""
        if any(len(rule.symbols) > 1 or len(rule.parent) > 1 for rule in self._rules):
            return []
        mixed = (word for word in words if len(word) < 3 or not word.istitle())
        return [word for word in mixed if self._parents & set(word)]

    def _listed(self, words: tuple[str, ...]) -> list[str]:
        listed = [word for word in words if word[-1] == "," and word[0].isalnum()]
        return listed if 4 * len(listed) > len(words) else []

    def _like_parents(self, words: tuple[str, ...]) -> list[str]:
        """Words in phrases that are spelled as only the nonterminals are, such as `NPP`."""
        alike = {word for word in words if re.fullmatch(r"[A-Z][-\w]*[A-Z]|<\w[-\w]*>", word)}
        if 2 * len(alike) >= len(words):  # The words are tags.
            return []
        return [
            *dict.fromkeys(
                token.text
                for rule in self._rules
                for token in rule.symbols
                if token.text in alike and any(one.text in self._parents for one in rule.symbols)
            )
        ]

    def _warn(self, cause: str, number: str, line: int) -> None:
        warn(located(cause.format(number[:40]), self._source, line))

    def _error(self, cause: str, line: int) -> FormatError:
        return FormatError(located(cause, self._source, line))


def _is_loop(rule: _Rule) -> bool:
    return rule.symbols == [("bare", rule.parent)]
