"""The model's file, and the commands."""

import copy
import json
import math
from pathlib import Path

import pytest
from pytest import approx

import kupiec
from kupiec import KupiecError
from kupiec.cli import main
from kupiec.latent import LatentGrammar, split_merge
from tests.latent.support import derivations, parser, treebank

SAMPLE = Path(__file__).parents[1] / "samples" / "latent-v1.json"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trees.mrg").write_text("".join(f"{tree}\n" for tree in treebank()))
    Path("text").write_text("she sees him\n\nwith\n")


def test_the_sample_of_version_1():
    model = kupiec.load(SAMPLE)
    tree, log_prob = model.parse("she sees Newts")
    assert str(tree) == "(S (NP (N she)) (VP (V sees) (NP (N Newts))))"
    assert log_prob == approx(-6.161765219, abs=1e-9)
    listed = derivations(model.to_grammar(), ["he", "sees", "fish"])
    assert model.log_prob("he sees fish") == approx(math.log(sum(listed.values())))
    model.save("again.json")
    assert Path("again.json").read_bytes() == SAMPLE.read_bytes()


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def test_a_damaged_file_is_refused_or_still_a_model():
    document, refused = json.loads(SAMPLE.read_text()), 0
    wrong = [None, -1, 0, 5, 10**30, 1e308, "x", [], True]
    for number, (*path, key) in enumerate(places(document)):
        for value in wrong[number % 3 :: 3]:
            part = damaged = copy.deepcopy(document)
            for step in path:
                part = part[step]
            part[key] = value
            Path("damaged.json").write_text(json.dumps(damaged))
            try:
                model = kupiec.load("damaged.json")
            except KupiecError as error:
                assert str(error).startswith("damaged.json: ")
                refused += 1
            else:
                tree, log_prob = model.parse("she sees new fish")
                assert len(tree.leaves()) == 4 and log_prob < 0
    assert refused > 200


def test_refine_and_the_commands_that_take_its_parser(capsys):
    assert (
        main(
            [
                "refine",
                "trees.mrg",
                "-o",
                "p.json",
                "--cycles",
                "1",
                "--grammars",
                "2",
                "--dev",
                "trees.mrg",
            ]
        )
        == 0
    )
    assert "iteration 1: log-likelihood" in capsys.readouterr().err
    assert kupiec.load("p.json").log_prob("he sees") == parser(1, 2).log_prob("he sees")
    first = parser(1, 2).parse("she sees him")
    for command, printed in {
        "parse p.json text": f"{first.tree}\n\n(S (P with))\n",
        "parse p.json text --log-probs --prune 0": f"{first.log_prob!r}\t{first.tree}\n",
        "score p.json text": "\n\n-inf\n",
        "eval p.json trees.mrg": "labelled_f1\t9",
        "sample p.json -n 20 --seed 0": " sees ",
        "surprisal p.json text": "\tsees\t",
        "convert p.json": "S -> NP_0.1 VP_0.1 [",
        "convert p.json --to json": '"kupiec-latent"',
    }.items():
        assert main(command.split()) == 0
        assert printed in capsys.readouterr().out, command


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("parse p.json text -k 2", "-k does not apply to a latent grammar"),
        ("eval p.json trees.mrg --consensus", "--consensus does not apply to a latent grammar"),
        ("parse g.pcfg text --prune 0", "--prune is for latent grammars only"),
        ("refine trees.mrg -o trees.mrg", "would overwrite a corpus"),
        ("refine trees.mrg -o out.json --cycles 9", "at most 7"),
    ],
)
def test_bad_usage(command, message, capsys):
    parser(0).save("p.json")
    Path("g.pcfg").write_text("S -> 'a'")
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert message in capsys.readouterr().err


def test_refine_needs_trees(capsys):
    assert main(["refine", "text", "-o", "p.json"]) == 1
    assert "text: labelled trees are needed" in capsys.readouterr().err


@pytest.mark.parametrize("stopped_in", [1, 2])
def test_ctrl_c_keeps_the_last_whole_cycle(stopped_in, monkeypatch, capsys):
    run = split_merge.SplitMerge.cycle

    def stopping(self, layout, values, cycle, grammar):
        if cycle == stopped_in:
            raise KeyboardInterrupt
        return run(self, layout, values, cycle, grammar)

    wanted = parser(stopped_in - 1).log_prob("he sees")
    parser(0).save("p.json")
    monkeypatch.setattr(split_merge.SplitMerge, "cycle", stopping)
    assert main(["refine", "trees.mrg", "-o", "p.json", "-q"]) == 130
    assert "interrupted" in capsys.readouterr().err
    assert isinstance(kept := kupiec.load("p.json"), LatentGrammar)
    assert kept.log_prob("he sees") == wanted
