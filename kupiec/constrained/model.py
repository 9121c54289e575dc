"""A grammar whose sentences are reweighted by the n-grams that they hold."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from kupiec.constrained import document
from kupiec.constrained.chain import MAX_CHAIN_NODES, start_chain
from kupiec.constrained.fitting import Fit
from kupiec.constrained.intersection import (
    LIGHT_WORK,
    ExactGrammar,
    Intersection,
    Solution,
    infinite_partition,
)
from kupiec.constrained.naming import Ngram, NgramValues, names_of, read_ngrams, read_values
from kupiec.constrained.ngrams import NgramTrie
from kupiec.constrained.observations import require_certain
from kupiec.constrained.optimize import Progress
from kupiec.core.arguments import random_generator, whole_number
from kupiec.core.arrays import Floats, log_of
from kupiec.core.batch import Batch
from kupiec.core.display import counted
from kupiec.errors import FormatError, KupiecError, ModelError, located
from kupiec.grammar import Grammar
from kupiec.model import Lowered, lower, sampling
from kupiec.model.perplexity import perplexity_of
from kupiec.networks import NetworkGrammar
from kupiec.text.atomic import write_atomically
from kupiec.text.corpus import Sentence, Sentences, with_brackets
from kupiec.text.decoding import FilePath

MAX_STEPS = 1 << 62


class Samples(list[Sequence[str]]):
    """A list of sentences. `acceptance_rate` is the share of proposals that were accepted.

    Example:
        >>> g = kupiec.Grammar.from_string("S -> 'a' S [0.5] | 'b' [0.5]")
        >>> model = kupiec.constrained.ConstrainedGrammar(g)
        >>> model.sample(3, seed=0).acceptance_rate
        1.0
    """

    acceptance_rate: float = 1.0


class ConstrainedGrammar:
    """P(W) = beta(W) exp(the sum of alpha over the n-grams of W) / Z, where beta is a grammar's.

    `alphas` maps n-grams of any lengths to numbers; absent n-grams have 0. The model is that of
    Mark, Miller, Grenander and Abney, "Parameter Estimation for Constrained Context-Free Language
    Models". It is immutable.

    `grammar` is a `Grammar` or a `NetworkGrammar`. Finding Z takes time cubic in the number of the
    n-grams' proper prefixes, and is done once. A sentence then costs what it did before.

    Example:
        >>> g = kupiec.Grammar.from_string("S -> 'a' S [0.5] | 'b' [0.5]")
        >>> model = kupiec.constrained.ConstrainedGrammar(g, {("a", "b"): -0.7})
        >>> round(model.log_partition(), 4), round(model.log_prob("b"), 4)
        (-0.29, -0.4032)
        >>> model.log_probs(["b", "a b"]).round(4), round(model.perplexity(["b", "a b"]), 4)
        (array([-0.4032, -1.7963]), 2.0817)
        >>> round(model.expected_ngrams(["a b"])["a", "b"], 4)
        0.3318
        >>> model.sample(2, seed=0, max_length=1)
        [['b'], ['b']]
        >>> model.save("constrained.json")
        >>> dict(kupiec.load("constrained.json").alphas)
        {('a', 'b'): -0.7}
    """

    def __init__(
        self, grammar: Grammar | NetworkGrammar, alphas: NgramValues | None = None
    ) -> None:
        if not isinstance(grammar, Grammar | NetworkGrammar):
            kind = type(grammar).__name__
            raise ModelError(f"n-gram constraints need a Grammar or a NetworkGrammar, not {kind}")
        self._grammar, self._terminals = grammar, lower(grammar).table.terminals
        given = {} if alphas is None else alphas
        self._ngrams, self._alphas = read_values(given, self._terminals, "alpha")

    @property
    def grammar(self) -> Grammar | NetworkGrammar:
        """The grammar without the constraints."""
        return self._grammar

    @property
    def alphas(self) -> Mapping[Ngram, float]:
        """Each constrained n-gram's alpha, read-only."""
        return MappingProxyType(self._named_alphas)

    @property
    def order(self) -> int:
        """The length of the longest constrained n-gram, or 2 if there is none."""
        return self._ngrams.order or 2

    def log_partition(self) -> float:
        """log Z, exactly. A Z that is infinite raises a `ModelError`."""
        return self._finite_solution().log_partition

    def log_prob(self, sentence: Sentence, *, normalized: bool = True) -> float:
        """The log probability of `sentence`. With `normalized=False`, Z is left out."""
        return float(self.log_probs([with_brackets(sentence)], normalized=normalized)[0])

    def log_probs(
        self, corpus: Sentences, threads: int | None = None, *, normalized: bool = True
    ) -> Floats:
        """`log_prob` of each sentence of `corpus`, in order, of the shape (sentences,).

        `threads` is by default every core. With `normalized=False`, Z is left out.
        """
        scores = [scores for _, scores in self._score(corpus, threads, normalized)]
        return np.concatenate([np.empty(0), *scores])

    def perplexity(self, corpus: Sentences, threads: int | None = None) -> float:
        """exp(-log likelihood / words), over the sentences that have a derivation.

        `corpus` and `threads` are as in `log_probs`.
        """
        return perplexity_of(self._score(corpus, threads, True))

    def expected_ngrams(self, ngrams: Iterable[Sentence] | None = None) -> dict[Ngram, float]:
        """The exact expected count in a sentence of each of `ngrams`.

        By default they are every n-gram of the model's order, and the shorter constrained ones.
        """
        if ngrams is not None:
            asked = read_ngrams(ngrams, self._terminals)
        elif self._exact.fits_complete(self.order):
            asked = NgramTrie.complete(self.order, len(self._terminals)).union(self._ngrams)
        else:
            raise self._exact.refusal(self.order, "Name the n-grams to count, with ngrams=. ")
        tracked = self._ngrams.union(asked)
        if len(tracked) == len(self._ngrams):
            solution = self._finite_solution()
        else:
            alphas = self._ngrams.values_for(tracked, self._alphas)
            solution = _finite(Intersection(self._exact, tracked).solve(alphas))
        counts = tracked.values_for(asked, solution.expected_counts())
        return dict(zip(names_of(asked, self._terminals), counts.tolist(), strict=True))

    def sample(
        self,
        n: int,
        seed: int | None = None,
        method: str = "exact",
        *,
        max_length: int | None = None,
        burn_in: int = 10_000,
        thin: int = 100,
    ) -> Samples:
        """Random sentences.

        Args:
            n: how many.
            seed: makes them repeatable.
            method: "exact" draws independent ones. "metropolis" runs a chain, and needs no Z.
            max_length: the most words in one.
            burn_in: the chain's steps before it keeps any.
            thin: its steps for each sentence that it keeps.
        """
        n = sampling.sample_count(n)
        burn_in = min(whole_number(burn_in, "burn_in", least=0), MAX_STEPS)
        thin = min(whole_number(thin, "thin", least=1), MAX_STEPS)
        if method not in ("exact", "metropolis"):
            raise KupiecError(f"method is 'exact' or 'metropolis', not {method!r}")
        if method == "exact":
            return self._sample_exactly(n, seed, max_length)
        return self._sample_by_chain(n, seed, max_length, burn_in, thin)

    def fit(
        self,
        corpus: Sentences | None = None,
        method: str = "exact",
        order: int = 2,
        l2: float = 0.0,
        *,
        targets: NgramValues | None = None,
        max_iter: int | None = None,
        tol: float = 1e-6,
        seed: int | None = 0,
        threads: int | None = None,
        callback: Progress | None = None,
    ) -> Self:
        """A model of the same grammar with fitted alphas in place of these, where it starts.

        An iteration of the exact method costs one Z, however large the corpus is.

        Args:
            corpus: the sentences whose log likelihood is maximised.
            method: "exact", "pseudolikelihood", or a "stochastic" gradient.
            order: the length of the n-grams that get alphas.
            l2: a penalty of l2 / 2 times the sum of the squared alphas.
            targets: in place of a corpus, n-grams and their counts in an average sentence.
            max_iter: by default 1,000, or 300 updates of the stochastic method, which makes all.
            tol: stop when no expected count in a sentence is further than this from its target.
            seed: for the stochastic method.
            threads: for parsing the corpus; by default every core.
            callback: called with the iteration and the widest gap between a count and its target.

        Example:
            >>> g = kupiec.Grammar.from_string("S -> 'a' S [0.5] | 'b' [0.5]")
            >>> model = kupiec.constrained.ConstrainedGrammar(g)
            >>> fitted = model.fit(targets={("a", "b"): 0.25})
            >>> round(fitted.alphas["a", "b"], 3)
            -1.099
        """
        if (corpus is None) == (targets is None):
            raise KupiecError("fit takes either a corpus or targets")
        grammar, start = self._grammar, (self._ngrams, self._alphas)
        fit = Fit(self._rules, self._exact, *start, method, l2, max_iter, tol, seed, callback)
        fitted = type(self)(grammar)
        if corpus is not None:
            fitted._ngrams, fitted._alphas = fit.to_corpus(corpus, order, threads)
        elif targets is not None:
            fitted._ngrams, counts = read_values(targets, self._terminals, "target count")
            fitted._alphas = fit.to_targets(fitted._ngrams, counts)
        return fitted

    def save(self, path: FilePath, format: str | None = None) -> None:
        """Write the grammar and the alphas as JSON, atomically. They load back bit for bit.

        `path` is the file, and the only `format` is "json".
        """
        if format not in (None, "json"):
            raise FormatError(f"a constrained grammar is saved as json, not as {format!r}")
        write_atomically(path, document.write(self._grammar, self.alphas))

    def __repr__(self) -> str:
        size = counted(**{"n-gram": len(self._ngrams)})
        return f"<ConstrainedGrammar: {size}, order {self.order}, over {self._grammar!r}>"

    def __getstate__(self) -> dict[str, Any]:
        names = ("_grammar", "_terminals", "_ngrams", "_alphas")
        return {name: getattr(self, name) for name in names}

    @classmethod
    def _from_json(cls, contents: Mapping[str, Any], source: str | None) -> Self:
        try:
            return cls(*document.read(contents))
        except KupiecError as error:
            raise FormatError(located(str(error), source)) from None

    @property
    def _rules(self) -> Lowered:
        return lower(self._grammar)

    @cached_property
    def _named_alphas(self) -> dict[Ngram, float]:
        names = names_of(self._ngrams, self._terminals)
        return dict(zip(names, self._alphas.tolist(), strict=True))

    @cached_property
    def _exact(self) -> ExactGrammar:
        return ExactGrammar(self._rules.table, self._rules.weights)

    @cached_property
    def _solution(self) -> Solution | None:
        return Intersection(self._exact, self._ngrams).solve(self._alphas)

    def _finite_solution(self) -> Solution:
        return _finite(self._solution)

    def _score(
        self, corpus: Sentences, threads: int | None, normalized: bool
    ) -> Iterator[tuple[Batch, Floats]]:
        log_partition = self.log_partition() if normalized else 0.0
        for batch, scores in self._rules.scores(corpus, threads):
            require_certain(batch)
            yield batch, scores.log_probs + self._ngrams.sums(batch, self._alphas) - log_partition

    def _sample_exactly(self, n: int, seed: int | None, max_length: int | None) -> Samples:
        seeds, longest = random_generator(seed), sampling.word_limit(max_length)
        generator = self._finite_solution().generator(int(seeds.integers(1 << 63)), longest)
        if max_length is not None:
            log_weights = log_of(self._rules.weights)
            sampling.require_short_sentence(self._rules.table, log_weights, longest)
        words, offsets = generator.run(n, sampling.PATIENCE)
        sampling.require_all(offsets, n)
        if max_length is None:
            sampling.warn_of_dropped(generator.too_many_nodes, sampling.MAX_NODES)
        samples = Samples(sampling.spell(words, offsets, self._terminals))
        if n:
            samples.acceptance_rate = n / (n + generator.too_many_words + generator.too_many_nodes)
        return samples

    def _sample_by_chain(
        self, n: int, seed: int | None, max_length: int | None, burn_in: int, thin: int
    ) -> Samples:
        ngrams = self._ngrams
        chain = start_chain(self._rules.table, self._rules.weights, ngrams, seed, max_length)
        # Where Z is infinite a chain drifts off too slowly to tell, so look first if that is cheap.
        may_diverge = max_length is None and (self._alphas > 0).any()
        if may_diverge and self._exact.fits(ngrams.states, ngrams.order, LIGHT_WORK):
            self._finite_solution()
        alphas = ngrams.node_values(self._alphas)
        chain.walk(alphas, 1, burn_in)
        accepted_before = chain.accepted
        samples = Samples(sampling.spell(*chain.walk(alphas, n, thin), self._terminals))
        if n:
            samples.acceptance_rate = (chain.accepted - accepted_before) / (n * thin)
        if max_length is None:
            sampling.warn_of_dropped(chain.too_many_nodes, MAX_CHAIN_NODES)
        return samples


def _finite(solution: Solution | None) -> Solution:
    if solution is None:
        raise infinite_partition()
    return solution
