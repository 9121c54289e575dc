import io
import json
import os
import sys

import pytest

import kupiec
from kupiec.core.arguments import size
from kupiec.training.options import duration
from kupiec.training.progress import Lines, clock
from tests.training.helpers import ROOT, dense, sentences


class Terminal(io.StringIO):
    def isatty(self):
        return True


def run(**options):
    return kupiec.train(dense(), sentences(), **({"max_iter": 3} | options))


def test_the_log_has_a_line_for_each_iteration(tmp_path):
    with pytest.warns(kupiec.KupiecWarning):
        result = kupiec.train(
            dense(), [*sentences(), "q"], max_iter=3, dev=["a b", "q", "q"], log=tmp_path / "log"
        )
    entries = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert [entry["objective"] for entry in entries] == result.history
    assert [entry["dev"] for entry in entries] == result.dev_history
    last = entries[-1]
    assert (last["iteration"], last["skipped"], last["dev_skipped"]) == (3, 1, 2)
    assert last["seconds"] * last["sentences_per_second"] == pytest.approx(150, rel=0.02)
    assert 1e7 < last["peak_memory"] < 1e11
    sample = (ROOT / "tests/samples/training-log-v1.jsonl").read_text().splitlines()[0]
    assert json.loads(sample).keys() == last.keys()


def test_a_new_run_replaces_a_log_but_no_other_file(tmp_path):
    run(log=tmp_path / "log")
    run(log=tmp_path / "log", max_iter=2)
    assert len((tmp_path / "log").read_text().splitlines()) == 2
    (tmp_path / "thesis").write_text("Chapter 1")
    with pytest.raises(kupiec.KupiecError, match="not a training log"):
        run(log=tmp_path / "thesis")
    assert (tmp_path / "thesis").read_text() == "Chapter 1"


def test_resuming_drops_the_log_s_torn_and_unsaved_lines(tmp_path):
    log = tmp_path / "log"
    run(checkpoint=tmp_path / "c", max_iter=1)
    run(log=log)
    log.write_text(log.read_text()[:-20])
    run(checkpoint=tmp_path / "c", log=log)
    assert [json.loads(line)["iteration"] for line in log.read_text().splitlines()] == [1, 2, 3]


def test_the_log_can_go_to_standard_output(capsys):
    result = run(log="-")
    lines = capsys.readouterr().out.splitlines()
    assert [json.loads(line)["objective"] for line in lines] == result.history


def test_an_unwritable_log_is_an_error_at_the_start_and_a_warning_later(tmp_path):
    with pytest.raises(kupiec.KupiecError, match="cannot write the log"):
        run(log=tmp_path / "absent/log")
    if os.path.exists("/dev/full"):
        with pytest.warns(kupiec.KupiecWarning, match="training goes on"):
            assert len(run(log="/dev/full").history) == 3


def test_only_true_from_the_callback_stops_training():
    assert len(run(callback=lambda report: 17).history) == 3
    result = run(callback=lambda report: report.iteration == 2, restarts=2)
    assert (len(result.history), result.stopped_by, result.converged) == (2, "callback", False)


def test_progress_is_plain_lines_when_nobody_watches(capsys):
    result = run(progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "\r" not in err
    assert f"iteration 2: log-likelihood {result.history[1]:.4f}, " in err
    assert err.count(" left\n") == 3


def test_a_long_pass_gets_lines_of_its_own(small_shards, monkeypatch, capsys):
    monkeypatch.setattr("kupiec.training.progress.LINE_INTERVAL", 0)
    run(progress=True, max_iter=1)
    lines = capsys.readouterr().err.splitlines()
    shares = [int(line.partition("%")[0]) for line in lines if "through" in line]
    assert shares == sorted(shares)
    assert shares[0] < 30 and shares[-1] > 70


def test_progress_is_a_bar_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    result = run(progress=True)
    last = sys.stderr.getvalue().split("\r")[-1]
    assert last.startswith("|")
    assert f"| 3/3, at most 0:00:00 left, log-likelihood {result.history[-1]:.8g}" in last


def test_the_time_left_counts_only_this_process_s_work(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    lines = Lines("objective", runs=2, max_iter=10)
    now[0] = 500
    lines.start(4.5)
    now[0] = 530
    lines.move(5)
    assert lines._left() == "at most 0:15:00 left"
    lines.skip(5)
    assert lines._left() == "at most 0:10:00 left"
    assert clock(30 * 3600 + 61.4) == "30:01:01"


def test_times_and_sizes_are_read_as_people_write_them():
    times = [duration(text) for text in ("8h", "90m", "1d 12h", "1.5", ".5s", "1H30M", 2)]
    assert times == [28800, 5400, 129600, 1.5, 0.5, 5400, 2]
    sizes = [size(text) for text in ("500M", "1.5G", "2 GiB", "4gb", "100", 1e9)]
    assert sizes == [500 << 20, 3 << 29, 2 << 30, 4 << 30, 100, 10**9]
    for text in ("", "x", "-1", "8 hours", "1e9", "0", "9" * 400, "1.2.3s"):
        for parse in (duration, size):
            with pytest.raises(kupiec.KupiecError):
                parse(text)
