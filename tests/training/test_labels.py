"""`tree_log_prob` and `train(labels=True)`, against derivations that are listed one by one."""

import math
import pickle
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, NetworkGrammar, Tree
from kupiec.cli import main
from kupiec.hmm import ArcHMM
from kupiec.model import lower, restore
from kupiec.text import penn

CHOICE = "S -> A [0.25] | B [0.75]\nA -> 'x' 'y'\nB -> 'x' 'y'"
MODELS = {
    "grammar": lambda: Grammar.from_string("S -> S S [0.3] | A [0.7]\nA -> 'x' | 'y' A | 'x' 'y'"),
    "networks": lambda: NetworkGrammar.from_ebnf(
        's ::= a* a? "z"? "x"\na ::= "x" | "x" "y"? | "y" a'
    ),
    "hmm": lambda: ArcHMM(
        [("p", "x", "p", 0.2), ("p", "x", "q", 0.5), ("p", "y", "q", 0.3), ("q", "x", "p", 1)], "p"
    ),
}


def tree(text):
    (entry,) = penn.entries([text], "text")
    return penn.trees_in(entry, "text", tags=False, raw=True)[0]


def derivations_by_tree(model):
    found = defaultdict(list)
    for sentence in ("x", "x x", "x x x", "x z x", "x y x", "y x y x", "x x y x"):
        parses = model.kbest(sentence, 5000)
        assert len(parses) < 5000
        for parse in parses:
            found[parse.tree].append(parse.log_prob)
    assert len(found) > 5
    return found


def test_a_tree_has_the_probability_of_its_own_derivation():
    grammar = Grammar.from_string(CHOICE)
    assert math.exp(grammar.tree_log_prob(tree("(S (A x y))"))) == approx(0.25)
    for text in ("(Q (R x y))", "(S (R x y))", "(A x y)", "(S (A x))", "(S (A x q))", "(S A)"):
        assert grammar.tree_log_prob(tree(text)) == -math.inf
    trained = kupiec.train(grammar, [tree("(S (A x y))")], labels=True).model
    assert trained.probs == approx([1, 0, 1, 1])
    assert trained.log_prob("x y") == 0


@pytest.mark.parametrize("name", MODELS)
def test_scores_are_sums_over_the_derivations_that_print_alike(name):
    model = MODELS[name]()
    found = derivations_by_tree(model)
    assert name != "networks" or max(map(len, found.values())) > 1
    for one, log_probs in found.items():
        assert model.tree_log_prob(one) == approx(np.logaddexp.reduce(log_probs), abs=1e-10)
    assert pickle.loads(pickle.dumps(model)).tree_log_prob(one) == model.tree_log_prob(one)
    assert model.tree_log_prob(Tree(one.label, [Tree("?", ["x"])])) == -math.inf


@pytest.mark.parametrize("name", MODELS)
def test_an_update_follows_the_gradient(name):
    model = MODELS[name]()
    trees = list(derivations_by_tree(model))[::3]
    counts = []
    for unit in np.eye(len(model.probs)):
        moved = restore(model, lower(model).with_values(model.probs * np.exp(1e-7 * unit)))
        counts.append(sum(moved.tree_log_prob(t) - model.tree_log_prob(t) for t in trees) / 1e-7)
    groups = lower(model).parameters.groups
    totals = np.bincount(groups + 1, counts)[groups + 1] * (groups >= 0)
    expected = np.where(totals > 1e-3, counts / np.maximum(totals, 1e-3), model.probs)
    result = kupiec.train(model, trees, max_iter=1, labels=True)
    assert result.model.probs == approx(expected, abs=1e-5)
    assert result.history == approx([sum(map(model.tree_log_prob, trees))])


def test_viterbi_counts_the_best_derivation_of_each_tree():
    model = MODELS["networks"]()
    found = derivations_by_tree(model)
    result = kupiec.train(model, list(found), "viterbi", max_iter=1, labels=True)
    assert result.history == approx([sum(map(max, found.values()))])
    with pytest.raises(KupiecError, match="kbest does not go with labels"):
        kupiec.train(model, list(found), "kbest", k=2, labels=True)


def test_empty_nodes_and_cycles():
    grammar = Grammar.from_string("S -> S [0.5] | E 'a' [0.5]\nE -> [0.2] | 'e' [0.8]")
    for model in (grammar, NetworkGrammar.from_grammar(grammar)):
        assert math.exp(model.tree_log_prob(tree("(S (S (S (E) a)))"))) == approx(0.125 * 0.2)


@pytest.mark.parametrize("convert", [lambda grammar: grammar, NetworkGrammar.from_grammar])
def test_a_tree_with_one_impossible_node_gives_no_counts(convert):
    model = convert(Grammar.from_string(CHOICE))
    trees = [tree(text) for text in ("(S (B x))", "(S (A x y))", "(S (B x new))", "(S (C x y))")]
    with pytest.warns(KupiecWarning, match="sentence 3: unknown word 'new'"):
        result = kupiec.train(model, trees, labels=True)
    assert result.skipped == [0, 2, 3]
    assert result.model.tree_log_prob(trees[1]) == approx(0)


def test_trees_far_too_large_for_a_chart():
    deep = Tree("S", ["x"])
    for _ in range(20_000):
        deep = Tree("S", ["x", deep])
    grammar = Grammar.from_string("S -> 'x' S | 'x'")
    assert grammar.tree_log_prob(deep) == approx(20_001 * math.log(0.5))
    networks = NetworkGrammar.from_ebnf('s ::= a+\na ::= "x"')
    wide = Tree("s", [Tree("a", ["x"])] * 20_000)
    assert networks.tree_log_prob(wide) == approx(20_000 * math.log(0.5))


def test_it_finds_the_relative_frequencies_of_a_treebank():
    trees = [tree(text) for text in ("(S (N a) (V b))", "(S (N c) (V b) (N a))", "(N a)")]
    wanted = Grammar.from_trees([trees[0], *trees])
    flat = restore(wanted, lower(wanted).with_values(np.full(len(wanted.probs), 0.5)))
    for corpus, weights in ((trees, [2, 1, 1]), (Counter([trees[0], *trees]), None)):
        trained = kupiec.train(flat, corpus, labels=True, weights=weights).model
        assert trained.probs == approx(wanted.probs)


def test_the_command_reads_a_treebank(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("g").write_text(CHOICE)
    Path("trees").write_text("( (S (A-SBJ x y)) )\n( (S\n (B x y)) )\n( (S (A x y)) )\n")
    Path("plain").write_text("x y\n")
    command = ["train", "g", "trees", "-o", "out", "--checkpoint", "run", "--max-length", "2"]
    assert main([*command, "--labels"]) == 0
    assert kupiec.load("out").probs[:2] == approx([2 / 3, 1 / 3])
    assert main(command) == 1
    assert main(["train", "g", "plain", "-o", "out", "--labels"]) == 1
    errors = capsys.readouterr().err
    assert "labels was True" in errors and "plain: labelled trees are needed" in errors


def test_sentences_are_refused():
    with pytest.raises(KupiecError, match="tree 1: expected a tree, not str"):
        kupiec.train(Grammar.from_string(CHOICE), ["x y"], labels=True)
