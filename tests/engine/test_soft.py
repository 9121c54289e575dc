"""Soft tokens on every trellis, against the sum over the sentences that they stand for."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

import kupiec
from kupiec.core.batch import Batch
from kupiec.engine.layouts import Semiring
from kupiec.inference import Resources
from kupiec.model import lower
from kupiec.text.corpus import Record
from tests.engine.routes import CHART_ROUTES, FULL_ROUTES, forced
from tests.engine.test_range import exact
from tests.reference import as_grammar, best_derivations, log_prob_and_counts, random_rules

ROUTES = [*CHART_ROUTES, "chain"]


def encoded(grammar, sentences, weight=1.0, brackets=()):
    return lower(grammar).vocabulary.encode(Record(one, weight, brackets) for one in sentences)


def readings(sentence, words="ab"):
    """Each certain sentence that this one stands for, with its log weight."""
    options = [
        dict.fromkeys(words, 1) if token is None else {token: 1} if type(token) is str else token
        for token in sentence
    ]
    for reading in itertools.product(*options):
        weights = [option[word] for option, word in zip(options, reading, strict=True)]
        if all(weights):
            yield reading, sum(map(math.log, weights))


def summed(rules, sentence, answer=log_prob_and_counts):
    """The log weight, the counts, and each reading's posterior."""
    found = {reading: (*answer(rules, reading), log) for reading, log in readings(sentence)}
    total = logsumexp([-np.inf] + [own + log for own, _, log in found.values()])
    if total == -np.inf:
        return total, np.zeros(len(rules)), {}
    shares = {reading: math.exp(own + log - total) for reading, (own, _, log) in found.items()}
    return total, sum(shares[reading] * found[reading][1] for reading in found), shares


def random_sentence(rng, length, scales=(1.0,)):
    def token():
        weights = rng.uniform(0.1, 3, 2) * rng.choice(scales, 2)
        return ["a", "b", None, {"b": weights[0]}, *[dict(zip("ab", weights, strict=True))] * 3]

    return [token()[rng.integers(7)] for _ in range(length)]


@cache
def random_case(seed, linear):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, 3, rules=3, longest=3, empty=seed % 2, linear=linear)
    sentences = [random_sentence(rng, length) for length in (1, 2, 3, 4, 4)]
    sentences += [[], ["a", "b"], [{"a": 2, "b": 0, "x": 1}] * 3, [{}, "a"], [{"a": 0}]]
    return rules, sentences, [summed(rules, sentence) for sentence in sentences]


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("seed", range(4))
def test_scores_counts_and_choices(seed, route, wide, monkeypatch):
    rules, sentences, answers = random_case(seed, route == "chain")
    grammar, evaluator = forced(rules, route, monkeypatch, wide=wide)
    if seed > 1:
        monkeypatch.setattr("kupiec.inference.soft.LARGE_LEXICON", 0)
    batch = encoded(grammar, sentences, 2.0)
    spelled = batch.spelled_out(len(grammar.terminals))
    by_choice, posteriors = evaluator.choice_posteriors(spelled)
    for scores in (evaluator.expected_counts(batch), by_choice, evaluator.expected_counts(batch)):
        assert_allclose(scores.log_probs, [a[0] for a in answers], rtol=1e-12, atol=1e-12)
        assert_allclose(scores.counts, 2 * sum(a[1] for a in answers), rtol=1e-10, atol=1e-14)
    assert_array_equal(evaluator.log_probs(batch).log_probs, scores.log_probs)

    names, choices, expected = [*grammar.terminals, "unknown"], iter(spelled.choices), []
    for index, (_, _, shares) in enumerate(answers):
        for position, token in enumerate(spelled.take(np.array([index])).tokens):
            for choice in itertools.islice(choices, max(-1 - token, 0)):
                chosen = (p for words, p in shares.items() if words[position] == names[choice])
                expected.append(2 * sum(chosen))
    assert_allclose(posteriors, expected, rtol=1e-10, atol=1e-14)
    assert_array_equal(evaluator.choice_posteriors(spelled, counts=False)[1], posteriors)


