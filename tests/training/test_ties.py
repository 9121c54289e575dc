"""Nonterminals that share a distribution, and weights that the user sets."""

import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import kupiec
from kupiec import Grammar
from kupiec.cli import main
from kupiec.errors import FormatError, KupiecError, KupiecWarning, ModelError
from kupiec.model import lower
from tests.training.helpers import METHODS

SAMPLE = Path(__file__).parents[1] / "samples" / "grammar-v2.pcfg"
TEXT = "S -> A B\nA -> 'x' | 'y'\nB -> 'p' | 'q'\n"
TIED = Grammar.from_string(TEXT).tie("A", "B")
CORPUS = ["x p", "x q"]


def trained(grammar, corpus=CORPUS, **options):
    return kupiec.train(grammar, corpus, **options).model


def test_tied_rules_pool_their_counts():
    model = trained(TIED)
    assert model.probs.tolist() == [1, 0.75, 0.25, 0.75, 0.25]
    assert [rule.prob for rule in model.rules] == model.probs.tolist()
    assert model.expected_counts(CORPUS) == approx([2, 2, 0, 1, 1])
    assert trained(model, ["y p"]).probs.tolist() == [1, 0.5, 0.5, 0.5, 0.5]


def test_they_start_from_their_mean_and_ties_that_overlap_join():
    g = Grammar.from_string(
        "S -> A B C\nA -> 'a' [0.9]\nB -> 'b' [0.6] | S\nA -> B\nC -> 'c' [0.75] | 'd'"
    )
    assert g.tie("B", "A").probs == approx([1, 0.75, 0.75, 0.25, 0.25, 0.75, 0.25])
    assert g.tie("B", "A").tie("C", "B") == g.tie("A", "B", "C") != g.tie("A", "B")
    assert lower(g.tie("A", "B")).compiled is lower(g).compiled
    assert Grammar.from_string(TEXT) != TIED


@pytest.mark.parametrize("method", METHODS)
def test_every_method_trains_as_if_they_were_one_symbol(method):
    one = Grammar.from_string("S -> A A\nA -> 'x' A [0.2] | 'x' [0.3] | 'y' [0.5]")
    two = Grammar.from_string(
        str(one).replace("S -> A A", "S -> A B") + "\n%tie A B\n"
        "B -> 'x' B [0.2] | 'x' [0.3] | 'y' [0.5]"
    )
    corpus, options = ["x y", "x x x", "x y x x", "y y"], METHODS[method] | {"max_iter": 3}
    first, second = (kupiec.train(g, corpus, **options) for g in (one, two))
    assert second.model.probs == approx([*first.model.probs, *first.model.probs[1:]])
    assert second.model.probs[1:4].tobytes() == second.model.probs[4:].tobytes()
    assert second.history == approx(first.history)


def test_prior_and_frozen_are_aligned_with_the_rules(tmp_path):
    assert trained(TIED, prior=[0, 0, 1, 0, 3]).probs == approx([1, 0.5, 0.5, 0.5, 0.5])
    assert trained(TIED, prior=1).probs[1] == approx(4 / 6)
    assert trained(Grammar.from_string(TEXT[:-1] + " [prior=4]\n%tie A B")).probs[1] == 0.5
    assert trained(TIED, frozen=[4]) == TIED
    TIED.save(tmp_path / "g")
    (tmp_path / "c").write_text("x p\nx q\n")
    paths = [str(tmp_path / name) for name in "gco"]
    assert not main(["train", *paths[:2], "-o", paths[2], "--frozen-lhs", "S"])
    assert kupiec.load(paths[2]) == trained(TIED)


def test_a_checkpoint_knows_the_ties(tmp_path):
    trained(TIED, max_iter=1, checkpoint=tmp_path)
    assert trained(TIED, max_iter=3, checkpoint=tmp_path) == trained(TIED, max_iter=3)
    with pytest.raises(KupiecError, match="model"):
        trained(Grammar.from_string(TEXT), checkpoint=tmp_path)


def test_the_second_version_of_our_format_loads_and_is_what_we_write(tmp_path):
    grammar = kupiec.load(SAMPLE)
    assert trained(grammar, ["x c c d"]).probs[1:7] == approx(np.array([2, 2, 1, 1, 2, 1]) / 3)
    grammar.save(tmp_path / "g")
    assert (tmp_path / "g").read_bytes() == SAMPLE.read_bytes()
    assert Grammar.from_string(str(grammar)) == pickle.loads(pickle.dumps(grammar)) == grammar


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("rules", [TEXT, "S -> A B 1\nA -> x 0.5 | y 0.5\nB -> p 0.5 | q 0.5\n"])
def test_the_line_may_stand_anywhere_in_either_notation(rules, first, tmp_path):
    line = "%tie A B  # alike\n"
    (tmp_path / "g").write_text(line + rules if first else rules + line)
    assert kupiec.load(tmp_path / "g") == TIED


