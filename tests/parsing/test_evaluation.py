import random
import unicodedata
from functools import reduce
from statistics import fmean

import nltk
import pytest

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, NetworkGrammar, Tree
from kupiec.core.tree import spans_of
from kupiec.evaluation import bracket_scores, evaluate


def tree(text):
    return nltk.Tree.fromstring(text)


def counts(gold, test, **options):
    """Labelled matches, unlabelled matches, gold brackets, test brackets, crossing brackets."""
    scores = bracket_scores([tree(gold)], [tree(test)], **options)
    return scores.labelled.matched, *scores.unlabelled, scores.crossing


def random_tree(rng, nodes):
    """No span has a label twice: PYEVALB, unlike EVALB, would match only one of them."""
    nodes = list(nodes)
    while len(nodes) > 1:
        start = rng.randrange(len(nodes) - 1)
        end = start + rng.randint(2, 3)
        nodes[start:end] = [Tree(rng.choice("AB"), nodes[start:end])]
        if rng.random() < 0.3:
            nodes[start] = Tree("U", [nodes[start]])
    return nodes[0]


def pyevalb_counts(gold, test, relabel=str):
    scorer = pytest.importorskip("PYEVALB.scorer")
    results = scorer.Scorer().score_corpus(map(relabel, gold), map(relabel, test))
    fields = ("matched_brackets", "gold_brackets", "test_brackets", "cross_brackets")
    return tuple(sum(getattr(result, field) for result in results) for field in fields)


@pytest.mark.parametrize("seed", range(5))
def test_random_trees_score_as_in_pyevalb(seed):
    rng = random.Random(seed)
    sentences = [[Tree("T", [f"w{i}"]) for i in range(rng.randint(2, 12))] for _ in range(40)]
    gold, test = ([random_tree(rng, words) for words in sentences] for _ in range(2))
    scores = bracket_scores(gold, test)
    assert (*scores.labelled, scores.crossing) == pyevalb_counts(gold, test)

    def without_labels(one):
        """Each node is named for its height in its unary chain, so that none is repeated."""
        copy = one.to_nltk()
        for node in list(copy.subtrees(lambda node: node.label() != "T")):
            node.set_label("Upper" if len(node) == 1 else "Lower")
        return str(copy)

    assert scores.unlabelled == pyevalb_counts(gold, test, without_labels)[:3]


def test_sentence_f1_is_a_mean_and_the_baselines_are_the_scores_of_chains():
    rng = random.Random(0)
    sentences = [[Tree("T", [f"w{i}"]) for i in range(rng.randint(3, 12))] for _ in range(40)]
    gold, test = ([random_tree(rng, words) for words in sentences] for _ in range(2))
    lefts = [reduce(lambda done, word: Tree("X", [done, word]), one) for one in sentences]
    rights = [reduce(lambda done, word: Tree("X", [word, done]), one[::-1]) for one in sentences]
    scores = bracket_scores(gold, test, trivial=False)

    def mean_f1(trees):
        each = [bracket_scores([a], [b], trivial=False) for a, b in zip(gold, trees, strict=True)]
        return fmean(one.unlabelled.f1 if any(one.unlabelled) else 1 for one in each)

    assert scores.sentence_f1 == pytest.approx(mean_f1(test))
    for side, chains in (("left", lefts), ("right", rights)):
        assert getattr(scores, f"{side}_branching_sentence_f1") == pytest.approx(mean_f1(chains))
        whole = bracket_scores(gold, chains, trivial=False).unlabelled.f1
        assert getattr(scores, f"{side}_branching_f1") == pytest.approx(whole)
    assert bracket_scores(gold, test).sentence_f1 is None


def test_sentence_f1_leaves_out_one_word_and_gives_two_words_full_marks():
    gold = [*map(tree, ["(S (T a) (. .))", "(S (T a) (T b))", "(S (T a) (T b) (T c))"])]
    test = [*gold[:2], tree("(S (T a) (X (T b) (T c)))")]
    assert bracket_scores(gold, test, trivial=False).sentence_f1 == 0.5
    assert bracket_scores(gold[:1], test[:1], trivial=False).sentence_f1 == 0


