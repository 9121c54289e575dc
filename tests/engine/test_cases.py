"""Small grammars with known answers, real ones with their peers' answers, and the planner."""

import itertools
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kupiec
from kupiec.compiler.fixpoint import log_total_weights
from kupiec.engine.blocks.layout import BlockLayout
from kupiec.engine.layouts import ChainLayout, SparseLayout
from kupiec.model import lower

G = "S -> S S [0.4] | 'a' [0.6]"


def grammar_of(text, normalize=True):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kupiec.KupiecWarning)
        return kupiec.Grammar.from_string(text.replace(" ; ", "\n"), normalize)


@pytest.mark.parametrize(
    ("text", "sentence", "log_prob"),
    [
        (G, "a a a", math.log(0.06912)),
        (G, "a " * 30, -7.356184),
        (G, "a q", -math.inf),
        (G, "", -math.inf),
        ("L -> '[' L ']' [0.2] | 'x' [0.8]", "[ x ]", math.log(0.16)),
        ("S -> A 'b' ; A -> 'a' [0.3] | [0.7]", "b", math.log(0.7)),
        ("S -> 'a' S [1e-10] | 'a' [0.9999999999]", "a " * 40, -898.008186),
        ("S -> 'a' 'b'", "b a", -math.inf),
        ("S -> S", "a", -math.inf),
        ("S ->", "", 0),
        ("S -> S 'a'", "a", -math.inf),
        ("S -> A | 'a' ; A -> B ; B -> A", "a", math.log(0.5)),
        ("S -> A | 'a' ; A -> A [1] | 'a' [0]", "a", math.log(0.5)),
        ("S -> A | 'a' ; A -> B | 'b' [0] ; B -> A", "a", math.log(0.5)),
        ("S -> " + "A " * 300 + " ; A -> 'a' |", "a a", math.log(math.comb(300, 2) * 0.5**300)),
        ("S -> S S [0.5] | [0.5]", "", 0),
    ],
    ids=lambda value: str(value)[:30],
)
def test_log_probs(text, sentence, log_prob):
    grammar = grammar_of(text)
    assert grammar.log_prob(sentence) == pytest.approx(log_prob, abs=1e-6)
    assert (grammar.parse(sentence) is None) == (log_prob == -math.inf)


def test_a_unary_cycle_in_any_rule_order():
    rules = ["S -> A [0.5]", "S -> 'x' [0.5]", "A -> S [0.4]", "A -> 'y' [0.6]"]
    for order in itertools.permutations(rules):
        grammar = grammar_of("\n".join(["%start S", *order]))
        assert math.exp(grammar.log_prob("x")) == pytest.approx(0.625, rel=1e-14)
        assert grammar.expected_counts(["x"])[order.index(rules[2])] == pytest.approx(0.25)
        assert_allclose([math.exp(p.log_prob) for p in grammar.kbest("x", 3)], [0.5, 0.1, 0.02])


def test_a_cycle_member_whose_rules_all_stay_inside():
    grammar = grammar_of("S -> A [0.3] | 'a' [0.5] | S S [0.2] ; A -> B ; B -> S")
    assert math.exp(grammar.log_prob("a")) == pytest.approx(0.5 / 0.7, rel=1e-14)
    assert grammar.span_posteriors("a a")["B", 0, 2] == pytest.approx(0.3, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("S -> S S [0.6] | 'a' [0.4]", 2 / 3),
        ("S -> S S [0.5] | 'a' [0.5]", 1),
        ("S -> A A [0.5] | 'a' [0.5] ; A -> S [1]", 1),
        ("S -> S S [0.1] | 'a' [2]", (1 - math.sqrt(0.2)) / 0.2),
        ("S -> S S [0.3] | 'a' [1]", math.inf),
        ("S -> 'a' S [1] | 'a' [1]", math.inf),
        ("S -> 'a' S [0.999999] | 'a' [1]", 1e6),
        ("S -> A [0] | 'a' [0.5] ; A -> A A | 'a'", 0.5),
        ("S -> S S [1] | 'a' [0]", 0),
    ],
)
def test_total_weights_have_their_closed_forms(text, total):
    grammar = grammar_of(text, normalize=False)
    with np.errstate(divide="ignore"):
        totals = log_total_weights(grammar._table, np.log(grammar.probs))
    assert math.exp(totals[0]) == pytest.approx(total, rel=1e-9)


def test_an_infinite_weight_of_the_empty_string_is_named():
    with pytest.raises(kupiec.KupiecError, match="empty string has infinite weight, through E"):
        grammar_of("S -> E 'a' ; E -> E E |", normalize=False).log_prob("a")


def test_the_planner_follows_the_shape():
    def layout(grammar):
        return type(lower(grammar).compiled.router.any_route.plan.layout)

    rng = np.random.default_rng(0)
    sides = [" ".join(f"N{s}" for s in rng.integers(0, 400, 4)) for _ in range(2000)]
    sparse = [f"N{index % 400} -> {side} | 'a'" for index, side in enumerate(sides)]
    assert layout(grammar_of("\n".join(sparse))) is SparseLayout
    full = kupiec.Grammar.random("a b", 14)
    assert layout(full) is BlockLayout
    pruned = [line for line in str(full).splitlines() if "'" in line or rng.random() < 0.1]
    assert layout(grammar_of("\n".join(pruned))) is BlockLayout
    assert layout(grammar_of("S -> L S | L ; L -> 'a' S 'b' | 'a' | 'b'")) is BlockLayout
    assert layout(grammar_of("S -> 'a' S | 'b'")) is ChainLayout


def test_dense14_against_torch_struct(data):
    grammar = kupiec.load(data / "craft/dense14.lt")
    corpus = kupiec.read_corpus(data / "craft/short.tags")
    assert grammar.log_probs(corpus).sum() == pytest.approx(-491133.538909, abs=1e-6)
    binary = [len(rule.rhs) == 2 for rule in grammar.rules]
    assert grammar.expected_counts(corpus)[binary].sum() == pytest.approx(107_750, rel=1e-12)


def test_the_treebank_grammar_against_io(data):
    grammar = kupiec.load(data / "craft/treebank.lt")
    corpus = kupiec.read_corpus(data / "craft/treebank.yld")
    assert grammar.log_probs(corpus).sum() == pytest.approx(-17294.660799, abs=1e-6)


def test_commandtalk_against_its_authors_parse_counts(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kupiec.KupiecWarning)
        grammar = kupiec.load(data / "commandtalk/commandtalk.cfg", normalize=False)
    text = (data / "commandtalk/commandtalk_sentences.txt").read_text("latin-1")
    lines = [line.split(":", 1) for line in text.splitlines() if line[:1].isdigit()]
    parses, sentences = [int(count) for count, _ in lines], [words for _, words in lines]
    assert len(lines) == 162
    assert_allclose(np.exp(grammar.log_probs(sentences)), parses, rtol=1e-12)
    assert [len(found) for found in grammar.parse_all(sentences, 1000)] == parses