def test_a_file_ties_what_it_has_normalised():
    with pytest.warns(KupiecWarning, match="normalised"):
        g = Grammar.from_string("%tie A B\nS -> A B\nA -> 'x' [3] | 'y' [1]\nB -> 'p' | 'q'")
    assert g.probs.tolist() == [1, 0.625, 0.375, 0.625, 0.375]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("A Q", "cannot tie 'Q', which has no rules"),
        ("A S", "they have 2 and 1 rules"),
        ("A A", "two different nonterminals or more, not 1"),
        ("", "two different nonterminals or more, not 0"),
    ],
)
def test_a_bad_tie_is_refused(names, cause):
    with pytest.raises(ModelError, match=cause):
        TIED.tie(*names.split())
    with pytest.raises(KupiecError, match=f"line 4: .*{cause}"):
        Grammar.from_string(f"{TEXT}%tie {names}")


def test_a_tie_takes_names():
    with pytest.raises(ModelError, match="names of nonterminals"):
        TIED.tie(["A", "B"])
    with pytest.raises(FormatError, match=r"line 4: expected .*%tie NAME NAME"):
        Grammar.from_string(f"{TEXT}%tie A 'x'")


def test_ties_are_not_dropped_in_silence(tmp_path):
    with pytest.warns(KupiecWarning, match="no place for ties"):
        TIED.save(tmp_path / "g", "nltk")
    with pytest.warns(KupiecWarning, match="not tied"):
        kupiec.NetworkGrammar.from_grammar(TIED)


def test_the_normal_form_keeps_the_ties_of_rules_that_are_only_cut():
    g = Grammar.from_string(
        "S -> A B\nA -> 'x' [0.2] | 'y' A 'z' [0.8] | 'w' [0]\n"
        "B -> B 'p' 'q' 'q' [0.2] | 'q' [0.8] | 'v' [0]\n%tie A B"
    )
    corpus = ["y x z q p q q", "x q", "x q p q q p q q"]
    with warnings.catch_warnings(action="error"):
        normal = g.to_cnf()
    assert normal.log_probs(corpus) == approx(g.log_probs(corpus))
    assert trained(normal, corpus).log_probs(corpus) == approx(trained(g, corpus).log_probs(corpus))
    assert TIED.to_cnf() is TIED


def test_the_normal_form_names_what_it_unties():
    g = Grammar.from_string(TEXT.replace("A B", "A B C") + "C -> A | 'c'\n%tie A B C")
    with pytest.warns(KupiecWarning, match="no longer tied: 'C'$"):
        normal = g.to_cnf()
    assert "%tie A B\n" in str(normal)
    assert normal.log_prob("x p y") == approx(g.log_prob("x p y"))


def test_other_weights_are_copied_and_not_renormalised():
    g, values = Grammar.from_string("S -> S S [0.4] | 'a' [0.6]"), np.array([3.0, 2.0])
    other = g.with_probs(values)
    values[:] = 0
    assert other.probs.tolist() == [3, 2] and g.probs.tolist() == [0.4, 0.6]
    assert math.exp(other.log_prob("a a a")) == approx(144)
    assert [rule.prob for rule in other.rules] == [3, 2]
    assert lower(other).compiled is lower(g).compiled
    assert Grammar.from_string(str(other)) == other


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1, 1], r"shape \(5,\)"),
        (["1"] * 5, "array of numbers"),
        ([1, -1, 1, -1, 1], "weight 1 is -1"),
        ([math.nan] * 5, "weight 0 is nan"),
        ([math.inf] * 5, "weight 0 is inf"),
        ([1, 1, 2, 1, 3], "rule 4 is tied to rule 2"),
    ],
)
def test_bad_weights_are_refused(values, cause):
    with pytest.raises(KupiecError, match=cause):
        TIED.with_probs(values)


def test_other_weights_keep_the_ties():
    assert trained(TIED.with_probs([2, 1, 3, 1, 3])) == trained(TIED)


def test_weights_of_ending_count_but_cannot_be_saved(tmp_path):
    hmm = kupiec.hmm.ArcHMM([("p", "a", "p", 0.5), ("p", "a", "q", 0.5)], "p")
    hmm = hmm.with_probs([0.5, 0.5, 1, 4])
    assert math.exp(hmm.log_prob("a")) == approx(2.5)
    assert hmm.log_backward("a")[0, 0] == approx(math.log(2.5))
    assert hmm.best_paths("a") == [(("p", "q"), approx(math.log(2)))]
    with pytest.raises(FormatError, match="weight 3 is for ending"):
        hmm.save(tmp_path / "hmm")
