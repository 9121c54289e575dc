"""Work on threads whose results come in order, and which Ctrl-C stops."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

from kupiec.inference import Resources
from kupiec.inference.job import awaited

Part = TypeVar("Part")
Result = TypeVar("Result")


def in_order(
    work: Callable[[Part], Result], parts: Sequence[Part], resources: Resources
) -> Iterator[Result]:
    """The result for each part. If the caller leaves early, the resources are interrupted."""
    with ThreadPoolExecutor(resources.threads, "kupiec") as pool:
        submitted = (pool.submit(work, part) for part in parts)
        pending = deque(islice(submitted, resources.threads + 1))
        try:
            while pending:
                result = awaited(pending.popleft())
                pending.extend(islice(submitted, 1))
                yield result
        except BaseException:
            resources.interrupt()
            pool.shutdown(cancel_futures=True)
            raise
