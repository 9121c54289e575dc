from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

from kupiec.engine.trellis cimport Trellis


cdef enum:
    GROUP = 32


cdef class ChainTrellis(Trellis):
    cdef int word_symbols, states
    cdef ptrdiff_t padded, padded_symbols, arc_weights
    cdef const int64_t[::1] arc_offsets
    cdef const int32_t[::1] targets
    cdef const int32_t[::1] sources
    cdef double[:, ::1] vectors  # by symbol: two cells, or the word symbols' outside values
    cdef double[:, :, ::1] outsides  # [t % 2, member, state]

    cdef double* values(self, ptrdiff_t left, int member) noexcept nogil
    cdef int active(self, ptrdiff_t left) noexcept nogil
    cdef void apply_unary(self, double* values) noexcept nogil
    cdef void apply_unary_back(self, double* outside, const double* values) noexcept nogil
    cdef void keep_in_range(self, ptrdiff_t left, int member) noexcept nogil
    cdef void step(self, ptrdiff_t left, int count) noexcept nogil
    cdef void step_back(self, ptrdiff_t left, int count) noexcept nogil
    cdef void read_word(self, int member, ptrdiff_t position, double* words) noexcept nogil
