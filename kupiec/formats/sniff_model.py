"""Telling from its content what kind of model a file holds."""

import re
from importlib import import_module

from kupiec.errors import FormatError, located
from kupiec.formats import bitpar, johnson, native
from kupiec.formats.numbers import NUMBER
from kupiec.formats.text import SPACE, shorten, split_tokens

_JSON_START = re.compile(r'\s*\{\s*(?:["\'}]|\Z)')
_FIRST_STATEMENT = re.compile(rf"^[ \t\f\v]*+(?!Grammar with \d)([^#%{SPACE}].*)", re.MULTILINE)


def model_format(text: str, name: str, source: str) -> str:
    """The format of the text of the file `name`, or an error that says what it looks like."""
    if native.HEADER.match(text):
        return "kupiec"
    if _JSON_START.match(text):
        return "json"
    first = _FIRST_STATEMENT.search(text)
    if not first:
        raise FormatError(located("there are no rules", source))
    fields = split_tokens(first[1])
    # Other formats start with a number, and may have been saved under any name.
    if name.removesuffix(".gz").endswith(".ebnf") and not NUMBER.fullmatch(fields[0]):
        return "ebnf"
    numbered = len(fields) > 1 and bool(NUMBER.fullmatch(fields[0]))
    if "->" in fields[1:2]:
        return "kupiec"
    if johnson.ARROW in fields[1:4]:
        return "io"
    has_arrow = "->" in fields or johnson.ARROW in first[1]
    if numbered and not has_arrow and name != "-" and bitpar.find_lexicon(name):
        return "bitpar"
    for format in ("ale", "arc-hmm"):
        if looks_like(format, text):
            return format
    if arrow := re.search("--?>|→", first[1]) or re.search(r"(?<!\S)(?:--?>|→)(?!\S)", text):
        return "io" if arrow[0] == johnson.ARROW else "kupiec"
    if looks_like("ebnf", text):
        return "ebnf"
    raise FormatError(
        located(_not_a_model(first[1], name), source, text.count("\n", 0, first.start()) + 1)
    )


def _not_a_model(line: str, name: str) -> str:
    swapped = "are the model and corpus arguments swapped?"
    fields = split_tokens(line)
    if len(fields) > 2 and NUMBER.fullmatch(fields[0]):
        return f"{_missing_lexicon(name)}. If it is a corpus with counts, {swapped}"
    if "\t" in line and len(fields) > 2 and NUMBER.fullmatch(fields[-1]):
        return "this looks like a BitPar lexicon; load the grammar file that goes with it"
    if line.startswith("("):
        return f"this looks like a treebank, which init --from-trees makes a grammar of; {swapped}"
    return (
        f"{shorten(line)} is no rule such as A -> B 'c', nor the start of another model format; "
        f"if this is a corpus, {swapped}"
    )


def _missing_lexicon(name: str) -> str:
    beside = "" if name == "-" else f"put it at {bitpar.lexicon_beside(name)} or "
    return f"a BitPar grammar needs its lexicon: {beside}name it with the lexicon option"


def lexicon_of(name: str, source: str) -> str:
    """The lexicon beside a BitPar grammar, or an error that says where it should be."""
    found = None if name == "-" else bitpar.find_lexicon(name)
    if found is None:
        raise FormatError(located(_missing_lexicon(name), source))
    return found


def looks_like(format: str, text: str) -> bool:
    """Ask the format's own module, which is imported only now to keep start-up short."""
    return bool(import_module(f"kupiec.formats.{format.replace('-', '_')}").looks_like(text))
