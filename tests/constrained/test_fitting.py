import itertools
import math

import numpy as np
import pytest

from kupiec import KupiecError, KupiecWarning, NetworkGrammar, read_corpus
from kupiec.constrained import ConstrainedGrammar, pseudolikelihood, stochastic
from kupiec.constrained.likelihood import Likelihood
from kupiec.constrained.naming import read_values
from kupiec.constrained.observations import observe
from kupiec.errors import CorpusError, LimitError, ModelError
from kupiec.model import lower
from tests.constrained.support import (
    ALPHAS,
    AMBIGUOUS,
    LINEAR,
    linear,
    mean_counts,
    random_alphas,
    reference_weights,
    wide_grammar,
)
from tests.language.support import AWKWARD, grammar

METHODS = ["exact", "pseudolikelihood", "stochastic"]
QUICK = {"exact": {}, "pseudolikelihood": {}, "stochastic": {"max_iter": 30}}


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("text", [AMBIGUOUS, AWKWARD], ids=["ambiguous", "awkward"])
def test_maximum_likelihood_matches_the_counts(text, order):
    g = grammar(text)
    corpus = ConstrainedGrammar(g, random_alphas(0, order)).sample(500, seed=0)
    expected = ConstrainedGrammar(g).fit(corpus, order=order).expected_ngrams()
    assert len(expected) == 2**order
    assert expected == pytest.approx(mean_counts(corpus, expected), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_recovers_the_alphas(method):
    truth = ConstrainedGrammar(grammar(AMBIGUOUS), ALPHAS | {("a", "a"): 0.2, ("b", "b"): -0.3})
    corpus = truth.sample(10_000, seed=0)
    start = ConstrainedGrammar(truth.grammar)
    fitted = start.fit(corpus, method, **QUICK[method])
    assert dict(fitted.alphas) == pytest.approx(dict(truth.alphas), abs=0.1)
    assert fitted.expected_ngrams() == pytest.approx(truth.expected_ngrams(), rel=0.1)
    assert not start.alphas


def test_the_stochastic_gradient_lands_near_the_exact_optimum_and_repeats():
    start = ConstrainedGrammar(grammar(LINEAR))
    corpus = linear().sample(200, seed=3)
    exact = start.fit(corpus, l2=20.0)
    first, again = (start.fit(corpus, "stochastic", l2=20.0, max_iter=30, seed=1) for _ in "12")
    assert first.alphas == again.alphas
    assert dict(first.alphas) == pytest.approx(dict(exact.alphas), abs=0.03)


def test_a_chain_that_goes_astray_is_replaced():
    g = grammar("S -> 'b' [0.99] | A [0.01] ; A -> 'a' A [0.5] | 'a' [0.5]")
    ngrams, _ = read_values({"a a": 0}, g.terminals, "alpha")
    sampler = stochastic.CountSampler(lower(g), ngrams, 2.0, seed=0)
    assert sampler.draw(np.array([5.0]))[1]
    counts, astray = sampler.draw(np.array([0.5]))
    expected = ConstrainedGrammar(g, {"a a": 0.5}).expected_ngrams()["a", "a"]
    assert not astray
    assert counts.mean() == pytest.approx(expected, abs=0.2)


def test_the_penalty_balances_the_gap_in_counts():
    corpus = ["a a b", "b", "a b"] * 4
    fitted = ConstrainedGrammar(grammar(LINEAR)).fit(corpus, l2=2.0)
    counts = mean_counts([sentence.split() for sentence in corpus], fitted.alphas)
    for ngram, expected in fitted.expected_ngrams().items():
        assert 12 * (counts[ngram] - expected) == pytest.approx(2 * fitted.alphas[ngram], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_unseen_ngrams_sink_unless_penalised(method):
    start, corpus = ConstrainedGrammar(grammar(LINEAR)), ["a a b", "b", "a b", "a a", "a"]
    free, held = (start.fit(corpus, method, l2=l2, **QUICK[method]) for l2 in (0.0, 1.0))
    assert -100 <= free.alphas["b", "a"] < -3 < held.alphas["b", "a"] < 0
    assert math.isfinite(free.log_partition() + held.log_partition())


def test_the_optimiser_backs_away_from_an_infinite_z(monkeypatch):
    infinite, evaluate = [], Likelihood.__call__

    def watched(self, alphas):
        found = evaluate(self, alphas)
        infinite.append(found is None)
        return found

    monkeypatch.setattr(Likelihood, "__call__", watched)
    fitted = ConstrainedGrammar(grammar("S -> S S [0.4] | 'a' [0.6]")).fit([["a"] * 50])
    # The mean length is (1 + r) / 2r, where r^2 = 1 - 0.96 e^alpha.
    assert fitted.alphas["a", "a"] == pytest.approx(math.log((1 - 99.0**-2) / 0.96), abs=1e-9)
    assert any(infinite)


@pytest.mark.parametrize(
    "start",
    [
        lambda: ConstrainedGrammar(grammar("S -> S S [0.4] | 'a' [0.6]"), {"a a": 5}),
        lambda: ConstrainedGrammar(grammar("S -> S S | 'a'")),
        lambda: ConstrainedGrammar(grammar("S -> S S | 'a'", normalize=False)),
    ],
    ids=["infinite Z", "critical grammar", "grammar of infinite weight"],
)
@pytest.mark.parametrize("method", ["exact", "pseudolikelihood"])
def test_a_fit_may_start_where_there_is_no_gradient(start, method):
    fitted = start().fit(["a", "a a a a"], method)
    assert fitted.expected_ngrams()["a", "a"] == pytest.approx(1.5, abs=1e-5)


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-6), ("stochastic", 0.06)])
def test_targets_in_place_of_a_corpus(method, tolerance):
    targets = {("a", "b"): 0.8, ("b", "b", "a"): 0.1, ("a",): 1.5}
    fitted = ConstrainedGrammar(grammar(AMBIGUOUS)).fit(method=method, targets=targets, max_iter=90)
    assert set(fitted.alphas) == set(targets)
    assert fitted.expected_ngrams(ngrams=targets) == pytest.approx(targets, abs=tolerance)


