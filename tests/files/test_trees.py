import copy
import gc
import pickle
import random
import sys
import types
from types import SimpleNamespace

import nltk
import pytest

import kupiec
from kupiec import KupiecError, Tree, read_trees
from kupiec.core.tree import as_tree, deferred_tree, spans_of

pytestmark = pytest.mark.filterwarnings("error")

TREEBANK = """
( (S
    (NP-SBJ-1 (DT The) (NN dog))
    (VP (VBD was)
      (VP (VBN seen) (NP (-NONE- *-1))
        (PP-LOC=2 (IN in) (NP (-LRB- -LRB-) (CD 1\\/2) ))
        (SBAR (-NONE- 0) (S (-NONE- *T*-2)))))
    (. .)) )
(X (A a))(X (B b))
"""


def chain(depth, leaf):
    tree = Tree("S", [leaf])
    for _ in range(depth - 1):
        tree = Tree("S", [tree])
    return tree


def test_parts_and_printing():
    tree = Tree("S", [Tree("A", []), "b", Tree("C", ["c", "d"])])
    assert (tree.label, len(tree.children), tree.leaves()) == ("S", 3, ["b", "c", "d"])
    assert str(tree) == "(S (A) b (C c d))"
    assert spans_of(tree) == [("A", 0, 0), ("C", 1, 3), ("S", 0, 3)]
    assert tree != Tree("S", ["A", "b", Tree("C", ["c", "d"])])
    with pytest.raises(AttributeError):
        tree.label = "T"


@pytest.mark.parametrize("arguments", [(1, []), ("S", "ab"), ("S", [1]), ("S", None)])
def test_bad_parts(arguments):
    with pytest.raises(KupiecError):
        Tree(*arguments)


def test_five_thousand_levels(write):
    tree = chain(5000, "a")
    assert str(tree) == "(S " * 5000 + "a" + ")" * 5000
    assert tree == chain(5000, "a") != chain(5000, "b")
    assert hash(tree) == hash(chain(5000, "a"))
    assert len(repr(tree)) < 220
    assert read_trees(write(str(tree))) == [tree]
    assert as_tree(tree.to_nltk()) == copy.deepcopy(tree) == tree


def test_300_000_levels_print_compare_hash_pickle_and_are_freed(request):
    gc.disable()  # It would take most of the time, and counting references should be enough.
    request.addfinalizer(gc.enable)
    leaf = "".join(["le", "af"])
    references = sys.getrefcount(leaf)
    tree = chain(300_000, leaf)
    same = pickle.loads(pickle.dumps(tree))
    assert len(str(same)) == 1_200_004
    assert same in {tree}
    del tree
    assert sys.getrefcount(leaf) == references


def test_a_deferred_tree_is_built_once_and_only_when_needed():
    calls = []
    builder = SimpleNamespace(
        root=lambda key: calls.append(key) or Tree("S", [key]), text=lambda key: f"(S {key})"
    )
    tree = deferred_tree(builder, "a")
    assert str(tree) == "(S a)" and calls == []
    assert pickle.loads(pickle.dumps(tree)) == tree == Tree("S", ["a"])
    assert calls == ["a"]


def test_parentheses_as_leaves_read_back(write):
    tree = Tree("S", ["(", Tree("-RRB-", [")"]), ":)", "-LRB-"])
    assert str(tree) == r"(S \( (-RRB- \)) :\) -LRB-)"
    assert read_trees(write(str(tree))) == [tree]


def test_any_printed_tree_reads_back(write):
    rng = random.Random(0)
    pieces = [*"()\\ \t\n\r\0\ufeff\u2009\ud800xa{}-", "x{20}", "-LRB-", "*x*"]

    def symbol():
        return "".join(rng.choices(pieces, k=rng.randrange(4)))

    def grow(depth):
        children = [grow(depth - 1) if depth and rng.random() < 0.5 else symbol() for _ in range(3)]
        return Tree(symbol(), children[: rng.randrange(4)])

    trees = [grow(3) for _ in range(2000)]
    assert read_trees(write("\n".join(map(str, trees))), raw=True) == trees


