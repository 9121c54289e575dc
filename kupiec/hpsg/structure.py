"""A feature structure as a graph, and its printing."""

from dataclasses import dataclass

from kupiec.hpsg.signature import Signature, is_single


@dataclass(slots=True)
class Structure:
    """Node 0 is the root, and every node can be reached from it.

    Node n has one of the maximal types in the set `types[n]`. `arcs[n]` maps the features that were
    written on it to their nodes. `atoms[n]` is its value if it is one of the other atoms.
    """

    types: list[int]
    arcs: list[dict[str, int]]
    atoms: dict[int, str]

    def references(self) -> list[int]:
        """How many arcs lead to each node, counting one for the root."""
        counts = [0] * len(self.types)
        counts[0] = 1
        for arcs in self.arcs:
            for child in arcs.values():
                counts[child] += 1
        return counts

    def is_settled(self, node: int, signature: Signature) -> bool:
        """Whether the node has a maximal type and all of that type's features."""
        types = self.types[node]
        if not is_single(types):
            return False
        return len(self.arcs[node]) == len(signature.features[types.bit_length() - 1])

    def place(self, node: int, feature: str | None = None) -> str:
        """A shortest path to the node, or to a feature of it, for an error message."""
        reached: dict[int, tuple[int, str]] = {0: (0, "")}
        queue = [0]
        for parent in queue:
            for name, child in self.arcs[parent].items():
                if child not in reached:
                    reached[child] = (parent, name)
                    queue.append(child)
        path = [] if feature is None else [feature]
        while node:
            node, name = reached[node]
            path.append(name)
        return show_path(path[::-1])


def show_path(path: list[str]) -> str:
    """`at left:num`, with the middle of a long path left out."""
    if len(path) > 24:
        path = [*path[:8], f"...{len(path) - 20:,} more...", *path[-12:]]
    return f"at {':'.join(path)}" if path else "at the root"


def describe(structure: Structure, signature: Signature) -> str:
    """The structure in ALE's syntax, on one line. Equal structures give equal strings."""
    references = structure.references()
    variables: dict[int, str] = {}
    text = []
    agenda: list[int | str] = [0]
    while agenda:
        node = agenda.pop()
        if isinstance(node, str):
            text.append(node)
            continue
        if node in variables:
            text.append(variables[node])
            continue
        types, arcs = structure.types[node], structure.arcs[node]
        if is_single(types) and types.bit_length() - 1 != signature.other_atoms:
            label = signature.names[types.bit_length() - 1]
        else:
            label = structure.atoms.get(node) or signature.name_set(types)
        if references[node] > 1:
            variables[node] = f"X{len(variables) + 1}"
            label = f"{variables[node]}, {label}"
        elif not arcs and not label.startswith("a_ "):
            text.append(label)
            continue
        text.append(f"({label}")
        agenda.append(")")
        for feature in sorted(arcs, reverse=True):
            agenda += (arcs[feature], f", {feature}:")
    return "".join(text)
