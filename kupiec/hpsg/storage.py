"""The JSON file of a probabilistic type hierarchy."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from kupiec.errors import FormatError, KupiecError, located
from kupiec.hpsg.formats.declarations import Declarations, read_feature, read_name
from kupiec.hpsg.formats.prolog import ANY_ATOM, ATOM_MARK, END, TOKEN, Misread, read_atom
from kupiec.hpsg.probabilities import Probabilities, distribution
from kupiec.hpsg.signature import Signature
from kupiec.text.decoding import shorten
from kupiec.text.json_values import as_object, check_version, encode

FORMAT = "kupiec-hpsg"
VERSION = 1

_FIELDS = ("format", "version", "reentrancy", "types", "refinements", "equalities", "atoms")
_Parsed = TypeVar("_Parsed")


def to_text(model: Probabilities) -> str:
    """The file's text, with a line for each type in each table. Names are spelled as in ALE."""
    fields = []
    for field, value in _to_document(model).items():
        text = encode(value)
        if value and isinstance(value, dict):
            rows = ",\n".join(f"  {encode(key)}: {encode(entry)}" for key, entry in value.items())
            text = f"{{\n{rows}}}"
        fields.append(f'"{field}": {text}')
    return "{" + ",\n ".join(fields) + "}\n"


def _to_document(model: Probabilities) -> dict[str, Any]:
    signature, names = model.signature, model.signature.names
    types = {}
    for name in names[: signature.named]:
        declaration = signature.declarations[name]
        intro = [f"{feature}:{value}" for feature, value, _ in declaration.features]
        lists = {"sub": list(declaration.subtypes), "intro": intro}
        types[name] = {key: items for key, items in lists.items() if items}
    return {
        "format": FORMAT,
        "version": VERSION,
        "reentrancy": model.reentrancy,
        "types": types,
        "refinements": {
            names[t]: {
                names[sub]: p for sub, p in model.of(t).items() if p or sub != signature.atom
            }
            for t, subtypes in enumerate(signature.subtypes)
            if len(subtypes) > 1
        },
        "equalities": {
            name: p for name, p in zip(names, model.equalities.tolist(), strict=True) if p != 0.5
        },
        "atoms": dict(zip(model.atoms, model.atom_probs.tolist(), strict=True)),
    }


def from_document(document: Any, source: str | None) -> Probabilities:
    """The model that JSON values hold. Probabilities that are left out are uniform."""
    try:
        return _read(as_object(document, "the file"))
    except KupiecError as error:
        raise FormatError(located(str(error), source)) from None


def _read(document: Mapping[str, Any]) -> Probabilities:
    check_version(document.get("version"), FORMAT, VERSION)
    as_object(document, "the file", _FIELDS)
    if "reentrancy" not in document:
        raise FormatError('the file needs "reentrancy": null, "pairwise" or "partition"')
    signature = Signature(_declarations(as_object(document.get("types"), '"types"')))

    def by_type(values: Any, what: str) -> dict[int, Any]:
        found = {}
        for name, value in as_object(values, what).items():
            t = signature.find(name)
            if t in found:
                raise FormatError(f"{what} has {signature.names[t]} twice")
            found[t] = value
        return found

    refinements = {
        t: by_type(row, f"the refinements of {signature.names[t]}")
        for t, row in by_type(document.get("refinements", {}), '"refinements"').items()
    }
    equalities = by_type(document.get("equalities", {}), '"equalities"')
    listed = as_object(document.get("atoms", {ANY_ATOM: 1.0}), '"atoms"')
    atoms = {ANY_ATOM: 0.0} | {_parse(text, _atom): prob for text, prob in listed.items()}
    if named := [atom for atom in atoms if atom != ANY_ATOM and atom in signature.index]:
        raise FormatError(f'the signature names {named[0]}, so it belongs under "refinements"')
    model = Probabilities.uniform(signature, document["reentrancy"])
    model = replace(model, atoms=tuple(atoms), atom_probs=distribution(atoms, "the atoms"))
    return model.changed(refinements, equalities)


def _declarations(types: Mapping[str, Any]) -> Declarations:
    if not types:
        raise FormatError('"types" is empty')
    declarations = Declarations()
    names = [_parse(text, _type) for text in types]
    for name in names:
        declarations.declare(name, 0)
    for name, entry in zip(names, types.values(), strict=True):
        as_object(entry, f"the type {name}", ("sub", "intro"))
        subtypes, features = entry.get("sub", []), entry.get("intro", [])
        if not isinstance(subtypes, list) or not isinstance(features, list):
            raise FormatError(f'the "sub" and "intro" of {name} must be lists')
        for text in subtypes:
            declarations.add_subtype(name, _parse(text, _type), 0)
        for text in features:
            declarations[name].features.append(_parse(text, lambda t: read_feature(t, 0, 0)))
    return declarations


def _type(tokens: list[str]) -> tuple[str, int]:
    return read_name(tokens, 0, "type"), 1


def _atom(tokens: list[str]) -> tuple[str, int]:
    if tokens[0] != ATOM_MARK:
        raise Misread("expected an atom, such as a_ word", 0)
    return read_atom(tokens, 1)


def _parse(text: Any, read: Callable[[list[str]], tuple[_Parsed, int]]) -> _Parsed:
    if not isinstance(text, str):
        raise FormatError(f"expected a string, not {shorten(str(text))}")
    tokens = [*TOKEN.findall(text), END, END]
    try:
        parsed, end = read(tokens)
    except Misread as fault:
        raise FormatError(f"in {shorten(text)}: {fault}") from None
    if tokens[end] != END:
        raise FormatError(f"in {shorten(text)}: expected nothing more, not {shorten(tokens[end])}")
    return parsed
