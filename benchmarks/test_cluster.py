"""Two Dask workers of one thread each, against one."""

import logging
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import kupiec
from benchmarks import machine, work
from benchmarks.report import figure, speed_up
from benchmarks.test_threads import side_by_side
from benchmarks.timing import Timed
from kupiec.core.batch import Batch
from kupiec.model import lower

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(len(machine.CORES) < 2, reason="there is only one core")

LENGTH, SHARDS = 30, 4


@contextmanager
def connected(workers):
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_two_workers(inputs, meter, add_row, monkeypatch):
    # Shorter shards than usual keep the row brief, and only add to Dask's share of the time.
    shard_seconds = 0.1 if inputs.quick else 1.0
    monkeypatch.setattr("kupiec.training.shards.USUAL_COST", shard_seconds)
    grammar, rng = kupiec.Grammar.random(list("abcd"), 14), np.random.default_rng(0)
    cost = lower(grammar).compiled.nanoseconds(Batch.single(np.zeros(LENGTH, np.int32)))[0] / 1e9
    corpus = rng.choice(list("abcd"), (SHARDS * int(shard_seconds / cost), LENGTH)).tolist()

    def iteration(client):
        def run():
            reports = []
            options = {"max_iter": 1, "client": client, "callback": reports.append}
            probs = kupiec.train(grammar, corpus, **options).model.probs
            return Timed(reports[0].seconds, probs.tobytes()).per(len(corpus))

        kupiec.train(grammar, corpus[:1], max_iter=1, client=client)  # The workers' imports.
        return run

    with machine.pinned(machine.two_cores()), connected(2) as pair, connected(1) as single:
        two, one = meter.compare(iteration(pair), iteration(single), rounds=3)
        apart = min(side_by_side(work.em(grammar, corpus[::SHARDS])) for _ in range(3))
    assert two.answer == one.answer
    workload = f"dense14 EM, {len(corpus):,} sentences of {LENGTH}, two one-thread Dask workers"
    row = speed_up(workload, two, "one worker", one)
    add_row(replace(row, against=f"{row.against} (ceiling {figure(one.seconds / apart)}×)"))
