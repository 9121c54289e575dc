"""Networks from the matrices I, A, B and F."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kupiec.core.arguments import distinct_names, float_array
from kupiec.errors import ModelError
from kupiec.networks.wiring import (
    EMIT,
    FINAL,
    INITIAL,
    NEXT,
    NO_CALL,
    NO_TARGET,
    Entries,
    Wiring,
    describe,
)

_REQUIRED = ("initial", "transitions", "final")
_FIELDS = (*_REQUIRED, "emissions", "calls", "states")


def from_matrices(
    networks: Mapping[str, Mapping[str, Any]],
    words: Iterable[str],
    top: str | None,
    constraint: bool,
) -> Wiring:
    """See `NetworkGrammar.from_arrays`. A zero is no entry."""
    if not isinstance(networks, Mapping) or not networks:
        raise ModelError("networks must map the name of each network, at least one, to its arrays")
    names, vocabulary = distinct_names(networks, "networks"), distinct_names(words, "words")
    numbers = {name: number for number, name in enumerate(names)}
    if top is not None and top not in names:
        raise ModelError(f"top names the undefined network {top!r}")
    states: list[str] = []
    owners: list[int] = []
    calls: list[int] = []
    entries = Entries()
    for number, (name, fields) in enumerate(networks.items()):
        own_states, own_calls = _states(name, fields, numbers)
        _add_entries(entries, name, fields, number, len(states), own_calls, len(vocabulary))
        states += own_states
        calls += own_calls
        owners += [number] * len(own_states)
    return Wiring(
        names,
        0 if top is None else numbers[top],
        tuple(states),
        np.array(owners, np.int32),
        np.array(calls, np.int32),
        vocabulary,
        *entries.arrays(),
        constraint=constraint,
    ).in_order()


def _states(
    network: str, fields: Mapping[str, Any], numbers: Mapping[str, int]
) -> tuple[tuple[str, ...], list[int]]:
    """The names of a network's states, and what each calls."""
    where = describe(network)
    if not isinstance(fields, Mapping):
        raise ModelError(f"{where} must be a dict with the keys {', '.join(_FIELDS)}")
    for field in (*fields, *_REQUIRED):
        if field not in _FIELDS:
            raise ModelError(f"{where} has the unknown key {field!r}; use {', '.join(_FIELDS)}")
        if field not in fields:
            raise ModelError(f"{where} lacks {field!r}")
    count = len(float_array(fields["initial"], f"'initial' of {where}", (None,)))
    names = fields.get("states", map(str, range(count)))
    states = distinct_names(names, f"the states of {where}", count)
    calls = fields.get("calls", [None] * count)
    if not isinstance(calls, list | tuple | np.ndarray) or len(calls) != count:
        raise ModelError(f"'calls' of {where} must have a name or None for its {count} states")
    for state, call in zip(states, calls, strict=True):
        if call is not None and not (isinstance(call, str) and call in numbers):
            raise ModelError(f"{describe(network, state)} calls the undefined network {call!r}")
    return states, [NO_CALL if call is None else numbers[call] for call in calls]


def _add_entries(
    entries: Entries,
    network: str,
    fields: Mapping[str, Any],
    number: int,
    first: int,
    calls: list[int],
    words: int,
) -> None:
    count, emits = len(calls), np.equal(calls, NO_CALL)

    def nonzero(field: str, *shape: int) -> tuple[Any, ...]:
        values = float_array(fields[field], f"{field!r} of {describe(network)}", shape)
        return *np.nonzero(values), values[values != 0]

    states, weights = nonzero("initial", count)
    entries.add(INITIAL, number, first + states, weights)
    states, targets, weights = nonzero("transitions", count, count)
    entries.add(NEXT, first + states, first + targets, weights)
    states, weights = nonzero("final", count)
    entries.add(FINAL, first + states, NO_TARGET, weights)
    if "emissions" in fields:
        states, targets, weights = nonzero("emissions", count, words)
        if not emits[states].all():
            raise ModelError(
                f"row {states[~emits[states]][0]} of 'emissions' of {describe(network)} must be "
                "zero, as that state calls a network"
            )
        entries.add(EMIT, first + states, targets, weights)
    elif emits.any():
        raise ModelError(f"{describe(network)} lacks 'emissions' for the states that call nothing")
