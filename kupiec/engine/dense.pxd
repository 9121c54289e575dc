from libc.stddef cimport ptrdiff_t

from kupiec.engine.diagonals cimport DiagonalChart
from kupiec.engine.primitives cimport Grid, PackedRules, Spans


cdef struct Block:
    # The first symbol and the number of symbols in each role; see layouts.Block.
    int parent, parents
    int left, lefts
    int right, rights
    ptrdiff_t weights
    double* packed
    int shortest  # the fewest words that a child covers


cdef struct Contraction:
    # Rules with one word symbol and one phrase, and their weights summed over the word symbols.
    int parent, parents
    int phrase, phrases
    int word, words
    bint word_is_left
    ptrdiff_t weights
    double* table  # [parent, phrase, column]


cdef class DenseTrellis(DiagonalChart):
    cdef Block phrases, words
    cdef Contraction contractions[2]

    cdef list packed
    cdef double* table_gradient  # [parent, phrase, PAIR_COLUMNS]
    cdef double* transposed
    cdef double* extra

    cdef object pack(self, Block* block)
    cdef PackedRules packed_rules(self, const Block* block) noexcept nogil
    cdef double lay_out(self, ptrdiff_t length, int size) noexcept nogil
    cdef double extra_doubles(self) noexcept nogil

    cdef Grid left_children(self, const Block* block, ptrdiff_t split) noexcept nogil
    cdef Grid right_children(
        self, const Block* block, ptrdiff_t width, ptrdiff_t split
    ) noexcept nogil
    cdef int join(self, ptrdiff_t width) noexcept nogil
    cdef int join_back(self, ptrdiff_t width) noexcept nogil
    cdef ptrdiff_t first_width(self, const Block* block) noexcept nogil
    cdef int join_all(self, const Block* block, ptrdiff_t width, bint back) noexcept nogil
    cdef void combine(self, const Block* block, const Spans* spans, bint back) noexcept nogil

    cdef void contract(self, const Contraction* rules) noexcept nogil
    cdef void contract_back(self, const Contraction* rules) noexcept nogil
    cdef void sum_table_gradient(
        self, const Contraction* rules, ptrdiff_t column, double* out
    ) noexcept nogil
    cdef void attach_word(self, const Contraction* rules, ptrdiff_t width, bint back) noexcept nogil


cdef inline Grid moved(Grid grid, ptrdiff_t distance) noexcept nogil:
    return Grid(grid.at + distance, grid.down, grid.across)


cdef inline Grid flipped(Grid grid) noexcept nogil:
    return Grid(grid.at, grid.across, grid.down)