@pytest.mark.parametrize("seed", range(12))
def test_weights_of_any_size(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    linear = seed % 3 == 0
    rules = [
        (lhs, rhs, weight * 10.0 ** -rng.choice([0, 0, 0, 150, 200]))
        for lhs, rhs, weight in random_rules(rng, 2, rules=3, longest=3, empty=False, linear=linear)
    ]
    if seed % 4 == 0:
        rules = [(lhs, rhs, w * 1e300 if rhs == ("a",) else w) for lhs, rhs, w in rules]
    sentence = random_sentence(rng, 4, (1, 1e-200, 1e-315, 1e200, 1e307))
    log_prob, counts, _ = summed(rules, sentence, exact)
    for route in ROUTES if linear else CHART_ROUTES:
        grammar, evaluator = forced(rules, route, monkeypatch)
        scores = evaluator.expected_counts(encoded(grammar, [sentence]))
        assert_allclose(scores.log_probs, log_prob, rtol=1e-12, atol=1e-9)
        assert_allclose(scores.counts, counts, atol=1e-9)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("token", "rare"), [({"x": 1e300, "z": 1e-300}, 1), ({"x": 1, "z": 1e-200}, 1e-200)]
)
def test_a_choice_that_is_lost_beside_another_still_counts(route, token, rare, monkeypatch):
    rules = [("S", ("X", "Y"), 0.5), ("S", ("Z", "Z"), 0.5)]
    rules += [("X", ("x",), 1), ("Y", ("y",), 1), ("Z", ("z",), rare)]
    grammar, evaluator = forced(rules, route, monkeypatch)
    batch = encoded(grammar, [[token, {"z": 1e250}]])
    expected = sum(map(math.log, [0.5, token["z"], rare, rare, 1e250]))
    scores = evaluator.expected_counts(batch)
    assert_allclose(scores.log_probs, expected, rtol=1e-13)
    assert_allclose(scores.counts, [0, 1, 0, 0, 2], atol=1e-12)
    assert_allclose(evaluator.kbest(batch, 3).log_probs, [expected], rtol=1e-13)
    if route in FULL_ROUTES:
        assert_allclose(evaluator.prefix_scores(batch), [-np.inf, expected], rtol=1e-13)


@pytest.mark.parametrize("route", ROUTES)
def test_mixed_weights_may_sum_beyond_the_range(route, monkeypatch):
    rules = [("S", ("A", "A"), 1), ("A", ("a",), 1.5e308), ("A", ("b",), 1.5e308)]
    grammar, evaluator = forced(rules, route, monkeypatch)
    scores = evaluator.expected_counts(encoded(grammar, [[None, {"a": 1e-308}]]))
    assert_allclose(scores.log_probs, math.log(1.5e308) + math.log(3), rtol=1e-13)
    assert_allclose(scores.counts, [1, 1.5, 0.5])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("weight", [1e-300, 1e300])
def test_long_sentences_of_extreme_tokens_stay_fast(route, weight, monkeypatch, passes):
    rules = [("S", ("a", "S"), 0.25), ("S", ("b", "S"), 0.25), ("S", ("a",), 0.5)]
    grammar, evaluator = forced(rules, route, monkeypatch)
    scores = evaluator.expected_counts(encoded(grammar, [[{"a": weight, "b": 3 * weight}] * 150]))
    assert_allclose(scores.log_probs, 150 * math.log(weight) + math.log(0.5), rtol=1e-13)
    assert_allclose(scores.counts, [149 / 4, 3 * 149 / 4, 1])
    assert passes == [(Semiring.SUM, False)]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("seed", range(4))
