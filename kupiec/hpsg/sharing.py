"""The probability of a structure when nodes can be shared."""

from kupiec.hpsg.completions import Completions
from kupiec.hpsg.events import Events
from kupiec.hpsg.influence import Influence
from kupiec.hpsg.open_types import OpenTypes
from kupiec.hpsg.signature import Signature
from kupiec.hpsg.structure import Structure


class Sharing:
    """Factors of a structure's probability under either model of re-entrancy.

    Places are filled depth first, features in alphabetical order. Each takes an earlier node that
    its declared type subsumes, or a new one; only a new one is refined and expanded.
    """

    def __init__(self, signature: Signature, events: Events, pairwise: bool, skip: bool) -> None:
        self._signature = signature
        self._events = events
        self._skip = skip
        self._influence = Influence(signature, pairwise)
        self._open_types = OpenTypes(signature, events, self._influence)
        self._completions = Completions(signature, events, self._influence)

    def factors(self, structure: Structure) -> list[int]:
        """Circuit nodes whose product is the probability."""
        signature, events = self._signature, self._events
        types, arcs, atoms = structure.types, structure.arcs, structure.atoms
        earlier: dict[int, int] = {}  # declared type -> the places so far that it subsumes
        sizes = [0] * len(types)
        factors = []
        agenda = [(0, 0)]
        while agenda:
            node, declared = agenda.pop()
            t = types[node].bit_length() - 1
            if declared in earlier:
                factors.append(events.decide[declared, earlier[declared], sizes[node]])
            if not sizes[node]:
                features, mine = signature.features[t], arcs[node]
                if types[node] != 1 << t or len(mine) != len(features):
                    return self._underspecified(structure)
                factors.append(events.refine[declared, types[node] & signature.leaves[declared]])
                if features:
                    agenda += [(mine[name], value) for name, value in reversed(features.items())]
                elif node in atoms:
                    factors.append(events.atom[atoms[node]])
            sizes[node] += 1
            for above in signature.declared_above[t]:
                earlier[above] = earlier.get(above, 0) + 1
        return factors

    def _underspecified(self, structure: Structure) -> list[int]:
        watched = None if self._skip else self._influence.survey(structure)
        if watched is None:
            return self._open_types.factors(structure)
        return self._completions.factors(structure, watched)
