"""Counting shards on a Dask cluster.

Each worker is sent the rules once and its own shards once. After that the values go out and the
counts come back. Everything on a worker is Dask data, so Dask spills it when memory is short and
frees it if the client dies. What is lost with a worker is sent again from the client's own store.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from distributed import KilledWorker

from kupiec.core.arrays import Floats
from kupiec.core.table import Parameters
from kupiec.errors import KupiecError, warn
from kupiec.inference import CompiledGrammar
from kupiec.training.counting import Want
from kupiec.training.state import Tally
from kupiec.training.store import Store
from kupiec.training.worker import Station, import_probe, interrupt

_ATTEMPTS = 8
_MOST_DEMANDED = 1000
_INSTALL = "install the same version of it there"
_POLL_SECONDS = 0.2
_ROLL_CALL_SECONDS = 2.0
_PATIENCE_SECONDS = 10.0
# Counts wait on the workers until all before them are summed. These bound how many do.
_BYTES_AHEAD = 1 << 28
_SHARDS_AHEAD_A_WORKER = (4, 64)


def assign(costs: Sequence[float], homes: Sequence[str], threads: dict[str, int]) -> list[str]:
    """A worker for each shard: its present home while that has room, or else the least busy one."""
    fair = sum(costs) / sum(threads.values())
    loads = dict.fromkeys(threads, 0.0)
    chosen = [""] * len(costs)
    for index, (cost, home) in enumerate(zip(costs, homes, strict=True)):
        if home in loads and loads[home] < fair - cost / threads[home] / 2:
            chosen[index] = home
            loads[home] += cost / threads[home]
    for index, cost in sorted(enumerate(costs), key=lambda shard: -shard[1]):
        if not chosen[index]:
            chosen[index] = home = min(loads, key=lambda w: loads[w] + cost / threads[w])
            loads[home] += cost / threads[home]
    return chosen


@dataclass
class _Placement:
    """Which worker has each shard of a store, and the futures of those that were sent."""

    workers: dict[str, int] = field(default_factory=dict)
    homes: list[str] = field(default_factory=list)
    sent: dict[int, Any] = field(default_factory=dict)


def _alive(future: Any) -> bool:
    return future is not None and future.status in ("pending", "finished")


class _Task(NamedTuple):
    worker: str
    future: Any


class ClusterCounter:
    """`threads` and `memory` are for each worker. `check` raises when it is time to stop."""

    def __init__(
        self,
        client: Any,
        compiled: CompiledGrammar,
        parameters: Parameters,
        threads: int | None,
        memory: int | None,
        check: Callable[[], None],
    ) -> None:
        self._client = client
        self._compiled, self._parameters = compiled, parameters
        self._threads, self._memory = threads, memory
        self._check = check
        self._probed: set[str] = set()
        self._stations: dict[str, Any] = {}
        self._placements: dict[Store, _Placement] = {}
        self._step = 0
        self._sent_values: Any = None
        self._tasks: dict[int, _Task] = {}

    def count(
        self, store: Store, shards: Sequence[int], values: Floats, want: Want
    ) -> Iterator[Tally]:
        """The sums of each shard, in order, when the parameters have these values."""
        self._step, self._sent_values = self._step + 1, None
        waiting, ahead, failures = deque(shards), 0, 0
        while waiting:
            try:
                if not ahead:
                    workers = self._survey(store)
                    least, most = (workers * count for count in _SHARDS_AHEAD_A_WORKER)
                    ahead = max(least, min(most, _BYTES_AHEAD // max(values.nbytes, 1)))
                for index in islice(waiting, ahead):
                    if index not in self._tasks:
                        self._tasks[index] = self._submit(store, index, values, want)
                tally = self._result(self._tasks[waiting[0]])
            except (CancelledError, KilledWorker, OSError) as error:
                ahead, failures = 0, failures + 1
                self._tasks.pop(waiting[0], None)
                self._recover(error, failures)
            except (RuntimeError, AttributeError):
                self._check_connection()  # A client that is closing fails in many ways.
                raise
            else:
                del self._tasks[waiting.popleft()]
                failures = 0
                yield tally

    def close(self) -> None:
        """Stop the workers' tasks, and free what they hold. The client stays open."""
        if self._tasks:
            keys = [station.key for station in self._stations.values()]
            with suppress(Exception):  # The cluster may be gone, and that is being reported.
                self._client.sync(self._stop_tasks, keys, callback_timeout=0.5)
        self._tasks, self._stations, self._placements, self._sent_values = {}, {}, {}, None

    async def _stop_tasks(self, keys: list[str]) -> None:
        await self._client.run(interrupt, keys, on_error="ignore")

    def _recover(self, error: Exception, failures: int) -> None:
        if failures == _ATTEMPTS:
            raise KupiecError(
                f"the cluster failed {failures} times on the same shard ({error!r:.200}); "
                "if its workers run out of memory, set a smaller memory budget"
            ) from error
        # The scheduler needs a moment to notice the loss, and to tell this client.
        for _ in range(failures):
            self._check_connection()
            time.sleep(_POLL_SECONDS)

    def _survey(self, store: Store) -> int:
        """Share the shards among the workers, waiting if there is none. Says how many there are."""
        workers = self._workers() or self._wait_for_workers(len(store.costs))
        self._probe(workers)
        self._stations = {w: station for w, station in self._stations.items() if w in workers}
        self._tasks = {
            i: task
            for i, task in self._tasks.items()
            if task.worker in workers and _alive(task.future)
        }
        placement = self._placements.setdefault(store, _Placement())
        if placement.workers != workers:
            before = placement.homes or [""] * len(store.costs)
            placement.workers, placement.homes = workers, assign(store.costs, before, workers)
            placement.sent = {
                i: shard for i, shard in placement.sent.items() if placement.homes[i] == before[i]
            }
        return len(workers)

    def _wait_for_workers(self, shards: int) -> dict[str, int]:
        # An adaptive cluster starts workers only for tasks that are waiting.
        demand = self._client.map(abs, range(min(shards, _MOST_DEMANDED)), pure=False)
        warn_at = time.monotonic() + _PATIENCE_SECONDS
        while not (workers := self._workers()):
            if time.monotonic() > warn_at:
                warn("the cluster has no workers, or only paused ones; waiting for one")
                warn_at = float("inf")
            time.sleep(_POLL_SECONDS)
        self._client.cancel(demand)
        return workers

    def _probe(self, workers: dict[str, int]) -> None:
        """Without the package, a worker would fail on what it is sent, and not say why."""
        probe, submit = import_probe(), self._client.submit
        if not self._probed and (failure := self._client.run_on_scheduler(probe)):
            raise KupiecError(f"the Dask scheduler cannot import kupiec ({failure}); {_INSTALL}")
        new = [worker for worker in workers if worker not in self._probed]
        for task in [_Task(one, submit(probe, workers=[one], pure=False)) for one in new]:
            if failure := self._outcome(task):
                cause = f"the Dask worker {task.worker} cannot import kupiec ({failure})"
                raise KupiecError(f"{cause}; {_INSTALL}")
            self._probed.add(task.worker)

    def _workers(self) -> dict[str, int]:
        """The address of each worker that is not paused or retiring, and its threads to use."""
        self._check_connection()
        running = self._client.sync(self._client.scheduler.ncores_running)
        return {w: self._threads or own for w, own in sorted(running.items())}

    def _submit(self, store: Store, index: int, values: Floats, want: Want) -> _Task:
        self._check_connection()
        placement = self._placements[store]
        worker = placement.homes[index]
        if not _alive(self._stations.get(worker)):
            threads = placement.workers[worker]
            station = Station(self._compiled, self._parameters, threads, self._memory)
            self._stations[worker] = self._send(station, worker)
        if not _alive(placement.sent.get(index)):
            placement.sent[index] = self._send(store.packed(index), worker)
        if not _alive(self._sent_values):
            # One copy goes out from here, and the workers pass it on among themselves.
            self._sent_values = self._send(values, worker)
        arguments = self._stations[worker], self._step, self._sent_values, placement.sent[index]
        future = self._client.submit(
            Station.count, *arguments, want, workers=[worker], pure=False, priority=-index
        )
        return _Task(worker, future)

    def _send(self, data: object, worker: str) -> Any:
        try:
            return self._client.scatter([data], workers=[worker], hash=False, timeout=1)[0]
        except KeyError:
            raise CancelledError(f"{worker} has left") from None

    def _result(self, task: _Task) -> Tally:
        tally: Tally = self._outcome(task)
        return tally

    def _outcome(self, task: _Task) -> Any:
        called = time.monotonic()
        while not task.future.done():
            self._check_connection()
            with suppress(TimeoutError):
                task.future.exception(timeout=_POLL_SECONDS)
            if time.monotonic() - called > _ROLL_CALL_SECONDS:
                called = time.monotonic()
                if self._is_stranded(task):
                    raise CancelledError(f"{task.worker} has left or is paused")
        return task.future.result()

    def _is_stranded(self, task: _Task) -> bool:
        """On a worker that is paused or has retired, a task waits and never fails."""
        if task.worker in self._workers():
            return False
        if task.worker not in self._client.nthreads():
            return True
        # A paused worker finishes what it has begun, and that may be what frees its memory.
        return not (self._client.call_stack(keys=[task.future.key]) or task.future.done())

    def _check_connection(self) -> None:
        self._check()
        if self._client.status != "running":
            raise KupiecError("the connection to the Dask scheduler is closed or was lost")
