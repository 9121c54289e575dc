"""`load`: any model from its file, in a format that is told from the content."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from kupiec.errors import FormatError, KupiecError, located
from kupiec.families import FAMILIES
from kupiec.grammar import Grammar
from kupiec.grammar.family import GRAMMARS, grammar_of, missing_lexicon
from kupiec.grammar.formats import bitpar, guessing, johnson, native
from kupiec.grammar.formats.spelling import ANY_ARROW
from kupiec.model.family import Family, ModelFile
from kupiec.networks.family import defines_ebnf, looks_like_ebnf, looks_like_jsgf
from kupiec.text.decoding import (
    SPACE,
    FilePath,
    path_name,
    read_text,
    shorten,
    source_name,
    split_tokens,
)
from kupiec.text.numbers import NUMBER

if TYPE_CHECKING:
    from kupiec.constrained import ConstrainedGrammar
    from kupiec.hmm import ArcHMM
    from kupiec.hpsg import TypeHierarchy
    from kupiec.latent import LatentGrammar
    from kupiec.networks import NetworkGrammar

    Loaded: TypeAlias = (
        Grammar | NetworkGrammar | ArcHMM | ConstrainedGrammar | TypeHierarchy | LatentGrammar
    )

_JSON_START = re.compile(r'\s*\{\s*(?:["\'}]|\Z)')
_FIRST_STATEMENT = re.compile(rf"^[ \t\f\v]*+(?!Grammar with \d|// )([^#%{SPACE}].*)", re.MULTILINE)


class Opened(NamedTuple):
    """A model, and the family that read it."""

    family: Family
    model: Any


def load(
    path: FilePath,
    format: str | None = None,
    encoding: str | None = None,
    normalize: bool = True,
    *,
    lexicon: FilePath | None = None,
    start: str | None = None,
) -> "Loaded":
    """The model in a file: a grammar (plain, constrained or latent), networks, HMM or hierarchy.

    Time and memory are linear in the file. The model is compiled when it is first used.

    Args:
        path: the file, gzipped or not; `-` is standard input.
        format: such as "nltk", "plain", "io", "ebnf" or "json"; by default told from the content.
        encoding: by default that of a byte-order mark, else UTF-8, else Windows-1252.
        normalize: if false, the weights stay as written, and are 1 where there are none.
        lexicon: BitPar's second file, if that does not lie beside the first as `NAME.lex`.
        start: the start symbol or top network, in place of the one that the file gives.

    Example:
        >>> kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]").save("grammar.pcfg")
        >>> kupiec.load("grammar.pcfg")
        <Grammar: 2 rules, 1 nonterminal, 1 terminal, start S>
    """
    model: Loaded = open_model(path, format, encoding, normalize, lexicon, start).model
    return model


def model_formats() -> list[str]:
    """The names that `load` takes as a format."""
    names = (name for one in FAMILIES for name in (*one.formats, *["json"] * len(one.documents)))
    return list(dict.fromkeys(names))


def open_model(
    path: FilePath,
    format: str | None,
    encoding: str | None,
    normalize: bool,
    lexicon: FilePath | None,
    start: str | None = None,
) -> Opened:
    """`load`, with the model's family."""
    if format is not None and format not in (known := model_formats()):
        raise KupiecError(f"a model's format is one of {', '.join(known)}; not {format!r}")
    if lexicon is not None and format not in (None, "bitpar"):
        raise KupiecError(f"a lexicon goes with the bitpar format, not with {format}")
    if start is not None and not isinstance(start, str):
        raise KupiecError(f"start is the name of a symbol, not {type(start).__name__}")
    name, source = path_name(path), source_name(path)
    file = ModelFile(read_text(path, encoding), name, source, encoding, normalize, lexicon, start)
    if format is not None or lexicon is not None:
        return _read(file, format or "bitpar")
    format = model_format(file.text, name, source)
    if format == "kupiec" and not native.HEADER.match(file.text):
        return _read_rules_or_ebnf(file)
    return _read(file, format)


