import math

import numpy as np
import pytest

from kupiec import KupiecError, KupiecWarning, NetworkGrammar
from kupiec.errors import LimitError, ModelError
from kupiec.model import sampling
from tests.language.support import (
    AWKWARD,
    assert_frequencies,
    assert_interrupted,
    beginnings,
    grammar,
    random_grammar,
    sentence_weights,
    shares,
)

BINARY = "S -> S S [0.4] | 'a' [0.6]"


@pytest.mark.parametrize("seed", range(6))
def test_frequencies_match_enumeration(seed):
    g = random_grammar(seed)
    assert_frequencies(g.sample(20_000, seed=seed), sentence_weights(g, 4))


def test_lost_mass_is_shared_out_with_a_warning():
    g = grammar(AWKWARD)
    total = beginnings(g, 0)
    weights = sentence_weights(g, 4)
    with pytest.warns(KupiecWarning, match="derivations end with probability 0.8"):
        drawn = g.sample(40_000, seed=0)
    assert () in weights
    assert_frequencies(drawn, {key: value / sum(total.values()) for key, value in weights.items()})


def test_a_grammar_that_may_not_end_gives_the_derivations_that_do():
    with pytest.warns(KupiecWarning, match="0.666667"):
        drawn = grammar("S -> S S [0.6] | 'a' [0.4]").sample(20_000, seed=1)
    assert_frequencies(drawn, {("a",): 0.6, ("a", "a"): 0.6 * 0.4**2 * 1.5})


def test_a_critical_grammar_drops_huge_derivations_and_says_so(monkeypatch):
    monkeypatch.setattr(sampling, "MAX_NODES", 1000)
    with pytest.warns(KupiecWarning, match="more than 1,000 nodes"):
        drawn = grammar("S -> S S | 'a'").sample(2000, seed=0)
    assert len(drawn) == 2000
    assert 100 < max(map(len, drawn)) < 500


def test_many_rules_of_very_different_weights():
    weights = np.random.default_rng(0).exponential(size=500) ** 4
    weights[::7] = 0
    g = grammar("S -> " + " | ".join(f"'w{i}' [{w}]" for i, w in enumerate(weights)))
    drawn = g.sample(100_000, seed=0)
    assert_frequencies(drawn, shares({(f"w{i}",): w for i, w in enumerate(weights)}))
    assert all(int(word[1:]) % 7 for (word,) in drawn)


def test_seeds_repeat():
    g = grammar(BINARY)
    assert g.sample(50, seed=3) == g.sample(50, seed=3) != g.sample(50, seed=4)
    assert g.sample(200) != g.sample(200)
    assert g.sample(5, seed=2**80) == g.sample(5, seed=2**80)
    assert g.sample(0) == []


def test_trees_are_in_the_users_rules_and_spell_the_same_sentences():
    g = grammar("X -> Nowhere [0] | L ; L -> '[' L ']' [0.5] | 'x' E [0.5] ; E -> ")
    trees = g.sample(200, seed=5, trees=True)
    assert [list(tree.leaves()) for tree in trees] == g.sample(200, seed=5)
    nested = next(tree for tree in trees if len(tree.leaves()) == 3)
    assert str(nested).replace("(E )", "(E)") == "(X (L [ (L x (E)) ]))"


def test_a_very_deep_tree():
    g = grammar("S -> S 'a' [0.9999] | 'a' [0.0001]")
    tree = max(g.sample(5, seed=0, trees=True), key=lambda tree: len(tree.leaves()))
    assert str(tree).count("(S") == len(tree.leaves()) > 5000


@pytest.mark.parametrize("seed", range(3))
def test_max_length_conditions_on_length(seed):
    g = random_grammar(seed)
    drawn = g.sample(10_000, seed=seed, max_length=3)
    assert max(map(len, drawn)) <= 3
    assert_frequencies(drawn, shares(sentence_weights(g, 3)))


@pytest.mark.parametrize("trees", [False, True])
def test_max_length_works_when_short_sentences_are_very_rare(trees):
    g = grammar("S -> 'a' S [0.999999999] | 'a' [1e-9]")
    drawn = g.sample(10_000, seed=0, max_length=5, trees=trees)
    sentences = [tree.leaves() for tree in drawn] if trees else drawn
    assert_frequencies(sentences, {("a",) * n: 0.2 for n in range(1, 6)})


def test_max_length_at_and_below_the_shortest_sentence():
    g = grammar("S -> A A A A A A ; A -> 'a' A [0.99] | 'a' [0.01]")
    assert g.sample(3, seed=0, max_length=6) == [["a"] * 6] * 3
    with pytest.raises(ModelError, match="the shortest has 6 words"):
        g.sample(1, max_length=5)


def test_an_infinite_total_needs_max_length():
    g = grammar("S -> S S | 'a'", normalize=False)
    with pytest.raises(ModelError, match=r"sum to infinity.*maximum length"):
        g.sample(1)
    catalan = {("a",) * n: math.comb(2 * n - 2, n - 1) / n for n in range(1, 6)}
    assert_frequencies(g.sample(10_000, seed=0, max_length=5), shares(catalan))


def test_a_divergent_unary_cycle_is_refused():
    with pytest.raises(ModelError, match="infinite weight"):
        grammar("S -> S [2] | 'a' [1]", normalize=False).sample(1, max_length=3)


def test_a_grammar_with_no_sentence_is_refused():
    with pytest.raises(ModelError, match="no derivation from S ever ends"):
        grammar("S -> S 'a' | A ; A -> 'a' [0] | A [1]").sample(1)


def test_a_hopeless_search_ends(monkeypatch):
    monkeypatch.setattr(sampling, "MAX_NODES", 1000)
    monkeypatch.setattr(sampling, "PATIENCE", 100_000)
    doubling = " ; ".join(f"A{i} -> A{i + 1} A{i + 1}" for i in range(60)) + " ; A60 -> 'a'"
    with pytest.raises(LimitError, match="gave up after 0 of 1"):
        grammar(doubling).sample(1)


def test_ctrl_c_stops_sampling(monkeypatch):
    monkeypatch.setattr(sampling, "PATIENCE", 1 << 60)
    g = grammar(" ; ".join(f"A{i} -> A{i + 1} A{i + 1}" for i in range(30)) + " ; A30 -> 'a'")
    assert_interrupted(lambda: g.sample(1))


def test_networks():
    g = NetworkGrammar.from_ebnf("S -> NP 'runs'?\nNP -> 'old'* 'dog' ('and' NP)?")
    assert_frequencies(g.sample(20_000, seed=0), sentence_weights(g, 4))
    trees = {str(tree) for tree in g.sample(200, seed=0, max_length=2, trees=True)}
    assert trees == {"(S (NP dog))", "(S (NP dog) runs)", "(S (NP old dog))"}


@pytest.mark.parametrize(
    "arguments",
    [{"n": -1}, {"n": 1.5}, {"n": 10**18}, {"seed": -1}, {"seed": "x"}, {"max_length": -1}],
)
def test_bad_arguments(arguments):
    with pytest.raises(KupiecError):
        grammar(BINARY).sample(**{"n": 1} | arguments)
