import itertools
import math
import pickle

import numpy as np
import pytest

from kupiec import Grammar, KupiecError, KupiecWarning, NetworkGrammar
from kupiec.constrained import ConstrainedGrammar, newton
from kupiec.errors import LimitError, ModelError
from tests.constrained.support import (
    ALPHAS,
    LINEAR,
    alpha_sum,
    linear,
    random_alphas,
    reference_log_partition,
    reference_weights,
    wide_grammar,
)
from tests.language.support import AWKWARD, grammar, random_grammar


def test_the_worked_example():
    c = linear()
    assert math.exp(c.log_partition()) == pytest.approx(1.0127803492, abs=1e-10)
    probs = np.exp(c.log_probs(["a", "b", "a b"]))
    assert probs == pytest.approx([0.098738, 0.394952, 0.058838], abs=1e-6)
    assert c.log_prob("a b", normalized=False) == pytest.approx(math.log(0.12) - 0.7)
    assert c.log_prob("a q") == c.log_prob("") == -math.inf


@pytest.mark.parametrize(("seed", "order"), [*itertools.product(range(4), (1, 2, 3)), (4, 4)])
def test_z_matches_the_reference(seed, order):
    g = random_grammar(seed) if 0 < seed < 4 else grammar(AWKWARD if order < 4 else LINEAR)
    alphas = random_alphas(seed, order)
    expected, c = reference_log_partition(g, alphas), ConstrainedGrammar(g, alphas)
    if expected < math.inf:
        assert c.log_partition() == pytest.approx(expected, abs=1e-11)
    else:
        with pytest.raises(ModelError, match="Z is infinite"):
            c.log_partition()


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_scores_match_enumeration(order):
    g, alphas = grammar(AWKWARD), random_alphas(order, order)
    weights = reference_weights(g, alphas, 5)
    found = ConstrainedGrammar(g, alphas).log_probs(weights, normalized=False)
    assert np.exp(found) == pytest.approx(list(weights.values()), rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_a_finite_language_by_enumeration(seed):
    g = grammar("S -> A 'b' A A 'a' | A A ; A -> 'a' 'b' | 'b' | 'a' |")
    alphas = {ngram: 4 * alpha for ngram, alpha in random_alphas(seed, 5).items()}
    weights = reference_weights(g, alphas, 8)
    total = sum(weights.values())
    c = ConstrainedGrammar(g, alphas)
    assert c.log_partition() == pytest.approx(math.log(total), abs=1e-12)
    counts = c.expected_ngrams()
    assert set(counts) == set(alphas) | set(itertools.product("ab", repeat=5))
    for ngram, count in counts.items():
        expected = sum(w * alpha_sum(words, {ngram: 1}) for words, w in weights.items()) / total
        assert count == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("seed", "order"), [(0, 2), (1, 2), (2, 3), (3, 1)])
def test_expected_counts_are_the_gradient_of_log_z(seed, order):
    g = random_grammar(seed) if seed else grammar(AWKWARD)
    alphas = random_alphas(seed, order)
    for ngram, count in ConstrainedGrammar(g, alphas).expected_ngrams().items():
        up, down = (
            ConstrainedGrammar(g, alphas | {ngram: alphas.get(ngram, 0) + step}).log_partition()
            for step in (1e-5, -1e-5)
        )
        assert count == pytest.approx((up - down) / 2e-5, abs=1e-8)


def test_no_constraints_is_the_grammar():
    g = grammar("S -> S S [0.4] | 'a' [0.6]")
    c = ConstrainedGrammar(g)
    assert c.log_partition() == pytest.approx(0, abs=1e-14)
    assert c.log_prob("a a a") == pytest.approx(math.log(0.06912))
    assert c.expected_ngrams() == pytest.approx({("a", "a"): 2})
    assert c.expected_ngrams(ngrams=["a"]) == pytest.approx({("a",): 3})
    assert c.perplexity(["a", "a a a"]) == pytest.approx(g.perplexity(["a", "a a a"]))


def test_perplexity_leaves_out_what_has_no_derivation():
    with pytest.warns(KupiecWarning, match="1 of 3"):
        found = linear().perplexity(["b", "q", "a b"])
    assert found == pytest.approx((0.394952 * 0.058838) ** (-1 / 3), rel=1e-5)


