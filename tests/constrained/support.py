"""A reference for Z that knows no automaton: it sums strings by their first and last words."""

import itertools
import math

import numpy as np

from kupiec.constrained import ConstrainedGrammar
from tests.language.support import grammar, least_fixed_point, sentence_weights

LINEAR = "S -> 'a' S [0.3] | 'b' S [0.2] | 'a' [0.1] | 'b' [0.4]"
ALPHAS = {("a", "a"): 0.5, ("a", "b"): -0.7, ("b", "a"): 0.3}
AMBIGUOUS = (
    "S -> S S [0.25] | S A S [0.05] | 'a' [0.4] | 'b' [0.3] ; A -> 'b' [0.5] | [0.3] | S [0.2]"
)


def linear():
    return ConstrainedGrammar(grammar(LINEAR), ALPHAS)


def alpha_sum(words, alphas):
    return sum(
        alpha
        for ngram, alpha in alphas.items()
        for start in range(len(words))
        if tuple(words[start : start + len(ngram)]) == ngram
    )


def reference_log_partition(model, alphas):
    reach = max(map(len, alphas)) - 1
    joined = {}

    def join(left, right):
        if (left, right) not in joined:
            words = left + right
            gain = alpha_sum(words, alphas) - alpha_sum(left, alphas) - alpha_sum(right, alphas)
            if len(words) > reach:  # None keeps the two ends from forming n-grams.
                words = (*words[:reach], None, *words[len(words) - reach :])
            joined[left, right] = words, math.exp(gain)
        return joined[left, right]

    totals = least_fixed_point(
        model, lambda token: ((token,), math.exp(alphas.get((token,), 0))), join
    )
    return math.log(sum(totals.values()))


def reference_weights(model, alphas, longest):
    """beta(W) exp(the sum of alphas) for every sentence of at most this length."""
    weights = sentence_weights(model, longest).items()
    return {words: weight * math.exp(alpha_sum(words, alphas)) for words, weight in weights}


def random_alphas(seed, order):
    """Some of the n-grams over `a` and `b` of each length up to `order`."""
    rng = np.random.default_rng(seed)
    ngrams = [g for n in range(1, order + 1) for g in itertools.product("ab", repeat=n)]
    chosen = [ngram for ngram in ngrams[:-1] if rng.random() < 0.6] + ngrams[-1:]
    return {ngram: rng.uniform(-0.6, 0.3) for ngram in chosen}


def mean_counts(corpus, ngrams):
    return {g: sum(alpha_sum(words, {g: 1}) for words in corpus) / len(corpus) for g in ngrams}


def wide_grammar(words=3000):
    """A vocabulary far too large for an automaton over all its bigrams."""
    return grammar("S -> W S | W ; W -> " + " | ".join(f"'w{i}'" for i in range(words)))
