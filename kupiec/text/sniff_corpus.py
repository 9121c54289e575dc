"""Telling from its first lines what kind of corpus a file is."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from kupiec.errors import located, warn
from kupiec.text import penn
from kupiec.text.decoding import NO_BREAK_SPACES, SPACE, split_tokens

HEAD_LINES = 500

_ENOUGH_BRACKETS = 2000
_RESIDUES = re.compile(r"[A-Za-z*.-]+|[A-Za-z]{10}(?:[ \t]+[A-Za-z]{1,10})+")
_RULE = re.compile(r"\s*(?:[-+.0-9eE]+\s+){0,2}\S+\s+--?>(?:\s|$)")
_ESCAPE = re.compile(r"\\[()\\]")
_OPENS_ON_WORD = re.compile(rf"\([^(){SPACE}]")
_INSIDE_WORD = re.compile(rf"[^(){SPACE}]\(|\)[^(){SPACE}]")
_KINDS = {"penn": "labelled", "brackets": "unlabelled"}
_OPERATORS = frozenset("+-*/^×÷−")


def corpus_format(head: list[str], source: str, *, chars: bool, counts: bool) -> str:
    """One of "lines", "fasta", "penn" (labelled brackets) and "brackets" (unlabelled ones)."""
    lines = [line.strip(SPACE) for line in head if not penn.is_remark(line)]
    lines = [line for line in lines if line]
    if not counts and _is_fasta(lines):
        return "fasta"
    if _is_grammar(lines):
        cause = "this looks like a grammar, not a corpus; are the two arguments swapped?"
        warn(located(cause, source))
    if not chars and not counts and _is_vertical(head):
        cause = (
            "this looks like one token a line, as BitPar reads it, but each line is read as a "
            "sentence; join each sentence's tokens on one line, or give the format 'lines'"
        )
        warn(located(cause, source))
    for number, line in enumerate(() if chars else head, 1):
        if line.count("\N{NO-BREAK SPACE}") > 1 and " " not in line:
            warn(located(NO_BREAK_SPACES, source, number))
            break
    if chars or not any("(" in line for line in lines):
        return "lines"
    return _bracket_format(lines, source, counts)


def _is_fasta(lines: list[str]) -> bool:
    lines = [line for line in lines if not line.startswith(";")]
    body = [line for line in lines if not line.startswith(">")]
    residues = sum(bool(_RESIDUES.fullmatch(line)) for line in body)
    return bool(body) and lines[0].startswith(">") and 2 * residues > len(body)


def _is_grammar(lines: list[str]) -> bool:
    body = [line for line in lines if line[0] not in "#%|"]
    return bool(body) and all(_RULE.match(line) for line in body)


def _is_vertical(head: list[str]) -> bool:
    """Whether blank lines part the text into runs of lone words, most of them longer than one."""
    rows = [split_tokens(line) for line in head]
    runs = [len(list(run)) for filled, run in groupby(rows, bool) if filled]
    lone = all(len(row) < 2 for row in rows) and not any("(" in line[:-1] for line in head)
    return lone and len(runs) > 1 and sum(runs) >= 2 * len(runs)


@dataclass
class _Shape:
    """What the brackets of some lines hold. The first symbol in a bracket is its `head`."""

    sentences: int = 0
    bracketed: int = 0  # sentences with a bracket
    enclosed: int = 0  # sentences with no word outside the brackets
    brackets: int = 0
    nested: int = 0
    headless: int = 0  # brackets with no head, other than an outer one around whole trees
    forests: int = 0  # outer brackets with no head around several brackets
    lone: int = 0  # brackets around a single symbol
    infix: int = 0  # brackets with an arithmetic operator between operands
    branching: int = 0  # brackets with a head and several brackets
    phrases: int = 0  # brackets in which a word after the head has a sibling
    heads: Counter[str] = field(default_factory=Counter)
    words: Counter[str] = field(default_factory=Counter)

    @property
    def over_tags(self) -> bool:
        """Whether the words look like labels themselves."""
        return _share(self.words, str.isupper) > 0.5

    def add_bracket(self, items: list[str], depth: int) -> None:
        """Count a bracket. Among its items, "(" stands for an inner bracket."""
        self.brackets += 1
        self.nested += depth > 1
        inner = items.count("(")
        headed = bool(items) and items[0] != "("
        words = [item for item in items[headed:] if item != "("]
        self.headless += not headed and (depth > 1 or bool(words))
        self.forests += not headed and depth == 1 and inner > 1
        self.lone += headed and len(items) == 1
        self.infix += len(items) % 2 == 1 and len(items) > 1 and set(items[1::2]) <= _OPERATORS
        self.branching += headed and inner > 1
        self.phrases += bool(words) and len(items) > 2
        self.heads.update(items[:headed])
        self.words.update(words)

    def add_sentence(self, items: list[str]) -> None:
        """Count what stands outside all brackets."""
        words = [item for item in items if item != "("]
        self.sentences += 1
        self.bracketed += "(" in items
        self.enclosed += not words
        self.words.update(words)


def _measure(lines: list[str], counts: bool) -> _Shape:
    shape = _Shape()
    levels: list[list[str]] = [[]]
    for line in lines:
        if shape.brackets > _ENOUGH_BRACKETS and len(levels) == 1:
            break
        tokens = penn.tokenize(line)
        for token in tokens[counts and len(levels) == 1 :]:
            if token != ")":
                levels[-1].append(token)
            elif len(levels) > 1:
                shape.add_bracket(levels.pop(), len(levels))
            if token == "(":
                levels.append([])
        if len(levels) == 1 and levels[0]:
            shape.add_sentence(levels.pop())
            levels.append([])
    # A tree that the head cuts short, or that is never closed, is evidence too.
    while len(levels) > 1:
        items = levels.pop()
        if "(" in items:
            shape.add_bracket(items, len(levels))
    if levels[0]:
        shape.add_sentence(levels[0])
    return shape


def _bracket_format(lines: list[str], source: str, counts: bool) -> str:
    bare = [_ESCAPE.sub("_", line) for line in lines]
    # In tokenised text a parenthesis stands alone; as markup it touches a word.
    if not any(map(_OPENS_ON_WORD.search, bare)):
        return "lines"
    shape = _measure(lines, counts)
    if not shape.brackets or 2 * shape.infix > shape.brackets or shape.lone == shape.brackets:
        return "lines"
    enclosed = shape.enclosed == shape.sentences
    format = "penn" if _is_labelled(shape) else "brackets"
    if not (enclosed and format == "penn" and shape.nested):
        # In prose and formulas, parentheses touch words on the outside or do not pair up.
        if any(_INSIDE_WORD.search(line) or _has_loose_opening(line) for line in bare):
            return "lines"
        if not enclosed and any(line.count("(") != line.count(")") for line in bare):
            return "lines"
    flat = not enclosed and 10 * shape.nested < shape.brackets
    if flat and (2 * shape.bracketed < shape.sentences or 4 * shape.lone > shape.brackets):
        return "lines"
    if flat or (format == "penn" and shape.over_tags and shape.phrases and not shape.branching):
        other = "brackets" if format == "penn" else "penn"
        cause = (
            f"the parentheses are read as {_KINDS[format]} brackets; give the format '{format}' to "
            f"confirm that, '{other}' if they are {_KINDS[other]}, or 'lines' if they are text"
        )
        warn(located(cause, source))
    return format


def _has_loose_opening(line: str) -> bool:
    tokens = split_tokens(line)
    return any(a == "(" and b[0] != "(" for a, b in pairwise(tokens))


def _is_labelled(shape: _Shape) -> bool:
    """Whether the heads are labels rather than words."""
    # Among tags, two brackets in an outer one are more likely phrases than whole trees.
    if 20 * (shape.headless + shape.forests * shape.over_tags) > shape.brackets:
        return False
    if shape.branching and not shape.phrases and _share(shape.heads, _is_lower) < 0.5:
        return True
    also_words = _share(shape.heads, shape.words.__contains__)
    if also_words > 0.25:
        return False
    whole_trees = shape.enclosed == shape.sentences and shape.branching > 0
    return _share(shape.heads, _is_capital) > 0.5 or (whole_trees and not also_words)


def _share(counts: Counter[str], test: Callable[[str], bool]) -> float:
    return sum(count for word, count in counts.items() if test(word)) / (counts.total() or 1)


def _is_capital(word: str) -> bool:
    return word[0].isupper()


def _is_lower(word: str) -> bool:
    return word[0].islower()
