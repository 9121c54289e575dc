"""`load`: any model from its file, in a format that is told from the content."""

import re
from importlib import import_module
from typing import Any

from kupiec.errors import FormatError, KupiecError, located
from kupiec.formats import bitpar, johnson, native
from kupiec.formats.saving import GRAMMAR_FORMATS
from kupiec.formats.sniff_model import lexicon_of, looks_like, model_format
from kupiec.formats.text import (
    FilePath,
    path_name,
    read_text,
    source_name,
)
from kupiec.grammar import Grammar

MODEL_FORMATS = (*GRAMMAR_FORMATS, "ebnf", "json", "arc-hmm", "ale")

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
    return Grammar._from_written(written, source, normalize)


def _from_ebnf(text: str, source: str, normalize: bool) -> Any:
    return import_module("kupiec.networks").NetworkGrammar._from_ebnf(text, source, normalize)


def _from_json(text: str, source: str, normalize: bool) -> Any:
    from kupiec.formats.json_values import decode

    document = decode(text, source)
    kind = document.get("format") if isinstance(document, dict) else None
    if not isinstance(kind, str) or kind not in _JSON_MODELS:
        cause = f'the JSON\'s "format" must be one of {", ".join(_JSON_MODELS)}; not {kind!r:.40}'
        raise FormatError(located(cause, source))
    module, class_name = _JSON_MODELS[kind]
    options = {"normalize": normalize} if kind == "kupiec-networks" else {}
    return getattr(import_module(module), class_name)._from_json(document, source, **options)
