"""Choosing the format in which a grammar is written."""

import os

from kupiec.errors import FormatError, KupiecError, located, warn
from kupiec.grammar.formats import bitpar, johnson, native, nltk_interop
from kupiec.grammar.formats.rules import Written
from kupiec.text.atomic import write_together
from kupiec.text.decoding import FilePath, path_name

GRAMMAR_FORMATS = ("kupiec", "nltk", "io", "bitpar")

_BY_SUFFIX = {".lt": "io", ".gram": "bitpar", ".bitpar": "bitpar"}


def format_for(path: FilePath, format: str | None) -> str:
    """The format that was asked for, or else the one that the file's name implies."""
    if format is None:
        return _BY_SUFFIX.get(os.path.splitext(path_name(path).removesuffix(".gz"))[1], "kupiec")
    if format not in GRAMMAR_FORMATS:
        choices = ", ".join(GRAMMAR_FORMATS)
        raise KupiecError(f"a grammar's format is one of {choices}; not {format!r}")
    return format


def grammar_files(grammar: Written, path: FilePath, format: str | None) -> dict[str, str]:
    """The text of each file that holds the grammar, by its name."""
    name, format = path_name(path), format_for(path, format)
    try:
        files = _texts(grammar, name, format)
    except FormatError as error:
        raise FormatError(located(str(error), None if name == "-" else name)) from None
    if grammar.prior is not None and format in ("nltk", "bitpar"):
        warn(f"the {format} format has no place for pseudo-counts, so they are left out")
    if grammar.ties and format != "kupiec":
        warn(f"the {format} format has no place for ties, so they are left out")
    if grammar.unknown is not None and format != "kupiec":
        warn(
            f"the {format} format cannot mark {grammar.unknown!r} as the unknown-word token, "
            "so it is written as an ordinary word"
        )
    return files


def save_grammar(grammar: Written, path: FilePath, format: str | None) -> None:
    """Write the grammar atomically."""
    write_together(grammar_files(grammar, path, format))


def _texts(grammar: Written, name: str, format: str) -> dict[str, str]:
    if format != "bitpar":
        write = {"kupiec": native.write, "nltk": nltk_interop.write, "io": johnson.write}[format]
        return {name: write(grammar)}
    if name == "-":
        raise FormatError("the bitpar format is two files, so it needs a file name")
    return dict(zip((name, bitpar.lexicon_beside(name)), bitpar.write(grammar), strict=True))
