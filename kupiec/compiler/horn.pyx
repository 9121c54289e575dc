# cython: boundscheck=True
"""Forward chaining over Horn clauses, which answers every structural question of the compiler."""

import numpy as np

from libc.stdint cimport int32_t, int64_t


def depths(
    const int32_t[::1] heads, const int64_t[::1] offsets, const int32_t[::1] body, int symbols
):
    """The height of each symbol's shallowest proof, or -1 if it has none. Linear time.

    Clause c proves `heads[c]` from `body[offsets[c]:offsets[c + 1]]`; negative items are given.
    """
    cdef Py_ssize_t clauses = heads.shape[0], clause, use, taken = 0, proved = 0
    cdef int32_t symbol
    result = np.full(symbols, -1, np.int32)
    cdef int32_t[::1] depth = result
    cdef int32_t[::1] queue = np.empty(symbols, np.int32)
    cdef int32_t[::1] missing = np.zeros(clauses, np.int32)
    # The uses of each symbol, as linked lists over positions in the body.
    cdef int64_t[::1] last_use = np.full(symbols, -1, np.int64)
    cdef int64_t[::1] earlier_use = np.empty(body.shape[0], np.int64)
    cdef int32_t[::1] user = np.empty(body.shape[0], np.int32)

    for clause in range(clauses):
        for use in range(offsets[clause], offsets[clause + 1]):
            symbol = body[use]
            if symbol >= 0:
                missing[clause] += 1
                user[use] = clause
                earlier_use[use] = last_use[symbol]
                last_use[symbol] = use
        if missing[clause] == 0 and depth[heads[clause]] < 0:
            depth[heads[clause]] = 0
            queue[proved] = heads[clause]
            proved += 1

    while taken < proved:
        symbol = queue[taken]
        taken += 1
        use = last_use[symbol]
        while use >= 0:
            clause = user[use]
            missing[clause] -= 1
            if missing[clause] == 0 and depth[heads[clause]] < 0:
                depth[heads[clause]] = depth[symbol] + 1
                queue[proved] = heads[clause]
                proved += 1
            use = earlier_use[use]
    return result
