from libc.stdint cimport int32_t, int64_t

from kupiec.engine.random cimport Random


cdef struct Buffer:
    int32_t* items
    int64_t size
    int64_t capacity


cdef enum Outcome:
    FINISHED = 0
    TOO_MANY_WORDS = 1
    TOO_MANY_NODES = 2


cdef int reserve(Buffer* buffer, int64_t size) except -1 nogil
cdef int extend(Buffer* buffer, const int32_t* items, int64_t count) except -1 nogil
cdef object copy_out(const Buffer* buffer)


cdef inline int push(Buffer* buffer, int32_t item) except -1 nogil:
    if buffer.size == buffer.capacity:
        reserve(buffer, buffer.size + 1)
    buffer.items[buffer.size] = item
    buffer.size += 1
    return 0


cdef class Generator:
    cdef Random random
    cdef Buffer stack
    # The latest draw: its words, its rules in preorder, and the first word of each rule.
    cdef Buffer words, rules, starts
    # What a call hands back.
    cdef Buffer output
    cdef int64_t max_words, max_nodes
    cdef int64_t work, next_signal_check
    cdef readonly int64_t too_many_words, too_many_nodes

    cdef int count_work(self, int64_t work) except -1 nogil
    cdef int draw(self) except -1 nogil


cdef class RuleGenerator(Generator):
    cdef int32_t start
    cdef double tilt
    cdef const int64_t[::1] offsets
    cdef const int32_t[::1] rhs
    cdef const int64_t[::1] by_parent
    cdef const int64_t[::1] first
    cdef double[::1] cumulative
    cdef int64_t[::1] guide

    cdef void index_rules(self, int64_t begin, int64_t end) noexcept nogil
    cdef int64_t choose(self, int32_t symbol) noexcept nogil
    cdef int grow(self, int32_t symbol) except -1 nogil
