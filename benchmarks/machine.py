"""The processor: its name, pinning to its cores, and its peak rate of multiply-adds."""

import os
import platform
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.timing import Timed, timed
from kupiec.engine.primitives import multiply_adds

CAN_PIN = hasattr(os, "sched_setaffinity")
# Read before any pinning. The first core comes last, since it takes most of the interrupts.
CORES = sorted(os.sched_getaffinity(0) if CAN_PIN else range(os.cpu_count() or 1), reverse=True)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PEAK_ROUNDS = 10_000_000


def processor():
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def two_cores():
    """Two cores, which are not threads of one physical core if that can be avoided."""
    first, *others = CORES
    return [first, *sorted(others, key=lambda core: _siblings(core) == _siblings(first))[:1]]


def _siblings(core):
    with suppress(OSError):
        return Path(f"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list").read_text()
    return core


@contextmanager
def pinned(cores):
    """Keep this thread, and the threads and processes that it starts, on these cores."""
    if not CAN_PIN:
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def at_peak():
    """The seconds that one multiply-add takes in a loop that touches registers alone."""
    runs = [timed(multiply_adds, PEAK_ROUNDS) for _ in range(3)]
    return Timed(min(run.seconds / run.answer for run in runs))
