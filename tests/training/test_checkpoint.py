import errno
import hashlib
import json
import os
import shutil
import warnings

import pytest

import kupiec
from kupiec.training import counting
from tests.training.helpers import (
    METHODS,
    ROOT,
    THREE,
    assert_same,
    dense,
    grammar,
    sentences,
    write_corpus,
)

RUNS = METHODS | {
    "everything": {
        "restarts": 1,
        "anneal": [0.5],
        "prune": 1e-3,
        "frozen": [0],
        "dev": sentences(60, seed=1),
        "prior": 0.1,
    }
}


def run(folder=None, model=None, corpus=None, **options):
    options = {"max_iter": 3, "tol": 0} | options
    return kupiec.train(model or dense(), corpus or sentences(), checkpoint=folder, **options)


def saved(folder):
    return sorted(folder.glob("checkpoint-*.ckpt"))


class Shards:
    """Counts the shards that are done, and presses Ctrl-C when `allowed` have been."""

    def __init__(self, monkeypatch):
        self.done, self.allowed, self._real = 0, None, counting.count_shard
        monkeypatch.setattr(counting, "count_shard", self)

    def __call__(self, *arguments):
        if self.done == self.allowed:
            raise KeyboardInterrupt
        self.done += 1
        return self._real(*arguments)


@pytest.fixture
def shards(monkeypatch):
    return Shards(monkeypatch)


@pytest.fixture(autouse=True)
def no_syncing(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_stopped_again_and_again_ends_in_the_same_bits_and_repeats_nothing(
    small_shards, shards, tmp_path, name
):
    unbroken = run(**RUNS[name])
    needed, shards.done, log = shards.done, 0, tmp_path / "log"
    for attempt in range(needed):
        shards.allowed = shards.done + 3
        try:
            resumed = run(tmp_path / "c", threads=1 + attempt % 2, log=log, **RUNS[name])
            break
        except KeyboardInterrupt:
            assert len(saved(tmp_path / "c")) <= 2
    assert attempt > 4
    assert shards.done == needed
    assert_same(resumed, unbroken)
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    restarts = range(RUNS[name].get("restarts", 0) + 1)
    assert [(e["restart"], e["iteration"]) for e in entries] == [
        (restart, iteration) for restart in restarts for iteration in (1, 2, 3)
    ]


def test_a_long_iteration_is_saved_along_the_way(small_shards, shards, tmp_path, monkeypatch):
    real = shards._real

    def copy_the_folder_once(*arguments):
        if shards.done == 4:
            shutil.copytree(tmp_path / "live", tmp_path / "copy")
        return real(*arguments)

    shards._real = copy_the_folder_once
    unbroken = run(tmp_path / "live", max_iter=1)
    needed = shards.done
    assert_same(run(tmp_path / "copy", max_iter=1), unbroken)
    assert shards.done == 2 * needed - 3


@pytest.mark.parametrize("name", RUNS)
def test_a_larger_max_iter_continues_a_finished_run(tmp_path, name):
    run(tmp_path, max_iter=2, **RUNS[name])
    assert_same(run(tmp_path, max_iter=5, **RUNS[name]), run(max_iter=5, **RUNS[name]))


def test_a_finished_run_is_returned_without_work_until_tol_shrinks(shards, tmp_path):
    first = run(tmp_path, max_iter=50, tol=1e-2)
    shards.allowed = shards.done
    assert_same(run(tmp_path, max_iter=99, tol=1e-2), first)
    shards.allowed = None
    assert_same(run(tmp_path, max_iter=50, tol=1e-4), run(max_iter=50, tol=1e-4))


def test_a_smaller_max_iter_warns(tmp_path):
    run(tmp_path)
    with pytest.warns(kupiec.KupiecWarning, match="past iteration 1"):
        assert len(run(tmp_path, max_iter=1).history) == 3


def test_a_run_without_a_seed_resumes_with_the_one_it_drew(tmp_path):
    options = {"seed": None, "method": "stepwise"}
    run(tmp_path / "a", max_iter=1, **options)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert_same(run(tmp_path / "a", **options), run(tmp_path / "b", **options))


def test_the_same_sentences_from_a_file_resume_and_are_still_reported(tmp_path):
    corpus = [*sentences(), ["q"]]
    with warnings.catch_warnings(action="ignore"):
        first = run(tmp_path / "c", corpus=corpus)
    from_file = kupiec.read_corpus(write_corpus(tmp_path / "corpus", corpus))
    with pytest.warns(kupiec.KupiecWarning, match="line 151: unknown word"):
        assert_same(run(tmp_path / "c", corpus=from_file), first)


def test_a_pass_that_was_cut_elsewhere_starts_again(small_shards, shards, tmp_path, monkeypatch):
    shards.allowed = 3
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path)
    shards.allowed = None
    monkeypatch.setattr("kupiec.training.shards.USUAL_COST", 20.0)
    assert_same(run(tmp_path), run())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"model": dense(seed=1)}, "grammar or model has changed"),
        ({"corpus": sentences(149)}, "corpus has changed"),
        ({"weights": [2] * 150}, "corpus has changed"),
        ({"method": "viterbi"}, "method was 'em' and is now 'viterbi'"),
        ({"prior": 1}, "prior has changed"),
        ({"frozen": [2]}, "frozen rules have changed"),
        ({"dev": ["a"]}, "development set has changed"),
        ({"anneal": [0.5]}, "annealing schedule has changed"),
        ({"prune": 0.01}, "prune was 0.0"),
        ({"seed": 5}, "seed was 0"),
    ],
)
def test_another_run_is_refused_with_the_reason(tmp_path, change, reason):
    run(tmp_path)
    before = [path.read_bytes() for path in saved(tmp_path)]
    with pytest.raises(kupiec.KupiecError, match=reason):
        run(tmp_path, **change)
    assert [path.read_bytes() for path in saved(tmp_path)] == before


