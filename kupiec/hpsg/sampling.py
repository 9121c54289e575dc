"""Random structures."""

import random
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import accumulate

from kupiec.errors import ModelError, warn
from kupiec.hpsg.probabilities import Probabilities
from kupiec.hpsg.structure import Structure, describe

# Sampling gives up when the draws since the last good one have taken this many steps,
# and there have been at least this many of them.
MAX_WASTED_STEPS = 2_000_000
MIN_ATTEMPTS = 10

_NEW, _IMPOSSIBLE = -1, -2


class _Choice:
    """A distribution over numbers."""

    def __init__(self, probs: dict[int, float]) -> None:
        self._outcomes = [outcome for outcome, prob in probs.items() if prob]
        self._bounds = list(accumulate(probs[outcome] for outcome in self._outcomes[:-1]))

    def pick(self, uniform: float) -> int:
        return self._outcomes[bisect_right(self._bounds, uniform)]


class Sampler:
    """Draws complete structures. One that is too large or impossible is drawn again."""

    def __init__(self, model: Probabilities, seed: int | None, max_nodes: int) -> None:
        self._model, self._max_nodes = model, max_nodes
        self._uniform = random.Random(seed).random
        self._refinements = [
            _Choice(model.of(t)) if subtypes else None
            for t, subtypes in enumerate(model.signature.subtypes)
        ]
        self._atoms = _Choice(dict(enumerate(model.atom_probs.tolist())))
        self._equalities: list[float] = model.equalities.tolist()
        self._steps = self._too_large = self._impossible = 0

    def sample(self, n: int) -> list[str]:
        """`n` descriptions."""
        drawn = [describe(self._next(), self._model.signature) for _ in range(n)]
        if self._too_large:
            warn(
                f"{self._too_large:,} draws grew past {self._max_nodes:,} nodes and were drawn "
                "again, so the sample favours smaller structures"
            )
        return drawn

    def _next(self) -> Structure:
        self._steps = attempts = 0
        while (structure := self._draw()) is None:
            attempts += 1
            if self._steps > MAX_WASTED_STEPS and attempts >= MIN_ATTEMPTS:
                cause = f"grew past {self._max_nodes:,} nodes"
                if self._impossible:
                    cause += " or had pairwise equalities that contradict one another"
                raise ModelError(f"cannot sample: {attempts:,} draws in a row {cause}")
        return structure

    def _draw(self) -> Structure | None:
        model, signature, uniform = self._model, self._model.signature, self._uniform
        structure = Structure([], [], {})
        types, arcs = structure.types, structure.arcs
        # For each declared type, the node at every place so far that it subsumes.
        earlier: defaultdict[int, list[int]] = defaultdict(list)
        agenda: list[tuple[dict[str, int], str, int]] = [({}, "", 0)]
        while agenda:
            parent, feature, t = agenda.pop()
            self._steps += 1
            node = self._decide(self._equalities[t], earlier[t]) if t in earlier else _NEW
            if node == _IMPOSSIBLE:
                self._impossible += 1
                return None
            if node == _NEW:
                node = len(types)
                if node == self._max_nodes:
                    self._too_large += 1
                    return None
                while choice := self._refinements[t]:
                    t = choice.pick(uniform())
                types.append(1 << t)
                arcs.append({})
                if features := signature.features[t]:
                    agenda += [(arcs[node], f, value) for f, value in reversed(features.items())]
                elif t == signature.other_atoms:
                    structure.atoms[node] = model.atoms[self._atoms.pick(uniform())]
            parent[feature] = node
            if model.reentrancy:
                for above in signature.declared_above[types[node].bit_length() - 1]:
                    earlier[above].append(node)
        return structure

    def _decide(self, equal: float, earlier: Sequence[int]) -> int:
        """The earlier node that fills a place, if any does."""
        n, uniform = len(earlier), self._uniform()
        if self._model.reentrancy == "partition":
            weight = uniform * (n * equal + (1 - equal))
            return earlier[min(int(weight / equal), n - 1)] if weight < n * equal else _NEW
        # The node is equal to none of the earlier ones, or to exactly those of one class.
        uniform -= (1 - equal) ** n
        if uniform < 0:
            return _NEW
        self._steps += n // 10
        for node, size in Counter(earlier).items():
            uniform -= equal**size * (1 - equal) ** (n - size)
            if uniform < 0:
                return node
        return _IMPOSSIBLE