def test_each_choice_makes_a_derivation_of_its_own(seed, route, monkeypatch):
    rules, sentences, _ = random_case(seed, route == "chain")
    grammar, evaluator = forced(rules, route, monkeypatch)
    sentences = [sentence for sentence in sentences if len(sentence) < 4]
    found = evaluator.kbest(encoded(grammar, sentences), 6)
    for sentence, first, end in zip(sentences, found.first, found.first[1:], strict=False):
        logs = {
            used: math.log(prob) + log
            for reading, log in readings(sentence)
            for prob, used in best_derivations(rules, reading, 1e-4 / math.exp(log))
        }
        best = sorted(logs.values(), reverse=True)[:6]
        assert_allclose(found.log_probs[first:end][: len(best)], best, rtol=1e-11, atol=1e-11)
        for index in range(first, first + len(best)):
            used = tuple(found.rules[found.offsets[index] : found.offsets[index + 1]])
            assert found.log_probs[index] == pytest.approx(logs[used])


@pytest.mark.parametrize("route", FULL_ROUTES)
def test_charts(route, monkeypatch):
    rules = random_case(0, False)[0]
    grammar, evaluator = forced(rules, route, monkeypatch)
    sentence, symbols = [{"a": 5, "b": 0.5}, None, "b", {"a": 1e-3, "b": 2e-3}], np.arange(3)
    charts = [
        (evaluator.chart(lower(grammar).vocabulary.ids(reading), symbols), log)
        for reading, log in readings(sentence)
    ]
    both = logsumexp([chart.inside + chart.outside + log for chart, log in charts], axis=0)
    chart = evaluator.chart(encoded(grammar, [sentence]), symbols)
    assert_allclose(chart.inside + chart.outside, both, rtol=1e-11)
    assert_allclose(chart.inside[0, 0, 2], summed(rules, sentence[:2])[0], rtol=1e-11)


@pytest.mark.parametrize("route", [*CHART_ROUTES, "packed"])
def test_brackets(route, monkeypatch):
    rules = random_case(0, False)[0]
    grammar, evaluator = forced(rules, route, monkeypatch)
    sentence, brackets = [None, {"a": 2, "b": 1}, "a", "b"], ((1, 3),)
    log_prob, counts, _ = summed(rules, sentence, lambda *a: log_prob_and_counts(*a, brackets))
    scores = evaluator.expected_counts(encoded(grammar, [sentence], 1.0, brackets))
    assert_allclose(scores.log_probs, log_prob, rtol=1e-12)
    assert_allclose(scores.counts, counts, atol=1e-12)


def test_a_grammar_with_lookups_takes_another_plan_for_soft_tokens():
    pairs = ["au", "ua", "gc", "cg"]
    rules = [("S", ("S", "S"), 0.1), *(("S", (base,), 0.125) for base in "acgu")]
    for parent in ["S", *(f"F{pair}" for pair in pairs)]:
        rules += [(parent, (pair[0], f"F{pair}", pair[1]), 0.1) for pair in pairs]
    rules += [(f"F{pair}", ("S",), 0.6) for pair in pairs]
    grammar = as_grammar(rules)
    assert lower(grammar).compiled.router.planner.chart(sums_only=True) is not (
        lower(grammar).compiled.router.planner.chart()
    )
    certain = [[*"gg", base, *"acc"] for base in "acgu"]
    scores = grammar.log_probs([[*"gg", None, *"acc"], *certain])
    assert scores[0] == pytest.approx(logsumexp(scores[1:]), rel=1e-12)