def test_a_run_that_failed_on_its_input_does_not_claim_the_folder(tmp_path):
    with pytest.raises(kupiec.KupiecError, match="none of"):
        run(tmp_path, grammar(THREE), ["a a"])
    assert_same(run(tmp_path), run())


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: bytes(len(data)),
        lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
        lambda data: data.replace(b"version 1", b"version 3"),
    ],
    ids=["truncated", "empty", "zeroed", "one bit", "version digit"],
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(shards, tmp_path, damage):
    unbroken = run(tmp_path)
    newest = saved(tmp_path)[-1]
    newest.write_bytes(damage(newest.read_bytes()))
    with pytest.warns(kupiec.KupiecWarning, match=f"{newest.name} is damaged"):
        assert_same(run(tmp_path), unbroken)
    assert shards.done == 4
    assert len(saved(tmp_path)) == 2
    assert newest not in saved(tmp_path)


def test_with_no_whole_checkpoint_nothing_is_overwritten_unless_little_is_lost(tmp_path):
    run(tmp_path / "late")
    run(tmp_path / "early", max_iter=1)
    for path in tmp_path.glob("*/*.ckpt"):
        path.write_bytes(b"x")
    with pytest.raises(kupiec.KupiecError, match="no earlier checkpoint"):
        run(tmp_path / "late")
    with pytest.warns(kupiec.KupiecWarning, match="starts again"):
        assert_same(run(tmp_path / "early"), run())


def test_a_newer_version_is_refused(tmp_path):
    body = b"version 2\nanything"
    checksum = hashlib.sha256(body).hexdigest().encode()
    (tmp_path / "checkpoint-00000009.ckpt").write_bytes(
        b"kupiec-checkpoint %s\n%s" % (checksum, body)
    )
    with pytest.raises(kupiec.KupiecError, match="format version 2"):
        run(tmp_path)


def test_the_sample_of_version_1_resumes(shards, tmp_path):
    shutil.copy(ROOT / "tests/samples/checkpoint-v1.ckpt", tmp_path / "checkpoint-00000002.ckpt")
    start = grammar("S -> S S [0.3] | 'a' S [0.2] | 'a' [0.4] | 'b' [0.1]")
    options = {"model": start, "corpus": ["a a b", "a b", "b a a a"], "max_iter": 4}
    resumed = run(tmp_path, **options)
    assert shards.done == 2
    assert resumed.history == pytest.approx(run(**options).history, rel=1e-12)


def test_two_runs_cannot_share_a_folder(tmp_path):
    def start_another(report):
        with pytest.raises(kupiec.KupiecError, match="another run is using"):
            run(tmp_path)
        return True

    assert run(tmp_path, callback=start_another).stopped_by == "callback"
    assert_same(run(tmp_path), run())


def test_a_full_disk_leaves_the_last_good_files(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    run(tmp_path, max_iter=2)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with monkeypatch.context() as patch, pytest.raises(kupiec.KupiecError, match="No space left"):
        patch.setattr(os, "fsync", fail)
        run(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert_same(run(tmp_path), run())


def test_a_folder_that_cannot_be_used_is_reported_before_the_corpus_is_read(tmp_path):
    (tmp_path / "file").touch()
    corpus = iter(sentences())
    with pytest.raises(kupiec.KupiecError, match="not a folder"):
        run(tmp_path / "file", corpus=corpus)
    assert len(list(corpus)) == 150


def test_other_files_in_the_folder_are_left_and_drafts_are_cleared(tmp_path):
    (tmp_path / "notes.txt").touch()
    (tmp_path / ".checkpoint-00000001.ckpt.0a1b.tmp").touch()
    run(tmp_path, max_iter=1)
    assert sorted(os.listdir(tmp_path)) == ["checkpoint-00000001.ckpt", "lock", "notes.txt"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_does_not_keep_the_folder(tmp_path):
    reading, writing = os.pipe()
    children = []

    def fork(report):
        if not (child := os.fork()):
            os.close(writing)
            os.read(reading, 1)
            os._exit(0)
        children.append(child)

    try:
        kupiec.train(dense(), sentences(), max_iter=1, checkpoint=tmp_path, callback=fork)
        resumed = kupiec.train(dense(), sentences(), max_iter=2, tol=0, checkpoint=tmp_path)
        assert len(resumed.history) == 2
    finally:
        os.close(reading)
        os.close(writing)
        os.waitpid(children[0], 0)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(number, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.warns(kupiec.KupiecWarning, match="has no locks"):
        kupiec.train(dense(), sentences(), max_iter=1, checkpoint=tmp_path)
    assert list(tmp_path.glob("*.ckpt"))
