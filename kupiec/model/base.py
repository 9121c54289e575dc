"""What grammars, networks and HMMs have in common: scoring, parsing and generating."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np

from kupiec.core.arguments import checked_seed, float_array, real_number, whole_number
from kupiec.core.arrays import Floats
from kupiec.core.batch import Batch
from kupiec.core.derivations import Parse
from kupiec.core.pickles import model_state
from kupiec.core.table import Parameters, RuleTable
from kupiec.core.tree import Tree, as_tree
from kupiec.errors import FormatError, LimitError, ModelError
from kupiec.inference import CompiledGrammar, Derivations, Evaluator, Resources
from kupiec.model.labelled import labelled, tree_log_prob
from kupiec.model.lowered import Lowered, warn_too_large
from kupiec.model.perplexity import perplexity_of
from kupiec.model.spans import consensus_trees, spans_in, symbols_of
from kupiec.text.corpus import (
    Sentence,
    SentenceBlock,
    Sentences,
    blocks,
    records,
    tokens_of,
    with_brackets,
    without_brackets,
)
from kupiec.text.sentences import gather
from kupiec.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from kupiec.model.check import Report

# About this many derivations are found at a time, so that memory stays bounded.
PARSES_AT_ONCE = 50_000
BYTES_A_POSTERIOR = 56  # In a dict, at a quarter of the (label, start, end).


class Model(ABC):
    """An immutable weighted grammar over a vocabulary.

    A subclass gives its rules to `__init__`, and may read `_table`, `_vocabulary`, `_weights` and
    `_evaluator`. All other code goes through `lower`.

    A sentence is a sequence of strings, or one string, which is split at white space. A corpus is
    an iterable of sentences or trees, or a `Corpus`. Logarithms are natural. `threads=None` uses
    every core, and any number gives the same bits.

    In place of a string, a token may be soft: a mapping from terminals to weights, which stands for
    their weighted sum. None is any terminal, at weight 1.

    The methods count their cost in passes. A pass over n words takes up to n³ steps for each rule
    and memory that grows as n². Both are linear in n for a finite-state model, and for long input
    that is nearly unambiguous.
    """

    def __init__(
        self,
        table: RuleTable,
        parameters: Parameters,
        vocabulary: Vocabulary,
        prior: Floats | None = None,
    ) -> None:
        self._lowered = Lowered(table, parameters, vocabulary, CompiledGrammar(table), prior)

    @abstractmethod
    def save(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write the model, atomically, so that it loads back bit for bit.

        `path` is the file, and `format` is by default the model's own.
        """

    @property
    def probs(self) -> Floats:
        """The values that training re-estimates, read-only. `expected_counts` has their order."""
        values = self._lowered.parameters.values.view()
        values.flags.writeable = False
        return values

    @property
    def terminals(self) -> tuple[str, ...]:
        """The words that the model makes."""
        return self._table.terminals

    def with_probs(self, values: "ArrayLike") -> Self:
        """The same rules with other weights, which are not renormalised.

        `values` has the shape and order of `probs`, and none below 0. This costs one copy of it:
        the two models share all that was compiled.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> round(g.with_probs([1, 2]).log_prob("a a a"), 4)
            2.7726
        """
        leaders = self._lowered.parameters.leaders
        weights = float_array(values, "the weights", self.probs.shape) + 0.0
        if not 0 <= weights.min(initial=0) <= weights.max(initial=0) < np.inf:
            bad = np.argmin((weights >= 0) & (weights < np.inf))
            raise ModelError(f"weight {bad} is {weights[bad]}, not a finite number of at least 0")
        if leaders is not None and (differs := weights != weights[leaders]).any():
            bad = differs.argmax()
            raise ModelError(f"rule {bad} is tied to rule {leaders[bad]}, but their weights differ")
        return self.__restore__(self._lowered.with_values(weights))

    def log_prob(self, sentence: Sentence | Tree) -> float:
        """The log of the summed probability of the sentence's derivations; -inf if it has none.

        `sentence` is a sequence of tokens, a string that is split at white space, or a tree, whose
        brackets no constituent may cross. It costs one inside pass:
        cubic in the length at worst, and linear for a finite-state model.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> round(g.log_prob("a a"), 4), g.log_prob(["b"])
            (-1.9379, -inf)
        """
        tokens, batch = self._alone(sentence)
        scores = self._lowered.evaluator.log_probs(batch)
        if len(scores.too_large):
            warn_too_large(_block_of(tokens), scores)
        return scores.log_probs.item()

    def log_probs(self, corpus: Sentences, threads: int | None = None) -> Floats:
        """`log_prob` of each sentence, in order.

        The result has the shape (sentences,). `corpus` is streamed, and shared among `threads`
        (by default all cores), so this is quicker than a loop.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> g.log_probs(["a", "a a", "b"]).round(4)
            array([-0.5108, -1.9379,    -inf])
        """
        scored = self._lowered.scores(corpus, threads)
        return np.concatenate([np.empty(0), *(scores.log_probs for _, scores in scored)])

    def tree_log_prob(self, tree: Tree) -> float:
        """The log of the summed probability of the derivations that print as `tree`; -inf if none.

        The tree is ours or NLTK's. Time is linear in its size.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> round(g.tree_log_prob(g.parse("a a a").tree), 4)
            -3.3651
        """
        return tree_log_prob(self._of_trees, as_tree(tree))

    def perplexity(self, corpus: Sentences, threads: int | None = None) -> float:
        """exp(-log likelihood / words), over the sentences that have a derivation.

        The others are left out with a warning. Sentences count as often as their weights say.

        `corpus`, `threads` and the cost are as in `log_probs`.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> round(g.perplexity(["a", "a a"]), 4)
            2.262
        """
        scored = self._lowered.scores(corpus, threads)
        return perplexity_of((batch, scores.log_probs) for batch, scores in scored)

    def expected_counts(self, corpus: Sentences, threads: int | None = None) -> Floats:
        """How often each rule is expected to be used in deriving the corpus.

        The result has the shape and order of `probs`. `corpus` and `threads` are as in `log_probs`.
        It costs an inside and an outside pass for each sentence.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> g.expected_counts(["a", "a a a"]).round(4)
            array([2., 4.])
        """
        counts = np.zeros(len(self._table))
        for _, scores in self._lowered.scores(corpus, threads, counts=True):
            counts += scores.counts
        return self._lowered.parameters.gather_counts(counts)

    def parse(self, sentence: Sentence | Tree) -> Parse | None:
        """The most probable derivation, or None.

        `sentence` and the cost are as in `log_prob`.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> print(g.parse("a a").tree)
            (S (S a) (S a))
        """
        return next(iter(self.kbest(sentence, 1)), None)

    def kbest(self, sentence: Sentence | Tree, k: int) -> list[Parse]:
        """The `k` most probable derivations, or all if there are fewer, best first.

        It costs one `parse` of `sentence`, and a little for each further derivation.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> [round(parse.log_prob, 4) for parse in g.kbest("a a a", 5)]
            [-3.3651, -3.3651]
        """
        k = whole_number(k, "k", least=1)
        tokens, batch = self._alone(sentence)
        found = self._lowered.evaluator.kbest(batch, k)
        if len(found.too_large):
            warn_too_large(_block_of(tokens), found)
        (parses,) = self._parses(found, [tokens])
        return parses

    def parse_all(
        self, corpus: Sentences, k: int = 1, threads: int | None = None
    ) -> Iterator[list[Parse]]:
        """`kbest` of each sentence, in order. Brackets in the corpus are respected.

        `corpus` is read as the results are asked for, and shared among `threads` (by default all
        cores). Each result is a list of up to `k` parses.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> [len(parses) for parses in g.parse_all(["a", "a a a", "b"], k=5)]
            [1, 2, 0]
        """
        k = whole_number(k, "k", least=1)
        parts = _short_blocks(corpus, max(PARSES_AT_ONCE // k, 64))
        resources = Resources(threads)
        return (parses for block in parts for parses in self._parse_block(block, k, resources))

    def sample_parses(self, sentence: Sentence, n: int, seed: int | None = None) -> list[Parse]:
        """`n` independent derivations of the sentence from their posterior; [] if it has none.

        `seed` makes them repeatable. It costs one inside pass over `sentence`, and a walk down the
        chart for each draw.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> len({parse.tree for parse in g.sample_parses("a a a", 50, seed=0)})
            2
        """
        given = with_brackets(sentence)
        tokens = tokens_of(given)
        state = int(np.random.SeedSequence(checked_seed(seed)).generate_state(1, np.uint64)[0])
        drawn = self._evaluator.sample_parses(
            self._vocabulary.encode(records([given])), whole_number(n, "n", least=0), state
        )
        if len(drawn.too_large):
            raise LimitError(f"{n:,} parses of {len(tokens):,} tokens do not fit in memory")
        return next(self._parses(drawn, [tokens]))

    def posteriors(
        self, corpus: Sentences, labels: Sequence[str] | None = None, threads: int | None = None
    ) -> Iterator[Floats]:
        """For each sentence, [label, start, end]: the probability of such a constituent.

        For n tokens the shape is (labels, n + 1, n + 1), and a span is `sentence[start:end]`. A
        sentence with no derivation has zeros; so, with a warning, has one that exceeds the memory.
        It costs an inside and an outside pass for each sentence.

        Args:
            corpus: read as the results are asked for. Its brackets are respected.
            labels: the names wanted; by default all the nonterminals or networks, in order.
            threads: by default all cores.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> [spans[0, 0].round(4).tolist() for spans in g.posteriors(["a", "a a a"], ["S"])]
            [[0.0, 1.0], [0.0, 1.0, 0.5, 1.0]]
        """
        symbols = symbols_of(self._table, labels)
        found = spans_in(self._lowered, blocks(corpus), symbols, Resources(threads))
        return (spans.posteriors for spans in found)

    def span_posteriors(self, sentence: Sentence) -> dict[tuple[str, int, int], float]:
        """(label, start, end) -> the probability of such a constituent, where it is not zero.

        A span is `sentence[start:end]`. It costs an inside and an outside pass, and the result
        grows with the labels times the square of the length. `posteriors` is quicker and smaller.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> round(g.span_posteriors("a a a")["S", 0, 2], 4)
            0.5
        """
        table, symbols = self._table, symbols_of(self._table, None)
        block, spare = _block_of(sentence), BYTES_A_POSTERIOR * len(symbols)
        (result,) = spans_in(self._lowered, [block], symbols, Resources(), spare, strict=True)
        posteriors = result.posteriors
        found = np.nonzero(posteriors)
        labels = [table.nonterminals[symbol] for symbol in symbols[found[0]].tolist()]
        spans = zip(labels, found[1].tolist(), found[2].tolist(), strict=True)
        return dict(zip(spans, posteriors[found].tolist(), strict=True))

    def consensus_parse(
        self, sentence: Sentence, *, threshold: float = 0.0, labelled: bool = True
    ) -> Tree | None:
        """The tree with the most expected correct brackets, or None. It may be no derivation.

        It costs the span posteriors and a search that is cubic in the length.

        Args:
            sentence: its tokens, or a string that is split at white space.
            threshold: what a bracket costs, from 0 to 1. A higher one trades recall for precision.
            labelled: if false, a bracket is correct whatever its label.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> print(g.consensus_parse("a a a", threshold=0.6))
            (S (S a) (S a) (S a))
        """
        threshold = real_number(threshold, "threshold", 0, 1)
        block = _block_of(sentence)
        return next(consensus_trees(self._lowered, [block], threshold, labelled, strict=True))

    @overload
    def sample(
        self,
        n: int,
        seed: int | None = None,
        max_length: int | None = None,
        *,
        trees: Literal[False] = False,
    ) -> list[Sequence[str]]: ...

    @overload
    def sample(
        self,
        n: int,
        seed: int | None = None,
        max_length: int | None = None,
        *,
        trees: Literal[True],
    ) -> list[Tree]: ...

    def sample(
        self, n: int, seed: int | None = None, max_length: int | None = None, *, trees: bool = False
    ) -> list[Any]:
        """`n` random sentences, or their trees, of at most `max_length` words.

        Time is linear in what is drawn, which includes the draws that come out too long.

        Args:
            n: how many.
            seed: makes them repeatable.
            max_length: a longer sentence is drawn again.
            trees: give each `Tree`, and not only its words.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> g.sample(2, seed=0, max_length=1)
            [['a'], ['a']]
        """
        from kupiec.model.sampling import sample

        return sample(self._table, self._weights, n, seed, max_length, trees)

    def prefix_log_probs(self, sentence: Sentence) -> Floats:
        """For each token, the log probability of all sentences that agree with this up to it.

        The result has the shape (tokens,). One chart of `sentence` gives all its prefixes.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
            >>> g.prefix_log_probs("a a a")[1:].round(4)
            array([-0.9163, -1.3626])
        """
        return self._lowered.prefix_scorer.log_probs(self._batch(sentence))

    def next_log_probs(self, prefix: Sentence) -> Floats:
        """The log probability that each terminal follows `prefix`, and last that it ends there.

        The shape is (terminals + 1,). The prefix may be empty; if no sentence starts with it, all
        are -inf. Whatever the vocabulary, this costs a few times as much as `prefix_log_probs`.

        Example:
            >>> g = kupiec.Grammar.from_string("L -> L 'a' [0.4] | 'b' [0.6]")
            >>> g.terminals, g.next_log_probs("b a").round(4)
            (('a', 'b'), array([-0.9163,    -inf, -0.5108]))
        """
        logs: Floats = self._lowered.next_log_probs(self._batch(prefix))[0]
        return logs

    def check(self) -> "Report":
        """A report on whether derivations end, their length and entropy, and useless symbols.

        It solves a system of equations over the nonterminals, and parses nothing.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> S S [0.6] | 'a' [0.4]")
            >>> round(g.check().termination_probability, 4)
            0.6667
        """
        from kupiec.model.check import check

        return check(self._table, self._weights)

    def __lower__(self) -> Lowered:
        return self._lowered

    def __restore__(self, lowered: Lowered) -> Self:
        model = object.__new__(type(self))
        model.__dict__.update(self.__getstate__(), _lowered=lowered)
        return model

    @cached_property
    def _of_trees(self) -> Lowered:
        return labelled(self._lowered)

    @property
    def _table(self) -> RuleTable:
        return self._lowered.table

    @property
    def _vocabulary(self) -> Vocabulary:
        return self._lowered.vocabulary

    @property
    def _weights(self) -> Floats:
        return self._lowered.weights

    @property
    def _evaluator(self) -> Evaluator:
        return self._lowered.evaluator

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"cannot set {name}: a {type(self).__name__} is immutable")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.__dict__.items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(model_state(state, Lowered))

    def _require_constants(self) -> None:
        """Refuse to save a weight of ending that `with_probs` changed, where files assume 1."""
        parameters = self._lowered.parameters
        for index in np.flatnonzero((parameters.groups < 0) & (parameters.values != 1))[:1]:
            raise FormatError(f"cannot save: weight {index} is for ending, and must be 1 in a file")

    def _batch(self, sentence: Sentence) -> Batch:
        return self._vocabulary.sentence(without_brackets(sentence))

    def _alone(self, sentence: Sentence | Tree) -> tuple[Sequence[str], Batch]:
        """A lone sentence's tokens, and its batch, which has the brackets of a tree."""
        item, vocabulary = with_brackets(sentence), self._lowered.vocabulary
        if isinstance(item, Tree):
            return item.leaves(), vocabulary.encode(records([item]))
        return item, vocabulary.sentence(item)

    def _parse_block(
        self, block: SentenceBlock, k: int, resources: Resources
    ) -> Iterator[list[Parse]]:
        found = self._evaluator.kbest(self._vocabulary.encode(block), k, resources)
        warn_too_large(block, found)
        return self._parses(found, block.sentences)

    def _parses(
        self, found: Derivations, sentences: Sequence[Sequence[str]]
    ) -> Iterator[list[Parse]]:
        tree, rules = self._lowered.tree_builder.tree, found.rules
        offsets, log_probs = found.offsets.tolist(), found.log_probs.tolist()
        for sentence, (first, end) in zip(sentences, pairwise(found.first.tolist()), strict=True):
            tokens = tuple(sentence)  # The trees are built later, and the caller's list may change.
            yield [
                Parse(tree(rules[offsets[d] : offsets[d + 1]], tokens), log_probs[d])
                for d in range(first, end)
            ]


def _block_of(sentence: Sentence) -> SentenceBlock:
    return SentenceBlock(None, [without_brackets(sentence)], [1])


def _short_blocks(corpus: Sentences, size: int) -> Iterator[SentenceBlock]:
    for block in blocks(corpus):
        if len(block) <= size:
            yield block
            continue
        remaining = records(block)
        while part := list(islice(remaining, size)):
            yield from gather(part)
