"""A structure while its description is being read: nodes, and equations yet to be solved."""

from functools import partial

from kupiec.hpsg.graphs import leader
from kupiec.hpsg.signature import Signature
from kupiec.hpsg.structure import Structure, show_path
from kupiec.hpsg.type_inference import IllTyped


class Draft:
    """A tree of nodes from root 0. `finish` unifies those that were said to be the same."""

    def __init__(self, signature: Signature) -> None:
        self._signature = signature
        self._anything = signature.maximal
        self._types = [signature.leaves[0]]
        self._arcs: list[dict[str, int]] = [{}]
        self._origins = [(0, "")]
        self._atoms: dict[int, str] = {}
        self._variables: dict[str, int] = {}
        self._equations: list[tuple[int, int]] = []
        self._inequations: list[tuple[str, int]] = []

    def child(self, node: int, feature: str) -> int:
        """The value of a feature, which is made on its first mention."""
        new = len(self._types)
        child = self._arcs[node].setdefault(feature, new)
        if child == new:
            self._types.append(self._anything)
            self._arcs.append({})
            self._origins.append((node, feature))
        return child

    def restrict(self, node: int, types: int) -> None:
        """Say that the node has one of these types."""
        common = self._types[node] & types
        if not common:
            first, second = map(self._signature.name_set, (self._types[node], types))
            raise IllTyped(f"{self.place(node)}: nothing is both {first} and {second}")
        self._types[node] = common

    def set_atom(self, node: int, atom: str) -> None:
        """Say that the node is this atom."""
        if self._atoms.setdefault(node, atom) != atom:
            raise IllTyped(f"{self.place(node)}: nothing is both {self._atoms[node]} and {atom}")

    def bind(self, variable: str, node: int) -> None:
        """Say that the node is the one that the variable stands for."""
        self.equate(self._variables.setdefault(variable, node), node)

    def equate(self, first: int, second: int) -> None:
        """Say that two nodes are one."""
        if first != second:
            self._equations.append((first, second))

    def keep_apart(self, variable: str, node: int) -> None:
        """Say that the node is not the one that the variable stands for."""
        self._inequations.append((variable, node))

    def place(self, node: int) -> str:
        """The path by which the node was first reached, for an error message."""
        path = []
        while node:
            node, feature = self._origins[node]
            path.append(feature)
        return show_path(path[::-1])

    def finish(self) -> Structure:
        """The structure, with one node for each class of equated nodes."""
        if not self._equations and not self._inequations:
            return Structure(self._types, self._arcs, self._atoms)
        merged = self._unify()
        for variable, node in self._inequations:
            if variable in self._variables and merged[self._variables[variable]] == merged[node]:
                raise IllTyped(f"{self.place(node)}: this is {variable}, and is said not to be")
        kept = [node for node, leader in enumerate(merged) if leader == node]
        number = {node: new for new, node in enumerate(kept)}
        arcs = [self._arcs[node] for node in kept]
        for mine in arcs:
            for feature, child in mine.items():
                mine[feature] = number[merged[child]]
        atoms = {number[node]: atom for node, atom in self._atoms.items() if node in number}
        return Structure([self._types[node] for node in kept], arcs, atoms)

    def _unify(self) -> list[int]:
        """Solve the equations by union and find; give the first node of each node's class."""
        leaders = list(range(len(self._types)))
        find = partial(leader, leaders)
        while self._equations:
            first, second = sorted(map(find, self._equations.pop()))
            if first == second:
                continue
            leaders[second] = first
            self.restrict(first, self._types[second])
            if second in self._atoms:
                self.set_atom(first, self._atoms[second])
            for feature, child in self._arcs[second].items():
                self.equate(self._arcs[first].setdefault(feature, child), child)
        # A leader comes before its followers, so one pass takes each to the end of its chain.
        for node, above in enumerate(leaders):
            leaders[node] = leaders[above]
        return leaders