def test_targets_that_cannot_be_met():
    start = ConstrainedGrammar(grammar("S -> 'a' 'b' | 'a'"))
    with pytest.raises(ModelError, match="'b a' cannot be met"):
        start.fit(targets={"b a": 0.1})
    with pytest.warns(KupiecWarning, match="still 1 a sentence from its target"):
        assert start.fit(targets={"a b": 2}).log_prob("a b") == pytest.approx(0, abs=1e-6)
    with pytest.warns(KupiecWarning, match="sampled count is still far"):
        start.fit(method="stochastic", targets={"a b": 2}, max_iter=9)


def test_an_unfinished_fit_warns_and_reports_progress():
    heard = []
    with pytest.warns(KupiecWarning, match="limit of 2 iterations"):
        linear().fit(["a b b a", "b"], max_iter=2, callback=lambda *news: heard.append(news))
    assert [iteration for iteration, _ in heard] == [1, 2]


def reference_pseudolikelihood(weights, corpus):
    return sum(
        math.log(
            weights[words]
            / sum(weights.get((*words[:i], other, *words[i + 1 :]), 0) for other in "ab")
        )
        for words in corpus
        for i in range(len(words))
    )


@pytest.mark.parametrize("every_ngram", [True, False])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_pseudolikelihood_and_its_gradient_match_reparsing(order, every_ngram, monkeypatch):
    monkeypatch.setattr(pseudolikelihood, "CHUNK", 7)
    g, rng = grammar(AWKWARD), np.random.default_rng(order)
    names = list(itertools.product("ab", repeat=order))[:: 1 if every_ngram else 3]
    ngrams, alphas = read_values({name: rng.normal() for name in names}, g.terminals, "alpha")
    corpus = [tuple(words) for words in ConstrainedGrammar(g).sample(40, seed=0, max_length=5)]
    objective = pseudolikelihood.Pseudolikelihood(
        g._evaluator, observe(lower(g), corpus, 1), ngrams, 0.0, 1
    )

    def reference(values):
        weights = reference_weights(g, dict(zip(names, values, strict=True)), 5)
        return -reference_pseudolikelihood(weights, corpus) / len(corpus)

    found, zeros = objective(alphas), np.zeros(len(names))
    assert found.value - objective(zeros).value == pytest.approx(
        reference(alphas) - reference(zeros)
    )
    direction = 1e-5 * rng.normal(size=len(names))
    change = (reference(alphas + direction) - reference(alphas - direction)) / 2
    assert found.gradient @ direction == pytest.approx(change, rel=1e-6)


