"""The memory budget, interruption, and limits."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kupiec
from kupiec.engine.primitives import instruction_set
from kupiec.inference import Interrupted, Resources
from kupiec.model import lower
from tests.engine.routes import CHART_ROUTES, batch_of, forced, random_sentences
from tests.reference import random_rules

BINARY = [("S", ("S", "S"), 0.4), ("S", ("a",), 0.6)]


@pytest.mark.parametrize("route", CHART_ROUTES)
def test_a_sentence_over_the_budget_is_skipped_on_any_thread_count(route, monkeypatch):
    grammar, evaluator = forced(BINARY, route, monkeypatch)
    batch = batch_of(grammar, ["aaa", "a" * 50_000, "a"])
    for threads in (1, 3):
        resources = Resources(threads, memory=10**7)
        scores = evaluator.expected_counts(batch, resources)
        assert_array_equal(scores.too_large, [1])
        assert_allclose(np.exp(scores.log_probs), [0.06912, 0, 0.6])
        assert_allclose(scores.counts, [2, 4])
        found = evaluator.kbest(batch, 5, resources)
        assert_array_equal(found.too_large, [1])
        assert_array_equal(np.diff(found.first), [2, 0, 1])


def test_scoring_warns_about_a_sentence_that_does_not_fit():
    grammar = kupiec.Grammar.from_string("S -> S S | 'a'")
    with pytest.warns(kupiec.KupiecWarning, match="sentence 2: skipped a sentence of 3000000"):
        assert_allclose(grammar.log_probs(["a", ["a"] * 3 * 10**6]), [np.log(0.5), -np.inf])


def test_a_sparse_chart_that_outgrows_the_budget_is_skipped(monkeypatch):
    rules = [("S", (f"A{i}", "S"), 1e-3) for i in range(2000)] + [("S", ("a",), 0.5)]
    rules += [(f"A{i}", ("a",), 1.0) for i in range(2000)]
    grammar, evaluator = forced(rules, "sparse", monkeypatch)
    scores = evaluator.expected_counts(batch_of(grammar, ["a" * 60, "aa"]), Resources(1, 5 * 10**7))
    assert_array_equal(scores.too_large, [0])
    assert_allclose(scores.log_probs, [-np.inf, 0], atol=1e-12)
    assert scores.counts.sum() == pytest.approx(3)


def test_parsing_regrows_the_nodes_that_it_cannot_keep(monkeypatch):
    rng = np.random.default_rng(0)
    rules = random_rules(rng, 3, rules=600, longest=9, empty=False)
    sentences = random_sentences(rng, [90])
    grammar, evaluator = forced(rules, "sparse", monkeypatch)
    batch = batch_of(grammar, sentences)
    assert len(evaluator._router.planner.sparse.layout.node_parents) * 90 * 45 > 1 << 23
    found = evaluator.kbest(batch, 3)
    assert len(found.log_probs) == 3
    for index in range(3):
        used = found.rules[found.offsets[index] : found.offsets[index + 1]]
        assert "".join(lower(grammar).tree_builder.tree(used).leaves()) == sentences[0]
    best = evaluator.kbest(batch, 1).log_probs[0]
    assert found.log_probs[0] == best < evaluator.log_probs(batch).log_probs[0]


@pytest.mark.parametrize("route", CHART_ROUTES)
def test_interruption_reaches_inside_a_sentence(route, monkeypatch):
    grammar, evaluator = forced(BINARY, route, monkeypatch, wide=True)
    resources = Resources(2)
    timer = threading.Timer(0.1, resources.interrupt)
    timer.start()
    with pytest.raises(Interrupted):  # Left alone, this takes many minutes.
        evaluator.expected_counts(batch_of(grammar, ["a" * 7000]), resources)
    timer.join()
    assert_allclose(evaluator.log_probs(batch_of(grammar, ["aaa"])).log_probs, np.log(0.06912))


def test_an_error_in_the_caller_leaves_the_resources_usable(monkeypatch):
    grammar, evaluator = forced(BINARY, "dense", monkeypatch)
    batch, done = batch_of(grammar, ["a" * 60] * 3000), []

    def progress(sentences):
        done.append(sentences)
        if len(done) == 1:
            raise KeyboardInterrupt

    resources = Resources(2, progress=progress)
    with pytest.raises(KeyboardInterrupt):
        evaluator.log_probs(batch, resources)
    assert np.isfinite(evaluator.log_probs(batch, resources).log_probs).all()
    assert sum(done[1:]) == 3000


def test_an_unknown_instruction_set_is_named(monkeypatch):
    monkeypatch.setenv("KUPIEC_ISA", "mmx")
    with pytest.raises(kupiec.KupiecError, match=r"KUPIEC_ISA is 'mmx'.*baseline"):
        instruction_set()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> " + "'a' " * 100_001, "a rule of S has 100,001 symbols"),
        (
            "\n".join(f"A{i} -> A{(i + 1) % 2001} | 'a'" for i in range(2001)),
            "2001 symbols form unary cycles",
        ),
    ],
    ids=["rule", "cycle"],
)
def test_limits_are_refused_by_name(text, message):
    with pytest.raises(kupiec.KupiecError, match=message):
        kupiec.Grammar.from_string(text).log_prob("a")


def test_a_derivation_too_large_to_build_is_refused():
    lines = ["S -> E0 'a'", *(f"E{i} -> E{i + 1} E{i + 1}" for i in range(40)), "E40 ->"]
    grammar = kupiec.Grammar.from_string("\n".join(lines))
    assert grammar.log_prob("a") == 0
    with pytest.raises(kupiec.KupiecError, match="too large to build"):
        grammar.parse("a")


def test_more_derivations_than_the_budget_holds_are_skipped(monkeypatch):
    rules = [("S", ("S",), 0.5), ("S", ("a",), 0.5)]
    grammar, evaluator = forced(rules, "chosen", monkeypatch)
    found = evaluator.kbest(batch_of(grammar, ["a"]), 10**6, Resources(1, 10**7))
    assert_array_equal(found.too_large, [0])
    assert not len(found.rules)
