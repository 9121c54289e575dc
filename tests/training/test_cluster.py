import logging
import os
import signal
import sys
import threading
import time
import warnings

import pytest

import kupiec
from kupiec.cli import main
from tests.training.helpers import METHODS, assert_same, dense, grammar, sentences

distributed = pytest.importorskip("distributed")
cluster = pytest.importorskip("kupiec.training.cluster")
ClusterCounter, assign = cluster.ClusterCounter, cluster.assign


def local_cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        threads_per_worker=2,
        silence_logs=logging.CRITICAL,
        **options,
    )


@pytest.fixture(scope="module")
def two_workers():
    with local_cluster(n_workers=2) as workers, distributed.Client(workers) as client:
        yield client


@pytest.fixture
def client(two_workers):
    two_workers.wait_for_workers(2, timeout=60)
    return two_workers


def run(**options):
    return kupiec.train(dense(), sentences(), **({"max_iter": 2, "tol": 0} | options))


def test_ties_reach_the_workers(small_shards, client):
    tied = dense().tie("N0", "N2")
    local = kupiec.train(tied, sentences(), max_iter=2)
    assert_same(kupiec.train(tied, sentences(), max_iter=2, client=client), local)


def test_soft_tokens_reach_the_workers(small_shards, client):
    first, second = dense().terminals[:2]
    corpus = [[*one, {first: 2.0, second: n / 7}, None] for n, one in enumerate(sentences(40))]
    local = kupiec.train(dense(), corpus, max_iter=2)
    assert_same(kupiec.train(dense(), corpus, max_iter=2, client=client), local)


@pytest.mark.parametrize("method", METHODS)
def test_the_cluster_gives_the_local_bits(small_shards, client, method):
    options = METHODS[method] | {"dev": sentences(20, seed=1)}
    with warnings.catch_warnings(action="ignore"):
        assert_same(run(client=client, **options), run(**options))


def test_skipped_sentences_come_back_from_the_workers(client):
    start, corpus = grammar("S -> S S | 'a' 'b'"), ["a b", "b a", "q", "a b " * 2500]
    with pytest.warns(kupiec.KupiecWarning, match="3 of 4"):
        result = kupiec.train(start, corpus, client=client, memory="20M")
    assert (result.skipped, result.too_large) == ([1, 2, 3], [3])


def test_only_the_values_are_sent_again(small_shards, client, monkeypatch):
    sent, real = [], ClusterCounter._send

    def send(self, data, worker):
        sent.append((type(data).__name__, worker))
        return real(self, data, worker)

    monkeypatch.setattr(ClusterCounter, "_send", send)
    marks = []
    run(client=client, max_iter=3, callback=lambda report: marks.append(len(sent)))
    assert len({worker for kind, worker in sent if kind == "bytes"}) == 2
    assert [kind for kind, _ in sent[marks[0] :]] == ["ndarray", "ndarray"]


def test_the_command_takes_the_scheduler_s_address(client, files, tmp_path):
    command = ["train", *map(str, files), "--max-iter", "2", "-o", str(tmp_path / "out")]
    assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert kupiec.load(tmp_path / "out") == run().model


def test_an_error_on_a_worker_reaches_the_caller(client):
    with warnings.catch_warnings(action="ignore"):
        divergent = grammar("S -> S [1] | 'a' [1]", normalize=False)
    with pytest.raises(kupiec.KupiecError, match="S"):
        kupiec.train(divergent, ["a"], client=client)


def test_max_time_frees_the_workers(client):
    result = kupiec.train(dense(30), ["a b c " * 600], client=client, max_time=1.5)
    assert result.stopped_by == "max_time"
    deadline = time.monotonic() + 20
    while any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
        assert time.monotonic() < deadline, "a worker is still inside the sentence"
        time.sleep(0.05)


@pytest.mark.parametrize("moment", ["within a pass", "between passes"])
def test_a_killed_worker_changes_nothing(small_shards, client, monkeypatch, moment):
    expected = run(max_iter=4)
    victim = next(iter(client.run(os.getpid).values()))
    results, real = [], ClusterCounter._result

    def result(self, task):
        if moment == "within a pass" and len(results) == 2:
            os.kill(victim, signal.SIGKILL)
        results.append(None)
        return real(self, task)

    def between(report):
        if moment == "between passes" and report.iteration == 1:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(ClusterCounter, "_result", result)
    monkeypatch.setattr(cluster, "_BYTES_AHEAD", 1)
    assert_same(run(client=client, max_iter=4, callback=between), expected)
    assert victim not in client.run(os.getpid).values()


