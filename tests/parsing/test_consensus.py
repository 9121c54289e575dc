"""The tree with the most expected correct brackets, against a search of all bracketings."""

import math
import pickle

import numpy as np
import pytest

from kupiec import Grammar, KupiecError, NetworkGrammar, Tree
from kupiec.core.tree import spans_of
from tests.reference import as_grammar, random_rules

# Random grammars have repeated and unreachable rules.
pytestmark = pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")

# The best derivation branches left, but two lesser ones agree on branching right.
OUTVOTED = """
S -> L 'c' [0.4] | 'a' R [0.3] | A R [0.3]
L -> 'a' 'b'
R -> 'b' 'c'
A -> 'a'
"""


def bracketings(start, end):
    if end - start == 1:
        yield [(start, end)]
    for middle in range(start + 1, end):
        for left in bracketings(start, middle):
            for right in bracketings(middle, end):
                yield [(start, end), *left, *right]


def test_it_can_differ_from_the_best_derivation():
    grammar = Grammar.from_string(OUTVOTED)
    assert str(grammar.parse("a b c").tree) == "(S (L a b) c)"
    assert str(grammar.consensus_parse("a b c")) == "(S (A a) (R b c))"
    assert str(grammar.consensus_parse("a b c", threshold=0.5)) == "(S a (R b c))"
    assert str(grammar.consensus_parse("a b c", threshold=0.6)) == "(S a b c)"
    assert str(grammar.consensus_parse("a b c", threshold=1)) == "(S a b c)"


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_no_binary_tree_expects_more(seed, labelled):
    grammar = Grammar.random("a b c", nonterminals=3, seed=seed)
    sentence = np.random.default_rng(seed).choice(list("abc"), 6).tolist()
    posteriors = grammar.span_posteriors(sentence)

    def worth(start, end):
        labels = [posteriors.get((name, start, end), 0) for name in grammar.nonterminals]
        return max(labels) if labelled else sum(labels)

    spans = spans_of(grammar.consensus_parse(sentence, labelled=labelled))
    assert len(spans) == 11
    for name, start, end in spans:
        assert name == max(grammar.nonterminals, key=lambda n: posteriors.get((n, start, end), 0))
    best = max(sum(worth(*span) for span in tree) for tree in bracketings(0, 6))
    assert sum(worth(start, end) for _, start, end in spans) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("threshold", [0, 0.2, 0.5, 0.7])
@pytest.mark.parametrize("seed", range(12))
def test_any_rule_shape_and_threshold(seed, threshold):
    rng = np.random.default_rng(seed)
    rules = random_rules(rng, 3, longest=3, empty=seed % 2)
    # Every label can then cover a phrase, so that none is a tag, and every sentence parses.
    rules += [(f"N{i}", rhs, 0.02) for i in range(3) for rhs in [("N0", f"N{i}"), ("a",), ("b",)]]
    grammar = as_grammar([(lhs, rhs, 0.9 * weight) for lhs, rhs, weight in rules])
    sentence = rng.choice(list("ab"), 5).tolist()
    posteriors = grammar.span_posteriors(sentence)

    def worth(start, end):
        first, *rest = sorted(posteriors.get((f"N{i}", start, end), 0) for i in range(3))[::-1]
        return sum(max(p - threshold, 0) for p in [first, *(p for p in rest if p > 0.5)])

    best = max(sum(worth(*span) for span in tree) for tree in bracketings(0, 5))
    for model in (grammar, NetworkGrammar.from_grammar(grammar)):
        tree = model.consensus_parse(sentence, threshold=threshold)
        assert (tree.label, tree.leaves()) == ("N0", sentence)
        gains = [posteriors[span] - threshold for span in spans_of(tree)]
        assert min(gains) > 0
        assert sum(gains) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("networks", [False, True])
def test_labels_of_one_span_are_stacked_as_the_rules_stack_them(networks):
    grammar = Grammar.from_string("""
        %start Top
        V -> 'go'
        S -> Gap VP [0.9] | 'if' S [0.1]
        Top -> S 'now'
        VP -> V [0.99] | S [0.01]
        Gap ->
    """)
    model = NetworkGrammar.from_grammar(grammar) if networks else grammar
    assert str(model.consensus_parse("go now")) == "(Top (S (VP (V go))) now)"


def test_a_word_keeps_its_tag_however_doubtful():
    grammar = Grammar.from_string(
        "S -> P '.'\nP -> N [0.4] | V [0.3] | J [0.3]\nN -> 'w'\nV -> 'w'\nJ -> 'w'"
    )
    for threshold in (0, 0.9):
        assert str(grammar.consensus_parse("w .", threshold=threshold)) == "(S (P (N w)) .)"


def test_unlabelled_brackets_pool_their_labels():
    grammar = Grammar.from_string("""
        S -> L 'c' [0.4] | 'a' Q [0.25] | 'a' R [0.35]
        L -> 'a' 'b'
        Q -> 'b' 'c'
        R -> 'b' 'c'
    """)
    assert str(grammar.consensus_parse("a b c")) == "(S (L a b) c)"
    assert str(grammar.consensus_parse("a b c", labelled=False)) == "(S a (R b c))"


def test_the_leaves_are_the_words_and_not_their_classes():
    trees = [Tree("S", [Tree("N", ["ships"]), Tree("V", [verb])]) for verb in ("sail", "sink")]
    grammar = Grammar.from_trees(trees, unknown="<unk>")
    assert str(grammar.consensus_parse("ships drift")) == "(S (N ships) (V drift))"


def test_the_empty_sentence():
    assert Grammar.from_string("S -> 'a' S |").consensus_parse("") == Tree("S")


def test_a_tree_deeper_than_the_recursion_limit():
    grammar = Grammar.from_string("S -> 'a' S | 'a'")
    assert grammar.consensus_parse(["a"] * 1100) == grammar.parse(["a"] * 1100).tree


def test_a_model_still_pickles_after_decoding():
    grammar = Grammar.from_string(OUTVOTED)
    tree = grammar.consensus_parse("a b c")
    assert pickle.loads(pickle.dumps(grammar)).consensus_parse("a b c") == tree


@pytest.mark.parametrize("threshold", [-0.1, 1.5, math.nan, "0.5", None])
def test_a_bad_threshold(threshold):
    with pytest.raises(KupiecError, match="threshold must be"):
        Grammar.from_string(OUTVOTED).consensus_parse("a b c", threshold=threshold)
