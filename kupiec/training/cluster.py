"""Counting shards on a Dask cluster.

Each worker is sent the rules once and its own shards once. After that the values go out and the
counts come back. Everything on a worker is Dask data, so Dask spills it when memory is short and
frees it if the client dies. What is lost with a worker is sent again from the client's own store.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from kupiec.arrays import Floats
from kupiec.errors import KupiecError, warn
from kupiec.inference import Evaluator, Program, Resources
from kupiec.inference.resources import default_memory
from kupiec.table import Parameters
from kupiec.training.counting import Want, count_shard
from kupiec.training.shards import Shard
from kupiec.training.state import Tally
from kupiec.training.store import Store
from kupiec.version import __version__

_ATTEMPTS = 8
_POLL_SECONDS = 0.2
_PATIENCE_SECONDS = 10.0
# Counts wait on the workers until all before them are summed. This many bytes of them may wait.
_BYTES_IN_FLIGHT = 1 << 28
# Dask pauses a worker at 0.8 of its limit, and the worker holds shards besides the charts.
_SHARE_OF_WORKER_MEMORY = 0.6


class Station:
    """A run's foothold on one worker, where it counts one shard at a time on all the threads."""

    def __init__(
        self, program: Program, parameters: Parameters, threads: int, memory: int | None, limit: int
    ) -> None:
        self._arguments = program, parameters, threads, memory, limit
        self._version = __version__
        self._lock = threading.Lock()
        self._bound: tuple[str, Evaluator] | None = None
        self._program, self._parameters = program, parameters
        if memory is None and limit:
            memory = min(default_memory(), int(limit * _SHARE_OF_WORKER_MEMORY))
        self.resources = Resources(threads, memory)

    def __reduce__(self) -> tuple[Any, ...]:
        return Station, self._arguments, {"_version": self._version}

    def count(self, name: str, values: Floats, shard: bytes, want: Want) -> Tally:
        """The sums of the shard under the values, which `name` identifies."""
        if self._version != __version__:
            raise KupiecError(f"a worker has kupiec {__version__}, and the client {self._version}")
        with self._lock:
            if self._bound is None or self._bound[0] != name:
                self._bound = name, self._program.bind(self._parameters.rule_weights(values))
            evaluator = self._bound[1]
            return count_shard(
                evaluator, self._parameters, Shard.from_bytes(shard), want, self.resources
            )


def _interrupt(keys: list[str], dask_worker: Any) -> None:
    for key in keys:
        if key in dask_worker.data:
            dask_worker.data[key].resources.interrupt()


def assign(costs: Sequence[float], homes: Sequence[str], threads: dict[str, int]) -> list[str]:
    """A worker for each shard: its present home while that has room, or else the least busy one."""
    fair = sum(costs) / sum(threads.values())
    loads = dict.fromkeys(threads, 0.0)
    chosen = [""] * len(costs)
    for index, (cost, home) in enumerate(zip(costs, homes, strict=True)):
        if home in loads and loads[home] < fair - cost / threads[home] / 2:
            chosen[index] = home
            loads[home] += cost / threads[home]
    for index, cost in enumerate(costs):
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


class ClusterCounter:
    """`threads` and `memory` are for each worker. `check` raises when it is time to stop."""

    def __init__(
        self,
        client: Any,
        program: Program,
        parameters: Parameters,
        threads: int | None,
        memory: int | None,
        check: Callable[[], None],
    ) -> None:
        self._client = client
        self._program, self._parameters = program, parameters
        self._threads, self._memory = threads, memory
        self._check = check
        self._workers: dict[str, Any] = {}
        self._stations: dict[str, Any] = {}
        self._placements: dict[Store, _Placement] = {}
        self._sent_values: Any = None
        self._tasks: dict[int, Any] = {}

    def count(
        self, store: Store, shards: Sequence[int], values: Floats, want: Want
    ) -> Iterator[Tally]:
        """The sums of each shard, in order, when the parameters have these values."""
        from distributed import KilledWorker

        waiting, failures = deque(shards), 0
        self._sent_values, self._workers = None, {}
        while waiting:
            try:
                if not self._workers:
                    self._survey(store)
                    ahead = max(4 * len(self._workers), _BYTES_IN_FLIGHT // max(values.nbytes, 1))
                    self._tasks = {i: task for i, task in self._tasks.items() if _alive(task)}
                for index in islice(waiting, len(self._tasks) if not failures else 0, ahead):
                    if index not in self._tasks:
                        self._tasks[index] = self._submit(store, index, values, want)
                tally = self._result(self._tasks[waiting[0]])
            except (CancelledError, KilledWorker, OSError) as error:
                failures += 1
                if failures == _ATTEMPTS:
                    raise KupiecError(
                        f"the cluster failed {failures} times on the same shard ({error!r:.200}); "
                        "if its workers run out of memory, set a smaller memory budget"
                    ) from error
                # The scheduler needs a moment to notice the loss, and to tell this client.
                time.sleep(_POLL_SECONDS * failures)
                self._tasks.pop(waiting[0], None)
                self._workers = {}
                continue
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
        await self._client.run(_interrupt, keys, on_error="ignore")

    def _survey(self, store: Store) -> None:
        """Find the workers, waiting if there is none, and share the shards among them."""
        warn_at = time.monotonic() + _PATIENCE_SECONDS
        while not (workers := self._ask_for_workers()):
            if time.monotonic() > warn_at:
                warn("the cluster has no workers; waiting for one to join")
                warn_at = float("inf")
            time.sleep(_POLL_SECONDS)
        self._workers = workers
        self._stations = {w: station for w, station in self._stations.items() if w in workers}
        threads = {w: self._threads or workers[w]["nthreads"] for w in sorted(workers)}
        placement = self._placements.setdefault(store, _Placement())
        if placement.workers != threads:
            before = placement.homes or [""] * len(store.costs)
            placement.workers, placement.homes = threads, assign(store.costs, before, threads)
            placement.sent = {
                i: shard for i, shard in placement.sent.items() if placement.homes[i] == before[i]
            }

    def _ask_for_workers(self) -> dict[str, Any]:
        self._check_connection()
        return dict(self._client.scheduler_info(n_workers=-1).get("workers", {}))

    def _submit(self, store: Store, index: int, values: Floats, want: Want) -> Any:
        self._check_connection()
        placement = self._placements[store]
        worker = placement.homes[index]
        if not _alive(self._stations.get(worker)):
            limit = self._workers[worker].get("memory_limit") or 0
            threads = placement.workers[worker]
            station = Station(self._program, self._parameters, threads, self._memory, limit)
            self._stations[worker] = self._send(station, worker)
        if not _alive(placement.sent.get(index)):
            placement.sent[index] = self._send(store.packed(index), worker)
        if not _alive(self._sent_values):
            # One copy goes out from here, and the workers pass it on among themselves.
            self._sent_values = self._send(values, worker)
        arguments = self._sent_values.key + "#", self._sent_values, placement.sent[index], want
        return self._client.submit(
            Station.count,
            self._stations[worker],
            *arguments,
            workers=[worker],
            pure=False,
            priority=-index,
        )

    def _send(self, data: object, worker: str) -> Any:
        return self._client.scatter([data], workers=[worker], hash=False, timeout=2)[0]

    def _result(self, task: Any) -> Tally:
        while not task.done():
            self._check_connection()
            with suppress(TimeoutError):
                task.exception(timeout=_POLL_SECONDS)
        tally: Tally = task.result()
        return tally

    def _check_connection(self) -> None:
        self._check()
        if self._client.status in ("closing", "closed"):
            raise KupiecError("the connection to the Dask scheduler is closed or was lost")
