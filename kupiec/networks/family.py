"""How networks are loaded."""

from kupiec.model import Model
from kupiec.model.family import Family, Format, ModelFile


def looks_like_ebnf(text: str) -> bool:
    """Whether the text may be EBNF. Plain rules may too, so `load` asks this last."""
    from kupiec.networks import ebnf

    return ebnf.looks_like(text)


def _read_ebnf(file: ModelFile) -> Model:
    from kupiec.networks.network_grammar import NetworkGrammar

    return NetworkGrammar._from_ebnf(file.text, file.source, file.normalize)


def _read_document(fields: object, file: ModelFile) -> Model:
    from kupiec.networks.network_grammar import from_json

    return from_json(fields, file.source, file.normalize)


NETWORKS = Family(
    "networks",
    "a network grammar",
    formats={"ebnf": Format(_read_ebnf)},
    documents={"kupiec-networks": _read_document},
)
