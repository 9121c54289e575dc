"""The JSON file of a constrained grammar, which holds its grammar too."""

from collections.abc import Mapping
from typing import Any

from kupiec.constrained.naming import Ngram, quote
from kupiec.errors import FormatError
from kupiec.grammar import Grammar
from kupiec.grammar.model import from_text, to_text
from kupiec.networks import NetworkGrammar
from kupiec.networks.network_grammar import from_json
from kupiec.text.json_values import as_object, check_version, encode

FORMAT = "kupiec-constrained"
VERSION = 1


def write(grammar: Grammar | NetworkGrammar, alphas: Mapping[Ngram, float]) -> str:
    """The document, with a line for each rule and each n-gram."""
    if isinstance(grammar, Grammar):
        embedded = _listed("rules", to_text(grammar).removesuffix("\n").split("\n"))
    else:
        embedded = f' "networks": {encode(grammar.to_dict())}'
    entries = _listed("alphas", [[ngram, alpha] for ngram, alpha in alphas.items()])
    return f'{{"format": "{FORMAT}", "version": {VERSION},\n{embedded},\n{entries}}}\n'


def read(document: Mapping[str, Any]) -> tuple[Grammar | NetworkGrammar, dict[Ngram, float]]:
    """The grammar and the alphas. The constructor checks that they go together."""
    check_version(document.get("version"), FORMAT, VERSION)
    as_object(document, "the file", ("format", "version", "rules", "networks", "alphas"))
    return _read_grammar(document), _read_alphas(document.get("alphas"))


def _read_grammar(document: Mapping[str, Any]) -> Grammar | NetworkGrammar:
    if ("rules" in document) == ("networks" in document):
        raise FormatError('the grammar must be given as either "rules" or "networks"')
    if "networks" in document:
        if not isinstance(document["networks"], dict):
            raise FormatError('"networks" must be the JSON object of a network grammar')
        return from_json(document["networks"], '"networks"', normalize=False)
    lines = document["rules"]
    if not isinstance(lines, list) or not all(isinstance(line, str) for line in lines):
        raise FormatError('"rules" must be a list of the lines of a grammar file')
    return from_text("\n".join(lines), '"rules"')


def _read_alphas(entries: object) -> dict[Ngram, float]:
    if not isinstance(entries, list):
        raise FormatError('"alphas" must be a list of entries such as [["a", "b"], -0.7]')
    alphas: dict[Ngram, float] = {}
    for number, entry in enumerate(entries, 1):
        match entry:
            case [list(words), alpha] if all(isinstance(word, str) for word in words):
                if tuple(words) in alphas:
                    raise FormatError(f"the n-gram {quote(words)} is given twice")
                alphas[tuple(words)] = alpha
            case _:
                raise FormatError(
                    f'entry {number} of "alphas" is not like [["a", "b"], -0.7]: {entry!r:.60}'
                )
    return alphas


def _listed(key: str, items: list[Any]) -> str:
    return f' "{key}": [' + ",".join(f"\n  {encode(item)}" for item in items) + "]"
