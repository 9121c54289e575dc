"""The numbers of a probabilistic type hierarchy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Literal

import numpy as np

from kupiec.core.arguments import real_number
from kupiec.core.arrays import Floats, Ints
from kupiec.errors import KupiecError, ModelError
from kupiec.hpsg.formats.prolog import ANY_ATOM
from kupiec.hpsg.signature import Signature, members

Reentrancy = Literal["pairwise", "partition"] | None
REENTRANCIES = (None, "pairwise", "partition")


@dataclass(frozen=True, eq=False)
class Probabilities:
    """`refinements` has, type after type, the probability of each immediate subtype.

    `equalities` has one entry for each type. `atom_probs` is the distribution of the values of
    the other atoms, which `atoms` names; the first stands for every value that is not listed.
    """

    signature: Signature
    reentrancy: Reentrancy
    refinements: Floats
    equalities: Floats
    atoms: tuple[str, ...]
    atom_probs: Floats

    def __post_init__(self) -> None:
        if not isinstance(self.reentrancy, str | None) or self.reentrancy not in REENTRANCIES:
            choices = "None, 'pairwise' or 'partition'"
            raise KupiecError(f"reentrancy must be {choices}, not {self.reentrancy!r}")

    @classmethod
    def uniform(cls, signature: Signature, reentrancy: Reentrancy) -> "Probabilities":
        """Equal probabilities for the subtypes of each type, and even odds of equality."""
        edges = np.zeros(sum(map(len, signature.subtypes)))
        equalities = np.full(len(signature.names), 0.5)
        blank = cls(signature, reentrancy, edges, equalities, (ANY_ATOM,), np.ones(1))
        atoms = signature.bot_is_value and signature.names_atoms
        return replace(blank, refinements=blank.even_refinements(atoms))

    @cached_property
    def first(self) -> list[int]:
        """Where each type's refinements start, and where the last one's end."""
        return [0, *accumulate(map(len, self.signature.subtypes))]

    @cached_property
    def owners(self) -> Ints:
        """The type that each refinement refines."""
        return np.arange(len(self.signature.names), dtype=np.int32).repeat(np.diff(self.first))

    @cached_property
    def atom_index(self) -> dict[str, int]:
        """The place of each listed atom."""
        return {atom: place for place, atom in enumerate(self.atoms)}

    def of(self, t: int) -> dict[int, float]:
        """The probability of each immediate subtype of a type."""
        probs = self.refinements[self.first[t] : self.first[t + 1]].tolist()
        return dict(zip(self.signature.subtypes[t], probs, strict=True))

    def passing(self, t: int, sub: int) -> float:
        """The probability of the step from t to an immediate subtype, else of the chains to it."""
        if sub in (steps := self.of(t)):
            return steps[sub]
        above = self.signature.above
        reached = {t: 1.0}
        for between in sorted(members(above[sub]), key=lambda u: above[u].bit_count()):
            if between in reached and between != sub:
                for below, prob in self.of(between).items():
                    reached[below] = reached.get(below, 0.0) + reached[between] * prob
        return reached.get(sub, 0.0)

    def bot_makes_atoms(self) -> bool:
        """Whether bot is ever refined to an atom."""
        return self.of(0).get(self.signature.atom, 0.0) > 0

    def even_refinements(self, atoms: bool) -> Floats:
        """Uniform refinements. Bot has atoms among its subtypes only if `atoms` says so."""
        weights = np.ones(len(self.refinements))
        if self.signature.bot_has_atoms and not atoms:
            weights[self.first[1] - 1] = 0.0
        return weights / np.bincount(self.owners, weights)[self.owners]

    def changed(
        self,
        refinements: Mapping[int, Mapping[int, object]],
        equalities: Mapping[int, object],
    ) -> "Probabilities":
        """These probabilities, with new ones for the types given."""
        names = self.signature.names
        new = replace(self, refinements=self.refinements.copy(), equalities=self.equalities.copy())
        for t, weights in refinements.items():
            subtypes = self.signature.subtypes[t]
            if strangers := sorted(weights.keys() - set(subtypes)):
                raise ModelError(f"{names[strangers[0]]} is not an immediate subtype of {names[t]}")
            row = {f"{names[t]} => {names[sub]}": weights.get(sub, 0.0) for sub in subtypes}
            probs = distribution(row, f"the subtypes of {names[t]}")
            new.refinements[self.first[t] : self.first[t + 1]] = probs
        for t, prob in equalities.items():
            new.equalities[t] = real_number(prob, f"the equality of {names[t]}", 0.0, 1.0)
        return new


def distribution(weights: Mapping[str, object], what: str) -> Floats:
    """The weights over their sum. Those that already sum to one are kept bit for bit."""
    probs = np.array([real_number(w, f"the weight of {k}", 0.0) for k, w in weights.items()])
    if not probs.any():
        raise ModelError(f"{what} have no weight")
    if probs.max() <= 1 and math.isclose(math.fsum(probs), 1.0, rel_tol=1e-10):
        return probs
    probs /= probs.max()
    probs /= probs.sum()
    return probs
