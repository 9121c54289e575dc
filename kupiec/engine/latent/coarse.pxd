from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t

from kupiec.engine.latent.hypergraph cimport Buffer, Hypergraph
from kupiec.engine.primitives cimport Primitives, Terms


cdef struct Sentence:
    ptrdiff_t length
    const double* scores  # [word, tag], for the coarse grammar.
    const double* scales  # [word, tag], with `rows` for the refined ones.
    const int32_t* rows
    const uint8_t* crossing  # [start, end], or NULL.


cdef class CoarseChart:
    cdef const Primitives* primitives
    cdef ptrdiff_t symbols, tags, pairs, columns, length
    cdef const int32_t[:, ::1] rules
    cdef const double[::1] probs
    cdef const uint8_t[::1] shown
    cdef const int64_t[::1] by_parent
    cdef const double[::1] weights
    cdef object arranged
    cdef Terms products[5]
    cdef Terms sums[5]
    cdef const int32_t[::1] stop
    cdef Buffer chart_room, cell_room, pointer_room
    cdef double* chart
    cdef double* cells
    cdef double* posteriors
    cdef int32_t* numbers
    cdef double** symbol_rows
    cdef double** width_rows  # The symbols' rows of one width, and then the pairs'.
    cdef double* zeros

    cdef int fill(self, const Sentence* sentence) except -1 nogil
    cdef int lay_out(self, ptrdiff_t length) except -1 nogil
    cdef void combine(self, ptrdiff_t width) noexcept nogil
    cdef void finish(self, const Sentence* sentence, ptrdiff_t width) noexcept nogil
    cdef void rescale(self, ptrdiff_t widest, double factor) noexcept nogil
    cdef ptrdiff_t cell(self, ptrdiff_t start, ptrdiff_t width) noexcept nogil
    cdef int prune(
        self, const Sentence* sentence, double threshold, ptrdiff_t most_edges, Hypergraph graph
    ) except -1 nogil
    cdef int expand(
        self, ptrdiff_t start, ptrdiff_t width, ptrdiff_t symbol, double threshold, Hypergraph graph
    ) except -1 nogil
