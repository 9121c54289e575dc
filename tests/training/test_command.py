import gzip
import subprocess
from pathlib import Path

import numpy as np
import pytest

import kupiec
from kupiec.cli import main
from tests.training.helpers import dense, grammar, sentences, start_command, write_corpus


@pytest.fixture
def command(files, tmp_path, monkeypatch, capsys):
    """Runs `kupiec train`, in a folder with start.pcfg and corpus.txt: (status, standard error)."""
    monkeypatch.chdir(tmp_path)

    def run(options="", inputs="start.pcfg corpus.txt -o out"):
        try:
            status = main(["train", *inputs.split(), *options.split()])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert out == ""
        return status, err

    return run


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("--tol 1e-2 --threads 1", {"tol": 1e-2}),
        ("--method kbest -k 2", {"method": "kbest", "k": 2}),
        ("--method vb --prior 0.2", {"method": "vb", "prior": 0.2}),
        ("--prior -0.1 --prune 0.01", {"prior": -0.1, "prune": 0.01}),
        (
            "--method stepwise --batch-size 30 --decay 0.9 --seed 4",
            {"method": "stepwise", "batch_size": 30, "decay": 0.9, "seed": 4},
        ),
        ("--frozen 0,4-6", {"frozen": [0, 4, 5, 6]}),
        ("--frozen-lhs N1", {"frozen": np.array([rule.lhs == "N1" for rule in dense().rules])}),
        ("--anneal 0.5 --anneal-iter 2", {"anneal": [0.5, 0.75]}),
        ("--restarts 2 --seed 3 --memory 1G", {"restarts": 2, "seed": 3}),
    ],
)
def test_options_mean_what_the_arguments_do(command, options, arguments):
    assert command(options + " --max-iter 5")[0] == 0
    assert kupiec.load("out") == kupiec.train(dense(), sentences(), max_iter=5, **arguments).model


def test_early_stopping(command, tmp_path):
    write_corpus(tmp_path / "corpus.txt", sentences(12))
    write_corpus(tmp_path / "dev.txt", sentences(40, seed=3))
    status, said = command("--dev dev.txt --patience 2")
    expected = kupiec.train(dense(), sentences(12), dev=sentences(40, seed=3), patience=2)
    assert (status, kupiec.load("out")) == (0, expected.model)
    assert f"stopped rising after {len(expected.history)} iterations" in said


def test_several_files_gzip_and_standard_input_make_one_corpus(files, tmp_path):
    lines = files[1].read_text().splitlines(keepends=True)
    (tmp_path / "a").write_text("".join(lines[:50]))
    (tmp_path / "b.gz").write_bytes(gzip.compress("".join(lines[50:100]).encode()))
    arguments = ["train", files[0], tmp_path / "a", tmp_path / "b.gz", "-", "-o", "-", "-q"]
    process = start_command(*arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    out, err = process.communicate("".join(lines[100:]))
    assert (process.returncode, err) == (0, "")
    assert kupiec.Grammar.from_string(out) == kupiec.train(dense(), sentences()).model


def test_skipped_sentences_are_reported_and_listed(command, tmp_path):
    grammar("S -> 'a' 'b'").save("start.pcfg")
    (tmp_path / "corpus.txt").write_text("a b\n\n" + "b a\n" * 20 + "a q\n")
    status, said = command("--skipped skipped.txt")
    assert status == 0
    assert "skipped 21 of 22 sentences:\n  corpus.txt, line 3: no derivation" in said
    assert said.endswith("21 skipped; wrote out\n")
    listed = (tmp_path / "skipped.txt").read_text().splitlines()
    assert (len(listed), listed[-1]) == (21, "corpus.txt, line 23: unknown word 'q'")


def test_no_parse_at_all_is_an_error_and_writes_nothing(command, tmp_path):
    grammar("S -> 'x'").save("start.pcfg")
    status, said = command()
    assert status == 1
    assert "none of the 150 sentences" in said
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "options", ["-o absent/out", "-o .", "--log absent/log", "--skipped absent/s"]
)
def test_an_unwritable_file_is_reported_before_training(command, options):
    status, said = command(options)
    assert status == 1
    assert "cannot be written" in said
    assert "iteration" not in said


def test_a_format_that_cannot_hold_the_grammar_is_reported_before_training(command):
    Path("start.pcfg").write_text("S -> 'a' S | 'b' S | 'c' S | 'two words'")
    status, said = command("-o out.lt")
    assert status == 1
    assert "out.lt" in said
    assert "read 150" not in said


def test_the_output_can_be_in_another_format_and_in_a_new_checkpoint_folder(command, tmp_path):
    assert command("--to io --max-iter 1 --checkpoint run -o run/out")[0] == 0
    assert "-->" in (tmp_path / "run/out").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method kbest", "needs k"),
        ("--tol -1", "tol must be"),
        ("--max-time soon", "8h"),
        ("--memory lots", "500M"),
        ("--frozen 5-2", "0,4-7"),
        ("--frozen 0-99999999999", "the last is 35"),
        ("--frozen-lhs NP", "no nonterminal NP"),
        ("--anneal 2", "from 0.001 to 1"),
        ("--patience 2", "needs --dev"),
        ("-o corpus.txt", "would overwrite a corpus"),
        ("--log out", "would overwrite the file of --output"),
        ("--skipped start.pcfg", "would overwrite the model"),
        ("--order 2 --checkpoint c", "--checkpoint does not apply"),
        ("--order 2 -o out.lt", "named as a grammar's file"),
        ("--targets --tags", "--tags does not apply"),
    ],
)
def test_bad_usage_has_status_2(command, options, message):
    status, said = command(options)
    assert status == 2
    assert message in said


def test_running_out_of_time_before_any_update_keeps_an_earlier_result(command):
    dense(30).save("slow.pcfg")
    Path("long.txt").write_text("a b c " * 600)
    Path("out").write_text("an earlier result")
    status, said = command("--max-time 0.2 --skipped skips", "slow.pcfg long.txt -o out")
    assert status == 0 and "left out as it was" in said
    assert Path("out").read_text() == "an earlier result"
    assert Path("skips").read_text() == ""


def test_networks_are_trained_and_saved_as_networks(command):
    start = kupiec.NetworkGrammar.from_ebnf("S -> ('a' | 'b' | 'c')+")
    start.save("start.json")
    assert command(inputs="start.json corpus.txt -o out")[0] == 0
    assert (kupiec.load("out").probs == kupiec.train(start, sentences()).model.probs).all()