def branching(margin, words=1):
    """Z = (1 - sqrt(margin)) / (0.8 e^alpha): there is none once the margin is negative."""
    terminals = [f"w{i}" for i in range(words)]
    g = grammar("S -> S S [0.4]" + "".join(f" | '{word}' [{0.6 / words}]" for word in terminals))
    alpha = math.log((1 - margin) / 0.96)
    return ConstrainedGrammar(
        g, dict.fromkeys(itertools.product(terminals, repeat=2), alpha)
    ), alpha


@pytest.mark.parametrize("words", [1, 12])
@pytest.mark.parametrize("margin", [0.5, 1e-2, 1e-5, 1e-9])
def test_z_close_to_the_critical_point(margin, words):
    c, alpha = branching(margin, words)
    root = math.sqrt(margin)
    assert c.log_partition() == pytest.approx(math.log((1 - root) / 0.8) - alpha, abs=1e-14 / root)
    count = sum(c.expected_ngrams().values())
    assert count == pytest.approx((1 + root) / (2 * root) - 1, rel=1e-13 / margin + 1e-10)


@pytest.mark.parametrize("words", [1, 12])
@pytest.mark.parametrize("margin", [-1e-9, -1e-5, -1e-2, -1, -1e6, -1e200])
def test_z_just_past_the_critical_point_is_infinite(margin, words):
    with pytest.raises(ModelError, match="Z is infinite"):
        branching(margin, words)[0].log_partition()


@pytest.mark.parametrize("words", [1, 12])
def test_at_the_critical_point_z_is_finite_and_counts_are_not(words):
    c, alpha = branching(0, words)
    assert c.log_partition() == pytest.approx(-math.log(0.8) - alpha, abs=1e-6)
    with pytest.raises(ModelError, match="critical"):
        c.expected_ngrams()


@pytest.mark.parametrize("margin", [1e-3, 1e-9, 0, -1e-9, -1e-3, -5])
def test_a_linear_recursion_diverges_at_its_pole(margin):
    c = ConstrainedGrammar(grammar("S -> 'a' S | 'a'"), {"a a": math.log(2 * (1 - margin))})
    if margin > 0:
        assert c.log_partition() == pytest.approx(math.log(0.5 / margin), abs=1e-15 / margin)
    else:
        with pytest.raises(ModelError, match="Z is infinite"):
            c.log_partition()


def test_everything_that_needs_an_infinite_z_says_so():
    c = ConstrainedGrammar(grammar(LINEAR), ALPHAS | {("a", "a"): 2})
    for use in (
        c.log_partition,
        c.expected_ngrams,
        lambda: c.log_prob("a"),
        lambda: c.sample(1),
        lambda: c.sample(1, method="metropolis"),
    ):
        with pytest.raises(ModelError, match="Z is infinite"):
            use()
    assert c.log_prob("a a", normalized=False) == pytest.approx(math.log(0.03) + 2)


def test_divergence_in_a_corner_that_is_almost_never_reached():
    g = grammar("S -> 'b' [1] | A [1e-60] ; A -> A A [0.4] | 'a' [0.6]")
    with pytest.raises(ModelError, match="Z is infinite"):
        ConstrainedGrammar(g, {"a a": 0.05}).log_partition()


def test_alphas_far_from_zero():
    g = grammar("S -> 'a' 'a' 'a' 'a' | 'b' 'b'")
    c = ConstrainedGrammar(g, {"a a": -60, "b b": -200})
    assert c.log_partition() == pytest.approx(np.logaddexp(-180, -200) - math.log(2), abs=1e-11)
    assert ConstrainedGrammar(g, {"a a": 150}).log_prob("b b") == pytest.approx(-450)
    assert ConstrainedGrammar(g, {"a a": -1e6}).log_prob("b b") == pytest.approx(0)
    with pytest.raises(LimitError, match="forbid every sentence"):
        ConstrainedGrammar(g, {"a a": -1e6, "b b": -1e6}).log_partition()
    with pytest.raises(ModelError, match="above 1e308"):
        ConstrainedGrammar(g, {"a a": 1e6}).log_partition()


