"""Checks that every call makes, in one pass each. With few states they rival the arithmetic."""

from libc.math cimport fabs
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t

cdef enum:
    CHAINS = 4  # sums that run side by side


def first_faulty_row(const double[:, :] table, double tolerance):
    """The first row that is no distribution, or -1."""
    cdef ptrdiff_t row, column, chain, columns = table.shape[1]
    cdef double sums[CHAINS]
    cdef double least
    for row in range(table.shape[0]):
        sums[0] = sums[1] = sums[2] = sums[3] = least = 0
        for column in range(columns // CHAINS):
            for chain in range(CHAINS):
                sums[chain] += table[row, column * CHAINS + chain]
                if table[row, column * CHAINS + chain] < 0:
                    return row
        for column in range(columns - columns % CHAINS, columns):
            sums[0] += table[row, column]
            least = min(least, table[row, column])
        if least < 0 or not fabs(sums[0] + sums[1] + sums[2] + sums[3] - 1) <= tolerance:
            return row
    return -1


def copy_symbols(int32_t[::1] tokens, const int64_t[::1] given, uint64_t symbols):
    """Narrow the numbers, and tell whether all are from 0 to `symbols` - 1."""
    cdef ptrdiff_t index
    cdef uint64_t signs = 0
    with nogil:
        for index in range(given.shape[0]):
            tokens[index] = <int32_t> given[index]
            signs |= <uint64_t> given[index] | (symbols - 1 - <uint64_t> given[index])
    return not signs >> 63
