"""What runs on a Dask worker."""

import threading
from collections.abc import Callable
from typing import Any

from kupiec.core.arrays import Floats
from kupiec.core.table import Parameters
from kupiec.errors import KupiecError
from kupiec.inference import CompiledGrammar, Evaluator, Resources
from kupiec.inference.resources import default_memory
from kupiec.training.counting import Want, count_shard, evaluation
from kupiec.training.shards import Shard
from kupiec.training.state import Tally
from kupiec.version import __version__

# Dask pauses a worker at 0.8 of its limit, and the worker holds shards besides the charts.
_SHARE_OF_WORKER_MEMORY = 0.6


class Station:
    """A run's foothold on one worker, where it counts one shard at a time on all the threads."""

    def __init__(
        self,
        compiled: CompiledGrammar,
        parameters: Parameters,
        threads: int,
        memory: int | None,
        version: str = __version__,
    ) -> None:
        self._compiled, self._parameters = compiled, parameters
        self._memory, self._version = memory, version
        self._lock = threading.Lock()
        self._bound: tuple[int, Evaluator] | None = None
        self.resources = Resources(threads, memory)

    def __reduce__(self) -> tuple[Any, ...]:
        threads = self.resources.threads
        return Station, (self._compiled, self._parameters, threads, self._memory, self._version)

    def count(self, step: int, values: Floats, shard: bytes, want: Want) -> Tally:
        """The sums of the shard under the values, which are the same throughout a step."""
        if self._version != __version__:
            raise KupiecError(f"a worker has kupiec {__version__}, and the client {self._version}")
        with self._lock:
            self.resources.memory = self._memory or _default_budget()
            if self._bound is None or self._bound[0] != step:
                self._bound = step, self._compiled.bind(self._parameters.rule_weights(values))
            sentences = Shard.from_bytes(shard)
            evaluate = evaluation(self._bound[1], want, self.resources)
            return count_shard(evaluate, self._parameters, sentences, want)


def import_probe(module: str = __name__) -> Callable[[], str]:
    """A function that says why this module cannot be imported. Being local, it pickles whole."""

    def probe() -> str:
        try:
            __import__(module)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return ""

    return probe


def interrupt(keys: list[str], dask_worker: Any) -> None:
    """Stop the work of those stations that are on this worker."""
    for key in keys:
        if key in dask_worker.data:
            dask_worker.data[key].resources.interrupt()


def _default_budget() -> int:
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit
    budget = default_memory()
    return min(budget, int(limit * _SHARE_OF_WORKER_MEMORY)) if limit else budget
