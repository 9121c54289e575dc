import math

import numpy as np
import pytest

import kupiec
from kupiec import KupiecError, NetworkGrammar
from kupiec.hmm import CategoricalHMM
from tests.networks import by_hand

pytestmark = pytest.mark.filterwarnings("error")

TWO = "S -> A '.' B\nA -> 'x' [0.2] | 'y' [0.8]\nB -> 'y' [0.4] | 'x' [0.6]"


def trained(model, corpus, **options):
    return kupiec.train(model, corpus, max_iter=1, tol=0, **options).model


def state(model, network, name="word"):
    return model.to_dict()["networks"][network][name]


@pytest.mark.parametrize(
    "places",
    [("A", "B"), (("A", "word"), ("B", "word")), (("B", None, "emit"), ("A", None, "emit"))],
)
def test_tied_outputs_start_from_their_mean_and_pool_their_counts(places):
    model = NetworkGrammar.from_ebnf(TWO).tie(*places)
    assert (
        state(model, "A")["emit"]
        == state(model, "B")["emit"]
        == pytest.approx({"x": 0.4, "y": 0.6})
    )
    model = trained(model, ["x . x", "x . y"])
    assert (
        state(model, "A")["emit"]
        == state(model, "B")["emit"]
        == pytest.approx({"x": 0.75, "y": 0.25})
    )
    assert [p.network for p in model.parameters if p.target == "x"] == ["A"]


def test_transitions_to_different_states_are_tied_in_order():
    model = NetworkGrammar.from_ebnf("S -> 'a'+ 'b'+ '.'").tie(
        ("S", "a", "next"), ("S", "b", "next")
    )
    model = trained(model, ["a a a a a a b b ."])
    assert state(model, "S", "a")["next"] == pytest.approx({"a": 0.75, "b": 0.25})
    assert state(model, "S", "b")["next"] == pytest.approx({"b": 0.75, ".": 0.25})


def test_ties_that_overlap_become_one():
    model = NetworkGrammar.from_ebnf("S -> A B C\nA -> 'a'?\nB -> 'b'?\nC -> 'c'?")
    for pair in ("AB", "CB"):
        model = model.tie(*((name, None, "initial") for name in pair))
    assert trained(model, ["a", "b"]).to_dict()["empty"] == pytest.approx(
        dict.fromkeys("ABC", 2 / 3)
    )


def test_a_frozen_weight_leaves_the_rest_to_the_others():
    model = NetworkGrammar.from_ebnf("S -> 'a' [0.5] | 'b' | 'c'")
    corpus, expected = ["a"] * 10 + ["b"] * 3 + ["c"], {"a": 0.5, "b": 0.375, "c": 0.125}
    by_place = trained(model.freeze(("S", "word", "emit", "a")), corpus)
    index = [p.target for p in model.parameters].index("a")
    for result in (by_place, trained(model, corpus, frozen=[index])):
        assert state(result, "S")["emit"] == pytest.approx(expected)


def test_freezing_one_side_of_a_tie_freezes_both():
    model = NetworkGrammar.from_ebnf(TWO).tie("A", "B").freeze("B")
    assert state(trained(model, ["x . x"]), "A") == state(model, "A")


@pytest.mark.parametrize(
    ("method", "places", "message"),
    [
        ("tie", ["A"], "two places"),
        ("tie", ["A", "S"], "1 states.*with 3"),
        ("tie", ["A", ("B", "word")], "differ in kind"),
        ("tie", [("A", "word", "emit", "x"), ("B", "word", "emit", "x")], "whole distributions"),
        ("tie", [("A", "word", "emit"), ("S", ".", "emit")], "only one of them emits '.'"),
        ("tie", [("A", "word", "next"), ("S", ".", "next")], "1 'next' and the other 1 'final'"),
        ("tie", [("S", "A", "emit"), ("S", "B", "emit")], "no weight"),
        ("freeze", ["C"], "no network 'C'"),
        ("freeze", [3], "not a place"),
        ("freeze", [("A", "word", "emits")], "not a kind"),
        ("freeze", [("A", "word", "emit", "z")], "no weight"),
    ],
)
def test_faulty_places_are_named(method, places, message):
    with pytest.raises(KupiecError, match=message):
        getattr(NetworkGrammar.from_ebnf(TWO), method)(*places)


