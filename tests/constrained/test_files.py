import json
import math
from pathlib import Path

import pytest

from kupiec import Grammar, KupiecError, NetworkGrammar, load
from kupiec.constrained import ConstrainedGrammar
from kupiec.errors import FormatError
from tests.constrained.support import ALPHAS, LINEAR, linear
from tests.language.support import grammar, run

SAMPLE = Path(__file__).parents[1] / "samples" / "constrained-v1.json"


def test_version_1_still_loads():
    c = load(SAMPLE)
    assert c.alphas == ALPHAS
    assert math.exp(c.log_partition()) == pytest.approx(1.0127803492, abs=1e-10)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Grammar.random(["a", "b", "\"'", "x y", "\\", "é\u2028"], 2, unknown="<unk>"),
        lambda: grammar("S -> 'a' S [0.1] | 'b' [7]", normalize=False),
        lambda: NetworkGrammar.from_ebnf("S -> A* 'b'\nA -> 'a' | 'b' 'a' | 'c'"),
    ],
    ids=["odd words", "unnormalised", "networks"],
)
def test_models_load_back_bit_for_bit(make, tmp_path):
    g = make()
    words = g._table.terminals
    c = ConstrainedGrammar(
        g, {(a, b): -1 / (3 + len(a) + 7 * len(b)) for a in words for b in words}
    )
    c.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert type(loaded.grammar) is type(g)
    assert list(loaded.alphas.items()) == list(c.alphas.items())
    corpus = ["a b", "b", "a never-seen"]
    assert loaded.log_probs(corpus) == pytest.approx(c.log_probs(corpus), rel=1e-13)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "model.json").read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "reads version 1"),
        ({"version": True}, "reads version 1"),
        ({"alpha": []}, "unknown field 'alpha'"),
        ({"alphas": {"a b": 1}}, '"alphas" must be a list'),
        ({"alphas": [["a b", 1]]}, "entry 1"),
        ({"alphas": [[["a", "b"], 1], [["a", "b"], 2]]}, "twice"),
        ({"alphas": [[["a", "q"], 1]]}, "not a terminal"),
        ({"alphas": [[["a"], None]]}, "must be a number"),
        ({"alphas": [[["a"], math.nan]]}, "must be a number"),
        ({"rules": "S -> 'a'"}, '"rules" must be a list'),
        ({"rules": ["S -> 'a'", "S -> 'b"]}, '"rules", line 2'),
        ({"networks": {}}, "either"),
    ],
)
def test_a_damaged_file_is_named_with_the_cause(change, message, tmp_path):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(FormatError, match=rf"bad\.json.*{message}"):
        load(tmp_path / "bad.json")


def test_other_formats_are_refused(tmp_path):
    with pytest.raises(KupiecError, match="saved as json"):
        linear().save(tmp_path / "model", "nltk")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("grammar.txt").write_text(LINEAR)
    Path("corpus.txt").write_text("a b\n\nb a a\nb\nb b\n")
    Path("targets.txt").write_text("0.5 a b\n0 b b\n")


@pytest.mark.parametrize("method", ["exact", "pseudolikelihood", "stochastic"])
def test_train_fits_constraints_to_a_plain_grammar(folder, capsys, method):
    options = ["--method", method, "--l2", 0.5, "--max-iter", 30, "--seed", 4]
    status, _, err = run(capsys, "train", "grammar.txt", "corpus.txt", "-o", "out.json", *options)
    assert status == 0
    assert "fitted 4 alphas" in err
    expected = ConstrainedGrammar(grammar(LINEAR)).fit(
        ["a b", "b a a", "b", "b b"], method, l2=0.5, max_iter=30, seed=4
    )
    assert load("out.json").alphas == expected.alphas


def test_train_keeps_a_constrained_models_order(folder, capsys):
    run(capsys, "train", "grammar.txt", "corpus.txt", "-o", "3.json", "--order", 3, "--l2", 1)
    assert run(capsys, "train", "3.json", "corpus.txt", "-o", "again.json")[0] == 0
    assert load("again.json").order == 3


def test_train_to_targets(folder, capsys):
    assert run(capsys, "train", "grammar.txt", "targets.txt", "--targets", "-o", "out.json")[0] == 0
    counts = load("out.json").expected_ngrams()
    assert (counts["a", "b"], counts["b", "b"]) == pytest.approx((0.5, 0), abs=1e-6)
    Path("targets.txt").write_text("0.5 a b\n0.2 a b\n")
    status, _, err = run(capsys, "train", SAMPLE, "targets.txt", "--targets", "-o", "out.json")
    assert status == 1
    assert "targets.txt, line 2" in err


@pytest.mark.parametrize("options", [["--method", "viterbi"], ["--checkpoint", "folder"]])
def test_train_refuses_options_that_are_for_rules(folder, capsys, options):
    assert run(capsys, "train", SAMPLE, "corpus.txt", "-o", "out.json", *options)[0] == 2
    assert not Path("out.json").exists()


def test_score(folder, capsys):
    status, out, err = run(capsys, "score", SAMPLE, "corpus.txt")
    lines = out.splitlines()
    assert (status, len(lines), lines[1]) == (0, 5, "")
    assert math.exp(float(lines[3])) == pytest.approx(0.394952, abs=1e-6)
    assert "perplexity" in err
    _, out, _ = run(capsys, "score", SAMPLE, "corpus.txt", "--unnormalized")
    assert math.exp(float(out.splitlines()[3])) == pytest.approx(0.4)


@pytest.mark.parametrize("method", ["exact", "metropolis"])
def test_sample(capsys, method):
    status, out, err = run(capsys, "sample", SAMPLE, "--seed", 1, "--method", method)
    assert status == 0
    assert [line.split() for line in out.splitlines()] == linear().sample(10, 1, method)
    assert ("acceptance rate 0." in err) == (method == "metropolis")


def test_commands_and_options_that_do_not_apply(folder, capsys):
    assert run(capsys, "sample", SAMPLE, "--trees")[0] == 2
    assert run(capsys, "sample", SAMPLE, "--thin", 5)[0] == 2
    status, _, err = run(capsys, "surprisal", SAMPLE, "corpus.txt")
    assert status == 1
    assert "not a ConstrainedGrammar" in err