def test_a_worker_that_retires_changes_nothing(small_shards, monkeypatch):
    real = ClusterCounter._submit

    def submit(self, store, index, values, want):
        if (self._step, index) == (2, 1) and len(client.nthreads()) == 2:
            client.retire_workers([self._placements[store].homes[index]])
        return real(self, store, index, values, want)

    monkeypatch.setattr(ClusterCounter, "_submit", submit)
    monkeypatch.setattr(cluster, "_ROLL_CALL_SECONDS", 0.1)
    with (
        local_cluster(n_workers=2, processes=False, protocol="tcp") as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        assert_same(run(client=client), run())
        assert len(client.nthreads()) == 1


def test_training_waits_for_a_worker_and_saves_when_the_scheduler_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0)
    with (
        local_cluster(n_workers=0, processes=False, protocol="tcp") as workers,
        distributed.Client(workers) as client,
    ):
        threading.Timer(0.5, workers.scale, [1]).start()
        with (
            pytest.warns(kupiec.KupiecWarning, match="no workers"),
            pytest.raises(kupiec.KupiecError, match="connection to the Dask scheduler"),
        ):
            run(client=client, checkpoint=tmp_path, callback=lambda report: workers.close())
    assert_same(run(checkpoint=tmp_path), run())


@pytest.fixture
def own_cluster(monkeypatch):
    monkeypatch.setattr(cluster, "_ROLL_CALL_SECONDS", 0.1)
    with (
        local_cluster(n_workers=2, processes=False, protocol="tcp") as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("kind", ["Station", "bytes", "ndarray"])
def test_a_worker_leaves_just_before_it_is_sent_something(
    small_shards, own_cluster, monkeypatch, kind
):
    real = ClusterCounter._send

    def send(self, data, worker):
        if type(data).__name__ == kind and len(own_cluster.nthreads()) == 2:
            own_cluster.retire_workers([worker])
        return real(self, data, worker)

    monkeypatch.setattr(ClusterCounter, "_send", send)
    assert_same(run(client=own_cluster), run())
    assert len(own_cluster.nthreads()) == 1


@pytest.mark.parametrize("moment", ["before the run", "within a pass"])
def test_the_other_worker_stands_in_for_a_paused_one(
    small_shards, own_cluster, monkeypatch, moment
):
    real, victim = ClusterCounter._submit, max(own_cluster.nthreads())

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume at once
        dask_worker.status = distributed.Status.paused

    def submit(self, store, index, values, want):
        if self._step == 2 and self._placements[store].homes[index] == victim:
            own_cluster.run(pause, workers=[victim])
        return real(self, store, index, values, want)

    if moment == "before the run":
        own_cluster.run(pause, workers=[victim])
    monkeypatch.setattr(ClusterCounter, "_submit", submit)
    assert_same(run(client=own_cluster), run())
    assert own_cluster.cluster.scheduler.workers[victim].status == distributed.Status.paused


def test_an_adaptive_cluster_is_asked_for_workers(small_shards):
    with (
        local_cluster(n_workers=0, processes=False, protocol="tcp") as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        workers.adapt(minimum=0, maximum=2, interval="100ms", wait_count=20)
        assert_same(run(client=client, max_time=120), run())


def test_a_worker_that_cannot_import_the_package():
    def uninstall():
        for name in [*filter(lambda name: name.startswith("kupiec"), sys.modules), "kupiec"]:
            sys.modules[name] = None

    with (
        local_cluster(n_workers=1) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        client.run(uninstall)
        with pytest.raises(kupiec.KupiecError, match=r"worker tcp://.* cannot import kupiec"):
            run(client=client)


def test_the_largest_shards_are_placed_first():
    assert assign([8.0, 8.0, 15.0], [""] * 3, {"a": 1, "b": 1}) == ["b", "b", "a"]


def test_shards_follow_the_threads_and_move_only_when_they_must():
    costs = [1.0] * 12
    homes = assign(costs, [""] * 12, {"a": 1, "b": 2})
    assert (homes.count("a"), homes.count("b")) == (4, 8)
    joined = assign(costs, homes, {"a": 1, "b": 2, "c": 1})
    assert [new for old, new in zip(homes, joined, strict=True) if old != new] == ["c"] * 3
    left = assign(costs, joined, {"b": 2, "c": 1})
    assert all(old == new for old, new in zip(joined, left, strict=True) if old != "a")
