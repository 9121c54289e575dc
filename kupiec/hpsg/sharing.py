"""The probability of a structure when nodes can be shared."""

from kupiec.hpsg.completions import Completions
from kupiec.hpsg.events import Events, Table
from kupiec.hpsg.influence import Influence
from kupiec.hpsg.open_types import OpenTypes
from kupiec.hpsg.signature import Signature, is_single
from kupiec.hpsg.structure import Structure

# Of a maximal type at a place: its refinement, its features from the last, and its subsumers.
_Expansion = tuple[int, list[tuple[str, int]], list[int]]


class Sharing:
    """Factors of a structure's probability under either model of re-entrancy.

    Places are filled depth first, features in alphabetical order. Each takes an earlier node that
    its declared type subsumes, or a new one; only a new one is refined and expanded.
    """

    def __init__(self, signature: Signature, events: Events, pairwise: bool, skip: bool) -> None:
        self._signature = signature
        self._events = events
        self._skip = skip
        self._expansions = Table(self._expansion)
        self._influence = Influence(signature, pairwise)
        self._open_types = OpenTypes(signature, events, self._influence)
        self._completions = Completions(signature, events, self._influence)

    def factors(self, structure: Structure) -> list[int]:
        """Circuit nodes whose product is the probability."""
        decide, expansions = self._events.decide, self._expansions
        types, arcs = structure.types, structure.arcs
        earlier = [0] * len(self._signature.names)  # the places so far that each type subsumes
        sizes = [0] * len(types)
        factors = [self._events.atom[atom] for atom in structure.atoms.values()]
        agenda = [(0, 0)]
        while agenda:
            node, declared = agenda.pop()
            expansion = expansions[declared, types[node]]
            if expansion is None or len(arcs[node]) != len(expansion[1]):
                return self._underspecified(structure)
            refinement, features, subsumers = expansion
            size = sizes[node]
            sizes[node] = size + 1
            if earlier[declared]:
                factors.append(decide[declared, earlier[declared], size])
            if not size:
                factors.append(refinement)
                for feature, value in features:
                    agenda.append((arcs[node][feature], value))
            for t in subsumers:
                earlier[t] += 1
        return factors

    def _expansion(self, key: tuple[int, int]) -> _Expansion | None:
        types = key[1]
        if not is_single(types):
            return None
        t = types.bit_length() - 1
        features = list(reversed(self._signature.features[t].items()))
        return self._events.refine[key], features, self._signature.declared_above[t]

    def _underspecified(self, structure: Structure) -> list[int]:
        watched = None if self._skip else self._influence.survey(structure)
        if watched is None:
            return self._open_types.factors(structure)
        return self._completions.factors(structure, watched)
