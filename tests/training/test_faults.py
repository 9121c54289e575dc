"""Real processes, really killed."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import pytest

import kupiec
from kupiec.cli import main
from tests.training.helpers import (
    ROOT,
    SMALL_LIMITS,
    dense,
    read_until,
    sentences,
    start_command,
    write_corpus,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# One sentence that takes minutes: a test that is not interrupted inside it times out.
SLOW_MODEL, SLOW_CORPUS = dense(30), [["a", "b", "c"] * 600]
PATIENCE = 20


def finish(process):
    try:
        return process.communicate(timeout=PATIENCE)[1]
    finally:
        process.kill()


@pytest.mark.parametrize("method", [["--restarts", 1], ["--method", "stepwise"]], ids=str)
def test_sigkill_at_random_moments_loses_nothing(small_shards, files, tmp_path, method):
    common = ["train", *files, "--max-iter", 12, "--tol", 0, *method]
    assert main([*map(str, common), "-q", "-o", str(tmp_path / "unbroken")]) == 0
    command = [
        *common,
        "-o",
        tmp_path / "out",
        "--checkpoint",
        tmp_path / "c",
        "--log",
        tmp_path / "log",
    ]
    moments = random.Random(0)
    for attempt in range(3):
        process = start_command(*command, "--threads", 1 + attempt % 2, limits=SMALL_LIMITS)
        read_until(process, "read 150")
        time.sleep(moments.uniform(0, 0.08))
        process.kill()
        finish(process)
        assert attempt or process.returncode == -signal.SIGKILL
    assert main(list(map(str, command))) == 0
    assert (tmp_path / "out").read_bytes() == (tmp_path / "unbroken").read_bytes()
    logged = [json.loads(line)["iteration"] for line in (tmp_path / "log").read_text().splitlines()]
    assert logged == list(range(1, 13)) * (2 if "--restarts" in method else 1)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_saves_the_model_and_the_checkpoint(files, tmp_path, number, status):
    common = ["train", *files, "--tol", 0, "-o", tmp_path / "out", "--checkpoint", tmp_path / "c"]
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start_command(*common, "--max-iter", 10**6, prelude=prelude)
    read_until(process, "iteration 2:")
    process.send_signal(number)
    said = finish(process)
    assert process.returncode == status
    assert "the same command resumes" in said
    assert "Traceback" not in said

    seen = []
    resumed = kupiec.train(
        dense(), sentences(), max_iter=10**6, tol=0, checkpoint=tmp_path / "c",
        callback=lambda report: seen.append(report.iteration) or True,
    )  # fmt: skip
    so_far = kupiec.train(dense(), sentences(), max_iter=seen[0] - 1, tol=0).model
    assert seen[0] > 2
    assert kupiec.load(tmp_path / "out") == so_far
    assert resumed.model == kupiec.train(so_far, sentences(), max_iter=1).model


def test_sigterm_stops_inside_one_long_sentence_and_spares_an_earlier_output(tmp_path):
    SLOW_MODEL.save(tmp_path / "start")
    write_corpus(tmp_path / "corpus", SLOW_CORPUS)
    (tmp_path / "out").write_text("earlier")
    process = start_command(
        "train", tmp_path / "start", tmp_path / "corpus", "-o", tmp_path / "out"
    )
    read_until(process, "read 1 ")
    time.sleep(0.5)
    process.terminate()
    assert "before the first update" in finish(process)
    assert process.returncode == 143
    assert (tmp_path / "out").read_text() == "earlier"


def test_sigterm_saves_in_a_script_that_has_no_handler(tmp_path):
    code = (
        "import sys, kupiec\n"
        "from tests.training.helpers import dense\n"
        "kupiec.train(dense(30), ['a b c ' * 600], checkpoint=sys.argv[1], progress=True)"
    )
    process = subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], cwd=ROOT, stderr=subprocess.PIPE, text=True
    )
    read_until(process, "read 1 ")
    time.sleep(0.3)
    process.terminate()
    finish(process)
    assert process.returncode == 143
    assert "checkpoint-00000001.ckpt" in os.listdir(tmp_path)


def test_the_handler_is_put_back(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    kupiec.train(dense(), ["a"], checkpoint=tmp_path)
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.filterwarnings("ignore:the time ran out")
def test_max_time_stops_inside_one_long_sentence():
    result = kupiec.train(SLOW_MODEL, SLOW_CORPUS, max_time=0.5)
    assert (result.stopped_by, result.converged, result.history) == ("max_time", False, [])
    assert result.model == SLOW_MODEL


def test_max_time_ends_a_corpus_that_does_not():
    with pytest.warns(kupiec.KupiecWarning, match="before the corpus was read"):
        result = kupiec.train(dense(), iter(lambda: "a b", None), max_time=0.05)
    assert result.stopped_by == "max_time"


def test_max_time_exits_cleanly_and_the_run_goes_on_later(files, tmp_path, capsys):
    command = ["train", *files, "--tol", 0, "-o", tmp_path / "out", "--checkpoint", tmp_path / "c"]
    assert main(list(map(str, [*command, "--max-iter", 10**6, "--max-time", "0.3s"]))) == 0
    said = capsys.readouterr().err
    done = int(said.partition("reached --max-time after ")[2].split()[0])
    assert main(list(map(str, [*command, "--max-iter", done + 2]))) == 0
    unbroken = kupiec.train(dense(), sentences(), max_iter=done + 2, tol=0)
    assert kupiec.load(tmp_path / "out") == unbroken.model


def test_a_failed_write_leaves_the_last_good_files(files, tmp_path):
    command = ["train", *files, "--tol", 0, "-o", tmp_path / "out"]
    saving = ["--checkpoint", tmp_path / "c"]
    assert main(list(map(str, [*command, *saving, "--max-iter", 2]))) == 0
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    prelude = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))"
    for options in (saving, []):
        process = start_command(*command, *options, "--max-iter", 4, prelude=prelude)
        assert "cannot be written" in finish(process)
        assert process.returncode == 1
        assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_another_process_cannot_use_the_folder(files, tmp_path):
    def start_another(report):
        process = start_command(
            "train", *files, "-o", tmp_path / "out", "--checkpoint", tmp_path / "c"
        )
        assert "another run is using" in finish(process)
        assert process.returncode == 1
        return True

    result = kupiec.train(dense(), sentences(), checkpoint=tmp_path / "c", callback=start_another)
    assert result.stopped_by == "callback"
