"""The threads and memory that a computation may use, and the way to stop it."""

import os
import resource
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache
from pathlib import Path

import numpy as np

from kupiec.core.arguments import whole_number

CGROUP = Path("/sys/fs/cgroup")
PROCESS = Path("/proc/self")
DEFAULT_MEMORY_SHARE = 0.75
# A thread's stack and its arena of malloc's count against `ulimit -v`.
ADDRESSES_A_THREAD = 72 << 20

_budget: int | None = None


class Interrupted(Exception):
    """`Resources.interrupt` stopped the computation."""


class Resources:
    """`memory` is in bytes, for all threads together. `progress` hears of finished sentences."""

    def __init__(
        self,
        threads: int | None = None,
        memory: int | None = None,
        progress: Callable[[int], None] | None = None,
    ) -> None:
        self._threads = None if threads is None else whole_number(threads, "threads", 1)
        self.memory = default_memory() if memory is None else whole_number(memory, "memory", 1)
        self.progress = progress
        self.stop = np.zeros(1, np.int32)  # The kernels poll this.

    @property
    def threads(self) -> int:
        """Brief work needs none, so the system is asked only when they are wanted."""
        self._threads = self._threads or usable_cores()
        return self._threads

    def with_memory(self, memory: int) -> "Resources":
        """The same under another budget. Interrupting either stops both."""
        other = copy(self)
        other.memory = memory
        return other

    def interrupt(self) -> None:
        """Stop running and later computations. Safe in a signal handler and from any thread."""
        self.stop[0] = 1


def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _core_quota() or cores or 1)


def default_memory() -> int:
    """The budget in force, or else a share of what the machine, container and `ulimit` allow."""
    return _budget or _allowed_memory(
        resource.getrlimit(resource.RLIMIT_AS)[0], resource.getrlimit(resource.RLIMIT_DATA)[0]
    )


@contextmanager
def memory_budget(size: int | None) -> Iterator[None]:
    """Make this the `default_memory` of the whole process, as a command's option does."""
    global _budget
    before, _budget = _budget, size or _budget
    try:
        yield
    finally:
        _budget = before


@cache
def _allowed_memory(addresses: int, data: int) -> int:
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for folder in _control_groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(folder / name)
    pages = _numbers(PROCESS / "statm") or [0] * 6
    for limit, used in ((addresses, pages[0]), (data, pages[5])):
        if limit != resource.RLIM_INFINITY:
            left = max(limit - page * used, limit // 16)
            limits.append(max(left - ADDRESSES_A_THREAD * usable_cores(), left // 2))
    return max(int(min(limits) * DEFAULT_MEMORY_SHARE), 1)


@cache
def _core_quota() -> int | None:
    quotas = [
        _numbers(folder / "cpu.max")
        or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _control_groups("cpu")
    ]
    # Where there is no quota, only the period is a number.
    return min((-(-quota[0] // quota[1]) for quota in quotas if len(quota) == 2), default=None)


def _control_groups(controller: str) -> list[Path]:
    """The folders whose limits bind this process: its own groups and those above them."""
    folders = [CGROUP, CGROUP / controller]
    for line in _read(PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            path = Path(group.lstrip("/"))
            # Version 1 mounts `cpu,cpuacct` together, under either name.
            for mount in {controllers, controllers and controller}:
                folders += [CGROUP / mount / part for part in (path, *path.parents)]
    return folders


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _read(path).split() if word.isdecimal()]


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
