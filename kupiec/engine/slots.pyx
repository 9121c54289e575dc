"""Moves weights into a layout's slots and gradients out of them, each in a single pass.

A large lexicon makes these the serial part of an iteration, where NumPy's temporaries cost most.
"""

import numpy as np

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport ceil, log
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t


def are_weights(const double[::1] values):
    """Is every value a finite number of at least 0?"""
    cdef ptrdiff_t index
    for index in range(values.shape[0]):
        if not 0 <= values[index] <= DBL_MAX:
            return False
    return True


def are_plain(const double[::1] values):
    """Are they weights, with none that the kernels would read as 0 although it is not?"""
    cdef ptrdiff_t index
    for index in range(values.shape[0]):
        if not (DBL_MIN <= values[index] <= DBL_MAX or values[index] == 0):
            return False
    return True


def logs_of(const int32_t[::1] origins, const double[::1] weights, double quantum):
    """The log of each origin's weight, or 0. With a `quantum`, the next multiple of that below."""
    result = np.empty(origins.shape[0])
    cdef double[::1] logs = result
    cdef ptrdiff_t rule
    with nogil:
        for rule in range(origins.shape[0]):
            logs[rule] = log_below(weights[origins[rule]], quantum) if origins[rule] >= 0 else 0
    return result


def raise_to_logs(double[::1] flat, copies, const double[::1] weights, double quantum):
    """Each slot takes the greatest of `logs_of` its origins, if that is more than it holds."""
    cdef const int64_t[::1] slots = copies.slots
    cdef const int32_t[::1] origins = copies.origins
    cdef ptrdiff_t rule
    cdef double value
    with nogil:
        for rule in range(slots.shape[0]):
            value = log_below(weights[origins[rule]], quantum) if origins[rule] >= 0 else 0
            flat[slots[rule]] = max(flat[slots[rule]], value)


cdef inline double log_below(double weight, double quantum) noexcept nogil:
    return (ceil(log(weight) / quantum) - 1) * quantum if quantum else log(weight)


def add_weights(double[::1] flat, copies, const double[::1] weights, double least):
    """flat[slot] += weights[origin], or `least` if that is more. No origin means a weight of 1."""
    cdef const int64_t[::1] slots = copies.slots
    cdef const int32_t[::1] origins = copies.origins
    cdef ptrdiff_t rule
    with nogil:
        for rule in range(slots.shape[0]):
            flat[slots[rule]] += max(weights[origins[rule]], least) if origins[rule] >= 0 else 1


def add_counts(double[::1] counts, copies, const double[::1] weights, const double[::1] gradient):
    """counts[origin] += weights[origin] * gradient[slot]"""
    cdef const int64_t[::1] slots = copies.slots
    cdef const int32_t[::1] origins = copies.origins
    cdef ptrdiff_t rule
    with nogil:
        for rule in range(slots.shape[0]):
            if origins[rule] >= 0:
                counts[origins[rule]] += weights[origins[rule]] * gradient[slots[rule]]


def drain(double[::1] total, double[::1] gradient, lexicon, const int32_t[::1] tokens):
    """Add the gradient of these tokens to the total, and leave it zero.

    It is already zero at the entries of other words, so those are not visited.
    """
    cdef const int64_t[::1] offsets = lexicon.offsets
    cdef ptrdiff_t index, words = offsets.shape[0] - 1
    cdef uint8_t[::1] seen = np.zeros(words + 1, np.uint8)
    with nogil:
        for index in range(tokens.shape[0]):
            seen[tokens[index]] = True
        for index in range(words):
            if seen[index]:
                move(&total[0], &gradient[0], offsets[index], offsets[index + 1])
        move(&total[0], &gradient[0], offsets[words], gradient.shape[0])


cdef inline void move(double* total, double* part, ptrdiff_t first, ptrdiff_t end) noexcept nogil:
    cdef ptrdiff_t slot
    for slot in range(first, end):
        total[slot] += part[slot]
        part[slot] = 0
