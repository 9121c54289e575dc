import pytest

pytest.importorskip("torch", reason="PyTorch is not installed")

import kupiec
from examples import grammar_induction, neural_pcfg


def test_the_neural_pcfg_learns_a_small_language(tmp_path, capsys):
    source, trees = kupiec.Grammar.from_string(grammar_induction.SOURCE), tmp_path / "trees.mrg"
    gold = source.sample(120, seed=1, max_length=9, trees=True)
    trees.write_text("".join(f"(TOP {tree} (. .))\n" for tree in gold) + "(TOP (. .))\n")
    options = "--seeds 0 --epochs 8 --nonterminals 6 --preterminals 10 --size 32 --rate 0.01"
    ((perplexity, scores),) = neural_pcfg.main([str(trees), str(trees), *options.split()])
    # Guessing among the eleven words would have a perplexity above 11.
    assert perplexity < 8 and scores.sentences == 120
    assert scores.unlabelled.test == sum(len(tree.leaves()) - 2 for tree in gold)
    assert "right-branching" in capsys.readouterr().out


def test_spans_become_a_tree():
    tree = neural_pcfg.tree_of("abcd", [(0, 4), (1, 3), (1, 4)])
    assert str(tree) == "(X (T a) (X (X (T b) (T c)) (T d)))"
