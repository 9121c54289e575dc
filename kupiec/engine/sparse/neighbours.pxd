from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from *:
    int lowest_bit "__builtin_ctzll"(uint64_t) noexcept nogil


cdef inline void set_bit(uint64_t* bits, ptrdiff_t index) noexcept nogil:
    bits[index >> 6] |= 1ULL << (index & 63)


cdef inline bint has_bit(const uint64_t* bits, ptrdiff_t index) noexcept nogil:
    return bits[index >> 6] >> (index & 63) & 1


cdef enum:
    # These stand in for a word, after UNKNOWN.
    SENTENCE_START = -2
    ANY_WORD = -3


cdef struct Boundary:
    # Sets of symbols, one bit each, at the point just after a word.
    const uint64_t* ending
    const uint64_t* starting
    uint64_t folded_ending  # bit s % 64 for each symbol s


cdef struct Links:
    # Key k leads to symbols[offsets[k]:offsets[k + 1]].
    const int64_t* offsets
    const int32_t* symbols


cdef class Neighbours:
    cdef object layout
    cdef Links lexicon, last_of, followers, corners
    cdef int start_symbol
    cdef ptrdiff_t set_size
    cdef uint64_t[:, ::1] known  # [place, the two sets and the folded one]
    cdef int64_t[::1] known_words  # by place
    cdef int32_t[::1] queue
    cdef int queued

    cdef Boundary after(self, int word) noexcept nogil
    cdef void find(self, int word, uint64_t* ending, uint64_t* starting) noexcept nogil
    cdef void add_links(self, uint64_t* found, Links links, int key) noexcept nogil
    cdef void spread(self, uint64_t* found, Links links) noexcept nogil
