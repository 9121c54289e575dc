from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t

from kupiec.engine.blocks.chart cimport DiagonalChart
from kupiec.engine.primitives cimport Terms


cdef struct Role:
    # The distinct symbols in one place of the pairs, and by symbol the square that it is copied to.
    const int32_t* symbols
    const int32_t* squares
    ptrdiff_t count


# What the threads are asked to do.
cdef enum:
    PACK_CHILDREN
    PACK_PARENTS
    TO_PARENTS
    TO_LEFT
    TO_RIGHT


cdef class Panels:
    cdef Role parents, lefts, rights
    cdef ptrdiff_t band, padded, panel_size, square_size, child_squares
    cdef double* squares
    cdef double* sums  # [sum, width in the band, start]
    cdef ptrdiff_t summed_band, packed_from, packed_to
    cdef bint backwards, fresh
    cdef const Terms* terms

    cdef double place(self, DiagonalChart chart, double* at) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void add_far_splits(
        self, DiagonalChart chart, const Terms* terms, ptrdiff_t width
    ) noexcept nogil
    cdef void add_far_parents(
        self, DiagonalChart chart, const Terms* to_left, const Terms* to_right, ptrdiff_t width
    ) noexcept nogil
    cdef void add_sums(
        self, DiagonalChart chart, double** rows, const Terms* terms, int work, ptrdiff_t width
    ) noexcept nogil
    cdef double* sum_row(self, int work, ptrdiff_t index, ptrdiff_t width) noexcept nogil
    cdef void share(self, DiagonalChart chart, int work) noexcept nogil
    cdef void do(self, DiagonalChart chart, int work, ptrdiff_t stretch) noexcept nogil
    cdef void pack(
        self, DiagonalChart chart, const Role* role, int first_row, bint by_end, ptrdiff_t first,
        ptrdiff_t end,
    ) noexcept nogil
    cdef double* panel(self, ptrdiff_t square, ptrdiff_t point, bint by_end) noexcept nogil
    cdef void multiply(
        self, DiagonalChart chart, int work, ptrdiff_t index, ptrdiff_t first, ptrdiff_t end
    ) noexcept nogil
    cdef void multiply_tile(
        self, DiagonalChart chart, int work, ptrdiff_t term, double* tile, ptrdiff_t start,
        ptrdiff_t done,
    ) noexcept nogil

    cdef inline ptrdiff_t start_of(self, ptrdiff_t width) noexcept nogil:
        """The first width of its band, or 0 if the sentence is too short for panels."""
        return width - width % self.band if self.band else 0
