from libc.stddef cimport ptrdiff_t

from kupiec.engine.blocks.chart cimport DiagonalChart, Step
from kupiec.engine.primitives cimport Depth, Rows, Terms


cdef class PairsStep(Step):
    # The three sums. The terms of the last two are a parent and a sibling.
    cdef Terms to_parents, to_left, to_right
    cdef ptrdiff_t shortest
    cdef bint left_is_word, right_is_word, pulls_words

    cdef void add_splits(
        self, DiagonalChart chart, ptrdiff_t width, ptrdiff_t first, ptrdiff_t end,
        const double* initial,
    ) noexcept nogil
    cdef void pull_from(self, DiagonalChart chart, ptrdiff_t width, ptrdiff_t widest) noexcept nogil


cdef void sweep(
    DiagonalChart chart, const Terms* terms, Rows out, Rows a, Rows b, Depth depth, ptrdiff_t width,
    const double* initial, double* band=*, ptrdiff_t across=*,
) noexcept nogil
