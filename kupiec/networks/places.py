"""Places: the names by which users and files point at part of a grammar."""

import reprlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Bools, Longs
from kupiec.errors import ModelError
from kupiec.networks.wiring import EMIT, EMPTY, FINAL, INITIAL, KINDS, NEXT, Wiring, describe

Place = str | Sequence[str | None]


class Located(NamedTuple):
    """A place with numbers for its network, state and kind; None stands for all."""

    network: int
    state: int | None
    kind: int | None
    target: str | None


class Places:
    """Looks places up. A place is `(network, state, kind, target)`, or the start of that."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._networks = {name: number for number, name in enumerate(wiring.networks)}
        pairs = zip(wiring.owners.tolist(), wiring.states, strict=True)
        self._states = {pair: number for number, pair in enumerate(pairs)}
        self._targets: dict[tuple[int, int], dict[str | None, int]] = {}

    def locate(self, place: object) -> Located:
        """Check a place's names and turn them into numbers."""
        parts = (place,) if isinstance(place, str) else place
        if not (
            isinstance(parts, list | tuple)
            and 1 <= len(parts) <= 4
            and all(part is None or isinstance(part, str) for part in parts)
        ):
            raise ModelError(
                f"{reprlib.repr(place)} is not a place: give a network's name, or a sequence "
                "(network, state, kind, target) that may stop early"
            )
        network, state, kind, target = (*parts, None, None, None)[:4]
        if network not in self._networks:
            raise ModelError(f"there is no network {network!r}")
        number = self._networks[network]
        if state is not None and (number, state) not in self._states:
            raise ModelError(f"{describe(network)} has no state {state!r}")
        if kind is not None and kind not in KINDS:
            raise ModelError(f"{kind!r} is not a kind of weight; the kinds are {', '.join(KINDS)}")
        if target is not None and (state is None or kind not in ("next", "emit")):
            raise ModelError(f"{place!r}: only a state's 'next' and 'emit' have targets")
        return Located(
            number,
            None if state is None else self._states[number, state],
            None if kind is None else KINDS.index(kind),
            target,
        )

    def states(self, network: int) -> range:
        """The numbers of a network's states."""
        return range(*self._wiring.first_states[network : network + 2].tolist())

    def entries(self, place: object) -> Longs:
        """The entries at a place; it is an error if there are none."""
        network, state, kind, target = self.locate(place)
        kinds = range(len(KINDS)) if kind is None else (kind,)
        found = [np.empty(0, np.int64)]
        for each in kinds:
            if each in (INITIAL, EMPTY):
                entries = self._of_kind(each, network)
                if state is not None:
                    entries = entries[self._wiring.targets[entries] == state]
                found.append(entries)
            elif state is None:
                found += [self._of_kind(each, source) for source in self.states(network)]
            else:
                found.append(self._with_target(each, state, target))
        entries = np.concatenate(found)
        constraints = self._wiring.constraint and kind == FINAL
        if not len(entries) and not constraints:
            raise ModelError(f"there is no weight at {place!r}")
        return entries

    def _of_kind(self, kind: int, source: int) -> Longs:
        entries = self._wiring.entries_of(self._wiring.distribution(kind, source))
        chosen: Longs = entries[self._wiring.kinds[entries] == kind]
        return chosen

    def _with_target(self, kind: int, state: int, target: str | None) -> Longs:
        if target is None:
            return self._of_kind(kind, state)
        if (kind, state) not in self._targets:
            entries = self._of_kind(kind, state).tolist()
            self._targets[kind, state] = {self._wiring.entry_name(e)[3]: e for e in entries}
        entry = self._targets[kind, state].get(target)
        return np.array([] if entry is None else [entry], np.int64)


def frozen_with(wiring: Wiring, places: Sequence[object]) -> Bools:
    """The entries that are frozen already, and those at the places."""
    frozen = np.zeros(len(wiring.kinds), bool) if wiring.frozen is None else wiring.frozen.copy()
    lookup = Places(wiring)
    for place in places:
        frozen[lookup.entries(place)] = True
    return frozen


def frozen_places(wiring: Wiring) -> list[list[str | None]]:
    """A short list of places that names exactly the frozen entries."""
    if wiring.frozen is None:
        return []
    entries = np.flatnonzero(wiring.distributions >= 0)
    frozen, kinds, sources = wiring.frozen[entries], wiring.kinds[entries], wiring.sources[entries]
    networks = sources.copy()
    of_state = np.isin(kinds, (NEXT, FINAL, EMIT))
    networks[of_state] = wiring.owners[sources[of_state]]
    whole_networks = frozen & ~np.isin(networks, networks[~frozen])
    places: list[list[str | None]] = [
        [wiring.networks[network]] for network in np.unique(networks[whole_networks])
    ]
    rows = sources.astype(np.int64) * len(KINDS) + kinds
    rest = frozen & ~whole_networks
    whole_rows = rest & np.isin(kinds, (NEXT, EMIT)) & ~np.isin(rows, rows[~frozen])
    _, firsts = np.unique(rows[whole_rows], return_index=True)
    places += [list(wiring.entry_name(entry)[:3]) for entry in entries[whole_rows][firsts]]
    for entry in entries[rest & ~whole_rows]:
        name = wiring.entry_name(entry)
        places.append(list(name[:3] if name[3] is None else name))
    return places
