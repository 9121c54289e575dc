from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

from kupiec.engine.trellis cimport Trellis


cdef enum:
    NONE = -1
    # A status beside those of trellis.pxd.
    ENDLESS = 16


cdef struct Vertex:
    # A symbol over a span. A symbol that derives nothing has the span (0, 0).
    int32_t symbol
    int32_t start
    int32_t end


cdef struct Edge:
    # One way to make a vertex. A rule below 0 is the complement of a lexicon entry.
    double score
    int32_t rule
    int32_t split


cdef struct Buffer:
    char* data
    ptrdiff_t count
    ptrdiff_t capacity


cdef struct Visit:
    Vertex vertex
    int32_t node
    ptrdiff_t slot


cdef struct Splits:
    # In increasing order. Without a list, they are the positions after the span's start.
    const int32_t* listed
    ptrdiff_t count


cdef class ListingTrellis(Trellis):
    cdef Splits splits(self, ptrdiff_t start, ptrdiff_t end) noexcept nogil


cdef class Forest:
    cdef const int64_t[::1] offsets, word_offsets
    cdef const int32_t[::1] left, right, origins, run_ends, word_entries, word_origins
    cdef int first_empty, empty_start
    cdef const double[::1] weights, run_weights, word_weights, empty_values, true_weights

    cdef Trellis trellis
    cdef bint lists_splits
    cdef int member, status
    cdef double threshold, largest_buffer
    cdef Buffer visits, rules, lengths, log_probs

    cdef ptrdiff_t derive_or_undo(self, Vertex root) noexcept nogil
    cdef void* append(self, Buffer* buffer, size_t size) noexcept nogil
    cdef void list_edges(self, Vertex vertex) noexcept nogil
    cdef void list_splits(self, Vertex vertex) noexcept nogil
    cdef Vertex child(self, Vertex vertex, Edge edge, bint right) noexcept nogil
    cdef void read_off(self, Vertex root, int32_t node) noexcept nogil
    cdef void offer(self, Edge edge) noexcept nogil
    cdef Edge choose(self, Visit* visit, int32_t* children) noexcept nogil
    cdef ptrdiff_t derive(self, Vertex root) noexcept nogil
