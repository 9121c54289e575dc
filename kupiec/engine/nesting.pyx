"""The heaviest set of pairs in which none cross or share a position.

With best(i, k) for the positions from i up to k, and `worth` a pair's gain plus the best inside it:

    best(i, k + 1) = max(best(i, k), best(i, start) + worth[pair]),  over the pairs that end at k

Only one row of `best` is held, so memory is linear. Time is the length times the pairs in a row.
"""

import numpy as np

cimport cython
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint8_t


@cython.final
cdef class Nesting:
    # The pairs that end at k are from `offsets[k]`, latest start first.
    cdef const int64_t[::1] offsets, starts
    cdef double[::1] worth, best
    cdef int64_t[::1] taken

    cdef void scan(self, ptrdiff_t first, ptrdiff_t end, bint settle) noexcept nogil:
        """Fill the row from `first`. To `settle` completes the worth of pairs from `first - 1`."""
        cdef ptrdiff_t position, pair, taken
        cdef double best = 0, score
        for position in range(first, end):
            self.best[position], taken = best, -1
            for pair in range(self.offsets[position], self.offsets[position + 1]):
                if self.starts[pair] < first:
                    if settle and self.starts[pair] == first - 1:
                        self.worth[pair] += self.best[position]
                    break
                score = self.best[self.starts[pair]] + self.worth[pair]
                if score > best:
                    best, taken = score, pair
            self.taken[position] = taken

    cdef str marks(self, ptrdiff_t length):
        cdef ptrdiff_t position, pair, first = 0, end = length, pending = 0
        cdef int64_t[:, ::1] work = np.zeros((3, length + 1), np.int64)
        cdef int64_t* reach = &work[0, 0]
        text = bytearray(b"." * length)
        cdef uint8_t[::1] marks = text
        self.best, self.taken = np.empty(length), np.empty(length, np.int64)
        with nogil:
            for position in range(length):
                for pair in range(self.offsets[position], self.offsets[position + 1]):
                    reach[self.starts[pair]] = position + 1
            for position in range(length - 1, -1, -1):
                self.scan(position + 1, reach[position], True)
            while True:
                self.scan(first, end, False)
                while end > first:
                    end -= 1
                    if self.taken[end] >= 0:
                        position = self.starts[self.taken[end]]
                        marks[position], marks[end] = c"(", c")"
                        work[1, pending], work[2, pending] = position + 1, end
                        pending, end = pending + 1, position
                if not pending:
                    break
                pending -= 1
                first, end = work[1, pending], work[2, pending]
        return text.decode("ascii")


def heaviest_nesting(ptrdiff_t length, pairs, gains):
    """In dot-bracket notation. `pairs` is [pair, start or end], each pair once."""
    cdef Nesting nesting = Nesting()
    order = np.lexsort((-pairs[:, 0], pairs[:, 1]))
    nesting.offsets = np.searchsorted(pairs[order, 1], np.arange(length + 1))
    nesting.starts, nesting.worth = pairs[order, 0], gains[order]
    return nesting.marks(length)


def most_accurate(const double[::1] probs, ptrdiff_t length, ptrdiff_t reach, double gamma):
    """The nesting with the most of 2 gamma P(pair) for its pairs, plus P(unpaired) for the rest.

    P(i pairs with j) is `probs[i * reach + j]`, where 0 < j - i <= `reach`. A pair gains what it
    scores less what its two bases would alone, and few gain anything.
    """
    if length and probs.shape[0] < (length - 1) * reach + length:
        raise ValueError("the probabilities do not match the length")
    cdef Nesting nesting = Nesting()
    cdef double[::1] alone = np.ones(length)
    cdef int64_t[::1] offsets = np.zeros(length + 2, np.int64), starts = None
    cdef ptrdiff_t start, end, place
    cdef const double* row
    cdef double gain, total
    cdef int filling
    with nogil:
        for start in range(length):
            row, total = &probs[start * reach], 0
            for end in range(start + 1, min(start + reach + 1, length)):
                total += row[end]
                alone[end] -= row[end]
            alone[start] = max(alone[start] - total, 0.0)
    # The first round counts the pairs at each end, two places on; the second leaves the offsets.
    for filling in range(2):
        if filling:
            offsets = np.cumsum(offsets)
            starts = np.empty(offsets[length + 1], np.int64)
            nesting.worth = np.empty(offsets[length + 1])
        with nogil:
            for start in range(length - 1, -1, -1):
                row = &probs[start * reach]
                for end in range(start + 1, min(start + reach + 1, length)):
                    gain = 2 * gamma * row[end] - alone[start] - alone[end]
                    if gain > 0:
                        place = offsets[end + 2 - filling]
                        offsets[end + 2 - filling] += 1
                        if filling:
                            starts[place], nesting.worth[place] = start, gain
    nesting.offsets, nesting.starts = offsets, starts
    return nesting.marks(length)
