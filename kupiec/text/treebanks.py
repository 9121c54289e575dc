"""What treebanks hold besides words: titles, comments and markup, sentence numbers and traces."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise

from kupiec.text.decoding import SPACE, split_tokens

EMPTY_ELEMENT = "-NONE-"
# Stands in for a line that is no part of any tree. The Penn Treebank's own notice starts so.
REMARK = "*x*"

_MOST_TITLE_LINES = 20
_COMMENT = re.compile(r"#|%|;|//|\*x\*|<.*>$|[-=*_]{3,}$")
# CorpusSearch writes comments, and a copy of each sentence's text, between these.
_BLOCK_ENDS = {"/*": "*/", "/~*": "*~/"}
_MARKUP_BESIDE = re.compile(r"^(?:<[^<>()]*>\s*)+(?=\()|(?<=\))(?:\s*</\w+>)+$")
_ESCAPE = re.compile(r"\\[()\\]")
_LEAF = re.compile(r"(?<=\s)[^\s()]+")
_COUNT = re.compile(r"^[0-9][-+.0-9eE]*\s*(?=\()")

_NOTES = frozenset({"ID", "CODE", "META", "METADATA"})
# Each starts with a rare character, so that most trees are passed over quickly.
_SUSPECTS = [
    re.compile(rf"\*(?<= \*)(?<!{EMPTY_ELEMENT} \*)"),
    re.compile(rf"0 \)(?<= 0 \))(?<!{EMPTY_ELEMENT} 0 \))"),
    *(re.compile(rf"{label}(?<=\( {label})") for label in ("ID", "CODE", "META")),
]
_CLAUSE = re.compile(r"[IC]P-[A-Z]")
_TRACE = re.compile(r"\*(?:(?:T|ICH|pro|PRO|con|exp|EXP|arb|RNR|PPA|OP)\*(?:[-=]\d+)*|-\d+)")
_HISTORICAL_TRACE = re.compile(r"\*(?:[^*]+\*)?(?:[-=]\d+)*|0")
_SILENT_PARENT = re.compile(r"(?:C|W[A-Z]+P)(?:[-=].*)?")
_LITERAL_PARENT = re.compile(r"(?:SYM|CD|NUM|LS|FW|NFP|PU|PUNC|\W+)(?:[-=].*)?")


def without_remarks(lines: Iterable[str], title: int = 0) -> Iterator[str]:
    """The lines, with `REMARK` for the first `title` and for comments and markup between trees."""
    depth, awaited = 0, ""
    for number, line in enumerate(lines):
        if depth <= 0 and (awaited or number < title or not line.startswith("(")):
            text = line.strip(SPACE)
            if not awaited and text.startswith("/"):
                awaited = _BLOCK_ENDS.get(text[:3]) or _BLOCK_ENDS.get(text[:2], "")
            line = _MARKUP_BESIDE.sub("", text)
            if awaited or number < title or _COMMENT.match(line):
                awaited = "" if text.endswith(awaited) else awaited
                yield REMARK
                continue
        elif "</" in line:
            line = _MARKUP_BESIDE.sub("", line.rstrip(SPACE))
        depth += _opened(line)
        yield line


def title_length(head: list[str]) -> int:
    """How many lines stand above the first tree, if some are text and they are few."""
    text = 0
    for number, line in enumerate(without_remarks(head)):
        if line.startswith("("):
            return number if 0 < text <= _MOST_TITLE_LINES else 0
        # A tree after a count or a name is no title.
        if line.count("(") > 1 and line.endswith("))"):
            return 0
        text += line not in ("", REMARK)
    return 0


def as_treebank(head: list[str], counts: bool) -> tuple[int, list[int]] | None:
    """The title's length and the numbers of other lines of text, if all brackets are whole trees.

    In a corpus that is only partly bracketed, a line without brackets is a sentence like any other.
    """
    title = 0 if counts else title_length(head)
    depth, deep, text, leaves = 0, False, [], set[str]()
    for number, line in enumerate(without_remarks(head, title), 1):
        line = line.strip(SPACE)
        line = _COUNT.sub("", line) if counts and not depth else line
        if line in ("", REMARK):
            continue
        if not depth and not line.startswith("("):
            if "(" in line:
                return None
            text.append(number)
            continue
        deep = deep or depth > 0 or line.count("(") > 1
        depth = max(depth + _opened(line), 0)
        if not depth and not line.endswith(")"):
            return None
        if title and len(leaves) < 10_000:
            leaves.update(_LEAF.findall(line))
    above = [line for line in without_remarks(head[:title]) if line != REMARK]
    words = split_tokens(" ".join(above))
    if title and (not deep or 2 * sum(word in leaves for word in words) > len(words)):
        return None
    return (title, text) if deep or leaves or not text else None


def _opened(line: str) -> int:
    if "\\" in line:
        line = _ESCAPE.sub("", line)
    return line.count("(") - line.count(")")


def standard_tokens(tokens: list[str], dropped: Counter[str] | None = None) -> list[str]:
    """A tree's tokens as the Penn Treebank would have them: all that is no word under `-NONE-`.

    `(ID x)`, `(OP *)` and `(C 0)` are ordinary nodes in the parses of a formal language, so the
    rest of the tree has to show that it comes from a treebank.
    """
    if len(tokens) <= 3 * tokens.count("("):
        tokens = _unwrapped(tokens)
    text = " ".join(tokens)
    if not any(suspect.search(text) for suspect in _SUSPECTS):
        return tokens
    nodes = list(_nodes(tokens))
    wrapped = tokens[1] == "("
    historical = any(
        _CLAUSE.match(label) or (wrapped and depth == 2 and label in _NOTES)
        for _, depth, label, _ in nodes
    )
    natural = wrapped or any(len(leaf) > 1 and leaf.isalpha() for *_, leaf in nodes)
    tokens, within = tokens.copy(), 0
    for index, depth, label, leaf in nodes:
        if within and depth > within:
            continue
        if label in _NOTES and (historical or (wrapped and label == "CODE")):
            kind = f"{label} node"
        elif label != EMPTY_ELEMENT and _is_trace(label, leaf, historical, natural):
            kind = "trace"
        else:
            within = 0
            continue
        tokens[index], within = EMPTY_ELEMENT, depth
        if dropped is not None:
            dropped[kind] += 1
    return tokens


def _is_trace(label: str, leaf: str, historical: bool, natural: bool) -> bool:
    if historical:
        return bool(_HISTORICAL_TRACE.fullmatch(leaf) and not _LITERAL_PARENT.fullmatch(label))
    if leaf == "0":
        return natural and bool(_SILENT_PARENT.fullmatch(label))
    return bool(_TRACE.fullmatch(leaf))


def _nodes(tokens: list[str]) -> Iterator[tuple[int, int, str, str]]:
    """Each label's index, depth and text, and its node's only leaf or else an empty string."""
    depth = 0
    for index, (token, label) in enumerate(pairwise(tokens), 1):
        depth += (token == "(") - (token == ")")
        if token == "(" and label not in ("(", ")"):
            alone = tokens[index + 2 : index + 3] == [")"] and tokens[index + 1] not in ("(", ")")
            yield index, depth, label, tokens[index + 1] if alone else ""


def _unwrapped(tokens: list[str]) -> list[str]:
    """`(NN (owls))` as `(NN owls)`, in a tree with no other words. `(S (A) (B))` is empty rules."""
    if any(first != "(" and second not in ("(", ")") for first, second in pairwise(tokens)):
        return tokens
    bare = [index for index, *_ in _nodes(tokens) if index > 1 and tokens[index + 1] == ")"]
    alone = len(bare) > 1 and all(
        tokens[i - 2] != ")" and tokens[i + 2 : i + 3] == [")"] for i in bare
    )
    if not alone and all(tokens[index][0].isupper() for index in bare):
        return tokens
    brackets = {index + side for index in bare for side in (-1, 1)}
    return [token for index, token in enumerate(tokens) if index not in brackets]