def test_function_tags_indexes_and_empty_elements_are_removed(write):
    first, second, third = read_trees(write(TREEBANK))
    assert str(first) == (
        "(ROOT (S (NP (DT The) (NN dog)) (VP (VBD was) (VP (VBN seen) "
        "(PP (IN in) (NP (-LRB- -LRB-) (CD 1\\/2))))) (. .)))"
    )
    assert (str(second), str(third)) == ("(X (A a))", "(X (B b))")


def test_tags_as_leaves(write):
    assert str(read_trees(write(TREEBANK), tags=True)[0]) == (
        "(ROOT (S (NP DT NN) (VP VBD (VP VBN (PP IN (NP -LRB- CD)))) .))"
    )
    assert read_trees(write("(NN dog)"), tags=True)[0].leaves() == ["NN"]


def test_raw_trees_are_what_nltk_reads(write):
    text = TREEBANK.rpartition("(X (A")[0]
    assert read_trees(write(text), raw=True)[0].to_nltk() == nltk.Tree.fromstring(text)


def test_labels_of_other_shapes_and_empty_rules_stay(write):
    text = "(VP|<A-B> (noun-phrase (PRP$ its)) (-RRB- x) (A))"
    assert str(read_trees(write(text))[0]) == text


def test_unlabelled_outer_brackets(write):
    one, two = read_trees(write("( (S (N x)) )\n( (A x) (B y) )"))
    assert (str(one), str(two)) == ("(ROOT (S (N x)))", "(ROOT (A x) (B y))")


def test_several_files_and_a_notice(write):
    paths = [write("*x* Copyright (C) *x*\n(A a)", "1"), write("(B b)", "2")]
    assert [tree.label for tree in read_trees(paths)] == ["A", "B"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(A a)\n(S (B b)\n(C c)", r"line 2: a '\(' opened here is never closed"),
        ("(A a)\n\n(B b))", r"line 3: a '\)' closes no bracket"),
        ("(A a)) ((B b)", r"line 1: a '\)' closes no bracket"),
        ("(A a)\nthe dog", "line 2: 'the' is outside all brackets"),
    ],
)
def test_malformed_trees(text, message, write):
    with pytest.raises(KupiecError, match=message):
        read_trees(write(text))


def test_the_picture_comes_from_the_draw_package(monkeypatch):
    draw = types.SimpleNamespace(tree_svg=lambda tree: f"<svg>{tree.label}</svg>")
    monkeypatch.setitem(sys.modules, "kupiec.draw", draw)
    assert Tree("S", ["a"])._repr_svg_() == "<svg>S</svg>"
    monkeypatch.setitem(sys.modules, "kupiec.draw", None)
    assert Tree("S", ["a"])._repr_svg_() is None


@pytest.mark.parametrize("leaves", ["tags", "words"])
def test_craft_trees_have_the_published_leaves(data, leaves):
    trees = read_trees(data / "craft" / "dev.mrg", tags=leaves == "tags")
    lines = (data / "craft" / f"dev.{leaves}").read_text(encoding="utf-8").split("\n")
    assert [" ".join(tree.leaves()) for tree in trees] == lines[:-1]


def test_a_parse_is_written_alike_before_and_after_it_is_built():
    grammar = kupiec.Grammar.from_string("S -> A '(' S | '(b' A\nA -> | ')' A")
    tokens = [")", "(", "(", "(b"]
    for tree in [grammar.parse(tokens).tree, *grammar.sample(20, seed=0, trees=True)]:
        unbuilt = str(tree)
        assert str(Tree(tree.label, tree.children)) == unbuilt
    assert str(grammar.parse(["(b"]).tree).endswith(" (A))")


def test_a_parse_with_an_empty_label_is_written_as_its_tree_is():
    tree = Tree("S", [Tree("", [Tree("A", ["a"])])])
    assert str(kupiec.Grammar.from_trees([tree]).parse(["a"]).tree) == str(tree) == "(S ( (A a)))"
