"""Telling brackets from text, and noticing in a file's first lines a structure that is not read."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

from kupiec.errors import located, warn
from kupiec.text import penn, tables, treebanks
from kupiec.text.decoding import NO_BREAK_SPACES, SPACE, shorten, split_tokens
from kupiec.text.sentences import Reading

_ENOUGH_BRACKETS = 2000
_RULE = re.compile(r"\s*(?:[-+.0-9eE]+\s+){0,2}\S+\s+--?>(?:\s|$)")
_ESCAPE = re.compile(r"\\[()\\]")
_OPENS_ON_WORD = re.compile(rf"\([^(){SPACE}]")
_INSIDE_WORD = re.compile(rf"[^(){SPACE}]\(|\)[^(){SPACE}]")
_KINDS = {"penn": "labelled", "brackets": "unlabelled"}
_OPERATORS = frozenset("+-*/^×÷−")
_TAGGED = re.compile(r"\S+/[^\s/0-9][^\s/]{0,11}|\S+[_|][^\sa-z_0-9][^\sa-z]{0,15}")
_NAMED_TREE = re.compile(r"[^\s()]*[0-9][^\s()]*\s+\(.*\)\)")
# How files start that have no reader here.
_UNREAD = {
    "XML or HTML": r"<\?xml|<!(?i:doctype)|<[\w:.-]+(?: +[\w:.-]+=[^<>]*)>|<\w+>\n?<\w+[ >].*</",
    "one JSON document, not JSON Lines": r'\[\n?[{\[]\n?"|[{\[]\n"',
    "NEGRA's export format": r"(?:%%.*\n)*#(?:FORMAT|BOS|BOT) ",
    "a CHAT transcript": r"@(?:UTF8|Begin)\n",
    "FASTQ": r"@.*\n[A-Za-z]+\n\+",
    "trees in square brackets, where only round ones are read": r"\[\.?[A-Z]\S* +\[\.?[A-Z].*\]",
    "a Git LFS pointer, not the file that it points to": r"version https://git-lfs",
}


def bracket_format(head: list[str], source: str, counts: bool) -> str:
    """One of "lines", "penn" (labelled brackets) and "brackets" (unlabelled ones)."""
    if not any("(" in line for line in head):
        return "lines"
    if treebank := treebanks.as_treebank(head, counts):
        title, text = treebank
        kept = enumerate(treebanks.without_remarks(head, title), 1)
        trees = _filled([line for number, line in kept if number not in text])
        if trees != _filled(head) and _bracket_format(trees, None, counts) == "penn":
            if text and _bracket_format(_filled(head), None, counts) != "penn":
                cause = (
                    "this line is outside the trees, and is read as a sentence; # makes it a note"
                )
                warn(located(cause, source, text[0]))
            return "penn"
    return _bracket_format(_filled(head), source, counts)


def warn_of_structure(how: Reading, format: str) -> None:
    """Say so if a file that is read as lines or brackets seems to be something else."""
    lines = _filled(how.head)
    if _is_grammar(lines):
        cause = "this looks like a grammar, not a corpus; are the two arguments swapped?"
        warn(located(cause, how.source))
    elif not how.chars and (structure := _structure(how, lines, format)):
        advice = f"it is read as '{format}', and giving that format confirms it"
        warn(located(f"this looks like {structure}; {advice}", how.source))
    for number, line in enumerate(() if how.chars else how.head, 1):
        if line.count("\N{NO-BREAK SPACE}") > 1 and " " not in line:
            warn(located(NO_BREAK_SPACES, how.source, number))
            break


def _structure(how: Reading, lines: list[str], format: str) -> str | None:
    if format != "lines":
        named = not how.counts and len(lines) > 1 and all(map(_NAMED_TREE.fullmatch, lines))
        return "trees after their counts (see --counts) or names, which become words" * named
    start = "\n".join(line[:200] for line in lines[:20])
    for name, pattern in _UNREAD.items():
        if re.match(pattern, start):
            return name
    if not how.counts and (table := tables.headerless_format(how)):
        return (
            f"{table.upper()} with no header (choose a field with --column 1, 2, ... or --counts)"
        )
    tokens = split_tokens(start)
    tagged = [token for token in tokens if _TAGGED.fullmatch(token)]
    words = {re.split("[/_|]", token)[0] for token in tagged}
    if (
        len(words) > 3
        and len(tokens) > max(5, len(lines[:20]))
        and 10 * len(tagged) > 9 * len(tokens)
    ):
        return f"words joined to their tags, as in {shorten(tagged[0])}"
    if sum(len(re.findall(r"\([A-Z][\w$-]* +\([A-Z]", line)) for line in lines[:50]) > 2:
        return "Penn trees among other text (the format 'penn' names the first fault)"
    return None


def _filled(lines: list[str]) -> list[str]:
    return [text for line in lines if not penn.is_remark(line) and (text := line.strip(SPACE))]


def _is_grammar(lines: list[str]) -> bool:
    body = [line for line in lines if line[0] not in "#%|"]
    return bool(body) and all(_RULE.match(line) for line in body)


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
    parents: Counter[str] = field(default_factory=Counter)  # the heads that have a bracket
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
        self.parents.update(items[: headed and inner > 0])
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


def _bracket_format(lines: list[str], source: str | None, counts: bool) -> str:
    """Without a `source`, a doubt gets no warning."""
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
    doubtful = format == "penn" and shape.over_tags and shape.phrases and not shape.branching
    if source and (flat or doubtful):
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
    if not shape.words and _share(shape.parents, _is_capital) > 0.5:  # as in (NN (owls))
        return True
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
