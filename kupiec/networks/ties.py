"""Tied distributions, which pool their counts and stay equal."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from kupiec.core.arrays import Longs
from kupiec.core.ties import evened, merged
from kupiec.errors import ModelError
from kupiec.networks.places import Located, Places
from kupiec.networks.wiring import EMIT, EMPTY, FINAL, INITIAL, KINDS, NEXT, Wiring, describe


def tied(wiring: Wiring, ties: Iterable[Sequence[object]]) -> Wiring:
    """The networks with each list of places tied too. Tied weights become their mean."""
    lookup = Places(wiring)
    sets = [set(tie) for tie in wiring.ties]
    for places in ties:
        sets += _sets(wiring, lookup, places)
    wiring = replace(wiring, ties=merged(sets))
    means = evened(wiring.weights, shared_entries(wiring))
    return replace(wiring, weights=np.maximum(means, 0.0))


def shared_entries(wiring: Wiring) -> Longs:
    """For each entry, the one whose weight it shares: itself, unless it is tied."""
    shared = np.arange(len(wiring.kinds))
    for leader, *followers in wiring.ties:
        for follower in followers:
            shared[wiring.entries_of(follower)] = _counterparts(wiring, follower, leader)
    return shared


def _sets(wiring: Wiring, lookup: Places, places: Sequence[object]) -> list[set[int]]:
    """The sets of distributions that tying these places makes equal."""
    if len(places) < 2:
        raise ModelError(f"a tie needs two places or more, not {len(places)}")
    first, *others = located = [lookup.locate(place) for place in places]
    for place, each in zip(places, located, strict=True):
        if each.target is not None or (each.state is not None and each.kind in (INITIAL, EMPTY)):
            raise ModelError(
                f"cannot tie {place!r}: only whole distributions are tied, such as "
                "(network, state, 'emit'), (network, state, 'next') or (network, None, 'initial')"
            )
        if (each.state is None, each.kind) != (first.state is None, first.kind):
            raise ModelError(f"cannot tie {places[0]!r} to {place!r}: they differ in kind")
    columns = [_distributions(wiring, lookup, each, first) for each in (first, *others)]
    sets = [
        set(row)
        for row in zip(*columns, strict=True)
        if any(len(wiring.entries_of(distribution)) for distribution in row)
    ]
    if not sets:
        raise ModelError(f"there is no weight at {places[0]!r}")
    return sets


def _distributions(wiring: Wiring, lookup: Places, place: Located, first: Located) -> list[int]:
    """A place's distributions, in step with those of the first place of its tie."""
    if place.kind in (INITIAL, EMPTY):
        return [place.network]
    kinds = (NEXT, EMIT) if place.kind is None else (place.kind,)
    if place.state is not None:
        return [wiring.distribution(kind, place.state) for kind in kinds]
    states, model = lookup.states(place.network), lookup.states(first.network)
    if len(states) != len(model):
        raise ModelError(
            f"cannot tie {describe(wiring.networks[first.network])}, with {len(model)} states, "
            f"to {describe(wiring.networks[place.network])}, with {len(states)}"
        )
    order = _by_name([wiring.states[q] for q in model], [wiring.states[q] for q in states])
    paired = list(states) if order is None else [states[position] for position in order]
    starts = [place.network] if place.kind is None else []
    return starts + [wiring.distribution(kind, state) for kind in kinds for state in paired]


def _by_name(wanted: Sequence[object], names: Sequence[object]) -> list[int] | None:
    """Where each wanted name stands among `names`, if both lists hold the same ones."""
    positions = {name: position for position, name in enumerate(names)}
    return [positions[name] for name in wanted] if positions.keys() == set(wanted) else None


def _outcomes(wiring: Wiring, entries: Longs) -> list[tuple[int, str]]:
    """Each entry's kind, with the word or state that it leads to."""
    pairs = zip(wiring.kinds[entries].tolist(), wiring.targets[entries].tolist(), strict=True)
    return [
        (
            kind,
            "" if kind in (FINAL, EMPTY) else (wiring.words if kind == EMIT else wiring.states)[t],
        )
        for kind, t in pairs
    ]


def _counterparts(wiring: Wiring, follower: int, leader: int) -> Longs:
    """The leader's entry for each of the follower's: by name if the names agree, else in order."""
    theirs = wiring.entries_of(leader)
    wanted, offered = _outcomes(wiring, wiring.entries_of(follower)), _outcomes(wiring, theirs)
    order = _by_name(wanted, offered)
    if order is not None:
        return theirs[order]
    *one, kind = wiring.distribution_name(leader)
    if kind == KINDS[EMIT]:
        cause = f"only one of them emits {min(set(wanted) ^ set(offered))[1]!r}"
    elif [each for each, _ in wanted] != [each for each, _ in offered]:
        cause = f"one has {_shape(offered)} and the other {_shape(wanted)}"
    else:
        return theirs
    other = wiring.distribution_name(follower)
    raise ModelError(
        f"cannot tie {kind!r} of {describe(str(one[0]), one[1])} "
        f"to that of {describe(*other[:2])}: {cause}"
    )


def _shape(outcomes: list[tuple[int, str]]) -> str:
    kinds = [kind for kind, _ in outcomes]
    counts = [f"{kinds.count(kind)} {KINDS[kind]!r}" for kind in sorted(set(kinds))]
    return " with ".join(counts) or "no weights"
