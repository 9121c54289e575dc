from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t


cdef extern from "latent/edges.h" nogil:
    ctypedef struct Block "kp_block":
        const double* weights
        ptrdiff_t parents
        ptrdiff_t lefts
        ptrdiff_t rights

    ctypedef struct EdgePrimitives "kp_edge_primitives":
        void (*up)(
            const Block* block, double factor, const double* left, const double* right,
            double* parent,
        ) noexcept nogil
        double (*down)(
            const Block* block, double factor, const double* left, const double* right,
            const double* d_parent, double* d_left, double* d_right, double* gradient,
        ) noexcept nogil

    const EdgePrimitives* edge_primitives_for "kp_edge_primitives_for"(const char* name)


cdef enum:
    ABSENT = -1


cdef struct Item:
    int32_t symbol
    int32_t row  # A leaf's vector is `scale` times this row of the emissions. Others have ABSENT.
    int32_t first  # Its edges are those from `first` up to `end`.
    int32_t end
    double scale
    int64_t exponent  # Its inside weights are its vector times 2 ** exponent.


cdef struct Edge:
    int32_t rule
    int32_t left  # ABSENT under a unary rule.
    int32_t right


cdef class Refinement:
    cdef const int32_t[::1] sizes
    cdef const int32_t[:, ::1] rules
    cdef const int32_t[::1] tags
    cdef const double[::1] weights
    cdef const double[:, ::1] emissions
    cdef Block* blocks
    cdef ptrdiff_t stride
    cdef const EdgePrimitives* primitives


cdef class Buffer:
    cdef void* at
    cdef void* allocated
    cdef size_t size

    cdef void* reserve(self, size_t size) except NULL nogil


cdef class Hypergraph:
    cdef Item* items
    cdef Edge* edges
    cdef ptrdiff_t item_count
    cdef ptrdiff_t edge_count
    cdef double* inner
    cdef double* outer
    cdef const int32_t* stop  # Once this is set, the sums end early and mean nothing.
    cdef Buffer item_room
    cdef Buffer edge_room
    cdef Buffer vector_room

    cdef int reserve(self, ptrdiff_t items, ptrdiff_t edges) except -1 nogil
    cdef int read_tree(
        self, Refinement grammar, const int32_t* steps, ptrdiff_t count
    ) except -1 nogil
    cdef int inside(self, Refinement grammar) except -1 nogil
    cdef double seed(self, Refinement grammar, ptrdiff_t root, double weight) noexcept nogil
    cdef void outside(self, Refinement grammar, double* gradient, double* posteriors) noexcept nogil
    cdef double posterior(self, Refinement grammar, ptrdiff_t item) noexcept nogil
