from libc.stddef cimport ptrdiff_t

from kupiec.engine.blocks.contraction cimport ContractingChart
from kupiec.engine.primitives cimport Grid, PackedRules, Spans


cdef struct Block:
    # The first symbol and the number of symbols in each role; see layouts.Block.
    int parent, parents
    int left, lefts
    int right, rights
    ptrdiff_t weights
    double* packed


cdef class DenseTrellis(ContractingChart):
    cdef Block phrases, words
    cdef list packed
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
    cdef int join_all(self, const Block* block, ptrdiff_t width, bint back) noexcept nogil
    cdef void combine(self, const Block* block, const Spans* spans, bint back) noexcept nogil
