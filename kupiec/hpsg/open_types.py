"""The sum over the maximal types of a structure's nodes, when nodes can be shared.

A node's type changes later decisions only through tallies: how many earlier places each declared
type subsumes. Nodes and tallies fall into parts that never meet, and a forward pass over the places
sums each part apart from the others. Features that are not written are left out.
"""

from collections.abc import Iterator
from functools import lru_cache, reduce
from operator import and_, or_
from typing import NamedTuple

from kupiec.errors import LimitError
from kupiec.hpsg.circuit import ONE, Term
from kupiec.hpsg.events import Events
from kupiec.hpsg.graphs import leader
from kupiec.hpsg.influence import Influence, Place
from kupiec.hpsg.signature import Signature, is_single, members, partition
from kupiec.hpsg.structure import Structure

# The products that one structure may add up, plus an allowance for each place.
MAX_TERMS = 400_000
TERMS_PER_PLACE = 20

_TALLY_BITS = 32
_TALLY = (1 << _TALLY_BITS) - 1


class _Kind(NamedTuple):
    """Maximal types that the rest of a structure cannot tell apart."""

    types: int
    subsumers: int  # the watched types that subsume these, but not all that the node could be
    values: dict[str, int]


# The uncertain shares of a part's tallies, packed into one number; and for each node that a later
# place still depends on, (node, which of its kinds it is).
_State = tuple[int, tuple[tuple[int, int], ...]]


class OpenTypes:
    """What the sums over all the structures of a corpus have in common."""

    def __init__(self, signature: Signature, events: Events, influence: Influence) -> None:
        self.signature, self.events, self.influence = signature, events, influence
        self.subsumers = lru_cache(maxsize=1 << 14)(self._subsumers)
        self.kinds = lru_cache(maxsize=1 << 14)(self._kinds)

    def factors(self, structure: Structure) -> list[int]:
        """Circuit nodes whose product is the probability."""
        return _Sum(self, structure).factors()

    def _subsumers(self, types: int) -> tuple[list[int], int]:
        """The declared types that subsume all of these, and the set that subsume only some."""
        above = [self.signature.above[t] & self.signature.declared for t in members(types)]
        certain = reduce(and_, above)
        return list(members(certain)), reduce(or_, above) & ~certain

    def _kinds(self, types: int, watched: int, features: tuple[str, ...]) -> list[_Kind]:
        signature = self.signature
        groups = partition(
            types,
            lambda t: (signature.above[t] & watched, signature.values_of(t, features)),
        )
        return [
            _Kind(group, subsumers, dict(zip(features, values, strict=True)))
            for (subsumers, values), group in groups.items()
        ]


