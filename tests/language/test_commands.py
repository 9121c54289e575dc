import csv
import io
import math
import subprocess
import sys
from pathlib import Path

import pytest

from kupiec import load
from tests.language.support import run


@pytest.fixture
def write(tmp_path):
    def write(text, name="grammar.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def rows(output):
    return list(csv.DictReader(io.StringIO(output), delimiter="\t"))


def test_sample_prints_what_the_method_returns(write, capsys):
    path = write("S -> S S [0.4] | 'a' [0.3] | 'b' [0.3]")
    status, out, _ = run(capsys, "sample", path, "-n", 20, "--seed", 7, "--max-length", 4)
    assert status == 0
    assert [line.split() for line in out.splitlines()] == load(path).sample(20, 7, 4)
    _, out, _ = run(capsys, "sample", path, "--seed", 7, "--trees")
    assert out.splitlines() == [str(tree) for tree in load(path).sample(10, 7, trees=True)]


def test_sample_ends_and_warns_on_a_grammar_that_may_not(write, capsys):
    status, out, err = run(capsys, "sample", write("S -> S S [0.6] | 'a' [0.4]"), "-n", 50)
    assert (status, len(out.splitlines())) == (0, 50)
    assert "derivations end with probability 0.666667" in err


def test_sample_draws_parses_of_a_sentence(write, capsys):
    path = write("S -> S S [0.4] | 'a' [0.6]")
    _, out, _ = run(capsys, "sample", path, "--sentence", "a a a", "-n", 40, "--seed", 0)
    assert set(out.splitlines()) == {"(S (S (S a) (S a)) (S a))", "(S (S a) (S (S a) (S a)))"}
    status, _, err = run(capsys, "sample", path, "--sentence", "a q")
    assert status == 1
    assert "no derivation: unknown token 'q'" in err


@pytest.mark.parametrize(
    "options", [["-n", "-1"], ["--burn-in", "0"], ["--sentence", "a", "--max-length", "3"]]
)
def test_sample_refuses_options_that_do_not_apply(write, capsys, options):
    assert run(capsys, "sample", write("S -> 'a'"), *options)[:2] == (2, "")


def test_check(write, capsys):
    status, out, _ = run(capsys, "check", write("S -> S S [0.6] | 'a' [0.4]\nLost -> Missing"))
    report = {key: value.strip() for key, value in (line.split(":") for line in out.splitlines())}
    assert status == 0
    assert report["termination probability"] == "0.666667"
    assert report["expected length"] == "3 words"
    assert (report["undefined"], report["unreachable"]) == ("Missing", "Lost")


def test_surprisal_sums_to_the_sentences_score(write, capsys):
    model, corpus = write("L -> L '\"' [0.4] | 'b' [0.6]"), write('b "\n\nb\n', "corpus.txt")
    status, out, _ = run(capsys, "surprisal", model, corpus, "--end", "--bits")
    table = rows(out)
    assert status == 0
    assert [(row["sentence"], row["line"], row["position"], row["token"]) for row in table] == [
        ("1", "1", "1", "b"),
        ("1", "1", "2", '"'),
        ("1", "1", "3", "</s>"),
        ("2", "3", "1", "b"),
        ("2", "3", "2", "</s>"),
    ]
    assert [2 ** -float(row["surprisal"]) for row in table] == pytest.approx([1, 0.4, 0.6, 1, 0.6])
    assert float(table[2]["prefix_log_prob"]) == pytest.approx(math.log2(0.24))


def test_surprisal_of_an_impossible_token_is_infinite(write, capsys):
    _, out, err = run(capsys, "surprisal", write("S -> 'a' 'b'"), write("a q b", "corpus.txt"))
    assert [float(row["surprisal"]) for row in rows(out)] == [0, math.inf, math.inf]
    assert "unknown token 'q'" in err
    assert "line 1" in err


def test_entropy_and_rank(write, capsys):
    model = write("S -> 'a' [0.25] | 'b' T [0.5] | 'c' [0.25]\nT -> 'a' [0.25] | [0.75]")
    corpus = write("b a\nc\nb c a\nq", "corpus.txt")
    status, out, _ = run(capsys, "surprisal", model, corpus, "--entropy", "--bits", "--end")
    second = 0.5 + 0.75 * math.log2(4 / 3)
    entropies = [row["entropy"] and float(row["entropy"]) for row in rows(out)]
    assert status == 0
    assert entropies == pytest.approx([1.5, second, 0, 1.5, 0, 1.5, second, "", "", 1.5, ""])
    assert [row["rank"] for row in rows(out)] == [*"121211", "", "", "", "", ""]


def test_surprisal_is_conditional_on_ending(write, capsys):
    model = write("S -> S S [0.6] | 'a' [0.4]")
    _, out, err = run(capsys, "surprisal", model, write("a a", "corpus.txt"))
    assert [math.exp(-float(row["surprisal"])) for row in rows(out)] == pytest.approx([1, 0.4])
    assert "0.666667" in err


def test_the_example_finds_the_garden_path():
    root = Path(__file__).parents[2]
    out = subprocess.check_output([sys.executable, "-m", "examples.surprisal"], cwd=root, text=True)
    misled, warned = (float(line.split()[1]) for line in out.splitlines() if " sank " in line)
    assert misled > warned + 3
