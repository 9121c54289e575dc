"""Keeping BLAS on one thread.

The matrices here are small. More threads gain nothing, lose much on a busy machine, and would
make the last bits of a result depend on the number of cores.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

# The limit is the whole process's, so it stays until the last thread that needs it is done.
_lock = threading.Lock()
_limits = ExitStack()
_users: list[bool] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or a decorator. It binds SciPy's own BLAS if that has been imported."""
    with_scipy = "scipy.linalg" in sys.modules
    with _lock:
        if with_scipy not in _users:
            _limits.enter_context(_controller(with_scipy).limit(limits=1, user_api="blas"))
        _users.append(with_scipy)
    try:
        yield
    finally:
        with _lock:
            _users.remove(with_scipy)
            if not _users:
                _limits.close()


@cache
def _controller(with_scipy: bool) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()  # Finding the libraries is slow.
