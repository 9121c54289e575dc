"""k-best and posterior derivations, against enumeration."""

import math
from collections import Counter
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kupiec
from kupiec.core.tree import spans_of
from kupiec.engine.primitives import SUPPORTED
from kupiec.model import lower
from tests.engine.routes import CHART_ROUTES, FULL_ROUTES, batch_of, forced, random_sentences
from tests.reference import best_derivations, crosses, random_rules, weight_of

LEAST = 2e-6


def listed(found, sentence):
    return [
        (found.log_probs[d], tuple(found.rules[found.offsets[d] : found.offsets[d + 1]]))
        for d in range(found.first[sentence], found.first[sentence + 1])
    ]


@cache
def random_case(seed, linear):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, rng.integers(1, 4), longest=3, empty=seed % 3, linear=linear)
    sentences = random_sentences(rng, [0, 1, 2, 3, 3, 4])
    return rules, sentences, [best_derivations(rules, sentence, LEAST) for sentence in sentences]


@pytest.mark.parametrize("k", [1, 2, 7, 150])
@pytest.mark.parametrize("route", [*CHART_ROUTES, "chain"])
@pytest.mark.parametrize("seed", range(12))
def test_kbest_matches_enumeration(seed, route, k, monkeypatch):
    rules, sentences, enumerated = random_case(seed, route == "chain")
    grammar, evaluator = forced(rules, route, monkeypatch)
    found = evaluator.kbest(batch_of(grammar, sentences), k)
    for index, exact in enumerate(enumerated):
        ours = listed(found, index)
        assert len({used for _, used in ours}) == len(ours) <= k
        assert all(a[0] >= b[0] for a, b in pairwise(ours))
        likely = [(log_prob, used) for log_prob, used in ours if log_prob > math.log(LEAST)]
        assert_allclose(np.exp([p for p, _ in likely]), [p for p, _ in exact[:k]], rtol=1e-9)
        probabilities = {used: probability for probability, used in exact}
        for log_prob, used in likely:
            assert math.exp(log_prob) == pytest.approx(probabilities[used], rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_trellises_agree_on_long_sentences(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rules = [*random_rules(rng, 3, rules=5, empty=seed % 2), ("N0", ("N0", "N1"), 1e-3)]
    sentences = random_sentences(rng, [130, 66, 20, 19, 18, 9])
    scores = []
    for route in FULL_ROUTES:
        for name in SUPPORTED:
            monkeypatch.setenv("KUPIEC_ISA", name)
            grammar, evaluator = forced(rules, route, monkeypatch)
            scores.append(evaluator.kbest(batch_of(grammar, sentences), 20).log_probs)
    assert len(scores[0])
    for other in scores[1:]:
        assert_allclose(other, scores[0], rtol=1e-11)


@pytest.mark.parametrize("route", [*CHART_ROUTES, "packed"])
def test_kbest_within_brackets(route, monkeypatch):
    rules = [("S", ("S", "S"), 0.3), ("S", ("a",), 0.5)]
    if route != "packed":
        rules.append(("S", ("S", "S", "S"), 0.2))
    grammar, evaluator = forced(rules, route, monkeypatch)
    brackets = [(1, 3), (1, 5)]
    ours = listed(evaluator.kbest(batch_of(grammar, ["a" * 6], brackets=[brackets]), 1000), 0)
    total = sum(math.exp(log_prob) for log_prob, _ in ours)
    assert total == pytest.approx(weight_of(rules, "a" * 6, brackets), rel=1e-12)
    for _, used in ours:
        spans = spans_of(lower(grammar).tree_builder.tree(np.array(used)))
        assert not any(crosses(*span[-2:], brackets) for span in spans)


@pytest.mark.parametrize("route", [*CHART_ROUTES, "chain"])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_posterior_draws_have_the_right_frequencies(seed, route, monkeypatch):
    rules, sentences, enumerated = random_case(seed, route == "chain")
    grammar, evaluator = forced(rules, route, monkeypatch)
    draws = 4000
    for sentence, exact in zip(sentences, enumerated, strict=True):
        found = evaluator.sample_parses(batch_of(grammar, [sentence]).tokens, draws, seed)
        seen, total = Counter(used for _, used in listed(found, 0)), weight_of(rules, sentence)
        assert seen.total() == (draws if total else 0)
        for probability, used in exact[:5]:
            mean = draws * probability / total
            assert abs(seen[used] - mean) <= 5 * math.sqrt(mean) + 1


@pytest.mark.parametrize("route", [*CHART_ROUTES, "chain"])
def test_kbest_counts_weigh_each_derivation_by_its_share(route, monkeypatch):
    rules, sentences, _ = random_case(1, route == "chain")
    grammar, evaluator = forced(rules, route, monkeypatch)
    batch = batch_of(grammar, sentences, np.arange(1, 7))
    found, counts = evaluator.kbest(batch, 3), np.zeros(len(rules))
    for index, weight in enumerate(batch.weights):
        total = sum(math.exp(log_prob) for log_prob, _ in listed(found, index))
        for log_prob, used in listed(found, index):
            np.add.at(counts, list(used), weight * math.exp(log_prob) / total)
    assert counts.any()
    assert_allclose(evaluator.kbest_counts(batch, 3).counts, counts, rtol=1e-12)


def test_ties_come_in_one_order_on_every_instruction_set(monkeypatch):
    orders = set()
    for name in SUPPORTED:
        monkeypatch.setenv("KUPIEC_ISA", name)
        grammar = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
        trees = [str(parse.tree) for parse in grammar.kbest("a " * 7, 200)]
        assert len(set(trees)) == len(trees) == 132
        assert [str(parse.tree) for parse in grammar.kbest("a " * 7, 10)] == trees[:10]
        assert str(grammar.parse("a " * 7).tree) == trees[0]
        orders.add(tuple(trees))
    assert len(orders) == 1


@pytest.mark.parametrize("rules", ["S -> 'a' S | 'a'", "S -> S 'a' | 'a'"])
def test_a_tree_5000_levels_deep(rules):
    grammar = kupiec.Grammar.from_string(rules)
    (parse,) = grammar.kbest(["a"] * 5000, 2)
    assert parse.log_prob == pytest.approx(5000 * math.log(0.5))
    assert str(parse.tree).count("(S") == 5000
    assert parse.tree == grammar.parse(["a"] * 5000).tree


def test_a_cycle_of_weight_one_still_has_a_best_parse():
    grammar = kupiec.Grammar.from_string("S -> S | 'a'", normalize=False)
    assert [str(parse.tree) for parse in grammar.kbest("a", 2)] == ["(S a)", "(S (S a))"]
    with pytest.raises(kupiec.KupiecError, match=r"unary cycles of weight 1 or more.*through S"):
        grammar.log_prob("a")
