"""The threads and memory that a computation may use, and the way to stop it."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from kupiec.core.arguments import whole_number

CGROUP = Path("/sys/fs/cgroup")
DEFAULT_MEMORY_SHARE = 0.75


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
        self.threads = usable_cores() if threads is None else whole_number(threads, "threads", 1)
        self.memory = default_memory() if memory is None else whole_number(memory, "memory", 1)
        self.progress = progress
        self.stop = np.zeros(1, np.int32)  # The kernels poll this.

    def interrupt(self) -> None:
        """Stop running and later computations. Safe in a signal handler and from any thread."""
        self.stop[0] = 1


def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _core_quota() or cores or 1)


@cache
def default_memory() -> int:
    """A share of the machine's memory, or of its container's if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _control_groups():
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return int(min(limits) * DEFAULT_MEMORY_SHARE)


@cache
def _core_quota() -> int | None:
    quotas = [_numbers(folder / "cpu.max") for folder in _control_groups()]
    return min((-(-quota[0] // quota[1]) for quota in quotas if len(quota) == 2), default=None)


def _control_groups() -> list[Path]:
    """The folders whose limits bind this process: its own groups and those above them."""
    folders = [CGROUP, CGROUP / "memory"]
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controller, group = line.split(":", 2)
        if controller in ("", "memory"):
            path = Path(group.lstrip("/"))
            folders += [CGROUP / controller / part for part in (path, *path.parents)]
    return folders


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _read(path).split() if word.isdecimal()]


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