@pytest.mark.parametrize("states", [2, 9, 40])
@pytest.mark.parametrize("lengths", [[1, 5, 30, 30, 31], [3000]])
def test_hmms_against_forward_backward(states, lengths):
    rng = np.random.default_rng(states)
    hmm = kupiec.hmm.CategoricalHMM(states, n_features=6)
    start, moves, emissions = (
        rng.dirichlet(np.ones(k), n) for k, n in [(states, 1), (states, states), (6, states)]
    )
    emissions[0, 0], emissions[0, 1] = 0, emissions[0, :2].sum()
    hmm.startprob_, hmm.transmat_, hmm.emissionprob_ = start[0], moves, emissions
    network = hmm.to_network()
    rows = [rng.uniform(0, 4, (length, 6)) * (rng.random((length, 6)) < 0.3) for length in lengths]
    for row in rows:
        row[row.sum(axis=1) == 0, 0] = 1
    corpus = [[{str(k): w for k, w in enumerate(one) if w} for one in row] for row in rows]
    for row, sentence, score in zip(rows, corpus, network.log_probs(corpus), strict=True):
        seen, ahead, behind, total = row @ emissions.T, [], [np.ones(states)], 0.0
        for weights in seen:
            alpha = (ahead[-1] @ moves if ahead else start[0]) * weights
            total += math.log(alpha.sum())
            ahead.append(alpha / alpha.sum())
        for weights in seen[:0:-1]:
            beta = moves @ (weights * behind[-1])
            behind.append(beta / beta.sum())
        both = np.array(ahead) * behind[::-1]
        assert score == pytest.approx(total, rel=1e-11, abs=1e-11)
        posteriors = both / both.sum(axis=1, keepdims=True)
        assert_allclose(network.state_posteriors(sentence), posteriors, atol=1e-10)
        best = np.full(states, 0.0)
        with np.errstate(divide="ignore"):
            for position, one in enumerate(row):
                before = (
                    (best[:, None] + np.log(moves)).max(axis=0) if position else np.log(start[0])
                )
                best = before + np.log((one * emissions).max(axis=1))
        assert network.parse(sentence).log_prob == pytest.approx(best.max(), rel=1e-10, abs=1e-9)


def test_a_long_sequence_is_counted_in_parts():
    """Where a certain twin stands for the soft token, its emissions hold that token's counts."""
    rng, hmm, twin = np.random.default_rng(0), *map(kupiec.hmm.CategoricalHMM, (16, 16))
    hmm.startprob_ = twin.startprob_ = rng.dirichlet(np.ones(16))
    hmm.transmat_ = twin.transmat_ = rng.dirichlet(np.ones(16), 16)
    hmm.emissionprob_ = rng.dirichlet(np.ones(3), 16)
    twin.emissionprob_ = np.add.reduceat(hmm.emissionprob_, [0, 2], axis=1)
    symbols = rng.integers(2, size=60_000).tolist()
    soft = [[{"0": 1, "1": 1}, "2"][symbol] for symbol in symbols]
    counts = hmm.to_network().expected_counts([soft], threads=2)
    expected = twin.to_network().expected_counts([[*map(str, symbols)]])
    pooled = np.add.reduceat(counts[-48:].reshape(16, 3), [0, 2], axis=1)
    assert_allclose(np.append(counts[:-48], pooled), expected, rtol=1e-9)


def test_threads_give_the_same_bits():
    grammar, rng = kupiec.Grammar.random("a b", 6), np.random.default_rng(0)
    corpus = [random_sentence(rng, rng.integers(1, 30)) for _ in range(400)]
    assert len({grammar.expected_counts(corpus, threads).tobytes() for threads in (1, 2, 5)}) == 1


def test_a_lexicon_beyond_the_memory_is_skipped():
    grammar = kupiec.Grammar.from_string(
        "\n".join(f"S -> A{n} S | A{n}\nA{n} -> 'a' | 'b'" for n in range(50))
    )
    batch = encoded(grammar, [[{"a": 1, "b": n} for n in range(1000)], [None] * 1000, [None]])
    scores = lower(grammar).evaluator.log_probs(batch, Resources(memory=1_000_000))
    assert scores.too_large.tolist() == [0]
    assert_allclose(scores.log_probs, [-np.inf, 1000 * math.log(0.5), math.log(0.5)])


def test_a_batch_keeps_its_choices_through_taking_joining_and_bytes():
    grammar = kupiec.Grammar.from_string("S -> S S | 'a' | 'b'")
    sentences = [[{"a": 1, "b": 2}], ["a"], [{"b": 2, "a": 1}], [{"a": 1, "b": 3}], [None], [{}]]
    batch = encoded(grammar, sentences)
    parts = [Batch.from_arrays(encoded(grammar, [one]).to_arrays()) for one in sentences]
    keys = batch.sentence_keys()
    assert Batch.joined(parts).sentence_keys() == keys
    assert batch.take(np.array([3, 1])).sentence_keys() == [keys[3], parts[1].sentence_keys()[0]]
    assert keys[0] == keys[2] and len(set(keys)) == 5
