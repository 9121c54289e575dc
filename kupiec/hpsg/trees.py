"""The probability of a structure when there is no re-entrancy."""

from functools import lru_cache

from kupiec.errors import LimitError, ModelError
from kupiec.hpsg.circuit import ONE
from kupiec.hpsg.events import Events
from kupiec.hpsg.graphs import cycle_outside, parents_first
from kupiec.hpsg.signature import Signature, partition
from kupiec.hpsg.structure import Structure

# Beyond this a count is no longer a whole number in floating point.
MAX_UNFOLDED = 10**15


class Trees:
    """Factors of a structure's probability. A shared node counts once on each path to it.

        inside(node, declared) = sum over the node's maximal types m of
            P(declared => m) * product over its written features f of inside(f, declared(m, f))

    A feature that is not written may have any value, which has probability 1.
    """

    def __init__(self, signature: Signature, events: Events) -> None:
        self._signature = signature
        self._events = events
        self._groups = lru_cache(maxsize=1 << 16)(self._group)
        self.copied_open_value = False

    def factors(self, structure: Structure) -> list[int]:
        """Circuit nodes whose product is the probability."""
        types, arcs, atoms = structure.types, structure.arcs, structure.atoms
        shared = self._shared_nodes(structure)
        factors = []
        known: dict[tuple[int, int], int] = {}
        agenda = [(0, 0)]
        for node, declared in agenda:
            groups = self._groups(declared, types[node], tuple(arcs[node]))
            if len(groups) != 1 or node in shared:
                factors.append(self._inside(structure, (node, declared), known))
                continue
            # With nothing to sum over here, the factors stay apart and the corpus pools them.
            refinement, values = groups[0]
            factors.append(refinement)
            if values:
                agenda += zip(arcs[node].values(), values, strict=True)
            elif node in atoms:
                factors.append(self._events.atom[atoms[node]])
        return factors

    def _group(
        self, declared: int, types: int, features: tuple[str, ...]
    ) -> list[tuple[int, tuple[int, ...]]]:
        """For each way to declare these features, the refinement to the types that do so."""
        signature = self._signature
        groups = partition(
            types & signature.leaves[declared], lambda t: signature.values_of(t, features)
        )
        return [(self._events.refine[declared, group], values) for values, group in groups.items()]

    def _inside(
        self, structure: Structure, wanted: tuple[int, int], known: dict[tuple[int, int], int]
    ) -> int:
        agenda = [wanted]
        while agenda:
            node, declared = key = agenda[-1]
            if key in known:
                agenda.pop()
                continue
            arcs = structure.arcs[node]
            groups = [
                (refinement, list(zip(arcs.values(), values, strict=True)))
                for refinement, values in self._groups(declared, structure.types[node], tuple(arcs))
            ]
            if missing := [part for _, parts in groups for part in parts if part not in known]:
                agenda += missing
                continue
            atom = self._events.atom[structure.atoms[node]] if node in structure.atoms else ONE
            known[key] = self._events.circuit.add(
                (refinement, atom, *[known[part] for part in parts]) for refinement, parts in groups
            )
        return known[wanted]

    def _shared_nodes(self, structure: Structure) -> set[int]:
        if sum(map(len, structure.arcs)) < len(structure.arcs):
            return set()
        copied = [node for node, n in enumerate(count_paths(structure, MAX_UNFOLDED)) if n > 1]
        self.copied_open_value |= not all(structure.is_settled(n, self._signature) for n in copied)
        return set(copied)


def count_paths(structure: Structure, limit: int) -> list[int]:
    """How many paths lead to each node. It is an error if there are more than `limit` in all."""
    children = [arcs.values() for arcs in structure.arcs]
    order = parents_first(children)
    paths = [1] + [0] * (len(children) - 1)
    total = 0
    for node in order:
        total += paths[node]
        if total > limit:
            raise LimitError(f"without re-entrancy this is a tree of more than {limit:,} nodes")
        for child in children[node]:
            paths[child] += paths[node]
    if len(order) < len(children):
        raise ModelError(
            f"{structure.place(cycle_outside(order, children)[-1])}: this node contains itself, "
            "and only a hierarchy with re-entrancy gives a cyclic structure a probability"
        )
    return paths
