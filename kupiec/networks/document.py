"""The JSON form of a set of networks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kupiec.errors import FormatError, ModelError, located, warn
from kupiec.networks.places import frozen_places, frozen_with
from kupiec.networks.ties import tied
from kupiec.networks.wiring import (
    EMIT,
    EMPTY,
    FINAL,
    INITIAL,
    KINDS,
    NEXT,
    NO_CALL,
    NO_TARGET,
    Entries,
    Wiring,
    describe,
)
from kupiec.text.json_values import (
    as_list,
    as_object,
    as_weight,
    as_weights,
    check_version,
    encode,
    look_up,
    shown,
)

FORMAT = "kupiec-networks"
VERSION = 1
_OPTIONAL_FIELDS = ("empty", "tied", "frozen", "classes", "unknown")
_FIELDS = ("format", "version", "top", "final", "normalize", "networks", *_OPTIONAL_FIELDS)
_STATE_FIELDS = ("call", "emit", "initial", "next", "final")

Document = dict[str, Any]


def read_document(document: object, source: str | None = None) -> tuple[Wiring, bool]:
    """The networks of a decoded file, and whether it asks that its weights stay as written."""
    try:
        fields = as_object(document, "a network file", _FIELDS)
        _check_header(fields)
        wiring = _with_options(_read_networks(fields), fields, source)
        return wiring, not fields.get("normalize", True)
    except (FormatError, ModelError) as error:
        raise type(error)(located(str(error), source)) from None


def is_constraint(final: object) -> bool:
    """Whether a value of "final" asks for final states as constraints."""
    if not isinstance(final, str) or final not in ("probability", "constraint"):
        raise FormatError(f"'final' must be 'probability' or 'constraint', not {shown(final)}")
    return final == "constraint"


def write_document(wiring: Wiring) -> Document:
    """The inverse of `read_document`."""
    networks: Document = {name: {} for name in wiring.networks}
    states: list[Document] = []
    for name, owner, call in zip(wiring.states, wiring.owners, wiring.calls, strict=True):
        states.append({"emit": {}} if call == NO_CALL else {"call": wiring.networks[call]})
        networks[wiring.networks[owner]][name] = states[-1]
    empty = {}
    columns = (wiring.kinds, wiring.sources, wiring.targets, wiring.weights)
    for kind, source, target, weight in zip(*(c.tolist() for c in columns), strict=True):
        if kind == EMIT:
            states[source]["emit"][wiring.words[target]] = weight
        elif kind == NEXT:
            states[source].setdefault("next", {})[wiring.states[target]] = weight
        elif kind == EMPTY:
            empty[wiring.networks[source]] = weight
        else:
            states[target if kind == INITIAL else source][KINDS[kind]] = weight
    ties = [[list(wiring.distribution_name(member)) for member in tie] for tie in wiring.ties]
    options = (empty, ties, frozen_places(wiring), dict(wiring.classes), wiring.unknown)
    return {
        "format": FORMAT,
        "version": VERSION,
        "top": wiring.networks[wiring.top],
        "final": "constraint" if wiring.constraint else "probability",
        **({} if (wiring.totals() == 1).all() else {"normalize": False}),
        "networks": networks,
        **{
            name: value
            for name, value in zip(_OPTIONAL_FIELDS, options, strict=True)
            if value or value == ""
        },
    }


def document_text(document: Document) -> str:
    """A document as JSON with one state a line."""

    def block(fields: Mapping[str, str], indent: str) -> str:
        lines = ",\n".join(f"{indent} {encode(name)}: {value}" for name, value in fields.items())
        return f"{{\n{lines}\n{indent}}}" if lines else "{}"

    networks = {
        network: block({name: encode(state) for name, state in states.items()}, "  ")
        for network, states in document["networks"].items()
    }
    fields = {
        name: block(networks, " ") if name == "networks" else encode(value)
        for name, value in document.items()
    }
    return block(fields, "") + "\n"


def _check_header(fields: Mapping[str, Any]) -> None:
    if fields.get("format", FORMAT) != FORMAT:
        raise FormatError(f"the format is {shown(fields['format'])}, not {FORMAT!r}")
    if not isinstance(fields.get("normalize", True), bool):
        raise FormatError(f"'normalize' must be true or false, not {shown(fields['normalize'])}")
    check_version(fields.get("version", VERSION), FORMAT, VERSION)


def _read_networks(fields: Mapping[str, Any]) -> Wiring:
    constraint = is_constraint(fields.get("final", "probability"))
    networks = as_object(fields.get("networks", {}), "'networks'")
    if not networks:
        raise FormatError("there are no networks")
    reader = _Reader(networks, constraint)
    for network, states in networks.items():
        reader.read_network(network, as_object(states, describe(network)))
    for network, weight in as_object(fields.get("empty", {}), "'empty'").items():
        number = look_up(network, reader.networks, "'empty' names the undefined network")
        reader.add(EMPTY, number, NO_TARGET, as_weight(weight, f"'empty' of {describe(network)}"))
    top = fields.get("top", next(iter(networks)))
    return reader.wiring(look_up(top, reader.networks, "'top' names the undefined network"))


class _Reader:
    """Gathers the states and entries of one network after another."""

    def __init__(self, networks: Mapping[str, Any], constraint: bool) -> None:
        self.networks = {name: number for number, name in enumerate(networks)}
        self._constraint = constraint
        self._states: list[str] = []
        self._owners: list[int] = []
        self._calls: list[int] = []
        self._words: dict[str, int] = {}
        self._entries: list[tuple[list[int], list[int], list[float]]] = [
            ([], [], []) for _ in KINDS
        ]

    def add(self, kind: int, source: int, target: int, weight: float) -> None:
        sources, targets, weights = self._entries[kind]
        sources.append(source)
        targets.append(target)
        weights.append(weight)

    def read_network(self, network: str, states: Mapping[str, Any]) -> None:
        numbers = {name: number for number, name in enumerate(states, len(self._states))}
        self._states += states
        self._owners += [self.networks[network]] * len(states)
        for name, state in numbers.items():
            where = describe(network, name)
            fields = as_object(states[name], where, _STATE_FIELDS)
            self._read_body(state, fields, where)
            if "initial" in fields:
                weight = as_weight(fields["initial"], f"'initial' of {where}")
                self.add(INITIAL, self.networks[network], state, weight)
            missing = f"{where} has a transition to the missing state"
            for target, weight in as_weights(fields.get("next", {}), f"'next' of {where}").items():
                self.add(NEXT, state, look_up(target, numbers, missing), weight)
            if "final" in fields:
                self._read_final(state, fields["final"], where)

    def _read_body(self, state: int, fields: Mapping[str, Any], where: str) -> None:
        if ("call" in fields) == ("emit" in fields):
            raise FormatError(f"{where} must have exactly one of 'call' and 'emit'")
        if "call" in fields:
            undefined = f"{where} calls the undefined network"
            self._calls.append(look_up(fields["call"], self.networks, undefined))
            return
        self._calls.append(NO_CALL)
        for word, weight in as_weights(fields["emit"], f"'emit' of {where}").items():
            self.add(EMIT, state, self._words.setdefault(word, len(self._words)), weight)

    def _read_final(self, state: int, value: object, where: str) -> None:
        weight = as_weight(int(value) if isinstance(value, bool) else value, f"'final' of {where}")
        if weight or not self._constraint:
            self.add(FINAL, state, NO_TARGET, weight)

    def wiring(self, top: int) -> Wiring:
        entries = Entries()
        for kind, columns in enumerate(self._entries):
            entries.add(kind, *columns)
        return Wiring(
            tuple(self.networks),
            top,
            tuple(self._states),
            np.array(self._owners, np.int32),
            np.array(self._calls, np.int32),
            tuple(self._words),
            *entries.arrays(),
            constraint=self._constraint,
        ).in_order()


def _with_options(wiring: Wiring, fields: Mapping[str, Any], source: str | None) -> Wiring:
    wiring = with_classes(wiring, fields.get("classes", {}), fields.get("unknown"))
    if frozen := as_list(fields.get("frozen", []), "'frozen'"):
        wiring = replace(wiring, frozen=frozen_with(wiring, frozen))
    if ties := as_list(fields.get("tied", []), "'tied'"):
        written = wiring.weights
        wiring = tied(wiring, [as_list(tie, "each item of 'tied'") for tie in ties])
        for entry in np.flatnonzero(wiring.weights != written)[:1]:
            where = describe(*wiring.entry_name(entry)[:2])
            warn(located(f"tied weights differ at {where}; their mean is used", source))
    return wiring


def with_classes(wiring: Wiring, classes: object, unknown: object) -> Wiring:
    """The networks with words standing for the classes that states emit."""
    classes = dict(as_object(classes, "'classes'"))
    emitted = dict.fromkeys(wiring.words, 0)
    for word, name in classes.items():
        look_up(name, emitted, f"no state emits the class of {word!r}, which is")
        if word in emitted and word != name:
            raise ModelError(f"{word!r} is in the class {name!r}, yet a state emits it directly")
    if unknown is not None:
        look_up(unknown, emitted, "no state emits the class of unknown words, which is")
    return replace(wiring, classes=classes, unknown=None if unknown is None else str(unknown))
