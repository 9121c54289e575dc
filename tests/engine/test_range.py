"""No length and no weight is too extreme, and harmless underflow stays on the fast path."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kupiec
from kupiec.engine.layouts import Semiring
from tests.engine.routes import CHART_ROUTES, batch_of, forced, random_sentences
from tests.reference import random_rules, weight_of

ROUTES = [*CHART_ROUTES, "chain"]


def exact(rules, sentence):
    """The log weight and the counts, in 60 digits and with no limit on the exponent."""
    with localcontext(prec=60):
        rules = [(lhs, rhs, Decimal(weight)) for lhs, rhs, weight in rules]
        total, step = weight_of(rules, sentence), Decimal("1e-20")
        if not total:
            return -math.inf, np.zeros(len(rules))
        counts = []
        for index, (lhs, rhs, weight) in enumerate(rules):
            nudged = [*rules[:index], (lhs, rhs, weight * (1 + step)), *rules[index + 1 :]]
            counts.append(float((weight_of(nudged, sentence) / total - 1) / step))
        return float(total.ln()), np.array(counts)


@pytest.mark.parametrize("seed", range(16))
def test_weights_of_any_size(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    linear = seed % 4 == 0
    rules = [
        (lhs, rhs, weight * 10.0 ** -rng.choice([0, 0, 30, 150, 200, 310]))
        for lhs, rhs, weight in random_rules(
            rng, 3, rules=3, longest=3, empty=seed % 2, linear=linear
        )
    ]
    if seed % 3 == 0:
        rules = [(lhs, rhs, w * 1e200 if rhs == ("a",) else w) for lhs, rhs, w in rules]
    sentences = random_sentences(rng, [2, 4, 5])
    log_probs, counts = zip(*(exact(rules, sentence) for sentence in sentences), strict=True)
    for route in ROUTES if linear else CHART_ROUTES:
        grammar, evaluator = forced(rules, route, monkeypatch)
        batch = batch_of(grammar, sentences)
        assert_allclose(evaluator.log_probs(batch).log_probs, log_probs, rtol=1e-12, atol=1e-10)
        assert_allclose(evaluator.expected_counts(batch).counts, sum(counts), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("mirrored", [False, True])
def test_the_winner_was_far_behind(route, mirrored, monkeypatch):
    rules = [
        ("S", ("A", "x"), 0.5),
        ("S", ("B", "y"), 0.5),
        ("A", ("a", "A"), 1e-12),
        ("A", ("a",), 1 - 1e-12),
        ("B", ("a", "B"), 0.9),
        ("B", ("a",), 0.1),
    ]
    sentence = "a" * 60 + "x"
    if mirrored:
        rules[:2] = [(lhs, rhs[::-1], weight) for lhs, rhs, weight in rules[:2]]
        sentence = sentence[::-1]
    grammar, evaluator = forced(rules, route, monkeypatch)
    batch = batch_of(grammar, [sentence, "aay" if not mirrored else "yaa"], weights=[1, 0])
    scores = evaluator.expected_counts(batch)
    assert scores.log_probs[0] == pytest.approx(-1630.923393, abs=1e-6)
    assert_allclose(scores.counts, [1, 0, 59, 1, 0, 0], rtol=1e-10)
    assert evaluator.kbest(batch, 1).log_probs[0] == pytest.approx(-1630.923393, abs=1e-6)


@pytest.mark.parametrize("route", CHART_ROUTES)
def test_a_lost_parse_counts_even_when_another_survives(route, monkeypatch):
    # Both halves of the winner underflow, so no outside value points at either.
    rules = [
        ("S", ("A", "A", "x"), 1.0),
        ("S", ("B", "B", "x"), 1e-300),
        ("S", ("C", "y"), 1.0),
        ("A", ("a", "a", "a", "a", "E", "E"), 1.0),
        ("B", ("a", "a", "a", "a", "E", "E", "F"), 1.0),
        ("C", ("a", "C"), 1.0),
        ("C", ("a",), 1.0),
        ("E", ("a",), 1e-200),
        ("F", (), 1e-10),
    ]
    sentence = "a" * 12 + "x"
    grammar, evaluator = forced(rules, route, monkeypatch)
    scores = evaluator.expected_counts(batch_of(grammar, [sentence]))
    assert scores.log_probs[0] == pytest.approx(800 * math.log(0.1), rel=1e-13)
    assert_allclose(scores.counts, [1, 0, 0, 2, 0, 0, 0, 4, 0], atol=1e-10)


@pytest.mark.parametrize("route", CHART_ROUTES)
def test_long_sentences_stay_in_plain_arithmetic(route, passes, monkeypatch):
    rules = [("S", ("S", "S"), 0.4), ("S", ("a",), 1e-4), ("S", ("b",), 0.5999)]
    length = 150 if route == "items" else 500
    grammar, evaluator = forced(rules, route, monkeypatch)
    scores = evaluator.expected_counts(batch_of(grammar, ["a" * length]))
    trees = math.comb(2 * length - 2, length - 1) // length
    closed_form = math.log(trees) + (length - 1) * math.log(0.4) + length * math.log(1e-4)
    assert scores.log_probs[0] == pytest.approx(closed_form, rel=1e-13)
    assert_allclose(scores.counts, [length - 1, length, 0], rtol=1e-11)
    assert passes == [(Semiring.SUM, False)]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("length", "bounds"), [(20, 0), (400, 1)])
def test_harmless_underflow_is_proved_so(route, length, bounds, passes, monkeypatch):
    rules = [
        ("S", ("a", "S"), 0.01),
        ("S", ("b", "S"), 0.49),
        ("S", ("a",), 0.5),
        ("S", ("a", "T"), 1e-200),
        ("T", ("a", "T"), 1e-200),
        ("T", ("a",), 1.0),
    ]
    grammar, evaluator = forced(rules, route, monkeypatch)
    scores = evaluator.expected_counts(batch_of(grammar, ["a" * length]))
    closed_form = (length - 1) * math.log(0.01) + math.log(0.5)
    assert scores.log_probs[0] == pytest.approx(closed_form, rel=1e-13)
    bounds *= route != "items"  # Its exponents leave nothing to prove.
    assert passes == [(Semiring.SUM, False)] + [(Semiring.SUM, True)] * bounds


def test_a_million_symbols_take_linear_time():
    grammar = kupiec.Grammar.from_string("S -> 'a' S [1e-10] | 'a' [0.9999999999]")
    sentence = ["a"] * 10**6
    assert grammar.log_prob(sentence) == pytest.approx((10**6 - 1) * math.log(1e-10), rel=1e-11)
    assert_allclose(grammar.expected_counts([sentence]), [10**6 - 1, 1], rtol=1e-9)


def test_empty_strings_too_unlikely_for_a_double():
    lines = ["S -> E0 'a'", *(f"E{i} -> E{i + 1} E{i + 1}" for i in range(12))]
    grammar = kupiec.Grammar.from_string("\n".join([*lines, "E12 -> [0.5] | 'b' [0.5]"]))
    assert grammar.log_prob("a") == pytest.approx(4096 * math.log(0.5), rel=1e-13)
    assert_allclose(grammar.expected_counts(["a"]), [1, *2.0 ** np.arange(13), 0], rtol=1e-10)


def test_the_callers_floating_point_mode_is_restored():
    kupiec.Grammar.from_string("S -> S S [1e-200] | 'a'").expected_counts(["a a a a"])
    assert np.float64(1e-308) / 1e4 > 0
