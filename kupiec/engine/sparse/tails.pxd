from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from kupiec.engine.sparse.neighbours cimport Boundary, Neighbours
from kupiec.engine.primitives cimport BLOCK
from kupiec.engine.trellis cimport Trellis


cdef struct Item:
    # A live row: of a symbol, or of a rest with its first symbol and parent.
    double* row
    int32_t number
    int32_t first
    int32_t parent
    uint64_t mask  # of a rest: bit c % 64 is set if column c may not be zero


cdef struct Start:
    Item* symbols  # children before parents
    Item* rests
    int symbol_count
    int rest_count


cdef struct Matrix:
    # One symbol's inside values. Absent rows point at a row of zeros.
    double** rows  # by start
    double** columns  # by end: the transpose, for the outside pass
    double** gradient_rows
    uint64_t starts  # bit p % 64 is set if a row starts at p


cdef inline ptrdiff_t first_column(ptrdiff_t start) noexcept nogil:
    """Where the rows from this start begin: at the block that holds their first span."""
    return (start + 1) & -<ptrdiff_t> BLOCK


cdef class TailTrellis(Trellis):
    cdef const uint8_t[::1] phrasal
    cdef const int64_t[::1] opening_offsets, tail_offsets, step_offsets
    cdef const int64_t[::1] symbol_step_offsets
    cdef const int32_t[::1] rest_firsts, rest_parents, openings, tails
    cdef const int32_t[::1] node_parents, step_symbols, step_depths
    cdef const int32_t[::1] symbol_steps
    cdef const uint64_t[::1] node_users
    cdef ptrdiff_t tail_weights
    cdef int first_node, node_count
    cdef Neighbours neighbours

    # The sentence. Its boundaries are numbered from `origin`, so that the last is `end` - 1.
    cdef ptrdiff_t origin, end
    cdef bint exhaustive  # Treat everything as live, to get every outside value.
    cdef uint64_t all_live  # the same, as a mask
    cdef double* free
    cdef double* free_for_nodes
    cdef double* zero_row
    cdef Start* starts
    cdef ptrdiff_t* identity
    cdef double** row_starts

    cdef list arrays
    cdef Matrix* matrices
    cdef int32_t* seen
    cdef int seen_count
    cdef uint64_t* live_steps

    # The current start.
    cdef double** rows  # by number
    cdef uint64_t* masks  # by number: bit c % 64 is set if column c is not zero
    cdef Boundary boundary
    cdef uint64_t* candidates  # rests
    cdef int32_t* nodes
    cdef int32_t* steps_taken
    cdef int32_t* step_ends
    cdef int step_count

    # Arguments for the primitives.
    cdef double** targets
    cdef double** sources
    cdef ptrdiff_t* picks
    cdef double* factors
    cdef uint64_t* found_masks
    cdef Item* items

    cdef void* allocate(self, ptrdiff_t count, size_t size) except NULL
    cdef void* take(self, ptrdiff_t count, size_t size) noexcept nogil
    cdef double* take_row(self, ptrdiff_t start) noexcept nogil
    cdef void begin_sentence(self) noexcept nogil
    cdef void add_to_matrix(self, int symbol, ptrdiff_t start, double* row) noexcept nogil
    cdef void prepare_outside(self) noexcept nogil
    cdef void find_boundary(self, ptrdiff_t start) noexcept nogil
    cdef void grow_nodes(self, ptrdiff_t start) noexcept nogil
    cdef int take_step(self, int step, ptrdiff_t start, int done) noexcept nogil
    cdef void grow_nodes_back(self, ptrdiff_t start) noexcept nogil
    cdef void forget_nodes(self, ptrdiff_t start) noexcept nogil
    cdef int live_nodes(self) noexcept nogil
    cdef int live_tails(self, int rest) noexcept nogil
    cdef void sum_rests(self, ptrdiff_t start) noexcept nogil
    cdef void sum_rests_back(self, ptrdiff_t start) noexcept nogil
