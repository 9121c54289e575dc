"""The JSpeech Grammar Format: `public <s> = [please] (/3/ stop | /1/ go) {tag};`."""

import re
from collections.abc import Iterator

from kupiec.errors import FormatError, located
from kupiec.networks.ebnf import Definition, Step, add_rule, spelled_alike
from kupiec.networks.ebnf_tokens import Token
from kupiec.text.decoding import clean_text, shorten

_TOKEN = re.compile(
    r"(?P<blank>\s++|//[^\n]*+|/\*(?s:.*?)\*/|\{(?s:\\.|[^}\\])*+\}|(?<![^\n])#(?!JSGF)[^\n]*+)"
    r"|(?P<header>#JSGF[^;\n]*+;?)|(?P<name><[^<>\n;|]++>)|(?P<weight>/(?!\*)[^/\n;|]*+/)"
    r"""|(?P<quoted>"(?:\\.|[^"\\\n])*+")|(?P<mark>[|*+()\[\];])|(?P<arrow>=)"""
    r"""|(?P<word>(?:[^\s;=|*+<>()\[\]{}/"]|(?<=\w)/(?=\w))++)|(?P<stray>.)""",
    re.IGNORECASE,
)
_UNCLOSED = {"{": "tag", '"': "quote", "<": "rule name", "/": "weight or comment"}


def read(text: str, source: str | None = None) -> tuple[str, dict[str, Definition]]:
    """The top network's name, and each rule's definition. Public rules are alternatives."""
    definitions: dict[str, Definition] = {}
    grammar, public = "", []
    for statement in _statements(clean_text(text), source):
        first = statement[0]
        keyword = first.text if first.kind == "word" else None
        if keyword == "import":
            what = shorten(statement[-1].text)
            cause = f"import is not read; copy the rules of {what} into this file"
            raise FormatError(located(cause, source, first.line))
        if keyword == "grammar" and [token.kind for token in statement] == ["word", "word"]:
            grammar = statement[1].text
            continue
        rule = statement[keyword == "public" :]
        if [token.kind for token in rule[:2]] != ["name", "arrow"]:
            cause = f"expected `grammar name;` or `<name> = ...;` at {shorten(first.text)}"
            raise FormatError(located(cause, source, first.line))
        name = rule[0].text
        if name in definitions:
            cause = f"<{name[:40]}> was already defined on line {definitions[name].line}"
            raise FormatError(located(cause, source, first.line))
        definitions[name] = Definition(first.line, counts=True)
        add_rule(definitions[name], list(_as_ebnf(rule[2:], grammar, source)), first.line, source)
        public += [name] * (keyword == "public")
    if not definitions:
        raise FormatError(located("there are no rules", source))
    if len(public) < 2:
        return next(iter(public or definitions)), definitions
    top, line = grammar or "public", definitions[public[0]].line
    while top in definitions:
        top += "_"
    calls = [[Step("call", line, name)] for name in public]
    return top, {top: Definition(line, calls, [None] * len(calls)), **definitions}


def _statements(text: str, source: str | None) -> Iterator[list[Token]]:
    statement: list[Token] = []
    for token in spelled_alike(list(_tokens(text, source))):
        if token[:2] != ("mark", ";"):
            statement.append(token)
        elif statement:
            yield statement
            statement = []
    if statement:
        yield statement


def _tokens(text: str, source: str | None) -> Iterator[Token]:
    line = 1
    for match in _TOKEN.finditer(text):
        kind, piece = str(match.lastgroup), match[0]
        if kind == "stray":
            cause = (
                f"unclosed {_UNCLOSED[piece]}" if piece in _UNCLOSED else f"unexpected {piece!r}"
            )
            raise FormatError(located(cause, source, line))
        if kind == "quoted":  # "New York" is spoken, and written in a corpus, as two words.
            words = re.sub(r"\\(.)", r"\1", piece[1:-1]).split()
            yield Token("mark", "(", line)
            yield from (Token("word", word, line) for word in words)
            yield Token("mark", ")", line)
        elif kind in ("name", "weight"):
            yield Token(kind, piece[1:-1].strip(), line)
        elif kind not in ("blank", "header"):
            yield Token(kind, piece, line)
        line += piece.count("\n")


def _as_ebnf(side: list[Token], grammar: str, source: str | None) -> Iterator[Token]:
    """The right side with each weight after its alternative. One that has none gets 1."""
    weights, at_start = ["1"], True
    own = {f"{grammar}.", f"{grammar.rpartition('.')[2]}."}
    for token in side:
        mark = token.text if token.kind == "mark" else ""
        if mark in ("|", ")", "]") and weights:
            yield Token("weight", f"[{weights.pop()}]", token.line)
        if mark in ("|", "(", "["):
            weights.append("1")
        if token.kind == "arrow":
            raise FormatError(located("a second '='; is a ';' missing?", source, token.line))
        if token.kind == "weight":
            if not at_start:
                cause = f"the weight {shorten(token.text)} must start its alternative"
                raise FormatError(located(cause, source, token.line))
            weights[-1] = re.sub(r"(?<=[0-9.])[fF]$", "", token.text)
        elif token[:2] in (("name", "NULL"), ("name", "VOID")):
            weights[-1:] = ["0"] if token.text == "VOID" else weights[-1:]
            yield token._replace(kind="empty")
        elif token.kind == "name":
            prefix, dot, name = token.text.rpartition(".")
            yield token._replace(text=name) if prefix + dot in own else token
        else:
            yield token
        at_start = mark in ("|", "(", "[")
    if side and weights:
        yield Token("weight", f"[{weights[-1]}]", side[-1].line)