def test_treebank_parses_score_as_in_pyevalb(data):
    def tagged(node):
        """PYEVALB takes no root bracket off, and wants a tag over each leaf."""
        if isinstance(node, str):
            return Tree("T", [node])
        return Tree("ADVP" if node.label == "PRT" else node.label, map(tagged, node.children))

    trees = kupiec.read_trees(data / "craft" / "dev.mrg", tags=True)
    grammar = Grammar.from_trees(trees)
    gold = [one for one in trees[:500] if len(one.leaves()) < 16 and len(one.children) == 1]
    gold = [one for one in gold if len(set(spans_of(one))) == len(spans_of(one))]
    test = [grammar.parse(one.leaves()).tree for one in gold]
    scores = evaluate(grammar, gold, tags=True, punctuation=True).brackets
    theirs = pyevalb_counts(gold, test, lambda one: str(tagged(one.children[0])))
    assert (*scores.labelled, scores.crossing) == theirs
    assert scores.crossing and scores.sentences > 50


# EVALB with COLLINS.prm, labelled and unlabelled, prints the same counts for each of these.
CONVENTIONS = {
    "the root and the tags are no brackets": (
        "(TOP (S (NP (D a) (N b)) (V c)))",
        "(TOP (S (X a) (VP (X b) (X c))))",
        (1, 1, 2, 2, 1),
    ),
    "punctuation is deleted": (
        "(S (NP (N a) (, ,)) (VP (V b) (N c)) (. .))",
        "(S (NP (N a)) (VP (, ,) (V b) (N c) (. .)))",
        (3, 3, 3, 3, 0),
    ),
    "a bracket over punctuation alone goes with it": (
        "(S (X (: -) ('' '') (`` ``)) (N a) (V b))",
        "(S (: -) ('' '') (`` ``) (N a) (V b))",
        (1, 1, 1, 1, 0),
    ),
    "parentheses are words": (
        "(S (NP (-LRB- -LRB-) (N a)) (V b))",
        "(S (-LRB- -LRB-) (NP (N a)) (V b))",
        (1, 1, 2, 2, 0),
    ),
    "function tags and empty elements are removed": (
        "(S (NP-SBJ-1 (N a)) (VP=2 (V b) (NP (-NONE- *-1))))",
        "(S (NP (N a)) (VP (V b)))",
        (3, 3, 3, 3, 0),
    ),
    "PRT is ADVP": ("(VP (V a) (PRT (R b)))", "(VP (V a) (ADVP (R b)))", (2, 2, 2, 2, 0)),
    "a repeated bracket matches as often as both have it": (
        "(NP (NP (NP (N a) (N b))))",
        "(S (NP (NP (N a) (N b))))",
        (2, 3, 3, 3, 0),
    ),
    "a bracket that crosses two counts once, and a repeated one twice": (
        "(S (A (N a) (N b)) (A (N c) (N d)))",
        "(S (N a) (B (B (N b) (N c))) (N d))",
        (1, 1, 3, 3, 2),
    ),
}


@pytest.mark.parametrize("name", CONVENTIONS)
def test_the_conventions_of_evalb(name):
    gold, test, expected = CONVENTIONS[name]
    assert counts(gold, test) == expected


@pytest.mark.parametrize("root", ["", "ROOT", "TOP"])
def test_any_root_bracket_is_dropped(root):
    assert counts(f"({root} (S (N a) (V b)))", "(S (N a) (V b))") == (1, 1, 1, 1, 0)


def test_the_gold_tags_decide_what_is_punctuation():
    assert counts("(S (NP (N a) (POS ')) (V b))", "(S (NP (N a)) ('' ') (V b))") == (1, 1, 2, 2, 0)


def test_punctuation_can_be_kept():
    gold, test, _ = CONVENTIONS["punctuation is deleted"]
    assert counts(gold, test, punctuation=True) == (1, 1, 3, 3, 1)


def test_over_tags_a_node_with_one_leaf_is_a_bracket():
    gold, test = "(S (NP PRP) (VP VBD RB) .)", "(S (NP PRP) (VP VBD (ADVP RB) .))"
    assert counts(gold, test, tags=True) == (3, 3, 3, 4, 0)
    assert counts(gold, test) == (2, 2, 2, 2, 0)


