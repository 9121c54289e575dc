"""The examples, the estimator experiments and the code in the docs all run."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.estimators import __main__ as experiments
from benchmarks.estimators import runs, tasks
from examples import grammar_induction, rna
from kupiec import Grammar, Tree
from kupiec.rna import fold

DOCS = Path(__file__).parents[2] / "docs"


def test_induction_learns_the_language_and_with_brackets_its_trees(capsys):
    results = grammar_induction.main()
    assert results["raw text"].perplexity < 1.3 * results["the source"].perplexity
    assert results["random start"].perplexity > 3 * results["the source"].perplexity
    assert results["bracketed text"].brackets.unlabelled.f1 > 0.9
    assert "heron" in capsys.readouterr().out


def test_rna_training_finds_the_hairpin(capsys):
    grammar = rna.main([]).model
    assert capsys.readouterr().out.count("((((") >= 9
    assert fold(grammar, "AAGCGGCCAAAUAGGCCGCAA") == "..((((((.....)))))).."


def test_the_tasks_have_the_sizes_of_the_paper():
    made = [tasks.arithmetic(1), tasks.scenes(0.1)]
    assert [(len(task.terminals), task.nonterminals) for task in made] == [(5, 11), (9, 19)]
    assert len(made[0].train) == 5000


def test_the_mass_in_the_ten_best():
    """Five words have 14 trees of one probability, and one word has one."""
    long, short = Tree("S", ["a"] * 5), Tree("S", ["a"])
    task = tasks.Task("", 1, [long, short, short], [short, Tree("S", ["b"])])
    fit = runs.fit_of(Grammar.from_string("S -> S S [0.4] | 'a' [0.6]"), task)
    each = 0.4**4 * 0.6**5
    mass = 0.6 + 14 * each
    expected = (np.log(0.6**2 * 14 * each), mass, (0.6 + 10 * each) / mass, (2 + 10 / 14) / 3)
    assert fit[:4] == pytest.approx(expected)
    parsed = fit.test_log_probs > -np.inf
    assert runs.perplexity(task, fit.test_log_probs, parsed) == pytest.approx(1 / 0.6)


def test_the_experiments_run(capsys, tmp_path):
    plot = tmp_path / "plot.svg"
    experiments.main(["--quick", "--seeds", "1", "--max-iter", "2", "--plot", str(plot)])
    out = capsys.readouterr().out
    assert out.count("| k = 7 ") == 6 and "inside-outside, bracketed" in out and "nan" not in out
    assert "Arithmetic" in plot.read_text("utf-8")


@pytest.mark.parametrize("page", ["parsing", "pictures"])
def test_the_code_in_the_docs(page, monkeypatch, tmp_path):
    if page == "pictures" and not shutil.which("dot"):
        pytest.skip("Graphviz's dot is not installed")
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / f"{page}.md").read_text("utf-8"), re.DOTALL)
    assert blocks
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks), {})
