"""Small batches reuse their schedules, which must never serve a batch that needs another."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kupiec
from kupiec.inference import Interrupted, Resources, job
from kupiec.model import lower
from tests.engine.routes import batch_of, random_sentences

CATALAN = "S -> S S [0.4] | 'a' [0.6]"


def closed_form(length, trees=None):
    trees = trees or math.comb(2 * length - 2, length - 1) // length
    return math.log(trees * 0.4 ** (length - 1) * 0.6**length)


@pytest.mark.parametrize("nonterminals", [2, 14])
def test_a_loop_has_the_bits_of_the_batch(nonterminals):
    grammar = kupiec.Grammar.random("a b", nonterminals, seed=0)
    rng = np.random.default_rng(0)
    corpus = [[*words] for words in random_sentences(rng, rng.integers(0, 14, 60), "aaaaaaabbbbc")]
    assert [*map(grammar.log_prob, corpus)] == grammar.log_probs(corpus).tolist()
    assert [grammar.kbest(words, 3) for words in corpus] == [*grammar.parse_all(corpus, 3)]


def test_sentences_of_one_length_keep_their_own_words_and_brackets():
    grammar = kupiec.Grammar.from_string(CATALAN)
    tree = grammar.parse("a a a a").tree
    for _ in range(2):
        assert grammar.log_prob("a a a a") == pytest.approx(closed_form(4))
        assert grammar.log_prob("a b a a") == -math.inf
        assert grammar.log_prob(tree) == pytest.approx(closed_form(4, trees=1))
        soft = grammar.log_prob([{"a": 2}, "a", "a", "a"])
        assert soft == pytest.approx(closed_form(4) + math.log(2))
        assert_allclose(grammar.log_probs(["a b", "a a"]), [-math.inf, closed_form(2)])
        assert_allclose(grammar.log_probs(["a a", "a b"]), [closed_form(2), -math.inf])


def test_a_remembered_sentence_keeps_to_the_budget_and_can_be_stopped():
    grammar = kupiec.Grammar.from_string(CATALAN)
    batch, evaluator = batch_of(grammar, ["a" * 25]), lower(grammar).evaluator
    for _ in range(2):
        assert_allclose(evaluator.log_probs(batch).log_probs, [closed_form(25)])
        assert_array_equal(evaluator.log_probs(batch, Resources(1, 100)).too_large, [0])
        assert_array_equal(evaluator.kbest(batch, 1, Resources(1, 100)).too_large, [0])
    resources = Resources()
    resources.interrupt()
    with pytest.raises(Interrupted):
        evaluator.log_probs(batch, resources)


def test_only_so_many_schedules_are_kept(monkeypatch):
    monkeypatch.setattr(job, "MOST_SCHEDULES", 4)
    grammar = kupiec.Grammar.from_string(CATALAN)
    for length in range(1, 12):
        assert grammar.log_prob(["a"] * length) == pytest.approx(closed_form(length))
        assert 0 < len(lower(grammar).compiled.router.schedules) <= 4