def test_trivial_brackets_can_be_left_out():
    gold = "(S (NP (N a)) (S (VP (V b) (NP (D c) (N d)))) (. .))"
    test = "(X (X (N a) (S (X (V b) (D c)) (N d))) (. .))"
    assert counts(gold, test, trivial=False) == (1, 1, 2, 2, 1)


def test_shares_are_over_all_brackets_and_leave_out_the_unparsed():
    gold = [tree("(S (A a b) (B c d))"), tree("(S a b)"), tree("(S a b)"), tree("(S a b)")]
    test = [tree("(S (X (X a b) c) d)"), gold[1], None, Tree("")]
    scores = bracket_scores(gold, test)
    assert (scores.sentences, scores.unparsed, scores.complete) == (2, 2, 1)
    assert (scores.labelled, scores.unlabelled) == ((2, 4, 4), (3, 4, 4))
    assert (scores.labelled.f1, scores.unlabelled.f1, scores.non_crossing) == (0.5, 0.75, 0.75)
    assert bracket_scores(gold, test, max_length=2).labelled == (1, 1, 1)


def test_precision_and_recall_are_not_swapped():
    accuracy = bracket_scores([tree("(S (A a b) c)")], [tree("(S a b c)")]).labelled
    assert (accuracy.precision, accuracy.recall, accuracy.f1) == (1, 0.5, pytest.approx(2 / 3))


def test_no_brackets_at_all_give_zeros():
    scores = bracket_scores([tree("(N a)")], [tree("(N a)")])
    assert (scores.labelled.precision, scores.labelled.f1, scores.non_crossing) == (0, 0, 0)


def test_accents_match_however_they_are_stored():
    gold = "(S (N café) (V b))"
    assert counts(gold, unicodedata.normalize("NFD", gold)) == (1, 1, 1, 1, 0)


def test_deep_trees():
    left = right = Tree("X", ["a", "a"])
    for _ in range(1500):
        left, right = Tree("X", [left, "a"]), Tree("X", ["a", right])
    scores = bracket_scores([left], [right])
    assert (scores.labelled, scores.crossing) == ((1, 1501, 1501), 1500)


@pytest.mark.parametrize(
    ("gold", "test", "message"),
    [
        ([tree("(S a b)")], [tree("(S a c)")], "sentence 1: word 2 is 'b' in the gold .* 'c' in"),
        ([tree("(S a b)")], [tree("(S a)")], "word 2 is 'b' in the gold tree and missing"),
        ([tree("(S (N a) (V b))")], [tree("(S N V)")], "need the tags option"),
        ([tree("(S a)")] * 2, [tree("(S a)")], "sentence 2: the parses have ended, after 1"),
        ([tree("(S a)")], [tree("(S a)"), None], "more parses than the 1 gold trees"),
        ([tree("(S a)")], [None], "none of 1 sentences has a parse"),
        ([], [], "there are no trees"),
        ("gold.mrg", [], "gold must be a list of trees"),
        (tree("(S a)"), [], "gold must be a list of trees"),
        ([tree("(S a)")], ["(S a)"], "test, item 1: expected a tree, not str"),
    ],
)
def test_trees_that_cannot_be_compared(gold, test, message):
    with pytest.raises(KupiecError, match=message):
        bracket_scores(gold, test)


@pytest.mark.parametrize("convert", [lambda grammar: grammar, NetworkGrammar.from_grammar])
def test_a_model_is_not_shown_the_gold_brackets(convert):
    model = convert(
        Grammar.from_string("S -> L 'c' [0.6] | 'a' R [0.4]\nL -> 'a' 'b'\nR -> 'b' 'c'")
    )
    gold = iter([tree("(S a (R b c))"), tree("(S c c)"), tree("(S c c c c)")])
    with pytest.warns(KupiecWarning, match="leaves out 1 of 2"):
        perplexity, scores = evaluate(model, gold, max_length=3)
    assert perplexity == pytest.approx(1)
    assert (scores.labelled, scores.crossing, scores.unparsed) == ((1, 2, 2), 1, 1)


def test_bad_arguments():
    with pytest.raises(KupiecError, match="not a str"):
        evaluate("model.pcfg", [])
    with pytest.raises(KupiecError, match="max_length must be"):
        bracket_scores([], [], max_length=0)
