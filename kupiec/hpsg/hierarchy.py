"""`TypeHierarchy`: a signature with probabilities."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from kupiec.core.arguments import check_callback, checked_seed, real_number, whole_number
from kupiec.core.arrays import Floats
from kupiec.core.display import counted
from kupiec.errors import KupiecError, ModelError
from kupiec.hpsg import conversion, storage
from kupiec.hpsg.corpus import Omitted, likelihood, log_probs, origin_of, with_origins
from kupiec.hpsg.formats import ale
from kupiec.hpsg.formats.prolog import spell, unspell
from kupiec.hpsg.probabilities import Probabilities, Reentrancy
from kupiec.hpsg.reader import Reader
from kupiec.hpsg.sampling import Sampler
from kupiec.hpsg.signature import Signature
from kupiec.hpsg.structure import describe
from kupiec.text.atomic import write_atomically
from kupiec.text.decoding import FilePath

if TYPE_CHECKING:
    from kupiec.grammar import Grammar

MAX_NODES = 10_000


class Candidate(NamedTuple):
    """An analysis, its place among those given, and its share of their probability.

    Example:
        >>> h = kupiec.hpsg.TypeHierarchy.from_ale("bot sub [sing, pl].")
        >>> h.rank(["sing", "bot"])[0]
        Candidate(1, 'bot', 0, share=0.6667)
    """

    position: int
    structure: str
    log_prob: float
    share: float

    def __repr__(self) -> str:
        text = self.structure if len(self.structure) <= 70 else self.structure[:67] + "..."
        return f"Candidate({self.position}, {text!r}, {self.log_prob:.6g}, share={self.share:.4g})"


class TypeHierarchy:
    """An immutable distribution over the typed feature structures of a signature.

    A structure is a string in ALE's description syntax. One that is underspecified has the summed
    probability of its completions. Where re-entrancy makes that sum too large, `omitted="skip"`
    generates the features that are not written last, so that they change nothing.

    After `fit`, `history` holds the objective before each update, and `converged` is False if
    `max_iter` ended the run.

    Make one with `from_ale` or `kupiec.load`. Without re-entrancy, a structure costs time linear in
    its size. With it, the sum over completions can be exponential, and past a limit is refused.

    Example:
        >>> h = kupiec.hpsg.TypeHierarchy.from_ale("bot sub [sing, pl].")
        >>> h = h.replace(refinements={"bot": {"sing": 3, "pl": 1}})
        >>> h.refinements("bot"), h.refinement_prob("bot", "pl"), h.equality_prob("bot")
        ({'sing': 0.75, 'pl': 0.25}, 0.25, 0.0)
        >>> round(h.log_prob("pl"), 4), h.log_probs(["sing", "bot"]).round(4)
        (-1.3863, array([-0.2877,  0.    ]))
        >>> [candidate.structure for candidate in h.rank(["pl", "sing"])]
        ['sing', 'pl']
        >>> h.canonical("(bot, pl)"), len(h.sample(3, seed=0))
        ('pl', 3)
        >>> round(h.to_grammar().log_prob(h.to_sentence("pl")), 4)
        -1.3863
        >>> h.save("hierarchy.json")
        >>> kupiec.load("hierarchy.json")
        <TypeHierarchy: 3 types, 0 features, no re-entrancy>
    """

    def __init__(
        self, model: Probabilities, history: Iterable[float] = (), converged: bool = False
    ) -> None:
        if not isinstance(model, Probabilities):
            raise ModelError("make a TypeHierarchy with TypeHierarchy.from_ale or kupiec.load")
        self._model, self._signature = model, model.signature
        self._history, self._converged = tuple(history), converged

    @classmethod
    def from_ale(cls, text: str, reentrancy: Reentrancy = None) -> Self:
        """An ALE or TRALE signature, with uniform refinements and equality probabilities of 0.5.

        `text` is the signature, and `reentrancy` is None, "pairwise" or "partition".
        """
        if not isinstance(text, str):
            kind = type(text).__name__
            raise KupiecError(f"from_ale takes a string, not {kind}; kupiec.load reads files")
        return cls(Probabilities.uniform(Signature(ale.read(text)), reentrancy))

    @classmethod
    def _from_signature(cls, text: str, source: str | None) -> Self:
        return cls(Probabilities.uniform(Signature(ale.read(text, source), source), None))

    @classmethod
    def _from_json(cls, document: Any, source: str | None) -> Self:
        return cls(storage.from_document(document, source))

    @property
    def types(self) -> tuple[str, ...]:
        """Every type's name, `bot` first."""
        return tuple(map(unspell, self._signature.names[: self._signature.named]))

    @property
    def reentrancy(self) -> Reentrancy:
        """None, "pairwise" or "partition"."""
        return self._model.reentrancy

    @property
    def history(self) -> list[float]:
        """The objective before each update of the `fit` that made this hierarchy."""
        return list(self._history)

    @property
    def converged(self) -> bool:
        """Whether the `fit` that made this hierarchy reached its `tol`."""
        return self._converged

    def refinements(self, type: str) -> dict[str, float]:
        """The probability of each immediate subtype of `type`; empty for a maximal type."""
        signature = self._signature
        return {
            unspell(signature.names[sub]): prob
            for sub, prob in self._model.of(self._find(type)).items()
            if prob or sub != signature.atom
        }

    def refinement_prob(self, type: str, subtype: str) -> float:
        """The probability of going from `type` to `subtype`, by one step or by all chains."""
        return self._model.passing(self._find(type), self._find(subtype))

    def equality_prob(self, type: str) -> float:
        """The probability that a node declared of `type` is the one earlier node it could be."""
        t = self._find(type)
        return float(self._model.equalities[t]) if self.reentrancy else 0.0

    def replace(
        self,
        *,
        reentrancy: Reentrancy | Literal["same"] = "same",
        refinements: Mapping[str, Mapping[str, float]] | None = None,
        equalities: Mapping[str, float] | None = None,
    ) -> Self:
        """A hierarchy with another model of re-entrancy, or other probabilities for some types.

        Args:
            reentrancy: None, "pairwise" or "partition".
            refinements: type -> subtype -> weight. They are normalised, and one left out has 0.
            equalities: type -> its `equality_prob`.
        """
        model = self._model
        if not isinstance(reentrancy, str) or reentrancy != "same":
            model = replace(model, reentrancy=reentrancy)
        rows = self._by_type({} if refinements is None else refinements, "refinements")
        weights = {t: self._by_type(row, "each entry of refinements") for t, row in rows.items()}
        equal = self._by_type({} if equalities is None else equalities, "equalities")
        return type(self)(model.changed(weights, equal))

    def canonical(self, structure: str) -> str:
        """`structure`, checked, with inferred types and in the one form that `sample` prints."""
        return describe(self._reader.read(structure, *origin_of(structure)), self._signature)

    def log_prob(self, structure: str, *, omitted: Omitted = "sum") -> float:
        """The log probability of `structure`; a `KupiecError` if it is not well typed.

        `omitted` is "sum" or "skip", for the values that are not written.
        """
        one = iter([(structure, origin_of(structure))])
        return float(log_probs(self._model, self._reader, one, omitted)[0])

    def log_probs(self, corpus: Iterable[str], *, omitted: Omitted = "sum") -> Floats:
        """`log_prob` of each structure of `corpus`, with `omitted`, of the shape (structures,)."""
        return log_probs(self._model, self._reader, with_origins(corpus), omitted)

    def rank(self, candidates: Iterable[str], *, omitted: Omitted = "sum") -> list[Candidate]:
        """The analyses of one sentence, the most probable first. Ties keep their order.

        `candidates` and `omitted` are as in `log_probs`.
        """
        given = list(with_origins(candidates))
        return ranked(
            [text for text, _ in given],
            log_probs(self._model, self._reader, iter(given), omitted).tolist(),
        )

    def fit(
        self,
        corpus: Iterable[str],
        *,
        smoothing: float = 0.0,
        max_iter: int = 500,
        tol: float = 1e-10,
        omitted: Omitted = "sum",
        callback: Callable[[float], None] | None = None,
    ) -> Self:
        """The hierarchy trained on these structures by EM, starting from this one.

        The corpus is compiled once to a circuit, and each iteration is a pass over that.

        Args:
            corpus: structures, such as `read_structures` gives.
            smoothing: a pseudo-count for every outcome of every choice. Without it, a type that
                the corpus never refines keeps its probabilities.
            max_iter: the most iterations.
            tol: stop once the objective gains no more than this share.
            omitted: as in `log_prob`.
            callback: gets each entry of the history.

        Example:
            >>> h = kupiec.hpsg.TypeHierarchy.from_ale("bot sub [sing, pl].")
            >>> h.fit(["sing", "sing", "sing", "pl"]).refinements("bot")
            {'sing': 0.75, 'pl': 0.25}
        """
        smoothing = real_number(smoothing, "smoothing", 0.0, 1e15)
        max_iter, tol = whole_number(max_iter, "max_iter", least=0), real_number(tol, "tol", 0.0)
        check_callback(callback)
        objective = likelihood(self._model, self._reader, corpus, omitted)
        return type(self)(*objective.maximise(smoothing, max_iter, tol, callback))

    def sample(self, n: int, seed: int | None = None, *, max_nodes: int = MAX_NODES) -> list[str]:
        """`n` random complete structures. One of over `max_nodes` nodes is drawn again.

        `seed` makes them repeatable.
        """
        seed = checked_seed(seed)
        sampler = Sampler(self._model, seed, whole_number(max_nodes, "max_nodes", least=1))
        return sampler.sample(whole_number(n, "n", least=0))

    def to_grammar(self) -> "Grammar":
        """The grammar that gives `to_sentence(structure)` the structure's probability."""
        from kupiec.grammar import Grammar

        if self.reentrancy:
            raise ModelError(
                "no context-free grammar equals a hierarchy with re-entrancy; "
                "replace(reentrancy=None) drops it"
            )
        return Grammar(*conversion.rules(self._model))

    def to_sentence(self, structure: str) -> list[str]:
        """The types of a complete `structure` in preorder, with features in alphabetical order."""
        return conversion.tokens(self._model, self._reader.read(structure, *origin_of(structure)))

    def save(self, path: FilePath, format: str | None = None) -> None:
        """Write the hierarchy as JSON, atomically, so that it loads back bit for bit.

        `path` is the file, and the only `format` is "json".
        """
        if format not in (None, "json"):
            raise KupiecError(f"a hierarchy is saved as json, not {format!r}; see to_grammar()")
        write_atomically(path, storage.to_text(self._model))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model, self._history, self._converged)

    def __repr__(self) -> str:
        sizes = counted(type=self._signature.named, feature=len(self._signature.bearers))
        return f"<TypeHierarchy: {sizes}, {self.reentrancy or 'no'} re-entrancy>"

    @cached_property
    def _reader(self) -> Reader:
        return Reader(self._signature)

    def _find(self, name: object) -> int:
        if not isinstance(name, str):
            raise KupiecError(f"a type is named by a string, not {type(name).__name__}")
        return self._signature.find(spell(name) if spell(name) in self._signature.index else name)

    def _by_type(self, values: object, what: str) -> dict[int, Any]:
        if not isinstance(values, Mapping):
            raise KupiecError(f"{what} must be a mapping from types, not {type(values).__name__}")
        return {self._find(name): value for name, value in values.items()}


def ranked(structures: list[str], scores: list[float]) -> list[Candidate]:
    """Structures with these log probabilities, best first. If all are impossible, shares are 0."""
    best = max(scores, default=0.0)
    weights = [math.exp(score - best) if score > -math.inf else 0.0 for score in scores]
    total = math.fsum(weights) or 1.0
    order = sorted(range(len(scores)), key=lambda i: -scores[i])
    return [Candidate(i, structures[i], scores[i], weights[i] / total) for i in order]
