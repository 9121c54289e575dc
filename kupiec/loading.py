"""`load`: any model from its file, in a format that is told from the content."""

import re
from importlib import import_module
from typing import Any

from kupiec.errors import FormatError, KupiecError, located
from kupiec.grammar.formats import bitpar, johnson, native
from kupiec.grammar.formats.saving import GRAMMAR_FORMATS
from kupiec.grammar.model import from_written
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

MODEL_FORMATS = (*GRAMMAR_FORMATS, "ebnf", "json", "arc-hmm", "ale")

_JSON_START = re.compile(r'\s*\{\s*(?:["\'}]|\Z)')
_FIRST_STATEMENT = re.compile(rf"^[ \t\f\v]*+(?!Grammar with \d)([^#%{SPACE}].*)", re.MULTILINE)
_READERS = {"ale": "hpsg.formats.ale", "arc-hmm": "hmm.arc_file", "ebnf": "networks.ebnf"}
_JSON_MODELS = {
    "kupiec-networks": ("kupiec.networks", "NetworkGrammar"),
    "kupiec-constrained": ("kupiec.constrained", "ConstrainedGrammar"),
    "kupiec-hpsg": ("kupiec.hpsg", "TypeHierarchy"),
}


def load(
    path: FilePath,
    format: str | None = None,
    encoding: str | None = None,
    normalize: bool = True,
    *,
    lexicon: FilePath | None = None,
) -> Any:
    """The model in a file: a grammar, networks, an HMM, a constrained grammar or a hierarchy.

    With `normalize=False` the weights stay as written, and are 1 where there are none.
    `lexicon` names BitPar's second file, if that does not lie beside the first as `NAME.lex`.
    """
    if format is not None and format not in MODEL_FORMATS:
        raise KupiecError(f"a model's format is one of {', '.join(MODEL_FORMATS)}; not {format!r}")
    if lexicon is not None and format not in (None, "bitpar"):
        raise KupiecError(f"a lexicon goes with the bitpar format, not with {format}")
    name, source = path_name(path), source_name(path)
    text = read_text(path, encoding)
    match format or ("bitpar" if lexicon is not None else model_format(text, name, source)):
        case "json":
            return _from_json(text, source, normalize)
        case "ebnf":
            return _from_ebnf(text, source, normalize)
        case "arc-hmm":
            return import_module("kupiec.hmm").ArcHMM._from_text(text, source)
        case "ale":
            return import_module("kupiec.hpsg").TypeHierarchy._from_signature(text, source)
        case "io":
            written = johnson.read(text, source)
        case "bitpar":
            lexicon = lexicon_of(name, source) if lexicon is None else lexicon
            written = bitpar.read(text, source, read_text(lexicon, encoding), source_name(lexicon))
        case _:
            # A name such as A+B is no operator: EBNF is the reading only where this one fails.
            may_be_ebnf = format is None and not native.HEADER.match(text)
            try:
                written = native.read(text, source)
            except FormatError:
                if may_be_ebnf and looks_like("ebnf", text):
                    return _from_ebnf(text, source, normalize)
                raise
            undefined = written.table.nonterminals[int(written.table.lhs.max()) + 1 :]
            if (
                may_be_ebnf
                and re.search(r"[?*+(){}]", "".join(undefined))
                and looks_like("ebnf", text)
            ):
                return _from_ebnf(text, source, normalize)
    return from_written(written, source, normalize)


def _from_ebnf(text: str, source: str, normalize: bool) -> Any:
    return import_module("kupiec.networks").NetworkGrammar._from_ebnf(text, source, normalize)


def _from_json(text: str, source: str, normalize: bool) -> Any:
    from kupiec.text.json_values import decode

    document = decode(text, source)
    kind = document.get("format") if isinstance(document, dict) else None
    if not isinstance(kind, str) or kind not in _JSON_MODELS:
        cause = f'the JSON\'s "format" must be one of {", ".join(_JSON_MODELS)}; not {kind!r:.40}'
        raise FormatError(located(cause, source))
    module, class_name = _JSON_MODELS[kind]
    options = {"normalize": normalize} if kind == "kupiec-networks" else {}
    return getattr(import_module(module), class_name)._from_json(document, source, **options)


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
    return bool(import_module(f"kupiec.{_READERS[format]}").looks_like(text))
