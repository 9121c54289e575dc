"""The distribution of the next word, against enumeration and closed forms."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx

import kupiec
from kupiec.errors import ModelError
from tests.language.support import AWKWARD, beginnings, grammar, random_grammar


def test_left_recursion():
    g = grammar("L -> L 'a' [0.4] | 'b' [0.6]")
    assert np.exp(g.next_log_probs("b a")) == approx([0.4, 0, 0.6])
    assert np.exp(g.next_log_probs("")) == approx([0, 1, 0])
    assert g.next_log_probs("a").max() == g.next_log_probs("b never").max() == -math.inf


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
def test_against_the_beginnings_of_all_sentences(seed):
    g = grammar(AWKWARD) if seed is None else random_grammar(seed)
    weights = beginnings(g, 3)
    for prefix in [(), *itertools.product("ab"), *itertools.product("ab", repeat=2)]:
        after = [
            sum(w for start, w in weights.items() if start[: len(prefix) + 1] == (*prefix, word))
            for word in g.terminals
        ]
        expected = np.array([*after, weights.get(prefix, 0)])
        assert np.exp(g.next_log_probs(prefix)) * expected.sum() == approx(expected, rel=1e-9)


def test_a_soft_prefix():
    g = grammar("S -> 'a' 'c' [0.5] | 'b' 'd' [0.25] | 'b' [0.25]")
    found = dict(
        zip([*g.terminals, None], np.exp(g.next_log_probs([{"a": 1, "b": 3}])), strict=True)
    )
    assert found == approx({"a": 0, "b": 0, "c": 0.25, "d": 0.375, None: 0.375})


def test_words_far_less_likely_than_a_float_can_hold():
    g = grammar(
        "S -> 'a' 'a' | 'a' R [1e-200] ; R -> 'b' | Q [1e-200] ; Q -> 'c' [1] | 'd' [1e-200]"
    )
    tens = np.array([0, -200, -400, -600, -math.inf])
    assert g.next_log_probs("a") == approx(tens * math.log(10), abs=1e-9)


def test_networks_and_a_long_prefix():
    g = kupiec.NetworkGrammar.from_ebnf("S -> ('a' 'b')+")
    assert g.terminals == ("a", "b")
    assert np.exp(g.next_log_probs(["a", "b"] * 3000)) == approx([0.5, 0, 0.5])


def test_an_hmm_ends_only_if_its_sequences_have_a_finite_total():
    arcs = [("p", "a", "p", 0.25), ("p", "a", "q", 0.25), ("p", "b", "p", 0.5), ("q", "b", "p", 1)]
    assert np.exp(kupiec.hmm.ArcHMM(arcs, "p").next_log_probs("a")) == approx([0.25, 0.75, 0])
    leaky = kupiec.hmm.ArcHMM([("p", "a", "p", 0.5), ("p", "b", "p", 0.25)], "p")
    assert np.exp(leaky.next_log_probs("a")) == approx([0.5, 0.25, 0.25])


def test_grammars_without_a_distribution_or_without_words():
    with pytest.raises(ModelError, match="sum to infinity"):
        grammar("S -> S S [1] | 'a' [1]", normalize=False).next_log_probs("a")
    assert grammar("S -> S 'a'").next_log_probs("").tolist() == [-math.inf] * 2
    assert grammar("S -> [1]").next_log_probs("").tolist() == [0]
