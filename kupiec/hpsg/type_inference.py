"""Type inference: what a node's features say of its type, and its type of their values."""

from functools import lru_cache

from kupiec.hpsg.signature import Signature, members
from kupiec.hpsg.structure import Structure


class IllTyped(Exception):
    """A structure that the signature does not allow. The message starts with the feature path."""


class TypeInference:
    """Narrows the types of a structure's nodes until every arc is appropriate."""

    def __init__(self, signature: Signature) -> None:
        self._signature = signature
        self._agree = lru_cache(maxsize=1 << 16)(self._agreeing)

    def narrow(self, structure: Structure) -> None:
        """Narrow the structure in place, or raise `IllTyped`."""
        types, arcs, agree = structure.types, structure.arcs, self._agree
        parents: list[list[int]] = []
        agenda = [node for node in reversed(range(len(types))) if arcs[node]]
        waiting = set(agenda)
        while agenda:
            node = agenda.pop()
            waiting.remove(node)
            for feature, child in arcs[node].items():
                before = (types[node], types[child])
                after = agree(before[0], feature, before[1])
                if after == before:
                    continue
                if not after[0] or (node == child and not after[0] & after[1]):
                    raise self._explain(structure, node, feature)
                parents = parents or _parents(structure)
                for changed, narrowed in zip((node, child), after, strict=True):
                    if types[changed] & ~narrowed:
                        types[changed] &= narrowed
                        affected = {changed, *parents[changed]} - waiting
                        waiting |= affected
                        agenda += affected

    def _agreeing(self, owners: int, feature: str, values: int) -> tuple[int, int]:
        """Those of the owners and of the values that the feature can connect."""
        signature = self._signature
        kept_owners = kept_values = 0
        for owner in members(owners & signature.bearers[feature]):
            if allowed := signature.leaves[signature.features[owner][feature]] & values:
                kept_owners |= 1 << owner
                kept_values |= allowed
        return kept_owners, kept_values

    def _explain(self, structure: Structure, node: int, feature: str) -> IllTyped:
        signature = self._signature
        place, child = structure.place(node, feature), structure.arcs[node][feature]
        owners = structure.types[node] & signature.bearers[feature]
        if not owners:
            owner = signature.name_set(structure.types[node])
            return IllTyped(f"{place}: {owner} has no feature {feature}")
        owner = signature.name_set(owners)
        wanted = sorted({signature.names[signature.features[t][feature]] for t in members(owners)})
        found = structure.atoms.get(child) or signature.name_set(structure.types[child])
        found = "the node itself" if child == node else found
        return IllTyped(f"{place}: the {feature} of {owner} is {' or '.join(wanted)}, not {found}")


def _parents(structure: Structure) -> list[list[int]]:
    parents: list[list[int]] = [[] for _ in structure.types]
    for node, arcs in enumerate(structure.arcs):
        for child in arcs.values():
            parents[child].append(node)
    return parents
