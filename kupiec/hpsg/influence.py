"""Which parts of a structure can change the probability of which later ones, under re-entrancy.

A place's decision depends on the earlier nodes that its declared type subsumes. The declared types
of the places still to come are therefore said to be watched.
"""

from functools import cache, lru_cache, reduce
from operator import or_
from typing import NamedTuple

from kupiec.errors import LimitError
from kupiec.hpsg.signature import Signature, members
from kupiec.hpsg.structure import Structure

OMITTED = -1
ADVICE = 'write it out, or pass omitted="skip" (--omitted skip) to leave omitted values out'


class Place(NamedTuple):
    """A feature of a written node, the set of types that it can be declared to be, and its node."""

    parent: int
    feature: str
    values: int
    node: int


class Influence:
    """Works out which omitted values have to be summed over."""

    def __init__(self, signature: Signature, pairwise: bool) -> None:
        self._signature, self.pairwise = signature, pairwise
        self._inside = cache(self._declared_inside)
        self._leaves = lru_cache(maxsize=1 << 14)(self._leaves_of)
        self._values = lru_cache(maxsize=1 << 14)(self._declared_values)
        self._recursive = cache(self._is_recursive)

    def within(self, declared: int) -> int:
        """The declared types of a place and of all the places that its value can have."""
        return 1 << declared | self._inside(declared)

    def matters(self, declared: int, watched: int) -> bool:
        """Whether the sum over an omitted value can differ from 1, or change a later decision."""
        # The pairwise model can lose mass in any value.
        return self.pairwise or bool(self._leaves(self.within(declared)) & self._leaves(watched))

    def places(self, structure: Structure, omitted: bool) -> list[Place]:
        """The places below the root in the order of filling; the omitted ones too, if asked."""

        def of(node: int) -> list[Place]:
            values, arcs = self._values(structure.types[node]), structure.arcs[node]
            features = sorted(values if omitted else arcs, reverse=True)
            return [Place(node, f, values[f], arcs.get(f, OMITTED)) for f in features]

        places = []
        seen = {0, OMITTED}
        agenda = of(0)
        while agenda:
            places.append(place := agenda.pop())
            if place.node not in seen:
                seen.add(place.node)
                agenda += of(place.node)
        return places

    def survey(self, structure: Structure) -> dict[tuple[int, str], int] | None:
        """What is watched on reaching each written (node, feature), itself included.

        None if no omitted value matters. It is an error if a recursive one does.
        """
        watched, omissions = 0, False
        on_reaching = {}
        for parent, feature, values, node in reversed(self.places(structure, omitted=True)):
            if node != OMITTED:
                watched = on_reaching[parent, feature] = watched | values
                continue
            for value in [value for value in members(values) if self.matters(value, watched)]:
                if self._recursive(value):
                    raise LimitError(
                        f"{structure.place(parent, feature)}: this omitted "
                        f"{self._signature.names[value]} can be of any size, and with re-entrancy "
                        f"its values cannot be summed; {ADVICE}"
                    )
                watched |= self.within(value)
                omissions = True
        on_reaching[0, ""] = watched
        return on_reaching if omissions else None

    def _declared_values(self, types: int) -> dict[str, int]:
        """For each feature of any of these maximal types, the types that they declare it to be."""
        values: dict[str, int] = {}
        for t in members(types):
            for feature, value in self._signature.features[t].items():
                values[feature] = values.get(feature, 0) | 1 << value
        return values

    def _declared_inside(self, declared: int) -> int:
        found, fresh = 0, 1 << declared
        while fresh:
            fresh = reduce(or_, self._values(self._leaves(fresh)).values(), 0) & ~found
            found |= fresh
        return found

    def _leaves_of(self, types: int) -> int:
        return reduce(or_, (self._signature.leaves[t] for t in members(types)), 0)

    def _is_recursive(self, declared: int) -> bool:
        """Whether the values of the type have no bound on their size."""
        return any(self._inside(t) >> t & 1 for t in members(self.within(declared)))
