import itertools
import math

import numpy as np
import pytest

from kupiec import NetworkGrammar
from kupiec.errors import ModelError
from kupiec.model.prefix import prefix_grammar
from tests.language.support import AWKWARD, beginnings, grammar, random_grammar


def assert_matches_reference(model, words="ab", length=4):
    weights = beginnings(model, length)
    for sentence in itertools.product(words, repeat=length):
        expected = [
            sum(weight for start, weight in weights.items() if start[:end] == sentence[:end])
            for end in range(1, length + 1)
        ]
        assert np.exp(model.prefix_log_probs(sentence)) == pytest.approx(expected, rel=1e-9, abs=0)


def test_left_recursion():
    found = grammar("L -> L 'a' [0.4] | 'b' [0.6]").prefix_log_probs("b a a")
    assert np.exp(found) == pytest.approx([1, 0.4, 0.16])


@pytest.mark.parametrize("seed", range(8))
def test_random_grammars(seed):
    assert_matches_reference(random_grammar(seed))


def test_awkward_rules_that_lose_mass():
    assert_matches_reference(grammar(AWKWARD))


def test_derivations_that_never_end_are_not_sentences():
    found = grammar("S -> S S [0.6] | 'a' [0.4]").prefix_log_probs("a a")
    assert np.exp(found) == pytest.approx([2 / 3, 2 / 3 - 0.4])


def test_a_critical_grammar():
    found = grammar("S -> S S | 'a'").prefix_log_probs("a a a")
    assert np.exp(found) == pytest.approx([1, 0.5, 0.375], rel=1e-6)


def test_a_critical_symbol_with_no_words():
    found = grammar("S -> E 'a' E | 'b' ; E -> E E |").prefix_log_probs("a")
    assert np.exp(found) == pytest.approx([0.5], rel=1e-6)


def test_unnormalised_weights():
    assert_matches_reference(
        grammar("S -> A A [3] | 'b' [2] ; A -> 'a' A [0.5] | 'b' [7] | [2]", normalize=False)
    )


@pytest.mark.parametrize("size", [7, 8, 9, 16, 17, 30])
def test_long_rules_across_blocks(size):
    g = grammar(f"S -> {'A ' * size}'b' ; A -> 'a' [0.3] | [0.7]")
    found = np.exp(g.prefix_log_probs(["a"] * (size + 1)))
    exactly = [math.comb(size, k) * 0.3**k * 0.7 ** (size - k) for k in range(size + 1)]
    assert found == pytest.approx([sum(exactly[k:]) for k in range(1, size + 2)], rel=1e-9, abs=0)
    assert math.exp(g.prefix_log_probs("a a b")[-1]) == pytest.approx(exactly[2])


def test_the_transform_is_linear_in_rule_length():
    g = grammar(f"S -> {'A ' * 5000} ; A -> 'a'")
    assert len(prefix_grammar(g._table, g.probs)[0].rhs) < 7 * 5000


def test_no_underflow():
    g = grammar("S -> 'a' S [1e-10] | 'a' [0.9999999999]")
    assert g.prefix_log_probs(["a"] * 60) == pytest.approx(np.arange(60) * math.log(1e-10))


def test_a_prefix_is_its_sentence_plus_its_continuations():
    g = random_grammar(11)
    sentence = max(g.sample(200, seed=0, max_length=25), key=len)
    onward = [g.prefix_log_probs([*sentence, word])[-1] for word in "ab"]
    total = np.logaddexp.reduce([g.log_prob(sentence), *onward])
    assert g.prefix_log_probs(sentence)[-1] == pytest.approx(total, rel=1e-10)


def test_impossible_unknown_and_empty_prefixes():
    g = grammar("S -> 'a' 'b'")
    assert g.prefix_log_probs("a a b").tolist() == [0, -math.inf, -math.inf]
    assert g.prefix_log_probs("a q").tolist() == [0, -math.inf]
    assert g.prefix_log_probs("").shape == (0,)
    assert grammar("S -> ").prefix_log_probs("a").tolist() == [-math.inf]
    assert grammar("S -> S 'a'").prefix_log_probs("a").tolist() == [-math.inf]


def test_networks():
    assert_matches_reference(NetworkGrammar.from_ebnf("S -> A* 'b'\nA -> 'a' S? | 'b' 'a'"))


def test_networks_with_final_constraints_have_no_prefix_probabilities():
    state = {"emit": {"a": 1.0}, "initial": 1.0, "next": {"q": 1.0}, "final": 1.0}
    document = {"format": "kupiec-networks", "version": 1, "top": "S", "final": "constraint"}
    g = NetworkGrammar._from_json(document | {"networks": {"S": {"q": state}}}, None)
    with pytest.raises(ModelError, match=r"sum to infinity.*final states"):
        g.prefix_log_probs("a")
    assert g.check().termination_probability == math.inf
    assert {len(sentence) for sentence in g.sample(100, seed=0, max_length=3)} == {1, 2, 3}