def test_words_of_a_class_count_as_that_class():
    model = NetworkGrammar.from_ebnf(TWO).with_classes({"ex": "x", "axe": "x"}, unknown="y")
    assert model.log_prob("ex . why") == model.log_prob("x . y") > -math.inf
    assert str(model.parse("axe . why").tree) == "(S (A axe) . (B why))"
    model = trained(model, ["ex . y", "axe . y", "x . y", "other . y"])
    assert state(model, "A")["emit"] == pytest.approx({"x": 0.75, "y": 0.25})


def test_a_network_trained_alone_goes_into_a_larger_grammar_and_on():
    phrase = trained(NetworkGrammar.from_ebnf("NP -> 'adj'* 'n'"), ["n", "n", "n", "adj n"])
    calling = NetworkGrammar.from_ebnf("S -> NP 'v' (NP | S)?", using=[phrase])
    replaced = NetworkGrammar.from_ebnf("S -> NP 'v' (NP | S)?\nNP -> 'stub'").insert(phrase)
    assert calling.to_dict() == replaced.to_dict()
    assert math.exp(calling.log_prob("adj n v")) == pytest.approx(0.25 * 0.5)
    corpus = ["adj n v n v", "adj n v"]
    assert state(trained(calling, corpus), "NP", "adj")["initial"] == pytest.approx(2 / 3)
    held = trained(calling.freeze("NP"), corpus)
    assert held.to_dict()["networks"]["NP"] == phrase.to_dict()["networks"]["NP"]
    assert held.log_probs(corpus).sum() > calling.log_probs(corpus).sum()


def test_an_hmm_trained_alone_goes_in_too():
    hmm = CategoricalHMM(2, random_state=0).fit([[0], [1], [1], [0], [1], [0], [0], [1]])
    part = hmm.to_network(["x", "y"], name="Run", stop=0.25)
    model = NetworkGrammar.from_ebnf("S -> '(' S ')' | Run", using=[part])
    expected = hmm.score([[0], [1]]) + math.log(0.75 * 0.25 * 0.5**3)
    assert model.log_prob("( ( x y ) )") == pytest.approx(expected)
    assert np.diff(kupiec.train(model, ["( x y )", "x"], max_iter=3, tol=0).history).min() > -1e-12


def test_insertion_keeps_ties_classes_and_frozen_weights_of_what_remains():
    outer = NetworkGrammar.from_ebnf(TWO + "\nS -> C\nC -> 'x' | 'y'").tie("A", "B", "C")
    outer = outer.freeze("A", "S").with_classes({"ex": "x"})
    inner = NetworkGrammar.from_ebnf("A -> 'z'+").with_classes({"zed": "z"})
    fields = outer.insert(inner).to_dict()
    assert fields["classes"] == {"ex": "x", "zed": "z"}
    assert fields["frozen"] == [["S"]]
    assert {place[0] for tie in fields["tied"] for place in tie} == {"B", "C"}


def test_what_cannot_be_inserted_is_named():
    outer = NetworkGrammar.from_ebnf(TWO).with_classes({"ex": "x"})
    leaf = {"A": {"q": {"emit": {"x": 1}, "initial": 1, "final": 1}}}
    for part, message in [
        (NetworkGrammar.from_ebnf("Z -> 'z'"), "no network 'Z'"),
        (NetworkGrammar.from_dict(by_hand.document(leaf, final="constraint")), "'constraint'"),
        (NetworkGrammar.from_ebnf("A -> 'z'").with_classes({"ex": "z"}), "two classes"),
        (CategoricalHMM(), "to_network"),
    ]:
        with pytest.raises(KupiecError, match=message):
            outer.insert(part)
    with pytest.raises(KupiecError, match="'S' is defined twice"):
        NetworkGrammar.from_ebnf("S -> 'a'", using=[outer])
