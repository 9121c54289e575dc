import math

import pytest

from kupiec import NetworkGrammar
from tests.language.support import AWKWARD, assert_frequencies, grammar


def drawn_trees(model, sentence, n=4000):
    return [str(parse.tree) for parse in model.sample_parses(sentence, n, seed=0)]


def test_two_readings_are_drawn_in_proportion():
    g = grammar("S -> A B | B A ; A -> 'x' [0.8] | 'y' [0.2] ; B -> 'x' [0.4] | 'y' [0.6]")
    posterior = {"(S (A x) (B y))": 6 / 7, "(S (B x) (A y))": 1 / 7}
    assert_frequencies(drawn_trees(g, "x y"), posterior)


def test_every_bracketing_is_as_likely_as_another():
    drawn = drawn_trees(grammar("S -> S S [0.4] | 'a' [0.6]"), "a a a a a")
    assert len(set(drawn)) == 14
    assert_frequencies(drawn, dict.fromkeys(drawn, 1 / 14))


def test_a_unary_cycle_is_gone_round_a_geometric_number_of_times():
    g = grammar("S -> A [0.5] | 'x' [0.5] ; A -> S [0.4] | 'y' [0.6]")
    posterior = {"(S (A " * k + "(S x)" + "))" * k: 0.8 * 0.2**k for k in range(4)}
    assert_frequencies(drawn_trees(g, "x"), posterior)


@pytest.mark.parametrize("sentence", ["", "b", "b a", "a b a"])
def test_awkward_rules_match_the_best_parses_shares(sentence):
    g = grammar(AWKWARD)
    total = g.log_prob(sentence)
    best = {str(tree): math.exp(log_prob - total) for tree, log_prob in g.kbest(sentence, 15)}
    parses = g.sample_parses(sentence, 4000, seed=1)
    assert_frequencies([str(parse.tree) for parse in parses], best)
    for tree, log_prob in parses[:200]:
        assert list(tree.leaves()) == sentence.split()
        if str(tree) in best:
            assert math.exp(log_prob - total) == pytest.approx(best[str(tree)])


def test_networks():
    g = NetworkGrammar.from_ebnf("S -> A+\nA -> 'a' 'a'?")
    # Three stops of S and three of A, two of each, or two of each the other way round.
    posterior = {
        "(S (A a) (A a) (A a))": 1 / 9,
        "(S (A a a) (A a))": 4 / 9,
        "(S (A a) (A a a))": 4 / 9,
    }
    assert_frequencies(drawn_trees(g, "a a a"), posterior)


def test_seeds_repeat_and_no_derivation_gives_nothing():
    g = grammar("S -> S S [0.4] | 'a' [0.6]")
    first, again, other = (g.sample_parses("a " * 8, 5, seed) for seed in (1, 1, 2))
    assert first == again != other
    assert g.sample_parses("a q", 5) == g.sample_parses("a", 0) == []
