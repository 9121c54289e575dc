import math

import pytest

from kupiec import KupiecError, KupiecWarning, NetworkGrammar
from kupiec.constrained import ConstrainedGrammar
from kupiec.errors import ModelError
from tests.constrained.support import (
    AMBIGUOUS,
    LINEAR,
    linear,
    mean_counts,
    random_alphas,
    reference_log_partition,
    reference_weights,
    wide_grammar,
)
from tests.language.support import (
    AWKWARD,
    assert_frequencies,
    assert_interrupted,
    grammar,
    random_grammar,
    shares,
)

GRAMMARS = {
    "ambiguous": lambda: grammar(AMBIGUOUS),
    "awkward": lambda: grammar(AWKWARD),
    "random": lambda: random_grammar(2),
    "never ending": lambda: grammar("S -> S S [0.7] | 'a' [0.2] | 'b' [0.1]"),
    "networks": lambda: NetworkGrammar.from_ebnf("S -> A* 'b'\nA -> 'a' S? | 'b' 'a'"),
}
both_methods = pytest.mark.parametrize("method", ["exact", "metropolis"])


@both_methods
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", GRAMMARS)
def test_frequencies_match_exact_probabilities(name, order, method):
    g, alphas = GRAMMARS[name](), random_alphas(1, order)
    total = math.exp(reference_log_partition(g, alphas))
    probs = {words: weight / total for words, weight in reference_weights(g, alphas, 4).items()}
    drawn = ConstrainedGrammar(g, alphas).sample(12_000, seed=0, method=method, thin=40)
    assert_frequencies(drawn, probs, slack=1 if method == "exact" else 1.3)


@both_methods
def test_the_worked_example(method):
    # The acceptance rule as the paper prints it gives `b` about twice its probability.
    c = linear()
    drawn = c.sample(12_000, seed=1, method=method, thin=30)
    assert_frequencies(drawn, {("a",): 0.098738, ("b",): 0.394952, ("a", "b"): 0.058838})
    expected = c.expected_ngrams()
    assert mean_counts(drawn, expected) == pytest.approx(expected, abs=0.03)


@both_methods
def test_max_length_conditions_on_length(method):
    g, alphas = grammar(AMBIGUOUS), random_alphas(3, 2)
    c = ConstrainedGrammar(g, alphas)
    drawn = c.sample(10_000, seed=0, method=method, max_length=3, thin=30)
    assert max(map(len, drawn)) == 3
    assert_frequencies(drawn, shares(reference_weights(g, alphas, 3)))
    with pytest.raises(ModelError, match="the shortest has 1"):
        c.sample(1, method=method, max_length=0)


def test_a_chain_within_max_length_needs_no_finite_z():
    g, alphas = grammar(LINEAR), {("a", "a"): 2.0}
    drawn = ConstrainedGrammar(g, alphas).sample(10_000, 0, "metropolis", max_length=3)
    assert_frequencies(drawn, shares(reference_weights(g, alphas, 3)))


@both_methods
def test_no_constraints_is_the_grammar(method):
    g = grammar(AMBIGUOUS)
    drawn = ConstrainedGrammar(g).sample(10_000, 0, method, thin=30)
    assert_frequencies(drawn, reference_weights(g, {}, 3), slack=1.3)


def test_the_acceptance_rate():
    # Half the time at `a` (of weight 3/4) the chain proposes `b`, and takes one in three.
    c = ConstrainedGrammar(grammar("S -> 'a' | 'b'"), {"a": math.log(3)})
    assert c.sample(2000, 0, "metropolis").acceptance_rate == pytest.approx(0.75, abs=0.01)
    assert c.sample(10, 0).acceptance_rate == 1


def test_burn_in_and_thinning_pick_from_one_chain():
    c = linear()
    every = c.sample(60, 5, "metropolis", burn_in=0, thin=1)
    assert c.sample(10, 5, "metropolis", burn_in=10, thin=5) == every[14::5]


@both_methods
def test_seeds_repeat(method):
    c = linear()
    assert c.sample(30, 1, method) == c.sample(30, 1, method) != c.sample(30, 2, method)
    assert c.sample(0, method=method) == []


def test_a_chain_takes_a_large_vocabulary():
    c = ConstrainedGrammar(wide_grammar(), {(f"w{i}", f"w{i}"): 5.0 for i in range(3000)})
    pairs = [s for s in c.sample(20_000, 0, "metropolis", max_length=2) if len(s) == 2]
    doubled = sum(first == second for first, second in pairs) / len(pairs)
    assert doubled == pytest.approx(math.exp(5) / (math.exp(5) + 2999), rel=0.4)


def test_a_chain_on_a_critical_grammar_ends_and_warns():
    c = ConstrainedGrammar(grammar("S -> S S | 'a'"), {"a a": -0.5})
    with pytest.warns(KupiecWarning, match="more than 100,000 nodes"):
        drawn = c.sample(2000, 0, "metropolis", burn_in=100, thin=5)
    assert_frequencies(drawn, {("a",): math.exp(c.log_prob("a"))}, slack=2)


def test_ctrl_c_stops_a_chain():
    c = linear()
    c.log_partition()
    assert_interrupted(lambda: c.sample(1, method="metropolis", burn_in=10**30))


@pytest.mark.parametrize(
    "arguments", [{"n": -1}, {"method": "gibbs"}, {"thin": 0}, {"burn_in": -1}, {"seed": 0.5}]
)
def test_bad_arguments(arguments):
    with pytest.raises(KupiecError):
        linear().sample(**{"n": 1} | arguments)