def test_alphas_can_tame_a_grammar_of_infinite_weight():
    g = grammar("S -> S S | 'a'", normalize=False)
    assert ConstrainedGrammar(g, {"a": math.log(0.16)}).log_partition() == pytest.approx(
        math.log(0.2)
    )


def test_a_long_chain_of_nonterminals_and_a_long_rule(monkeypatch):
    monkeypatch.setattr(newton, "MAX_KRYLOV_VECTORS", 30)  # Too few to reach the chain's end.
    chain = " ; ".join(f"A{i} -> 'a' A{i + 1}" for i in range(200)) + " ; A200 -> 'a'"
    for g in (grammar(chain), grammar("S ->" + " A" * 201 + " ; A -> 'a'")):
        c = ConstrainedGrammar(g, {"a a": 0.1})
        assert c.log_partition() == pytest.approx(20)
        assert c.expected_ngrams() == pytest.approx({("a", "a"): 200})


def test_a_dense_grammar_agrees_with_its_own_check():
    g = Grammar.random([f"t{i}" for i in range(20)], nonterminals=6)
    report, c = g.check(), ConstrainedGrammar(g)
    assert c.log_partition() == pytest.approx(math.log(report.termination_probability), abs=1e-11)
    assert sum(c.expected_ngrams().values()) == pytest.approx(report.expected_length - 1)


def test_networks():
    g = NetworkGrammar.from_ebnf("S -> A* 'b'\nA -> 'a' S? | 'b' 'a'")
    alphas = random_alphas(0, 3)
    expected = reference_log_partition(g, alphas)
    assert ConstrainedGrammar(g, alphas).log_partition() == pytest.approx(expected, abs=1e-11)


def test_a_large_vocabulary_is_refused_only_where_the_automaton_is_large():
    g = wide_grammar()
    few = ConstrainedGrammar(g, {"w1 w2": 1.0})
    # To first order in the bigram's rarity: one bigram a sentence, and one in 3000^2 is this one.
    assert few.log_partition() == pytest.approx((math.e - 1) / 9e6, rel=1e-5)
    assert few.expected_ngrams(ngrams=few.alphas)["w1", "w2"] == pytest.approx(math.e / 9e6, 1e-5)
    many = ConstrainedGrammar(g, {(f"w{i}", "w0"): 0.1 for i in range(3000)})
    for use in (few.expected_ngrams, many.log_partition, lambda: few.fit(["w1 w2"])):
        with pytest.raises(LimitError, match=r"pseudolikelihood.*stochastic.*metropolis"):
            use()


def test_models_are_immutable_and_picklable():
    given = dict(ALPHAS)
    c = ConstrainedGrammar(grammar(LINEAR), given)
    given["a", "a"] = 2
    log_partition = c.log_partition()
    with pytest.raises(TypeError):
        c.alphas["a", "a"] = 2
    copy = pickle.loads(pickle.dumps(c))
    assert (copy.alphas, copy.log_partition()) == (ALPHAS, log_partition)
    assert repr(copy).startswith("<ConstrainedGrammar: 3 n-grams, order 2")


@pytest.mark.parametrize(
    ("alphas", "message"),
    [
        ({("a", "q"): 1}, "'q', which is not a terminal"),
        ({(): 1}, "from 1 to 100 words"),
        ({("a", 1): 1}, "tuple of strings"),
        ({5: 1}, "tuple of strings"),
        ({("a", "b"): 1, "a b": 2}, "given twice"),
        ({"a b": math.nan}, "must be a number"),
        ({"a b": 10**400}, "must be a number"),
        ({"a b": "1"}, "must be a number"),
        ({"a b": -math.inf}, "forbids it in effect"),
        ([("a", "b")], "a mapping"),
    ],
)
def test_bad_alphas(alphas, message):
    with pytest.raises(KupiecError, match=message):
        ConstrainedGrammar(grammar(LINEAR), alphas)


def test_constraints_need_a_grammar():
    with pytest.raises(ModelError, match="not ConstrainedGrammar"):
        ConstrainedGrammar(linear())
