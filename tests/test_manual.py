"""The README, the tutorial and the examples run, and the manual's links and names are real."""

import importlib
import os
import re
import runpy
import shlex
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import kupiec
from kupiec.cli import COMMANDS, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
USER_FILES = {
    "grammar.lt": "S --> NP VP\nNP --> dogs\nNP --> cats\nVP --> sleep\nVP --> chase NP\n",
    "corpus.yld": "dogs sleep\ndogs chase cats\n",
    "grammar.gram": "4 S NP VP\n2 VP V\n2 VP V NP\n",
    "words.lex": "dogs\tNP 3\ncats\tNP 3\nsleep\tV 2\nchase\tV 2\n",
    "corpus.txt": "dogs sleep\ndogs chase cats\n",
    "train.mrg": "(S (NP (N dogs)) (VP (V sleep)))\n(S (NP (N dogs)) (VP (V chase) (N cats)))\n",
    "test.mrg": "(S (NP (N cats)) (VP (V sleep)))\n",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_code_of_a_page_runs(page, folder, capsys):
    pytest.importorskip("nltk")
    for name, text in USER_FILES.items():
        (folder / name).write_text(text)
    names = {}
    for block in blocks(ROOT / page, "python"):
        if "import torch" not in block or find_spec("torch"):
            exec(block, names)
    assert isinstance(names["model"], kupiec.Grammar)
    lines = [line for block in blocks(ROOT / page, "sh") for line in block.splitlines()]
    for words in (shlex.split(line, comments=True) for line in lines if line.startswith("kupiec ")):
        assert not main(words[1:]), words
        if "-o" in words:
            kind = kupiec.latent.LatentGrammar if "refine" in words else kupiec.Grammar
            assert isinstance(kupiec.load(words[words.index("-o") + 1]), kind)
    assert "(S (NP " in capsys.readouterr().out


@pytest.mark.parametrize("page", ["training", "networks", "hmm", "language-models", "weights"])
def test_the_snippets_of_a_topic_run(page, folder):
    names = {}
    for block in blocks(ROOT / "docs" / f"{page}.md", "python"):
        exec(block, names)
    assert any(hasattr(value, "log_prob") for value in names.values())


# The neural PCFG takes a treebank, and has its test in tests/pytorch/.
SCRIPTS = {path.name for path in (ROOT / "examples").glob("*.py")} - {"neural_pcfg.py"}


def test_the_page_on_rna_runs(folder, capsys):
    page = ROOT / "docs" / "rna.md"
    exec(blocks(page, "python")[0], {})
    for line in blocks(page, "sh")[0].splitlines():
        assert not main(shlex.split(line)[1:]), line
    assert "pair_f1" in capsys.readouterr().out


@pytest.mark.parametrize("script", sorted(SCRIPTS))
def test_an_example_runs(script, folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script])
    runpy.run_path(os.path.join("examples", script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.count("\n") > 3
    assert not re.search(r"\bnan\b", printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for target in re.findall(r"\]\(([^)\s]+)\)", prose):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            anchors = [re.sub(r"[^\w\- ]", "", h).lower().replace(" ", "-") for h in headings]
            assert anchor in anchors, target


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    modules = [kupiec, *(importlib.import_module(f"kupiec.{name}") for name in kupiec._SUBPACKAGES)]
    names = [name for module in modules for name in module.__all__]
    names += [name for name in dir(kupiec.Grammar) if not name.startswith("_")]
    names += [f"kupiec {command}" for command in COMMANDS]
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
