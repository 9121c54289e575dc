"""`NetworkGrammar`: a set of recursive transition networks."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from kupiec.core.arguments import whole_number
from kupiec.core.arrays import Floats
from kupiec.core.display import Rows, counted, picture
from kupiec.errors import FormatError, ModelError, warn
from kupiec.grammar import Grammar
from kupiec.inference.results import require_room
from kupiec.model import Model, lower
from kupiec.networks import document, ebnf
from kupiec.networks.alpha_beta import AlphaBeta, AlphaBetaReader
from kupiec.networks.chains import from_rules
from kupiec.networks.checks import checked
from kupiec.networks.glushkov import automata
from kupiec.networks.lowering import parameters_of, symbols_of, table_of
from kupiec.networks.matrices import from_matrices
from kupiec.networks.places import Place, frozen_with
from kupiec.networks.staging import inserted
from kupiec.networks.ties import shared_entries, tied
from kupiec.networks.wiring import INITIAL, NEXT, NO_CALL, Wiring
from kupiec.text.atomic import write_atomically
from kupiec.text.corpus import Sentence
from kupiec.text.vocabulary import Vocabulary


class Parameter(NamedTuple):
    """One weight. `kind` is "initial", "next", "final", "emit" or "empty"."""

    network: str
    state: str | None
    kind: str
    target: str | None
    prob: float


class StatePath(NamedTuple):
    """Each (network, state) that a derivation enters, in order, and its log probability."""

    states: tuple[tuple[str, str], ...]
    log_prob: float


class NetworkGrammar(Model):
    r"""Networks whose states emit words or call networks.

    From Julian Kupiec, "A Trellis-Based Algorithm for Estimating the Parameters of a Hidden
    Stochastic Context-Free Grammar". Make one with `kupiec.load` or a `from_` method.

    Scoring or parsing takes time cubic in a sentence's length, or linear if the top network is
    finite-state.

    Example:
        >>> g = kupiec.NetworkGrammar.from_ebnf("S -> NP 'bark'\nNP -> 'old'* 'dogs'")
        >>> g.top, g.networks, len(g.states)
        ('S', ('S', 'NP'), 4)
        >>> print(g.parse("old dogs bark").tree)
        (S (NP old dogs) bark)
    """

    def __init__(self, wiring: Wiring) -> None:
        if not isinstance(wiring, Wiring):
            raise ModelError("make a NetworkGrammar with kupiec.load or one of its from_ methods")
        vocabulary = Vocabulary(wiring.words, wiring.classes or None, wiring.unknown)
        super().__init__(table_of(wiring), parameters_of(wiring), vocabulary)
        self._built_from = wiring

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any], *, normalize: bool = True) -> Self:
        """The networks of a decoded JSON file.

        `fields` is what `to_dict` gives. With `normalize=False` the weights stay as written.

        Example:
            >>> state = {"emit": {"a": 1}, "initial": 1, "next": {"q": 0.4}, "final": 0.6}
            >>> fields = {"format": "kupiec-networks", "version": 1, "top": "S"}
            >>> g = kupiec.NetworkGrammar.from_dict(fields | {"networks": {"S": {"q": state}}})
            >>> g.to_dict()["networks"]["S"]["q"]["next"]
            {'q': 0.4}
        """
        return cls._from_json(fields, None, normalize)

    @classmethod
    def from_ebnf(
        cls, text: str, *, using: Iterable["NetworkGrammar"] = (), normalize: bool = True
    ) -> Self:
        """A network for each rule such as `NP -> Det? Adj* 'noun'+ (PP | Rel)*`.

        Each symbol on a right side becomes a state, and transitions can number their square.

        Args:
            text: the rules. The first is the top network.
            using: grammars whose networks the rules may also call.
            normalize: if false, the weights stay as written.

        Example:
            >>> kupiec.NetworkGrammar.from_ebnf("NP -> 'the'? 'old'* 'dogs'")
            <NetworkGrammar: top 'NP', 1 network, 3 states, 3 words>
        """
        if not isinstance(text, str):
            raise FormatError("from_ebnf takes the rules as a string; kupiec.load reads a file")
        parts = using if isinstance(using, Iterable) else [using]
        return cls._from_definitions(*ebnf.read(text), None, normalize, parts)

    @classmethod
    def from_grammar(cls, grammar: Grammar) -> Self:
        """Networks that give each tree the probability that the grammar gives it.

        Each nonterminal of `grammar` becomes a network, with a chain of states for each rule.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> round(kupiec.NetworkGrammar.from_grammar(g).log_prob("a a"), 4)
            -1.9379
        """
        if not isinstance(grammar, Grammar):
            raise ModelError(f"from_grammar takes a Grammar, not a {type(grammar).__name__}")
        lowered, unknown = lower(grammar), grammar.unknown
        if lowered.parameters.leaders is not None:
            warn("the networks are not tied as the grammar's nonterminals were")
        wiring = from_rules(lowered.table, lowered.weights)
        return cls(replace(wiring, unknown=unknown if unknown in wiring.words else None))

    @classmethod
    def from_arrays(
        cls,
        networks: Mapping[str, Mapping[str, Any]],
        words: Iterable[str],
        *,
        top: str | None = None,
        final: str = "probability",
        normalize: bool = True,
    ) -> Self:
        """Networks from the matrices of Kupiec's paper.

        Args:
            networks: a dict of arrays for each name. For q states, "initial" and "final" have the
                shape (q,), "transitions" (q, q) and "emissions" (q, len(words)). "calls" has a
                network's name or None for each state, and "states" their names; both are optional.
            words: the names of the emissions' columns.
            top: the network that matches whole sentences; by default the first.
            final: whether a final weight is a "probability" or a "constraint".
            normalize: if false, the weights stay as given.

        Example:
            >>> moves = {"initial": [1], "transitions": [[0.4]], "final": [0.6]}
            >>> network = moves | {"emissions": [[0.5, 0.5]]}
            >>> g = kupiec.NetworkGrammar.from_arrays({"S": network}, ["a", "b"])
            >>> round(g.log_prob("a b"), 4)
            -2.8134
        """
        wiring = from_matrices(networks, words, top, document.is_constraint(final))
        return cls(checked(wiring, normalize))

    @classmethod
    def _from_json(cls, fields: object, source: str | None, normalize: bool = True) -> Self:
        wiring, as_written = document.read_document(fields, source)
        return cls(checked(wiring, normalize and not as_written, source))

    @classmethod
    def _from_definitions(
        cls,
        top: str,
        definitions: Mapping[str, ebnf.Definition],
        source: str | None,
        normalize: bool = True,
        using: Iterable["NetworkGrammar"] = (),
    ) -> Self:
        parts = [_fields_of(part) for part in using]
        lines = {name: definition.line for name, definition in definitions.items()}
        given = [name for part in parts for name in part["networks"]]
        for name in given:
            if name in definitions or given.count(name) > 1:
                raise ModelError(f"network {name!r} is defined twice; `insert` replaces a network")
        fields = automata(definitions, given, source, normalize)
        fields |= {"top": top, "final": "probability"}
        for part in parts:
            fields = inserted(fields, part)
        return cls(checked(document.read_document(fields, source)[0], False, source, lines))

    @property
    def top(self) -> str:
        """The name of the network that matches whole sentences."""
        return self.networks[self._built_from.top]

    @property
    def networks(self) -> tuple[str, ...]:
        """The networks' names."""
        return self._built_from.networks

    @cached_property
    def states(self) -> tuple[tuple[str, str], ...]:
        """Every state, as (network, state)."""
        return tuple(map(self._built_from.state_name, range(len(self._built_from.states))))

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        """What `probs`, `expected_counts` and `train`'s `prior` and `frozen` are aligned with.

        Tied weights appear once, at their first place.
        """
        name, probs = self._built_from.entry_name, self.probs
        own = np.unique(shared_entries(self._built_from))
        return Rows(len(own), lambda index: Parameter(*name(own[index]), float(probs[index])))

    def to_dict(self) -> dict[str, Any]:
        """The contents of the JSON file.

        Example:
            >>> list(kupiec.NetworkGrammar.from_ebnf("S -> 'a'+").to_dict()["networks"])
            ['S']
        """
        return document.write_document(self._wiring)

    def save(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write the JSON file to `path`, atomically. It loads back bit for bit.

        The only `format` is "json".

        Example:
            >>> kupiec.NetworkGrammar.from_ebnf("S -> 'a'+").save("networks.json")
            >>> kupiec.load("networks.json")
            <NetworkGrammar: top 'S', 1 network, 1 state, 1 word>
        """
        if format not in (None, "json", document.FORMAT):
            raise FormatError(f"networks are saved as 'json', not as {format!r}")
        self._require_constants()
        write_atomically(path, document.document_text(self.to_dict()))

    def tie(self, *places: Place) -> Self:
        r"""A copy in which the places share their distributions, starting from the mean.

        A place is a network's name, `(network, state)`, `(network, state, "emit")`,
        `(network, state, "next")` or `(network, None, "initial")`.

        Tied `places` pool their counts in training, and appear once in `probs`.

        Example:
            >>> g = kupiec.NetworkGrammar.from_ebnf("S -> A B\nA -> 'a'+\nB -> 'a'+")
            >>> len(g.probs), len(g.tie("A", "B").probs)
            (11, 7)
        """
        return type(self)(tied(self._wiring, [places]))

    def freeze(self, *places: Place) -> Self:
        """A copy in which training leaves the weights at these places alone.

        A place is a network's name, or the start of `(network, state, kind, target)`, where None
        stands for every state.

        The `places` are added to those that are frozen already.

        Example:
            >>> g = kupiec.NetworkGrammar.from_ebnf("S -> 'a'+").freeze("S")
            >>> kupiec.train(g, ["a a a a"]).model.probs.tolist() == g.probs.tolist()
            True
        """
        return type(self)(replace(self._wiring, frozen=frozen_with(self._wiring, places)))

    def with_classes(self, classes: Mapping[str, str], *, unknown: str | None = None) -> Self:
        """A copy that reads each word as its class, and any other unknown word as `unknown`.

        `classes` maps words to what the states emit.

        Example:
            >>> g = kupiec.NetworkGrammar.from_ebnf("S -> 'NOUN' 'bark'")
            >>> print(g.with_classes({"dogs": "NOUN"}).parse("dogs bark").tree)
            (S dogs bark)
        """
        return type(self)(document.with_classes(self._wiring, classes, unknown))

    def insert(self, part: "NetworkGrammar") -> Self:
        r"""A copy in which the networks of `part` replace those of the same name.

        Example:
            >>> g = kupiec.NetworkGrammar.from_ebnf("S -> NP 'bark'\nNP -> 'old'* 'dogs'")
            >>> part = kupiec.NetworkGrammar.from_ebnf("NP -> 'seals'")
            >>> print(g.insert(part).parse("seals bark").tree)
            (S (NP seals) bark)
        """
        fields = _fields_of(part)
        if part.top not in self.networks:
            raise ModelError(f"there is no network {part.top!r} for the inserted one to replace")
        return self._from_json(inserted(self.to_dict(), fields), None, normalize=False)

    def trellis(self, sentence: Sentence) -> AlphaBeta:
        r"""The alpha and beta trellises. Their size is quadratic in the sentence's length.

        For a `sentence` of n words they are logarithms, of the shape (states, n, n).

        Example:
            >>> g = kupiec.NetworkGrammar.from_ebnf("S -> NP 'bark'\nNP -> 'old'* 'dogs'")
            >>> g.trellis("old dogs bark").alpha.shape
            (4, 3, 3)
        """
        return self._trellis_reader.trellis(self._batch(sentence))

    def state_posteriors(self, sentence: Sentence) -> Floats:
        """`[word, state]`: the probability that the state emitted the word; 0 with no parse.

        It costs an inside and an outside pass over `sentence`. The columns are those of `states`.

        Example:
            >>> g = kupiec.NetworkGrammar.from_ebnf("S -> 'a'+ 'a'+")
            >>> g.state_posteriors("a a a").round(4)
            array([[1. , 0. ],
                   [0.5, 0.5],
                   [0. , 1. ]])
        """
        wiring, batch = self._built_from, self._batch(sentence)
        emits = wiring.calls == NO_CALL
        scores, found = self._evaluator.word_posteriors(batch, symbols_of(wiring).body[emits])
        require_room(scores.too_large, batch)
        posteriors = np.zeros((len(batch.tokens), len(emits)))
        posteriors[:, emits] = found
        return posteriors

    def state_paths(self, sentence: Sentence, k: int = 1) -> list[StatePath]:
        r"""The states behind each of the `kbest` parses, which the trees do not show.

        `sentence`, `k` and the cost are as in `kbest`.

        Example:
            >>> g = kupiec.NetworkGrammar.from_ebnf("S -> NP 'bark'\nNP -> 'old'* 'dogs'")
            >>> g.state_paths("dogs bark")[0].states
            (('S', 'NP'), ('NP', 'dogs'), ('S', 'bark'))
        """
        wiring, batch = self._built_from, self._batch(sentence)
        found = self._evaluator.kbest(batch, whole_number(k, "k", least=1))
        require_room(found.too_large, batch)
        paths = []
        for bounds, log_prob in zip(pairwise(found.offsets), found.log_probs.tolist(), strict=True):
            rules = found.rules[slice(*bounds)]
            entered = wiring.targets[rules[np.isin(wiring.kinds[rules], (INITIAL, NEXT))]]
            paths.append(StatePath(tuple(self.states[q] for q in entered.tolist()), log_prob))
        return paths

    def __repr__(self) -> str:
        wiring = self._built_from
        shown = counted(
            network=len(wiring.networks), state=len(wiring.states), word=len(wiring.words)
        )
        mode = ", final states as constraints" if wiring.constraint else ""
        return f"<NetworkGrammar: top {self.top!r}, {shown}{mode}>"

    def _repr_svg_(self) -> str | None:
        return picture("network_svg", self)

    @cached_property
    def _wiring(self) -> Wiring:
        """The wiring with this model's weights, which training may have changed."""
        return replace(self._built_from, weights=self._weights)

    @cached_property
    def _trellis_reader(self) -> AlphaBetaReader:
        return AlphaBetaReader(self._wiring)


def from_json(fields: object, source: str | None, normalize: bool = True) -> NetworkGrammar:
    """`NetworkGrammar.from_dict`, with errors that name the source."""
    return NetworkGrammar._from_json(fields, source, normalize)


def _fields_of(part: object) -> document.Document:
    if not isinstance(part, NetworkGrammar):
        raise ModelError(
            f"only a NetworkGrammar can be inserted, not a {type(part).__name__}; convert it with "
            "`NetworkGrammar.from_grammar` or `CategoricalHMM.to_network`"
        )
    return part.to_dict()
