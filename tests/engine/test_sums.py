"""Scores and counts on every trellis, semiring and instruction set, against the definitions."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kupiec
from kupiec.engine.primitives import SUPPORTED
from kupiec.inference import Resources
from kupiec.inference.router import Route
from tests.engine.routes import CHART_ROUTES, FULL_ROUTES, batch_of, forced, random_sentences
from tests.reference import inside_chart, log_prob_and_counts, random_rules


def expected(rules, sentences, weights, brackets=None, hidden=()):
    brackets = brackets or [()] * len(sentences)
    answers = [
        log_prob_and_counts(rules, sentence, spans, hidden)
        for sentence, spans in zip(sentences, brackets, strict=True)
    ]
    return [log_prob for log_prob, _ in answers], weights @ np.array([c for _, c in answers])


@cache
def random_case(seed, linear):
    rng = np.random.default_rng(seed)
    rules = random_rules(
        rng, rng.integers(1, 5), longest=rng.integers(2, 5), empty=seed % 3, linear=linear
    )
    sentences = random_sentences(rng, [0, 1, 1, 2, 3, 4, 5, 5])
    weights = rng.uniform(0.5, 3, len(sentences))
    return rules, sentences, weights, expected(rules, sentences, weights)


def assert_sums(evaluator, batch, log_probs, counts):
    scores = evaluator.expected_counts(batch)
    assert_allclose(scores.log_probs, log_probs, rtol=1e-12, atol=1e-12)
    assert_allclose(scores.counts, counts, rtol=1e-10, atol=1e-14)
    assert_array_equal(evaluator.log_probs(batch).log_probs, scores.log_probs)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("route", [*CHART_ROUTES, "chain"])
@pytest.mark.parametrize("seed", range(12))
def test_random_grammars(seed, route, wide, monkeypatch):
    rules, sentences, weights, answers = random_case(seed, route == "chain")
    for name in SUPPORTED:
        monkeypatch.setenv("KUPIEC_ISA", name)
        grammar, evaluator = forced(rules, route, monkeypatch, wide=wide)
        assert_sums(evaluator, batch_of(grammar, sentences, weights), *answers)


@cache
def long_case(seed):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, 3, rules=5, longest=3, empty=seed % 2)
    rules.append(("N0", ("N0", "N1"), 1e-3))
    sentences = random_sentences(rng, [150, 131, 64, 63, 40, 39, 38, 17, 16, 9, 8, 7])
    with pytest.MonkeyPatch.context() as patch:
        grammar, evaluator = forced(rules, "sparse", patch, wide=True)
        batch = batch_of(grammar, sentences)
        return rules, batch, evaluator.expected_counts(batch)


@pytest.mark.parametrize("name", SUPPORTED)
@pytest.mark.parametrize("seed", range(6))
def test_trellises_agree_on_long_sentences(seed, name, monkeypatch):
    rules, batch, wide = long_case(seed)
    monkeypatch.setenv("KUPIEC_ISA", name)
    for route in FULL_ROUTES:
        assert_sums(forced(rules, route, monkeypatch)[1], batch, wide.log_probs, wide.counts)


@pytest.mark.parametrize("name", SUPPORTED)
@pytest.mark.parametrize(("nonterminals", "preterminals"), [(7, 0), (19, 0), (9, 11)])
def test_full_grammars_against_numpy(nonterminals, preterminals, name, monkeypatch):
    import kupiec

    monkeypatch.setenv("KUPIEC_ISA", name)
    grammar = kupiec.Grammar.random("a b c", nonterminals, preterminals, seed=1)
    names, size = grammar.nonterminals, len(grammar.nonterminals)
    pairs, words = np.zeros((size, size, size)), {word: np.zeros(size) for word in "abc"}
    for lhs, rhs, prob in grammar.rules:
        if len(rhs) == 2:
            pairs[names.index(lhs), names.index(rhs[0]), names.index(rhs[1])] = prob
        else:
            words[rhs[0]][names.index(lhs)] = prob

    def log_prob(sentence, pairs):
        chart = {(i, i + 1): words[word] for i, word in enumerate(sentence)}
        for width in range(2, len(sentence) + 1):
            for i in range(len(sentence) - width + 1):
                j = i + width
                summed = sum(np.outer(chart[i, k], chart[k, j]) for k in range(i + 1, j))
                chart[i, j] = (pairs * summed).sum((1, 2))
        return np.log(chart[0, len(sentence)][names.index(grammar.start)])

    rng = np.random.default_rng(0)
    sentences = [list(s) for s in random_sentences(rng, [2, 3, 11] + [10] * 10, "abc")]
    assert_allclose(grammar.log_probs(sentences), [log_prob(s, pairs) for s in sentences], 1e-12)
    direction = rng.uniform(size=pairs.shape)
    slope = sum(log_prob(s, pairs * (1 + 1e-30j * direction)).imag for s in sentences) / 1e-30
    counts = grammar.expected_counts(sentences)
    along = sum(
        count * direction[tuple(map(names.index, (rule.lhs, *rule.rhs)))]
        for rule, count in zip(grammar.rules, counts, strict=True)
        if len(rule.rhs) == 2
    )
    assert along == pytest.approx(slope, rel=1e-11)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("route", [*CHART_ROUTES, "packed"])
@pytest.mark.parametrize("seed", range(10))
def test_brackets_forbid_crossing_constituents_only(seed, route, wide, monkeypatch):
    rules, hidden, sentences, brackets, answers = bracketed_case(seed, route == "packed")
    grammar, evaluator = forced(rules, route, monkeypatch, hidden, wide)
    assert_sums(evaluator, batch_of(grammar, sentences, brackets=brackets), *answers)


@cache
def bracketed_case(seed, plain):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, 3, rules=6, longest=2 if plain else 3, empty=seed % 2)
    hidden = () if plain or seed % 3 else ("N1",)
    sentences = random_sentences(rng, [5, 5, 4, 6, 3])
    brackets = [[(0, 2), (2, 5)], [(1, 3)], [], [(1, 5), (2, 4), (1, 4)], [(0, 2), (1, 3)]]
    return (
        rules,
        hidden,
        sentences,
        brackets,
        expected(rules, sentences, np.ones(5), brackets, hidden),
    )


def test_a_cycle_through_a_forbidden_constituent_is_cut(monkeypatch):
    rules = [("S", ("S", "S", "S"), 0.2), ("S", ("a",), 0.5), ("S", (), 0.3)]
    answers = expected(rules, ["aaaa"], np.ones(1), [[(0, 2)]])
    for route in CHART_ROUTES:
        grammar, evaluator = forced(rules, route, monkeypatch)
        assert_sums(evaluator, batch_of(grammar, ["aaaa"], brackets=[[(0, 2)]]), *answers)


def test_calls_without_recursion_unfold_into_a_chain(monkeypatch):
    rules = [
        ("S", ("A", "B", "S"), 0.6),
        ("S", ("B",), 0.4),
        ("A", ("a", "A"), 0.3),
        ("A", ("B", "b"), 0.3),
        ("A", ("a",), 0.2),
        ("A", (), 0.2),
        ("B", ("a",), 0.3),
        ("B", ("b",), 0.7),
    ]
    sentences = random_sentences(np.random.default_rng(0), [0, 1, 2, 5, 7])
    grammar, evaluator = forced(rules, "chain", monkeypatch)
    assert_sums(evaluator, batch_of(grammar, sentences), *expected(rules, sentences, np.ones(5)))


@pytest.mark.parametrize("wide", [False, True])
def test_full_chains_take_matrix_products(wide, monkeypatch):
    rng = np.random.default_rng(0)
    states = range(5)
    rules = [(f"S{i}", (f"E{j}", f"S{j}"), rng.uniform(0.05, 0.2)) for i in states for j in states]
    rules += [(f"S{i}", (), 0.3) for i in states[1:]] + [("S1", ("S2",), 0.1)]
    rules += [(f"E{i}", (word,), rng.uniform(0.1, 0.5)) for i in states for word in "ab"]
    sentences = random_sentences(rng, [1, 2, 5, 5, 6])
    answers = expected(rules, sentences, np.ones(5))
    for name in SUPPORTED:
        monkeypatch.setenv("KUPIEC_ISA", name)
        grammar, evaluator = forced(rules, "chosen", monkeypatch, wide=wide)
        assert evaluator._router.planner.chain.layout.arcs is None
        assert_sums(evaluator, batch_of(grammar, sentences), *answers)


@pytest.mark.parametrize("seed", range(30))
def test_prefixes_on_the_mirrored_chain(seed, monkeypatch, routes_taken):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, 3, empty=seed % 2, linear=True)
    rules += [("N0", ("W", "N1"), 0.1), ("N1", ("W", "W"), 0.1), ("N2", ("a", "b"), 0.1)]
    rules += [("N2", ("W",), 0.1), ("W", ("a",), 0.3), ("W", ("b",), 0.6)]
    rules += [("N1", ("a", "W", "b", "N0"), 0.1)] * (seed % 3 == 0)
    grammar, evaluator = forced(rules, "chosen", monkeypatch)
    chain = Route(evaluator._router.planner.mirrored_chain)
    evaluator._router.prefix_route = lambda _: chain
    (sentence,) = random_sentences(rng, [7])
    exact = inside_chart(rules, sentence)
    found = evaluator.prefix_scores(batch_of(grammar, [sentence]))
    assert_allclose(np.exp(found), [exact["N0", 0, end] for end in range(1, 8)], rtol=1e-11)
    assert routes_taken[evaluator._router] == {chain}


def test_prefixes_of_a_finite_state_model_take_linear_memory():
    grammar = kupiec.Grammar.from_string("S -> 'a' S [0.25] | 'b' S [0.5] | 'a' [0.25]")
    tokens = np.random.default_rng(0).choice(["a", "b"], 200_000).tolist()
    expected = np.cumsum([np.log(0.25 if token == "a" else 0.5) for token in tokens])
    expected[np.equal(tokens, "a")] += np.log(2)  # The sentence may end there.
    assert_allclose(grammar.prefix_log_probs(tokens), expected, rtol=1e-10)


@pytest.mark.parametrize("route", ["dense", "sparse"])
@pytest.mark.parametrize("seed", range(6))
def test_charts_prefixes_and_substitutions(seed, route, monkeypatch):
    rng = np.random.default_rng(seed)
    rules = [
        ("Top", ("N0", "N1"), 0.5),
        ("Top", ("N2",), 0.5),
        *random_rules(rng, 3, empty=seed % 2),
    ]
    grammar, evaluator = forced(rules, route, monkeypatch)
    (sentence,) = random_sentences(rng, [4])
    tokens, exact = batch_of(grammar, [sentence]).tokens, inside_chart(rules, sentence)
    chart = evaluator.chart(tokens, np.arange(4))
    for (symbol, start, end), value in exact.items():
        if start < end:
            found = chart.inside[grammar.nonterminals.index(symbol), start, end]
            assert np.exp(found) == pytest.approx(value, rel=1e-11)
    prefixes = [exact["Top", 0, end] for end in range(1, 5)]
    assert_allclose(np.exp(evaluator.prefix_scores(tokens)), prefixes, rtol=1e-11)
    changed = [
        [
            inside_chart(rules, sentence[:i] + word + sentence[i + 1 :])["Top", 0, 4]
            for word in grammar.terminals
        ]
        for i in range(4)
    ]
    assert_allclose(np.exp(evaluator.substitutions(tokens)), changed, rtol=1e-11)


@pytest.mark.parametrize("route", [*CHART_ROUTES, "chain"])
def test_threads_give_the_same_bits(route, monkeypatch):
    monkeypatch.setattr("kupiec.inference.job.SHORTEST_CHUNK", 1e4)
    monkeypatch.setattr("kupiec.inference.job.LONGEST_INLINE", 0)
    rng = np.random.default_rng(1)
    rules = random_rules(rng, 3, rules=6, longest=3, linear=route == "chain")
    grammar, evaluator = forced(rules, route, monkeypatch)
    longest = {"items": 60, "banded": 400, "chain": 400}.get(route, 150)
    batch = batch_of(grammar, random_sentences(rng, [longest, *rng.integers(1, 30, 200)]))
    for method in (evaluator.expected_counts, lambda *a: evaluator.kbest_counts(a[0], 3, a[1])):
        one, *others = (method(batch, Resources(threads)) for threads in (1, 2, 5))
        assert np.isfinite(one.log_probs).any()
        for other in others:
            assert_array_equal(other.log_probs, one.log_probs)
            assert_array_equal(other.counts, one.counts)