def test_any_number_of_threads_gives_the_same_bits():
    corpus = linear().sample(300, seed=0)
    one, four = (linear().fit(corpus, "pseudolikelihood", threads=n).alphas for n in (1, 4))
    assert one == four


def test_pseudolikelihood_takes_its_lengths_from_the_likelihood():
    corpus = linear().sample(300, seed=0)
    fitted = ConstrainedGrammar(grammar(LINEAR)).fit(corpus, "pseudolikelihood")
    bigrams = sum(len(words) - 1 for words in corpus) / len(corpus)
    assert sum(fitted.expected_ngrams().values()) == pytest.approx(bigrams, abs=1e-5)


@pytest.mark.parametrize("method", ["pseudolikelihood", "stochastic"])
def test_a_large_vocabulary_is_fitted_on_the_ngrams_seen(method):
    corpus = ["w1 w2 w3", "w1 w2", "w7"]
    fitted = ConstrainedGrammar(wide_grammar()).fit(corpus, method, l2=0.1, **QUICK[method])
    assert set(fitted.alphas) == {("w1", "w2"), ("w2", "w3")}
    assert min(fitted.alphas.values()) > 3


def test_substitutions_that_do_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(pseudolikelihood, "default_memory", lambda: 100)
    with pytest.raises(LimitError, match="stochastic"):
        linear().fit(["a b a"], "pseudolikelihood")


@pytest.mark.parametrize("method", METHODS)
def test_a_corpus_with_no_ngrams(method):
    fitted = ConstrainedGrammar(grammar(LINEAR)).fit(iter(["a", "b"]), method, **QUICK[method])
    assert math.exp(fitted.log_prob("a")) == pytest.approx(0.2, abs=0.01)


def test_networks():
    g = NetworkGrammar.from_ebnf("S -> A* 'b'\nA -> 'a' S? | 'b' 'a'")
    corpus = g.sample(100, seed=0)
    expected = ConstrainedGrammar(g).fit(corpus).expected_ngrams()
    assert expected == pytest.approx(mean_counts(corpus, expected), abs=1e-6)


@pytest.mark.parametrize("method", ["exact", "pseudolikelihood"])
def test_weighted_sentences_count_as_repeats(method, tmp_path):
    (tmp_path / "counts.txt").write_text("3 a b\n1 b a a\n2 b\n")
    weighted = linear().fit(read_corpus(tmp_path / "counts.txt", counts=True), method, l2=1.0)
    repeated = linear().fit(["a b"] * 3 + ["b a a"] + ["b"] * 2, method, l2=1.0)
    assert weighted.alphas == repeated.alphas


def test_sentences_with_no_derivation_are_skipped_and_reported():
    with pytest.warns(KupiecWarning, match=r"skipped 1 of 3.*sentence 2.*unknown token 'q'"):
        fitted = linear().fit(["a b", "a q", "b"], l2=1.0)
    assert fitted.alphas == linear().fit(["a b", "b"], l2=1.0).alphas
    with pytest.raises(CorpusError, match="none of 1 sentences"):
        linear().fit(["q"])
    with pytest.raises(CorpusError, match="empty"):
        linear().fit([])


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "em"},
        {"order": 0},
        {"order": 10**9},
        {"l2": -1},
        {"l2": math.nan},
        {"tol": "small"},
        {"max_iter": -1},
        {"threads": 0},
        {"callback": 3},
        {"corpus": None},
        {"corpus": "a b"},
        {"targets": {"a b": 1}},
        {"corpus": None, "targets": {}},
        {"corpus": None, "targets": {"a b": -1}},
        {"corpus": None, "targets": {"a b": 1}, "method": "pseudolikelihood"},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(KupiecError):
        linear().fit(**{"corpus": ["a b"]} | arguments)