class _Sum:
    """The forward pass over one structure. Among its parts, node n is n and tally t is ~t."""

    def __init__(self, common: OpenTypes, structure: Structure) -> None:
        self._common, self._events, self._structure = common, common.events, structure
        self._places = [Place(0, "", 1, 0), *common.influence.places(structure, omitted=False)]
        self._leaders: dict[int, int] = {}
        self._shifts: dict[int, int] = {}  # where each uncertain tally lies in a packed number
        self._last_tally: dict[int, int] = {}  # the last place that reads each tally
        self._last_use: dict[int, int] = {}  # the last place that depends on each node's kind
        self._kinds: dict[int, list[_Kind]] = {}
        self._certain: dict[int, int] = {}
        self._sizes = [0] * len(structure.types)
        self._layers: dict[int, dict[_State, int]] = {}
        self._factors: list[int] = []
        self._terms = MAX_TERMS + TERMS_PER_PLACE * len(self._places)
        self._survey()

    def _survey(self) -> None:
        """Find each node's kinds, and join the nodes and tallies that depend on one another."""
        types, arcs = self._structure.types, self._structure.arcs
        watched, uncertain = 0, {}
        for step in reversed(range(len(self._places))):
            place = self._places[step]
            # The first place of a node is met last, and has the most that is watched after it.
            uncertain[place.node] = self._common.subsumers(types[place.node])[1] & watched
            self._last_use.setdefault(place.node, step)
            for t in members(place.values & ~watched):
                self._last_tally[t] = step
            watched |= place.values
            if not is_single(place.values):
                self._last_use.setdefault(place.parent, step)
                self._join(place.parent, place.node)
        for node, tallies in uncertain.items():
            self._kinds[node] = self._common.kinds(types[node], tallies, tuple(arcs[node]))
            for t in members(tallies):
                self._shifts.setdefault(t, _TALLY_BITS * len(self._shifts))
                self._join(node, ~t)
        for place in self._places:
            for t in () if is_single(place.values) else members(place.values):
                if t in self._shifts:
                    self._join(place.parent, ~t)

    def factors(self) -> list[int]:
        events, structure = self._events, self._structure
        for step, place in enumerate(self._places):
            node, declared = place.node, place.values.bit_length() - 1
            if not is_single(place.values):
                self._advance(node, step, decide=True, refine=True)
            else:
                if declared in self._shifts:
                    self._advance(~declared, step, decide=True, refine=False)
                else:
                    self._factors.append(self._decision(declared, node, 0))
                if node in self._leaders:
                    self._advance(node, step, decide=False, refine=True)
                elif not self._sizes[node]:
                    self._factors.append(events.refine[declared, structure.types[node]])
            self._sizes[node] += 1
            for t in self._common.subsumers(structure.types[node])[0]:
                self._certain[t] = self._certain.get(t, 0) + 1
        self._factors += [events.atom[atom] for atom in structure.atoms.values()]
        for layer in self._layers.values():
            self._factors.append(events.circuit.add((value,) for value in layer.values()))
        return self._factors

    def _advance(self, member: int, step: int, decide: bool, refine: bool) -> None:
        """Take one part over a place's decision, over its node, or over both."""
        part, place = self._part(member), self._places[step]
        watched = sum(_TALLY << at for t, at in self._shifts.items() if self._last_tally[t] > step)
        gains = [
            sum(1 << self._shifts[t] for t in members(kind.subsumers))
            for kind in self._kinds[place.node]
        ]
        outcomes: dict[tuple[tuple[int, int], ...], tuple[int, list[tuple[int, _State]]]] = {}
        arriving: dict[_State, list[Term]] = {}
        for (tallies, held), value in self._layers.get(part, {(0, ()): ONE}).items():
            if held not in outcomes:
                declared = self._declared(place, dict(held))
                ways = (
                    self._ways(step, declared, dict(held), gains) if refine else [(ONE, (0, held))]
                )
                outcomes[held] = (declared, list(ways))
            declared, moves = outcomes[held]
            decision = self._decision(declared, place.node, tallies) if decide else ONE
            for refinement, (gain, still) in moves:
                after = ((tallies + gain) & watched, still)
                arriving.setdefault(after, []).append((value, decision, refinement))
            self._terms -= len(moves)
            if self._terms < 0:
                raise LimitError(
                    f"{self._structure.place(place.node)}: with re-entrancy, the structure up to "
                    "here has too many completions to sum; give more of its nodes a maximal type"
                )
        layer = {state: self._events.circuit.add(terms) for state, terms in arriving.items()}
        if len(layer) == 1:
            # What came before is independent of what follows, and the corpus can pool it.
            self._factors += layer.values()
            layer = dict.fromkeys(layer, ONE)
        self._layers[part] = layer

    def _declared(self, place: Place, held: dict[int, int]) -> int:
        if is_single(place.values):
            return place.values.bit_length() - 1
        return self._kinds[place.parent][held[place.parent]].values[place.feature]

    def _decision(self, declared: int, node: int, tallies: int) -> int:
        earlier = self._certain.get(declared, 0)
        if declared in self._shifts:
            earlier += tallies >> self._shifts[declared] & _TALLY
        # A state with too few earlier places has the node as a kind that does not fit, and ends.
        return self._events.decide[declared, max(earlier, self._sizes[node]), self._sizes[node]]

    def _ways(
        self, step: int, declared: int, held: dict[int, int], gains: list[int]
    ) -> Iterator[tuple[int, _State]]:
        """For each kind that the place's node can be: its refinement, what it adds to the tallies,
        and the nodes held afterwards."""
        node = self._places[step].node
        leaves = self._common.signature.leaves[declared]
        for which in [held[node]] if node in held else range(len(gains)):
            if types := self._kinds[node][which].types & leaves:
                refinement = ONE if node in held else self._events.refine[declared, types]
                pairs = {**held, node: which}.items()
                yield (
                    refinement,
                    (gains[which], tuple(p for p in pairs if self._last_use[p[0]] > step)),
                )

    def _part(self, member: int) -> int:
        self._leaders.setdefault(member, member)
        return leader(self._leaders, member)

    def _join(self, first: int, second: int) -> None:
        self._leaders[self._part(second)] = self._part(first)
