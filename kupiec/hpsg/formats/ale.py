"""ALE signatures: `type sub [a, b] intro [feature:type].`, perhaps among a grammar's clauses."""

import re
from collections.abc import Iterator

from kupiec.errors import FormatError, located, warn
from kupiec.hpsg.formats import trale
from kupiec.hpsg.formats.declarations import Declarations, expect, read_feature, read_name
from kupiec.hpsg.formats.prolog import (
    CLOSERS,
    END,
    OPENERS,
    TOKEN,
    Misread,
    Token,
    is_comment,
    scan,
    show,
)
from kupiec.text.decoding import clean_text

_KEYWORDS = ("sub", "intro")
# What marks the other clauses of an ALE or TRALE grammar. ":" is the start of ":-" and ":=".
_GRAMMAR_OPERATORS = frozenset(
    {":", "--->", "===>", "**>", "*>", "~~>", "+++>", "-->", "cons", "empty", "forall", "fun"}
    | {"if", "lex_rule", "macro", "rule", "semantics"}
)
_KEYWORD = re.compile(r"(?:sub|intro)\s*[\[%/]|type_hierarchy")
_ARROWS = ("->", "-->")
_SNIFFED_TOKENS = 50_000


def looks_like(text: str) -> bool:
    """Whether the text is an ALE or a TRALE signature."""
    if not _KEYWORD.search(text):
        return False
    text = clean_text(text)
    if trale.has_header(text):
        return True
    before, last, in_rule = END, END, False
    for _, match in zip(range(_SNIFFED_TOKENS), TOKEN.finditer(text), strict=False):
        token = match[0]
        if is_comment(token):
            continue
        # `A -> B sub [0.5]` is a rule of a grammar, and `# a sub [b]` a comment in one.
        in_rule = token != "." and (in_rule or token in _ARROWS)
        if token == "[" and last in _KEYWORDS and before != END and not in_rule:
            line = text[text.rfind("\n", 0, match.start()) + 1 : match.start()]
            if not line.lstrip().startswith("#") and not any(a in line for a in _ARROWS):
                return True
        before, last = last, token
    return False


def read(text: str, source: str | None = None) -> Declarations:
    """The declarations of a signature in either syntax."""
    text = clean_text(text)
    declarations = trale.read(text, source) if trale.has_header(text) else _read_ale(text, source)
    if not declarations:
        raise FormatError(located("no types: expected clauses such as `bot sub [a, b].`", source))
    return declarations


def _read_ale(text: str, source: str | None) -> Declarations:
    declarations = Declarations()
    previous: str | None = None
    strange: list[int] = []
    for clause in _clauses(text, source):
        tokens = [token.text for token in clause] + [END]
        try:
            # Brew's own signature has a full stop between a type's `sub` and its `intro`.
            if tokens[:2] == ["intro", "["] and previous is not None:
                _read_lists(declarations, previous, clause, tokens, 0)
            elif tokens[1] in _KEYWORDS:
                previous = read_name(tokens, 0, "type")
                _read_lists(declarations, previous, clause, tokens, 1)
            else:
                previous = None
                if not _is_grammar_clause(tokens):
                    strange.append(clause[0].line)
        except Misread as fault:
            line = clause[min(fault.position, len(clause) - 1)].line
            raise FormatError(located(str(fault), source, line)) from None
    if strange and declarations:
        more = f", and {len(strange) - 1} more like it" if len(strange) > 1 else ""
        warn(located(f"skipped a clause that is not ALE's{more}", source, strange[0]))
    return declarations


def _clauses(text: str, source: str | None) -> Iterator[list[Token]]:
    """The tokens of each clause, with its full stop if it has one."""
    clause: list[Token] = []
    for token in scan(text, source):
        clause.append(token)
        if token.text == ".":
            yield clause
            clause = []
    if clause:
        yield clause


def _read_lists(
    declarations: Declarations, name: str, clause: list[Token], tokens: list[str], position: int
) -> None:
    declaration = declarations.declare(name, clause[0].line)
    while (keyword := tokens[position]) in _KEYWORDS:
        position = expect(tokens, position + 1, "[", f"after {keyword}")
        while tokens[position] != "]":
            line = clause[min(position, len(clause) - 1)].line
            if keyword == "sub":
                declarations.add_subtype(name, read_name(tokens, position, "type"), line)
                position += 1
            else:
                feature, position = read_feature(tokens, position, line)
                declaration.features.append(feature)
            if tokens[position] == ",":
                position += 1
            elif tokens[position] != "]":
                cause = f"expected ',' or ']' in the {keyword} list of {name}"
                raise Misread(f"{cause}, not {show(tokens[position])}", position)
        position += 1
    if tokens[position] != ".":
        cause = f"expected a full stop after the clause for {name}, not {show(tokens[position])}"
        raise Misread(cause, position - 1)


def _is_grammar_clause(tokens: list[str]) -> bool:
    """Whether this is a rule, a directive or the like. A damaged type clause is a fault."""
    depth, known = 0, tokens[1] == "("
    for position, token in enumerate(tokens[:-1]):
        depth += (token in OPENERS) - (token in CLOSERS)
        if depth > 0:
            continue
        if token in _KEYWORDS and tokens[position + 1] == "[":
            cause = f"expected a clause to start with one type, then {token}"
            raise Misread(f"{cause}, but this one starts with {show(tokens[0])}", 0)
        known |= token in _GRAMMAR_OPERATORS
    if depth > 0:
        raise Misread("a bracket in this clause is never closed", 0)
    if not known and "[" in tokens[1:3]:
        raise Misread(f"expected sub or intro after {show(tokens[0])}, not {show(tokens[1])}", 1)
    return known
