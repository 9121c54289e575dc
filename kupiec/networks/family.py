"""How networks are loaded."""

import re
from typing import TYPE_CHECKING

from kupiec.grammar.formats.rules import start_among
from kupiec.model import Model
from kupiec.model.family import Family, Format, ModelFile

if TYPE_CHECKING:
    from kupiec.networks.ebnf import Definition


def looks_like_ebnf(text: str) -> bool:
    """Whether the text may be EBNF. Plain rules may too, so `load` asks this last."""
    from kupiec.networks import ebnf

    return ebnf.looks_like(text)


def defines_ebnf(text: str) -> bool:
    """Whether the text has rules with `::=`, `=` or `:`, which can only be EBNF."""
    from kupiec.networks import ebnf

    return ebnf.defines(text)


def looks_like_jsgf(text: str) -> bool:
    """Whether the text has JSGF's header, or failing that a public rule."""
    marks = r"(?m)^[ \t]*+(?:#(?i:JSGF) *+[vV]?\d|public\s++<[^<>\s]++>\s*+=)"
    return bool(re.search(marks, text[: 1 << 16]))


def _read_ebnf(file: ModelFile) -> Model:
    from kupiec.networks import ebnf

    return _built(*ebnf.read(file.text, file.source), file)


def _read_jsgf(file: ModelFile) -> Model:
    from kupiec.networks import jsgf

    return _built(*jsgf.read(file.text, file.source), file)


def _built(top: str, definitions: "dict[str, Definition]", file: ModelFile) -> Model:
    from kupiec.networks.network_grammar import NetworkGrammar

    if file.start is not None:
        name = file.start if file.start in definitions else file.start.strip("<>")
        top = start_among(list(definitions), name, file.source, None)
    return NetworkGrammar._from_definitions(top, definitions, file.source, file.normalize)


def _read_document(fields: object, file: ModelFile) -> Model:
    from kupiec.networks.network_grammar import from_json

    networks = fields.get("networks") if isinstance(fields, dict) else None
    if file.start is not None and isinstance(fields, dict) and isinstance(networks, dict):
        fields = fields | {"top": start_among(list(networks), file.start, file.source, None)}
    return from_json(fields, file.source, file.normalize)


NETWORKS = Family(
    "networks",
    "a network grammar",
    formats={"ebnf": Format(_read_ebnf), "jsgf": Format(_read_jsgf)},
    documents={"kupiec-networks": _read_document},
    has_start=True,
)
