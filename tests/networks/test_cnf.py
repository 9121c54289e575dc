import itertools
import math
import warnings
from collections import Counter

import pytest
from numpy.testing import assert_allclose

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, Terminal
from tests.networks import by_hand

CORPUS = [words for n in range(5) for words in itertools.product("ab", repeat=n)]


def assert_normal_form(grammar):
    used = {s for rule in grammar.rules for s in rule.rhs if not isinstance(s, Terminal)}
    for lhs, rhs, _ in grammar.rules:
        shape = [isinstance(symbol, Terminal) for symbol in rhs]
        assert shape in ([True], [False, False]) or (not rhs and lhs == grammar.start not in used)


@pytest.mark.parametrize("seed", range(30))
def test_every_sentence_keeps_its_probability(seed):
    grammar = Grammar.from_string(by_hand.random_grammar_text(seed))
    normal = grammar.to_cnf()
    assert_normal_form(normal)
    assert_allclose(normal.log_probs(CORPUS), grammar.log_probs(CORPUS), 1e-10)
    totals = Counter()
    for rule in normal.rules:
        totals[rule.lhs] += rule.prob
    assert_allclose(list(totals.values()), 1, 1e-10)
    assert normal.to_cnf() is normal


@pytest.mark.parametrize(
    ("text", "sentence", "prob"),
    [
        ("S -> A [0.5] | 'x' [0.5]\nA -> S [0.4] | 'y' [0.6]", "x", 0.625),
        ("S -> A 'b'\nA -> 'a' [0.3] | [0.7]", "b", 0.7),
        ("L -> '[' L ']' [0.2] | 'x' [0.8]", "[ x ]", 0.16),
        ("S -> 'a' S [0.25] | [0.75]", "", 0.75),
        ("S -> A\nA ->", "", 1),
        ("S -> E 'a'\nE -> E E [0.5] | [0.5]", "a", 1),
        ("S -> S [0.999999] | 'a' [0.000001]", "a", 1),
        ("S -> A B C [0.5] | A-B [0.5]\nA -> 'a'\nB -> 'b'\nC -> 'c'\nA-B -> 'x'", "x c", 0),
        ("S -> 'a' 'b' [0.5] | Missing [0.5]", "a b", 0.5),
        ("S -> " + "'a' " * 300, "a " * 300, 1),
    ],
    ids=range(10),
)
def test_closed_forms(text, sentence, prob):
    with warnings.catch_warnings(action="ignore", category=KupiecWarning):
        normal = Grammar.from_string(text).to_cnf()
    assert_normal_form(normal)
    assert math.exp(normal.log_prob(sentence)) == pytest.approx(prob)


def test_parse_counts_survive_without_normalising():
    grammar = Grammar.from_string("S -> A A A\nA -> 'a' | B |\nB -> 'a'", normalize=False)
    assert math.exp(grammar.to_cnf().log_prob("a a")) == pytest.approx(12)


def test_nltk_agrees_that_it_is_the_normal_form(tmp_path):
    normal = Grammar.from_string("S -> '(' S ',' S ')' [0.25] | A\nA -> 'x'").to_cnf()
    assert normal.to_nltk().is_chomsky_normal_form()
    normal.save(tmp_path / "normal", "nltk")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> A | 'a'\nA -> S", "unary cycles through '[SA]'"),
        ("S -> S [2] | 'a'", "unary cycles through 'S'"),
        ("S -> 'a' E\nE -> E E |", "empty derivations of 'E'"),
        ("S -> 'a' S", "derives no sentence"),
    ],
)
@pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")
def test_infinite_sums_are_refused(text, message):
    with pytest.raises(KupiecError, match=message):
        Grammar.from_string(text, normalize=False).to_cnf()


def test_pseudo_counts_are_not_dropped_in_silence(tmp_path):
    (tmp_path / "g.lt").write_text("1.0 0.5 S --> a b c\n")
    with pytest.warns(kupiec.KupiecWarning, match="pseudo-counts"):
        kupiec.load(tmp_path / "g.lt").to_cnf()
