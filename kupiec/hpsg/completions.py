"""The sum over the completions of a structure with omitted values, when nodes can be shared.

A forward pass fills one place at each step. Its state keeps only what later decisions can tell
apart, so that the many ways to reach it are summed. Written nodes are distinct unless a variable
equates them. An omitted value is free: a new node, an earlier one, or one that is written later.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from kupiec.errors import LimitError
from kupiec.hpsg.circuit import ONE, ZERO, Term
from kupiec.hpsg.events import Events
from kupiec.hpsg.influence import ADVICE, OMITTED, Influence
from kupiec.hpsg.signature import Signature, partition
from kupiec.hpsg.structure import Structure

# Roughly, the entries of states that one structure may make, plus an allowance for each node.
MAX_WORK = 1_000_000
WORK_PER_NODE = 200


@dataclass(frozen=True, eq=False, slots=True)
class _Task:
    """A place to fill, on top of the `rest` of the agenda. Equal agendas are one object."""

    declared: int
    node: int  # the written node that goes here, or OMITTED
    watched: int
    moved: bool  # inside an omitted value, where written nodes come before their written place
    origin: tuple[int, str]  # the written node and the feature that this is, or is inside
    rest: "_Task | None"


class _Class(NamedTuple):
    """A node that has been made. Its profile is the set of watched types that subsume it."""

    profile: int
    size: int


class _State(NamedTuple):
    agenda: _Task | None
    # The written nodes that written arcs have yet to lead to: (node, arcs to come, class).
    awaited: tuple[tuple[int, int, _Class], ...]
    # All the other nodes: (class, how many). Where sizes do not matter, a class of n is n of 1.
    others: tuple[tuple[_Class, int], ...]
    made: int  # the set of written nodes that have been made


_Kind = tuple[int, tuple[tuple[str, int], ...]]


class Completions:
    """What the sums over all the structures of a corpus have in common."""

    def __init__(self, signature: Signature, events: Events, influence: Influence) -> None:
        self.signature, self.events, self.influence = signature, events, influence
        self.kinds = lru_cache(maxsize=1 << 14)(self._kinds)

    def factors(self, structure: Structure, watched: dict[tuple[int, str], int]) -> list[int]:
        """Circuit nodes whose product is the probability, given the structure's survey."""
        return _Sum(self, structure, watched).factors()

    def _kinds(self, types: int) -> dict[_Kind, int]:
        """Maximal types, grouped by the declared types that subsume them and by their features."""
        signature = self.signature
        return partition(
            types,
            lambda t: (
                signature.above[t] & signature.declared,
                tuple(signature.features[t].items()),
            ),
        )


