"""`ArcHMM`: a hidden Markov model with symbols on its arcs."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from kupiec.core.arguments import distinct_names, float_array, whole_number
from kupiec.core.arrays import Floats, log_of
from kupiec.core.display import Rows, counted, picture
from kupiec.core.ties import evened
from kupiec.errors import CorpusError, FormatError, LimitError, ModelError, warn
from kupiec.grammar import Grammar
from kupiec.hmm import arc_file, preorder
from kupiec.hmm.arc_file import Arc
from kupiec.hmm.arc_table import ArcTable, BestPaths, sweep
from kupiec.model import Model, lower
from kupiec.model.next_words import next_log_weights, normalised
from kupiec.model.proper import proper_grammar
from kupiec.text.atomic import write_atomically
from kupiec.text.corpus import Corpus, Record, Sentence, Sentences, records
from kupiec.text.decoding import clean_text
from kupiec.text.sentences import read_bracketed
from kupiec.text.sniff_corpus import bracket_format
from kupiec.text.vocabulary import Vocabulary

LAMBDA = "λ"
MAX_PATH_STATES = 20_000_000


class Path(NamedTuple):
    """The states passed, one more than the symbols read, and the path's log probability.

    Example:
        >>> kupiec.hmm.ArcHMM([("p", "a", "q", 1.0)], "p").best_paths("a")
        [Path(states=('p', 'q'), log_prob=0.0)]
    """

    states: tuple[str, ...]
    log_prob: float


class ArcHMM(Model):
    """Arcs `(source, symbol, target, prob)`, scored as given. A sequence may end in any state.

    From Adrian Duda, Gabriela Șerban and Doina Tătar, "Training Probabilistic Context-Free
    Grammars as Hidden Markov Models". Its parameters are the arcs, then a constant 1 for ending
    in each state.

    Scoring and parsing take time linear in a sequence's length.

    Args:
        arcs: each is three strings and a weight.
        start: the initial state.
        states: their names, in order; by default as the arcs first name them.

    Example:
        >>> arcs = [("p", "a", "q", 0.6), ("p", "b", "p", 0.4), ("q", "b", "p", 1.0)]
        >>> hmm = kupiec.hmm.ArcHMM(arcs, "p")
        >>> round(hmm.log_prob("a b"), 4), hmm.states
        (-0.5108, ('p', 'q'))
    """

    def __init__(
        self,
        arcs: Iterable[tuple[str, str, str, float]],
        start: str,
        *,
        states: Iterable[str] | None = None,
    ) -> None:
        self._adopt(*_tabulated(arcs, start, states))

    def _adopt(self, arcs: ArcTable, weights: Floats) -> Self:
        super().__init__(*arcs.lower(weights), Vocabulary(arcs.symbols))
        self._arcs = arcs
        return self

    @classmethod
    def _from_text(cls, text: str, source: str | None) -> Self:
        states, start, arcs = arc_file.read(text, source)
        return cls(arcs, start, states=states)

    @classmethod
    def from_grammar(cls, grammar: Grammar, *, lambda_symbol: str = LAMBDA) -> Self:
        """An HMM with a path of equal probability for each derivation of `grammar.to_cnf()`.

        The converse fails, since its states cannot remember which siblings are still due.

        `lambda_symbol` is what the arcs read where the derivation makes no word.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> hmm = kupiec.hmm.ArcHMM.from_grammar(g)
            >>> hmm.to_grammar(g).probs
            array([0.4, 0.6])
        """
        normal = lower(_normal_form(grammar))
        arcs, rules = preorder.arcs_of(normal.table, lambda_symbol)
        return cls.__new__(cls)._adopt(arcs, normal.weights[rules])

    def to_grammar(self, grammar: Grammar, *, lambda_symbol: str = LAMBDA) -> Grammar:
        """`grammar.to_cnf()` with the probabilities of this HMM, which came from that grammar.

        `lambda_symbol` must be the one that `from_grammar` was given.
        """
        grammar = _normal_form(grammar)
        normal = lower(grammar)
        arcs, rules = preorder.arcs_of(normal.table, lambda_symbol)
        if len(arcs) != len(self._arcs) or any(
            arcs.arc_name(arc) != self._arcs.arc_name(arc) for arc in range(len(arcs))
        ):
            raise ModelError("this HMM's arcs are not those of ArcHMM.from_grammar(grammar)")
        weights = preorder.rule_weights(normal.table, normal.weights, rules, self._arc_weights)
        leaders = normal.parameters.leaders
        return grammar.with_probs(weights if leaders is None else evened(weights, leaders))

    @staticmethod
    def encode(corpus: Sentences, *, lambda_symbol: str = LAMBDA) -> list[list[str]]:
        """The symbol sequence of each bracketed sentence, for the HMM of a grammar.

        A sentence is a tree, or a string with unlabelled brackets such as `(a (b c))`.

        The sentences of `corpus` need binary brackets, and `lambda_symbol` is as in `from_grammar`.

        Example:
            >>> kupiec.hmm.ArcHMM.encode(["(a (b c))"])
            [['λ', 'a', 'λ', 'b', 'c']]
        """
        if not isinstance(corpus, str | Corpus) and isinstance(corpus, Iterable):
            corpus = map(_bracketed, enumerate(corpus, 1))  # type: ignore[arg-type]
        return [preorder.symbol_sequence(record, lambda_symbol) for record in records(corpus)]

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in the order of the trellises' columns."""
        return self._arcs.states

    @property
    def start(self) -> str:
        """The initial state."""
        return self.states[self._arcs.start]

    @cached_property
    def arcs(self) -> Sequence[Arc]:
        """Every arc, in the order given."""
        name, weights = self._arcs.arc_name, self._arc_weights
        return Rows(len(weights), lambda index: Arc(*name(index), weights.item(index)))

    def log_forward(self, sentence: Sentence) -> Floats:
        """`[t, state]`: the log probability of reading the first t symbols and being there.

        For a `sentence` of n symbols the shape is (n + 1, states), and time is linear in n.

        Example:
            >>> arcs = [("p", "a", "q", 0.6), ("p", "b", "p", 0.4), ("q", "b", "p", 1.0)]
            >>> hmm = kupiec.hmm.ArcHMM(arcs, "p")
            >>> hmm.log_forward("a b").round(4)
            array([[ 0.    ,    -inf],
                   [   -inf, -0.5108],
                   [-0.5108,    -inf]])
        """
        return sweep(self._arcs, self._weights, self._batch(sentence), np.logaddexp)

    def log_backward(self, sentence: Sentence) -> Floats:
        """`[t, state]`: the log probability of reading all but the first t symbols from there.

        For a `sentence` of n symbols the shape is (n + 1, states), and time is linear in n.

        Example:
            >>> arcs = [("p", "a", "q", 0.6), ("p", "b", "p", 0.4), ("q", "b", "p", 1.0)]
            >>> hmm = kupiec.hmm.ArcHMM(arcs, "p")
            >>> hmm.log_backward("a b")[0].round(4)
            array([-0.5108,    -inf])
        """
        return sweep(self._arcs, self._weights, self._batch(sentence), np.logaddexp, True)

    def best_paths(self, sentence: Sentence, *, limit: int | None = None) -> list[Path]:
        """Every path of the highest probability, or the first `limit`; [] if there is no path.

        Time is linear in the length of `sentence`, for the search and for each path.

        Example:
            >>> arcs = [("p", "a", "q", 0.6), ("p", "b", "p", 0.4), ("q", "b", "p", 1.0)]
            >>> hmm = kupiec.hmm.ArcHMM(arcs, "p")
            >>> [path.states for path in hmm.best_paths("a b")]
            [('p', 'q', 'p')]
        """
        batch = self._batch(sentence)
        best = BestPaths(self._arcs, self._weights, batch)
        wanted = best.count if limit is None else min(best.count, whole_number(limit, "limit", 1))
        if wanted > 1 and wanted * (len(batch.tokens) + 1) > MAX_PATH_STATES:
            many = f"{best.count:.4g}" if best.count < np.inf else "over 1e308"
            raise LimitError(f"{many} paths tie for best; ask for fewer with limit=")
        name = self.states.__getitem__
        return [Path(tuple(map(name, path)), best.log_prob) for path in islice(best, int(wanted))]

    def next_log_probs(self, prefix: Sentence) -> Floats:
        """The log probability that each terminal follows `prefix`, and last that it ends there.

        Where the sequences' weights sum to infinity, as they do if every state's arcs sum to 1,
        the HMM is a process that never ends. The shape is (terminals + 1,), and time is linear.

        Example:
            >>> arcs = [("p", "a", "q", 0.6), ("p", "b", "p", 0.4), ("q", "b", "p", 1.0)]
            >>> kupiec.hmm.ArcHMM(arcs, "p").next_log_probs("a b").round(4)
            array([-0.5108, -0.9163,    -inf])
        """
        if not self._never_ends:
            return super().next_log_probs(prefix)
        words = next_log_weights(self._evaluator, self._batch(prefix), len(self.terminals))
        return np.append(normalised(words), -np.inf)

    def save(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write the paper's text file to `path`, atomically. It loads back bit for bit.

        The only `format` is "arc-hmm".

        Example:
            >>> kupiec.hmm.ArcHMM([("q", "a", "q", 1.0)], "q").save("hmm.txt")
            >>> kupiec.load("hmm.txt")
            <ArcHMM: start 'q', 1 state, 1 symbol, 1 arc>
        """
        if format not in (None, "arc-hmm"):
            raise FormatError(f"an ArcHMM is saved as 'arc-hmm', not as {format!r}")
        self._require_constants()
        write_atomically(path, arc_file.write(self.states, self.start, self.arcs))

    def __repr__(self) -> str:
        arcs = self._arcs
        sizes = counted(state=len(arcs.states), symbol=len(arcs.symbols), arc=len(arcs))
        return f"<ArcHMM: start {self.start!r}, {sizes}>"

    def _repr_svg_(self) -> str | None:
        return picture("network_svg", self)

    @cached_property
    def _never_ends(self) -> bool:
        return proper_grammar(lower(self).table, log_of(self._weights)) is None

    @property
    def _arc_weights(self) -> Floats:
        return self._weights[: len(self._arcs)]


def _tabulated(
    given: Iterable[tuple[str, str, str, float]], start: str, states: Iterable[str] | None
) -> tuple[ArcTable, Floats]:
    arcs = list(given) if isinstance(given, Iterable) else []
    if not arcs:
        raise ModelError("an ArcHMM needs a list of arcs (source, symbol, target, prob)")
    for arc in arcs:
        fits = isinstance(arc, tuple | list) and len(arc) == 4
        if not fits or not all(isinstance(name, str) for name in arc[:3]):
            raise ModelError(f"an arc is three strings and a number, not {arc!r:.80}")
    if not isinstance(start, str):
        raise ModelError(f"start must be the name of a state, not {start!r:.40}")
    sources, reads, targets, probs = zip(*arcs, strict=True)
    weights = float_array(probs, "the arcs' weights", (len(arcs),))
    for faulty in np.flatnonzero(~np.isfinite(weights) | (weights < 0))[:1]:
        fault = "negative" if weights[faulty] < 0 else "not finite"
        raise ModelError(f"the weight of the arc {arcs[faulty]!r} is {fault}")
    used = dict.fromkeys(state for arc in arcs for state in (arc[0], arc[2]))
    names = distinct_names(used if states is None else states, "states")
    numbers = {name: number for number, name in enumerate(names)}
    for state in (start, *used):
        if state not in numbers:
            raise ModelError(f"{state!r} is a missing state: it is not among the states")
    symbols = {symbol: number for number, symbol in enumerate(dict.fromkeys(reads))}
    columns = (
        np.array([index[name] for name in column], np.int32)
        for index, column in ((numbers, sources), (symbols, reads), (numbers, targets))
    )
    return ArcTable(names, numbers[start], tuple(symbols), *columns), weights


def _normal_form(grammar: Grammar) -> Grammar:
    if not isinstance(grammar, Grammar):
        raise ModelError(f"expected a Grammar, not a {type(grammar).__name__}")
    return grammar.to_cnf()


def _bracketed(numbered: tuple[int, object]) -> object:
    """A string as a record with its brackets; anything else as it is."""
    number, sentence = numbered
    if not isinstance(sentence, str):
        return sentence
    text, place = clean_text(sentence).replace("\n", " "), f"sentence {number}"
    if number == 1 and bracket_format([text], place, counts=False) == "penn":
        warn(f"{place}: every symbol is read as a word; if some are labels, pass a tree")
    for block in read_bracketed([text], place, labelled=False, tags=False, counts=False):
        for record in block:
            return Record(record.tokens, brackets=record.brackets, line=number)
    raise CorpusError(f"{place}: a sentence with no words has no path")
