"""The decoder and the probabilities, against derivations that are listed one by one."""

import math
import pickle
from collections import defaultdict

import numpy as np
import pytest
from pytest import approx

from kupiec import KupiecError, KupiecWarning, Tree
from kupiec.core.tree import spans_of
from kupiec.engine.primitives import SUPPORTED
from kupiec.inference.resources import memory_budget
from kupiec.latent import LatentGrammar
from kupiec.text.sentences import Record
from tests.latent.support import derivations, parser, rule_scores, spliced, treebank, trees_of

SENTENCES = ["fish fish", "fish fish fish fish", "he sees fish with him", "she with fish fish her"]


def parts_of(product):
    return [LatentGrammar(product._skeleton, [one]) for one in product._stored]


@pytest.mark.parametrize("isa", SUPPORTED)
@pytest.mark.parametrize("grammars", [1, 2])
def test_the_tree_has_the_best_product_of_rule_posteriors(isa, grammars, monkeypatch):
    monkeypatch.setenv("KUPIEC_ISA", isa)
    model = pickle.loads(pickle.dumps(parser(1, grammars)))
    for sentence in SENTENCES:
        scores, probs = defaultdict(float), defaultdict(float)
        for part in parts_of(model):
            trees = derivations(part.to_grammar(), sentence.split())
            for tree, score in rule_scores(trees).items():
                scores[tree] += score
                probs[tree] += trees[tree] / grammars
        best = max(scores, key=scores.get)
        found = model.parse(sentence, prune=0)
        assert found.tree == spliced(best)[0]
        assert found.log_prob == approx(math.log(probs[best]))
        assert model.log_prob(sentence) == approx(math.log(sum(probs.values())))
        assert model.to_grammar().log_prob(sentence) == approx(model.log_prob(sentence))
        for tree, prob in probs.items():
            assert model.tree_log_prob(spliced(tree)[0]) == approx(math.log(prob))
    assert len(scores) > 1


@pytest.mark.parametrize("model", [(0, 1), (2, 1), (1, 2)])
def test_the_refined_rules_are_a_proper_grammar(model):
    grammar, totals = parser(*model).to_grammar(), defaultdict(float)
    for rule in grammar.rules:
        totals[rule.lhs] += rule.prob
    assert list(totals.values()) == approx([1] * len(totals))
    assert grammar.check().termination_probability == approx(1)
    assert all(parser(*model).log_prob(one) > -math.inf for one in grammar.sample(5, 0, 8))
    assert np.isfinite(grammar.prefix_log_probs("she sees newts")).all()


def test_pruning_always_leaves_a_tree_and_seldom_another():
    sentences = [tree.leaves() for tree in treebank(60, seed=2)]
    exact = [parses[0] for parses in parser(2).parse_all(sentences, prune=0)]
    assert [parses[0] for parses in parser(2).parse_all(sentences)] == exact
    assert [parses[0] for parses in parser(2).parse_all(sentences * 9, threads=3)] == exact * 9
    greedy = [parses[0] for parses in parser(2).parse_all(sentences, prune=1)]
    assert greedy != exact and all(parse.log_prob > -math.inf for parse in greedy)


@pytest.mark.parametrize(
    "text",
    [
        "(S (A a) (B b) (C c) (D d) (E e))",
        "(S (A (B (A (B (C c))))) (B (A (D d))))",
        "(S a (B b) c)\n(S (B b) c)",
        "(S (S (A a) (B b)) (C c))",
        "(S (A a) (B b))\n(Q (C c))\n(D d)",
        "(A (A a) (B (A (A a) (C c))))",
        "(A a)",
        "(S (A@ a_0) (@S (S_0 b) (C <unk>)) (D \\())",
    ],
)
def test_trees_come_back_in_the_treebanks_own_labels(text):
    trees = trees_of(text)
    model = LatentGrammar.fit(trees * 20, 1)
    for tree in trees:
        found = model.parse(tree.leaves(), prune=0)
        assert found.tree.leaves() == tree.leaves()
        assert found.log_prob == approx(model.tree_log_prob(found.tree))
        assert -math.inf < model.tree_log_prob(tree) <= model.log_prob(tree.leaves()) + 1e-9
        assert found.tree == tree or "(A (B (A" in text
    assert model.to_grammar().check().termination_probability == approx(1)


def test_trees_that_the_grammar_lacks():
    for text in ("(Q (N she))", "(VP (V sees))", "(S (VP (V sees)))", "(S (NP (E)) (VP (V sees)))"):
        assert parser().tree_log_prob(trees_of(text)[0]) == -math.inf
    double, single = trees_of("(S (NP (NP (N he))) (VP (V sees)))\n(S (NP (N he)) (VP (V sees)))")
    assert parser().tree_log_prob(double) == parser().tree_log_prob(single)


def test_new_words_go_by_shape_and_ending_in_any_script():
    stems = ["бег", "нос", "вод", "ход", "лет", "вар", "кос", "дар"]
    kinds = {"V": "{}ить", "N": "{}ость", "NUM": "{}-12", "NAME": "Ж{}"}
    trees = [
        Tree("S", [Tree(tag, [form.format(stem)])]) for stem in stems for tag, form in kinds.items()
    ]
    model = LatentGrammar.fit(trees, 0)
    for tag, form in kinds.items():
        assert model.parse([form.format("мир")]).tree.children[0].label == tag
    assert model.log_prob(["Бегить"]) == model.log_prob(["бегить"])
    assert model.parse(["\0 \N{SNOWMAN}"]).log_prob > -math.inf


def test_every_sentence_gets_a_tree():
    assert parser().parse("") is None
    tree, log_prob = parser().parse("with")
    assert (str(tree), log_prob) == ("(S (P with))", -math.inf)
    sentence = ["she", "sees", "him"] * 30
    with memory_budget(20_000), pytest.warns(KupiecWarning, match="90 tokens need too much memory"):
        assert parser().parse(sentence).tree.leaves() == sentence


def test_weights_far_outside_the_range_of_doubles():
    # Each "b" is a thousand times less likely here than where it is usual.
    usual, rare = Tree("S", [Tree("B", ["b"]), Tree("C", ["c"])]), Tree("B", ["b"])
    chain = Tree("S", [Tree("X", [rare, Tree("X", [rare, rare])])])
    short = Tree("S", [Tree("X", [Tree("C", ["c"]), Tree("C", ["c"])])])
    model = LatentGrammar.fit({usual: 1000, chain: 1, short: 1000}, 1)
    tree, log_prob = model.parse(["b"] * 200)
    assert log_prob < -800 and len(spans_of(tree)) == 400
    assert log_prob == approx(model.tree_log_prob(tree))
    assert log_prob == approx(model.log_prob(["b"] * 200), abs=1)


def test_brackets_are_respected():
    words = ["he", "sees", "fish", "with", "him", "with", "her"]
    for bracket in ((2, 5), (1, 3), (4, 7), (0, 3)):
        ((parse,),) = parser().parse_all([Record(words, brackets=(bracket,))])
        first, last = bracket
        assert parse.log_prob > -math.inf or bracket == (0, 3)
        for _, start, end in spans_of(parse.tree):
            assert not (start < first < end < last or first < start < last < end)


def test_bad_arguments():
    for call in (
        lambda: parser().parse_all(["he sees"], 2),
        lambda: parser().parse("he sees", prune=-1),
        lambda: parser().parse(["he", None]),
        lambda: parser().log_prob(["he", {"sees": 1}]),
        lambda: parser().save("out.lt", "io"),
        lambda: LatentGrammar("file", []),
    ):
        with pytest.raises(KupiecError):
            call()
