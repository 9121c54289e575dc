"""The random choices that generate a structure, as nodes of a circuit."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from kupiec.arrays import Floats, Longs, log_of, sum_by
from kupiec.hpsg.circuit import ONE, ZERO, Circuit
from kupiec.hpsg.probabilities import Probabilities

Key = TypeVar("Key", bound=Hashable)


class Decisions(NamedTuple):
    """Choices of whether a node is an earlier one. A node of the type `declared` had `earlier`
    nodes that it could be, and became one with `joined` of them: 0 if it was new."""

    declared: Longs
    earlier: Longs
    joined: Longs


class Counts(NamedTuple):
    """How often each refinement, listed atom and one of `Events.decisions` is expected."""

    refinements: Floats
    atoms: Floats
    decisions: Floats


class _Nodes(dict[Key, int], Generic[Key]):
    """Circuit nodes that are made when they are first asked for."""

    def __init__(self, make: Callable[[Key], int]) -> None:
        self._make = make

    def __missing__(self, key: Key) -> int:
        node = self[key] = self._make(key)
        return node

    def nodes(self) -> Longs:
        return np.fromiter(self.values(), np.int64)


class Events:
    """Tables from choices to their circuit nodes.

    `refine[declared, types]` is the sum over the chains of refinements that take a declared type to
    any of a set of its maximal types. `decide[declared, earlier, joined]` is one of `Decisions`,
    `atom[value]` the choice of an atom's value, and `constant[n]` the number n.
    """

    def __init__(self, model: Probabilities) -> None:
        self.circuit = circuit = Circuit()
        self._signature, self._first = model.signature, model.first
        self._steps = _Nodes[int](lambda _: circuit.new_input())
        self.refine = _Nodes[tuple[int, int]](self._sum_chains)
        self.decide = _Nodes[tuple[int, int, int]](
            lambda key: circuit.new_input() if key[1] else ONE
        )
        self.atom = _Nodes[str](lambda _: circuit.new_input())
        self.constant = _Nodes[int](lambda n: ONE if n == 1 else circuit.new_input())

    def _sum_chains(self, wanted: tuple[int, int]) -> int:
        leaves, subtypes, known = self._signature.leaves, self._signature.subtypes, self.refine
        agenda = [wanted]
        while agenda:
            t, types = key = agenda[-1]
            if not types or types == leaves[t]:
                known[key] = ONE if types else ZERO
            if key in known:
                agenda.pop()
                continue
            below = [
                (step, (sub, types & leaves[sub]))
                for step, sub in enumerate(subtypes[t], self._first[t])
                if types & leaves[sub]
            ]
            if missing := [rest for _, rest in below if rest not in known]:
                agenda += missing
            else:
                known[key] = self.circuit.add((self._steps[s], known[rest]) for s, rest in below)
        return known[wanted]

    @cached_property
    def decisions(self) -> Decisions:
        """The decisions that have been asked for, in the order of `Counts.decisions`."""
        return Decisions(*np.array(list(self.decide), np.int64).reshape(-1, 3).T)

    def log_values(self, model: Probabilities) -> Floats:
        """The log value of every node."""
        values = np.empty(len(self.circuit))
        values[self._steps.nodes()] = log_of(model.refinements[list(self._steps)])
        values[self.atom.nodes()] = log_of(model.atom_probs[self._atom_places(model)])
        values[self.constant.nodes()] = np.log(list(self.constant))
        if self.decide:
            values[self.decide.nodes()] = _log_decisions(model, self.decisions)
        self.circuit.evaluate(values)
        return values

    def counts(self, model: Probabilities, values: Floats, weights: Floats) -> Counts:
        """The expected counts, when each node is a factor of the likelihood `weights` times."""
        uses = self.circuit.expected_uses(values, weights)
        refinements = np.zeros(len(model.refinements))
        refinements[list(self._steps)] = uses[self._steps.nodes()]
        atoms = sum_by(self._atom_places(model), uses[self.atom.nodes()], len(model.atoms))
        return Counts(refinements, atoms, uses[self.decide.nodes()] * (self.decisions.earlier > 0))

    def _atom_places(self, model: Probabilities) -> Longs:
        return np.array([model.atom_index.get(atom, 0) for atom in self.atom], np.int64)


def _log_decisions(model: Probabilities, decisions: Decisions) -> Floats:
    declared, earlier, joined = decisions
    equal = model.equalities[declared]
    if model.reentrancy == "pairwise":
        # p^joined (1 - p)^(earlier - joined), where 0^0 is 1.
        apart = earlier - joined
        logs = log_of(np.where(joined, equal, 1.0)), log_of(np.where(apart, 1 - equal, 1.0))
        return joined * logs[0] + apart * logs[1]
    # Each earlier node weighs p, and a new one 1 - p.
    chosen = np.where(joined, joined * equal, 1 - equal)
    return log_of(chosen / (np.maximum(earlier, 1) * equal + (1 - equal)))