class _Sum:
    """The forward pass over one structure."""

    def __init__(
        self, common: Completions, structure: Structure, watched: dict[tuple[int, str], int]
    ) -> None:
        self._common, self._events, self._structure = common, common.events, structure
        self._watched, self._sizes_matter = watched, common.influence.pairwise
        self._references = structure.references()
        self._agendas: dict[tuple[object, ...], _Task] = {}
        self._new_nodes: dict[tuple[_Task, int], list[tuple[Term, int, _Task | None]]] = {}
        self._work = MAX_WORK + WORK_PER_NODE * len(structure.types)

    def factors(self) -> list[int]:
        add = self._events.circuit.add
        root = _Task(0, 0, self._watched[0, ""], False, (0, ""), None)
        layer = {_State(root, (), (), 0): ONE}
        factors: list[int] = []
        finished: list[Term] = []
        while layer:
            if len(layer) == 1 and not finished:
                # What came before is independent of what follows, and the corpus can pool it.
                factors += layer.values()
                layer = dict.fromkeys(layer, ONE)
            arriving: dict[_State, list[Term]] = {}
            for state, value in layer.items():
                assert state.agenda is not None
                for choices, after in self._moves(state, state.agenda):
                    terms = arriving.setdefault(after, []) if after.agenda else finished
                    terms.append((value, *choices))
                    self._spend(10 + len(after.awaited) + len(after.others), state.agenda)
            layer = {state: add(terms) for state, terms in arriving.items()}
        return [*factors, add(finished) if finished else ZERO]

    def _moves(self, state: _State, place: _Task) -> Iterator[tuple[Term, _State]]:
        """Each way to fill the place: the choices that it makes, and the state after it."""
        declared, decide = place.declared, self._events.decide
        awaited = {node: (arcs, c) for node, arcs, c in state.awaited}
        others = [(c, number) for c, number in state.others if c.profile >> declared & 1]
        joinable = {node: pair for node, pair in awaited.items() if pair[1].profile >> declared & 1}
        earlier = sum(c.size * n for c, n in others) + sum(c.size for _, c in joinable.values())
        written = place.node != OMITTED
        for node, (arcs, c) in joinable.items():
            if not written or node == place.node:
                grown = {**awaited, node: (arcs - written, _Class(c.profile, c.size + 1))}
                after = self._state(place.rest, grown, state.others, state.made)
                yield (decide[declared, earlier, c.size],), after
        for c, number in () if written else others:
            change = ((c, -1), (_Class(c.profile, c.size + 1), 1))
            after = self._state(place.rest, awaited, state.others + change, state.made)
            yield (decide[declared, earlier, c.size], self._events.constant[number]), after
        for node in self._unmade(state, place, place.node in awaited):
            arcs = 0 if node == OMITTED else self._references[node] - written
            made = state.made if node == OMITTED else state.made | 1 << node
            for choices, profile, agenda in self._make(place, node):
                grown = {**awaited, node: (arcs, _Class(profile, 1))}
                after = self._state(agenda, grown, state.others, made)
                yield (decide[declared, earlier, 0], *choices), after

    def _unmade(self, state: _State, place: _Task, is_made: bool) -> list[int]:
        """The nodes that can be new at this place."""
        if place.node != OMITTED:
            return [] if is_made else [place.node]
        types, leaves = self._structure.types, self._common.signature.leaves[place.declared]
        self._spend(len(types) // 10, place)
        fitting = (n for n in range(len(types)) if types[n] & leaves and not state.made >> n & 1)
        return [OMITTED, *fitting]

    def _make(self, place: _Task, node: int) -> list[tuple[Term, int, _Task | None]]:
        """The ways to refine a new node: the choices, its profile, and the agenda afterwards."""
        if (place, node) in self._new_nodes:
            return self._new_nodes[place, node]
        structure, events = self._structure, self._events
        types = self._common.signature.leaves[place.declared]
        if node != OMITTED:
            types &= structure.types[node]
        groups: dict[tuple[int, _Task | None], int] = {}
        for (above, features), group in self._common.kinds(types).items():
            agenda = self._expand(place, node, features)
            outcome = (above & agenda.watched if agenda else 0, agenda)
            groups[outcome] = groups.get(outcome, 0) | group
        atom = events.atom[structure.atoms[node]] if node in structure.atoms else ONE
        ways: list[tuple[Term, int, _Task | None]] = [
            ((events.refine[place.declared, group], atom), profile, agenda)
            for (profile, agenda), group in groups.items()
        ]
        self._new_nodes[place, node] = ways
        return ways

    def _expand(
        self, place: _Task, node: int, features: tuple[tuple[str, int], ...]
    ) -> _Task | None:
        """The agenda with the places of a new node's features where the node's own place was."""
        influence = self._common.influence
        arcs = {} if node == OMITTED else self._structure.arcs[node]
        moved = place.moved or place.node == OMITTED
        agenda = place.rest
        self._spend(len(features), place)
        for feature, declared in reversed(features):
            child = arcs.get(feature, OMITTED)
            watched = agenda.watched if agenda else 0
            if child == OMITTED and not influence.matters(declared, watched):
                continue
            if child == OMITTED or moved:
                watched |= influence.within(declared)
            else:
                watched |= self._watched[node, feature]
            origin = place.origin if node == OMITTED else (node, feature)
            key = (declared, child, watched, moved, agenda)
            if key not in self._agendas:
                self._agendas[key] = _Task(declared, child, watched, moved, origin, agenda)
            agenda = self._agendas[key]
        return agenda

    def _state(
        self,
        agenda: _Task | None,
        awaited: dict[int, tuple[int, _Class]],
        others: tuple[tuple[_Class, int], ...],
        made: int,
    ) -> _State:
        """The state in its standard form, without what no later place can tell."""
        watched = agenda.watched if agenda else 0
        still = []
        for node, (arcs, c) in awaited.items():
            if arcs:
                still.append((node, arcs, _Class(c.profile & watched, c.size)))
            else:
                others += ((c, 1),)
        counts: Counter[_Class] = Counter()
        for (profile, size), number in others:
            if profile & watched and self._sizes_matter:
                counts[_Class(profile & watched, size)] += number
            elif profile & watched:
                counts[_Class(profile & watched, 1)] += number * size
        kept = sorted(pair for pair in counts.items() if pair[1])
        return _State(agenda, tuple(sorted(still)), tuple(kept), made)

    def _spend(self, work: int, place: _Task) -> None:
        self._work -= work
        if self._work < 0:
            raise LimitError(
                f"{self._structure.place(*place.origin)}: with re-entrancy, the structure up to "
                f"here has too many completions to sum; {ADVICE}"
            )
