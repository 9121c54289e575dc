"""Work that the trellises share or leave out changes no result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kupiec
from kupiec.core.arrays import on_demand
from kupiec.engine import trellis
from kupiec.engine.primitives import SUPPORTED
from tests.engine.routes import batch_of, forced, random_sentences
from tests.engine.test_range import exact
from tests.reference import log_prob_and_counts


def rules_of(grammar):
    return [(lhs, tuple(map("".join, rhs)), prob) for lhs, rhs, prob in grammar.rules]


@pytest.mark.parametrize("name", SUPPORTED)
@pytest.mark.parametrize("route", ["dense", "pairs"])
@pytest.mark.parametrize("shape", [(9, 0), (3, 10), (18, 5)])
def test_full_grammars_agree_with_the_sparse_trellis(shape, route, name, monkeypatch):
    monkeypatch.setenv("KUPIEC_ISA", name)
    grammar = kupiec.Grammar.random("a b c", *shape, seed=2)
    # Unlikely words make the longer sentences rescale.
    rules = [(a, rhs, p * 1e-14 if len(rhs) == 1 else p) for a, rhs, p in rules_of(grammar)]
    sentences = random_sentences(np.random.default_rng(0), [27] * 9 + [26, 13, 5, 3, 2, 1], "abc")
    grammar, sparse = forced(rules, "sparse", monkeypatch)
    batch, symbols = batch_of(grammar, sentences), np.arange(len(grammar.nonterminals))
    expected, posteriors = sparse.word_posteriors(batch, symbols)
    assert np.isfinite(expected.log_probs[:-1]).all()
    _, evaluator = forced(rules, route, monkeypatch)
    scores = evaluator.expected_counts(batch)
    assert_allclose(scores.log_probs, expected.log_probs, rtol=1e-12)
    assert_allclose(scores.counts, expected.counts, rtol=1e-10)
    assert_allclose(evaluator.word_posteriors(batch, symbols)[1], posteriors, rtol=1e-10)


@pytest.mark.parametrize("weight", [1e-200, 1e200])
@pytest.mark.parametrize("sentence", ["aaa", "abb"])
def test_a_pair_of_words_beyond_the_range_of_a_double(sentence, weight, monkeypatch):
    rules = [("S", ("S", "S"), 0.5), ("S", ("a",), 0.5), ("S", ("b",), weight)]
    log_prob, counts = exact(rules, sentence)
    grammar, evaluator = forced(rules, "dense", monkeypatch)
    scores = evaluator.expected_counts(batch_of(grammar, [sentence]))
    assert_allclose(scores.log_probs, log_prob, rtol=1e-12)
    assert_allclose(scores.counts, counts, rtol=1e-9)


# The words are ambiguous, and only the word before one tells which symbols may start there.
PLACED = [
    ("S", ("Name", "Verb", "Thing"), 0.6),
    ("S", ("S", "Gap", "c", "S"), 0.4),
    ("Gap", (), 0.5),
    ("Gap", ("Verb",), 0.5),
    ("Thing", ("Loop",), 0.3),
    ("Thing", ("Noun",), 0.7),
    ("Loop", ("Thing",), 0.2),
    ("Loop", ("Loop", "Noun"), 0.5),
    ("Loop", ("b",), 0.3),
    ("Name", ("a",), 0.8),
    ("Name", ("c",), 0.2),
    ("Verb", ("b",), 0.9),
    ("Verb", ("a",), 0.1),
    ("Noun", ("a",), 0.5),
    ("Noun", ("c",), 0.5),
]


@pytest.mark.parametrize("sentence", ["abb", "caac", "abacaba", "abbbccaa", "bab"])
def test_symbols_that_cannot_follow_a_word_are_not_missed(sentence, monkeypatch):
    log_prob, counts = log_prob_and_counts(PLACED, sentence)
    grammar, evaluator = forced(PLACED, "sparse", monkeypatch)
    batch, symbols = batch_of(grammar, [sentence]), np.arange(len(grammar.nonterminals))
    scores = evaluator.expected_counts(batch)
    assert_allclose(scores.log_probs, log_prob, rtol=1e-12)
    assert_allclose(scores.counts, counts, rtol=1e-10, atol=1e-14)
    dense = forced(PLACED, "dense", monkeypatch)[1]
    assert_allclose(evaluator.kbest(batch, 9).log_probs, dense.kbest(batch, 9).log_probs, 1e-12)
    posteriors = dense.span_posteriors(batch.tokens, symbols)
    assert_allclose(evaluator.span_posteriors(batch.tokens, symbols), posteriors, atol=1e-12)


@pytest.mark.parametrize("route", ["dense", "pairs", "sparse"])
def test_chunks_with_different_words_add_up(route, monkeypatch):
    monkeypatch.setattr("kupiec.inference.job.SHORTEST_CHUNK", 1.0)
    monkeypatch.setattr("kupiec.inference.job.CHUNK_A_WEIGHT", 0.0)
    words = "abcdefgh"
    rules = [("S", ("S", "S"), 0.2), *(("S", (word,), 0.1) for word in words)]
    sentences = [word * (20 - place) for place, word in enumerate(words * 2)]
    grammar, evaluator = forced(rules, route, monkeypatch)
    tokens = "".join(sentences)
    counts = [len(tokens) - len(sentences), *map(tokens.count, words)]
    assert_allclose(evaluator.expected_counts(batch_of(grammar, sentences)).counts, counts, 1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_markov_chains_with_some_full_words_and_extreme_weights(seed, monkeypatch):
    rng, states = np.random.default_rng(seed), range(3)
    rules = [(f"S{i}", (f"E{j}", f"S{j}"), rng.uniform(0.1, 0.3)) for i in states for j in states]
    rules += [(f"S{i}", (), 0.3) for i in states]
    emitted = [(i, word) for i in states for word in "ab"] + [(0, "c"), (2, "c")]
    size = [1e-30, 1e30, 1e-45][seed % 3]
    rules += [(f"E{i}", (word,), rng.uniform(0.1, 0.5) * size) for i, word in emitted]
    sentences = random_sentences(rng, [9, 3], "abc")
    log_probs, counts = zip(*(exact(rules, sentence) for sentence in sentences), strict=True)
    grammar, evaluator = forced(rules, "chosen", monkeypatch)
    assert evaluator._router.planner.chain.layout.arcs is None
    scores = evaluator.expected_counts(batch_of(grammar, sentences))
    assert_allclose(scores.log_probs, log_probs, rtol=1e-12)
    assert_allclose(scores.counts, sum(counts), rtol=1e-9, atol=1e-12)


def test_a_workspace_that_is_mapped_on_demand(monkeypatch):
    grammar = kupiec.Grammar.from_string("S -> S S [0.5] | 'a' [0.5]")
    length, mapped = 400, []
    monkeypatch.setattr(trellis, "ON_DEMAND_DOUBLES", 0)
    monkeypatch.setattr(trellis, "on_demand", lambda size: mapped.append(size) or on_demand(size))
    counts = grammar.expected_counts([["a"] * length])
    assert_allclose(counts, [length - 1, length], rtol=1e-10)
    assert mapped
