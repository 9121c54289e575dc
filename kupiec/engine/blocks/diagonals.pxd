from libc.stddef cimport ptrdiff_t

from kupiec.engine.trellis cimport Trellis


cdef enum:
    RESCALING_PERIOD = 8


cdef class DiagonalChart(Trellis):
    cdef int word_symbols, phrase_symbols
    cdef ptrdiff_t length, margin, left_margin
    cdef ptrdiff_t stride, width_stride
    cdef double* chart

    cdef ptrdiff_t columns(self, ptrdiff_t width) noexcept nogil
    cdef double* row(self, ptrdiff_t width, int symbol) noexcept nogil
    cdef void clear(self, double* at, ptrdiff_t rows, ptrdiff_t width, double value) noexcept nogil
    cdef void keep_in_range(self, ptrdiff_t width) noexcept nogil
    cdef double largest_at(self, int member, ptrdiff_t width) noexcept nogil
    cdef void rescale(self, int member, ptrdiff_t width, double rate) noexcept nogil
    cdef void scale_rows(
        self, double* at, ptrdiff_t rows, int member, ptrdiff_t width, double log_factor
    ) noexcept nogil
    cdef void read_words(self) noexcept nogil
    cdef void read_words_back(self) noexcept nogil
    cdef void apply_unary(self, ptrdiff_t width) noexcept nogil
    cdef void apply_unary_back(self, ptrdiff_t width) noexcept nogil
    cdef void count_rule(
        self, ptrdiff_t slot, double* outside, double* inside, ptrdiff_t columns
    ) noexcept nogil
    cdef void mask(self, ptrdiff_t width, int first, int end, ptrdiff_t shift) noexcept nogil
