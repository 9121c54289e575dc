"""The random choices that generate a structure, as nodes of a circuit."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from kupiec.core.arrays import Floats, Longs, log_of, sum_by
from kupiec.hpsg.circuit import ONE, ZERO, Circuit
from kupiec.hpsg.probabilities import Probabilities
from kupiec.hpsg.signature import is_single, members

# Under a type with more, such as one for each word, it is quicker to search from below.
_MANY_SUBTYPES = 50

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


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


class Table(dict[Key, Value]):
    """Values that are made when they are first asked for."""

    def __init__(self, make: Callable[[Key], Value]) -> None:
        self._make = make

    def __missing__(self, key: Key) -> Value:
        value = self[key] = self._make(key)
        return value


class _Nodes(Table[Key, int]):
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
        self._signature = signature = model.signature
        self._steps_from = Table[int, dict[int, int]](
            lambda t: {sub: step for step, sub in enumerate(signature.subtypes[t], model.first[t])}
        )
        self._steps = _Nodes[int](lambda _: circuit.new_input())
        self.refine = _Nodes[tuple[int, int]](self._sum_chains)
        self.decide = _Nodes[tuple[int, int, int]](
            lambda key: circuit.new_input() if key[1] else ONE
        )
        self.atom = _Nodes[str](lambda _: circuit.new_input())
        self.constant = _Nodes[int](lambda n: ONE if n == 1 else circuit.new_input())

    def _sum_chains(self, wanted: tuple[int, int]) -> int:
        leaves, known = self._signature.leaves, self.refine
        agenda = [wanted]
        while agenda:
            t, types = key = agenda[-1]
            if not types or types == leaves[t]:
                known[key] = ONE if types else ZERO
            if key in known:
                agenda.pop()
                continue
            below = [(step, (sub, types & leaves[sub])) for sub, step in self._towards(t, types)]
            if missing := [rest for _, rest in below if rest not in known]:
                agenda += missing
            else:
                known[key] = self.circuit.add((self._steps[s], known[rest]) for s, rest in below)
        return known[wanted]

    def _towards(self, t: int, types: int) -> list[tuple[int, int]]:
        """The immediate subtypes of t that lead to any of the types, each with its step."""
        signature, steps = self._signature, self._steps_from[t]
        if is_single(types) and len(steps) > _MANY_SUBTYPES:
            above = members(signature.above[types.bit_length() - 1])
            return [(sub, steps[sub]) for sub in above if sub in steps]
        return [(sub, step) for sub, step in steps.items() if types & signature.leaves[sub]]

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
