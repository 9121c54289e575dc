"""A bound batch gives the evaluator's bits, whether or not it can take its short way."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import kupiec
from kupiec.errors import ModelError
from kupiec.inference import BoundBatch, Interrupted, Resources
from kupiec.model import lower
from tests.engine.routes import batch_of

PAIRS = "S -> S S | A S | 'a'\nA -> 'a' | 'b'"
SENTENCES = ["aba", "a", "bbaab", "babaaba"]
# The rules, a factor on their weights, the sentences, and whether the short way will do.
CASES = {
    "unsorted": (PAIRS, 1, SENTENCES, True),
    "sorted": (PAIRS, 1, ["bbaba", "aa"], True),
    "dense": (str(kupiec.Grammar.random("a b", 6, seed=0)), 1, SENTENCES, True),
    "finite-state": ("S -> A S | A\nA -> 'a' | 'b'", 1, SENTENCES, True),
    "unknown word": (PAIRS, 1, ["aa", "ac"], False),
    "empty sentence": (PAIRS, 1, ["aa", ""], False),
    "empty rule": (PAIRS + " |", 1, SENTENCES, False),
    "cycle": (PAIRS + " | S\nS -> A", 1, SENTENCES, False),
    "underflow": (PAIRS, 1e-200, SENTENCES, False),
    "overflow": (PAIRS, 1e200, SENTENCES, False),
    "subnormal": (PAIRS, 1e-310, SENTENCES, False),
}


@pytest.mark.parametrize(("text", "factor", "sentences", "brief"), CASES.values(), ids=CASES)
def test_same_bits(text, factor, sentences, brief, passes):
    grammar = kupiec.Grammar.from_string(text)
    compiled, batch = lower(grammar).compiled, batch_of(grammar, sentences)
    counting, scoring = (BoundBatch(compiled, batch, Resources(), flag) for flag in (True, False))
    for weights in np.random.default_rng(0).uniform(0.1, 0.4, (3, len(grammar.probs))) * factor:
        passes.clear()
        found, scores = counting.expected_counts(weights), scoring.log_probs(weights)
        assert bool(passes) != brief
        symbols = range(len(grammar.nonterminals))
        _, posteriors = counting.word_posteriors(weights, symbols)
        expected, by_word = compiled.bind(weights).word_posteriors(batch, np.array(symbols))
        assert_array_equal(found.counts, expected.counts)
        assert_array_equal(found.log_probs, expected.log_probs)
        assert_array_equal(scores.log_probs, expected.log_probs)
        assert_array_equal(posteriors, by_word)


def test_bad_weights_and_interruption():
    grammar, resources = kupiec.Grammar.from_string(PAIRS), Resources()
    bound = BoundBatch(lower(grammar).compiled, batch_of(grammar, SENTENCES), resources, True)
    with pytest.raises(ModelError, match="negative"):
        bound.expected_counts(-grammar.probs)
    resources.interrupt()
    with pytest.raises(Interrupted):
        bound.expected_counts(grammar.probs)
