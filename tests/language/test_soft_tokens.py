"""Soft tokens, wherever a user can give a sentence."""

import math
import pickle
from collections import Counter
from fractions import Fraction
from types import MappingProxyType

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import kupiec
from kupiec.constrained import ConstrainedGrammar
from kupiec.errors import CorpusError

G = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.45] | 'b' [0.15]")
SOFT = [{"a": 0.5, "b": 2}, None]


def test_a_soft_token_is_the_weighted_sum_over_its_terminals():
    assert math.exp(G.log_prob(SOFT)) == approx(0.126)
    assert G.log_prob([{"a": 1}, "b"]) == approx(G.log_prob("a b"))
    assert G.log_prob([{"a": 1, "never": 5}]) == approx(math.log(0.45))
    assert G.log_probs([[{}], [{"a": 0}], [{"never": 1}], [None, "never"]]).max() == -math.inf


@pytest.mark.parametrize(
    "token",
    [Counter(a=2), MappingProxyType({"a": 2.0}), {"a": np.float32(2)}, {"a": Fraction(2)}],
)
def test_any_mapping_to_numbers_will_do(token):
    assert G.log_prob((token,)) == approx(math.log(0.9))


def test_a_generator_may_refill_one_mapping():
    token = {}
    corpus = (token.update(a=weight) or [token] for weight in (1, 2))
    assert np.exp(G.log_probs(corpus)) == approx([0.45, 0.9])


def test_leaves_are_the_terminals_that_were_chosen():
    parses = G.kbest(SOFT, 9)
    assert [" ".join(tree.leaves()) for tree, _ in parses] == ["b a", "a a", "b b", "a b"]
    assert np.exp([p.log_prob for p in parses]) == approx([0.054, 0.0405, 0.018, 0.0135])
    assert str(G.parse(SOFT).tree) == "(S (S b) (S a))"
    assert pickle.loads(pickle.dumps(G.parse(SOFT))).tree == parses[0].tree
    assert G.consensus_parse(SOFT) == parses[0].tree
    assert G.parse([{}]) is None and G.consensus_parse([{}]) is None


def test_draws_follow_the_posterior():
    drawn = Counter(" ".join(tree.leaves()) for tree, _ in G.sample_parses(SOFT, 4000, seed=0))
    shares = [drawn[words] / 4000 for words in ("b a", "a a", "b b", "a b")]
    assert shares == approx(np.array([0.054, 0.0405, 0.018, 0.0135]) / 0.126, abs=0.025)


def test_posteriors_and_prefixes():
    g = kupiec.Grammar.from_string("S -> A 'z' | B 'z'\nA -> 'a'\nB -> 'b'")
    posteriors = g.span_posteriors([{"a": 1, "b": 3}, None])
    assert posteriors == approx({("A", 0, 1): 0.25, ("B", 0, 1): 0.75, ("S", 0, 2): 1})
    assert np.exp(g.prefix_log_probs([{"a": 1, "b": 3}, None, None])) == approx([2, 2, 0])


def test_words_are_read_as_certain_ones_are():
    g = kupiec.NetworkGrammar.from_ebnf("S -> 'NOUN' 'bark' | 'UNK' 'bark'")
    g = g.with_classes({"dogs": "NOUN", "seals": "NOUN"}, unknown="UNK")
    sentence = [{"dogs": 1, "seals": 2, "cats": 2.5}, "bark"]
    assert math.exp(g.log_prob(sentence)) == approx(2.75)
    assert str(g.parse(sentence).tree) == "(S NOUN bark)"
    assert str(g.parse(["dogs", None]).tree) == "(S dogs bark)"
    assert g.trellis(sentence).log_prob == approx(math.log(2.75))
    assert g.state_paths(sentence)[0].log_prob == approx(math.log(1.5))
    with pytest.raises(CorpusError, match="sum to infinity"):
        g.log_prob([{"dogs": 1e308, "seals": 1e308}])


def test_an_arc_hmm():
    arcs = [("p", "a", "q", 0.6), ("p", "b", "p", 0.4), ("q", "b", "p", 1.0)]
    hmm = kupiec.hmm.ArcHMM(arcs, "p")
    assert_allclose(np.exp(hmm.log_forward(SOFT)), [[1, 0], [0.8, 0.3], [0.62, 0.48]])
    assert_allclose(np.exp(hmm.log_backward(SOFT)), [[1.1, 2], [1, 1], [1, 1]])
    assert math.exp(hmm.log_prob(SOFT)) == approx(1.1)
    assert hmm.best_paths(SOFT) == [(("p", "p", "q"), approx(math.log(0.48)))]


def test_spans_are_drawn_over_the_heaviest_words():
    pytest.importorskip("matplotlib")
    from kupiec.draw.spans import draw_spans

    assert b"b|a" in draw_spans(G, SOFT, "svg", None)


def test_training_counts_each_terminal_by_its_posterior():
    trained = kupiec.train(G, [SOFT, ["a"], SOFT], max_iter=1).model
    first = 0.225 / 0.525
    assert trained.probs == approx(np.array([2, 2 * first + 2.5, 2.5 - 2 * first]) / 7)
    best = kupiec.train(G, [SOFT, ["a"], SOFT], max_iter=1, method="viterbi").model
    assert best.probs == approx(np.array([2, 3, 2]) / 7)


def test_a_checkpoint_knows_the_weights(tmp_path):
    def run(corpus, passes, folder=None):
        return kupiec.train(G, corpus, max_iter=passes, tol=0, checkpoint=folder).model.probs

    run([SOFT, "a b"], 1, tmp_path)
    assert run([SOFT, "a b"], 3, tmp_path).tobytes() == run([SOFT, "a b"], 3).tobytes()
    with pytest.raises(kupiec.KupiecError, match="corpus"):
        run([[{"a": 0.5, "b": 3}, None], "a b"], 4, tmp_path)


def test_training_explains_unknown_words_beside_soft_tokens():
    with pytest.raises(CorpusError, match=r"unknown token.*'B'"):
        kupiec.train(G, [[None, {"a": 1}, "B"]])


@pytest.mark.parametrize(
    ("token", "cause"),
    [
        *(({"a": bad}, "weight of 'a' must be") for bad in (-1, math.nan, math.inf, "1", None, 1j)),
        ({"a": 10**400}, "weight of 'a' must be"),
        ({0: 1.0}, "has the key 0"),
        ({None: 1.0}, "has the key None"),
        ({"a", "b"}, "tokens must be strings"),
        (0, "tokens must be strings"),
    ],
)
def test_a_bad_token_is_named(token, cause):
    with pytest.raises(CorpusError, match=f"sentence 2: .*{cause}"):
        G.log_probs([SOFT, ["a", token]])


def test_constraints_refuse_them():
    with pytest.raises(CorpusError, match="no soft tokens"):
        ConstrainedGrammar(G, {"a b": 0.1}).log_prob(SOFT)