def _read(file: ModelFile, format: str) -> Opened:
    if format == "json":
        return _read_json(file)
    family = next(one for one in FAMILIES if format in one.formats)
    _check_start(family, file)
    return Opened(family, family.formats[format].read(file))


def _read_json(file: ModelFile) -> Opened:
    from kupiec.text.json_values import decode

    document = decode(file.text, file.source)
    kind = document.get("format") if isinstance(document, dict) else None
    families = {name: one for one in FAMILIES for name in one.documents}
    if not isinstance(kind, str) or kind not in families:
        cause = f'the JSON\'s "format" must be one of {", ".join(families)}; not {kind!r:.40}'
        raise FormatError(located(cause, file.source))
    _check_start(families[kind], file)
    return Opened(families[kind], families[kind].documents[kind](document, file))


def _check_start(family: Family, file: ModelFile) -> None:
    if file.start is not None and not family.has_start:
        cause = f"a start symbol can be named for a grammar or networks, not for {family.noun}"
        raise KupiecError(located(cause, file.source))


def _read_rules_or_ebnf(file: ModelFile) -> Opened:
    """A name such as A+B is no operator: EBNF is the reading only where plain rules fail."""
    try:
        written = guessing.read_rules(file.text, file.source)
    except FormatError:
        if guessing.has_quoted_word(file.text) and looks_like_ebnf(file.text):
            return _read(file, "ebnf")
        raise
    undefined = written.table.nonterminals[int(written.table.lhs.max()) + 1 :]
    marked = re.search(r"[?*+(){}…]|\.\.", " ".join(undefined)) or " #x" in file.text
    if marked and guessing.has_quoted_word(file.text) and looks_like_ebnf(file.text):
        return _read(file, "ebnf")
    return Opened(GRAMMARS, grammar_of(written, file))


def model_format(text: str, name: str, source: str) -> str:
    """The format of the text of the file `name`, or an error that says what it looks like."""
    if native.HEADER.match(text):
        return "kupiec"
    if _JSON_START.match(text):
        return "json"
    if looks_like_jsgf(text):
        return "jsgf"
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
        return _io_or_plain(text, source)
    has_arrow = "->" in fields or johnson.ARROW in first[1]
    if numbered and not has_arrow and name != "-" and bitpar.find_lexicon(name):
        return "bitpar"
    for family in reversed(FAMILIES):  # The more special ones first.
        for format, (_, looks_like) in family.formats.items():
            if looks_like and looks_like(text):
                return format
    if defines_ebnf(text):
        return "ebnf"
    if numbered and not re.search(ANY_ARROW, first[1]) and guessing.counted_is_plain(text, name):
        return "plain"
    if arrow := re.search(ANY_ARROW, first[1]) or re.search(rf"(?<!\S)(?:{ANY_ARROW})(?!\S)", text):
        return _io_or_plain(text, source) if arrow[0] == johnson.ARROW else "kupiec"
    if looks_like_ebnf(text):
        return "ebnf"
    raise FormatError(
        located(_not_a_model(first[1], name), source, text.count("\n", 0, first.start()) + 1)
    )


def _io_or_plain(text: str, source: str) -> str:
    if guessing.is_prolog(text):
        cause = "this looks like a Prolog DCG, which is not read; write its rules as A -> B 'c'"
        raise FormatError(located(cause, source))
    return "kupiec" if guessing.io_is_plain(text) else "io"


def _not_a_model(line: str, name: str) -> str:
    swapped = "are the model and corpus arguments swapped?"
    fields = split_tokens(line)
    if len(fields) > 2 and NUMBER.fullmatch(fields[0]):
        return (
            f"{missing_lexicon(name)}. If the symbols that have no rules are the words, give the "
            f"format 'plain'. If it is a corpus with counts, {swapped}"
        )
    if "\t" in line and len(fields) > 2 and NUMBER.fullmatch(fields[-1]):
        return "this looks like a BitPar lexicon; load the grammar file that goes with it"
    if line.startswith("("):
        return f"this looks like a treebank, which init --from-trees makes a grammar of; {swapped}"
    return (
        f"{shorten(line)} is no rule such as A -> B 'c', nor the start of another model format; "
        f"if this is a corpus, {swapped}"
    )
