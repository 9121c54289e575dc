from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t

from kupiec.engine.chain.chain cimport GROUP, ChainTrellis
from kupiec.engine.chain.walks cimport MOST_WALKS, Walk


# The two passes.
cdef enum:
    INSIDE
    OUTSIDE

cdef enum:
    TRACING = 4  # as in layouts.Task


cdef struct Stretch:
    # The positions from `first` to `first + steps`, both included, of one member.
    int member
    ptrdiff_t first
    ptrdiff_t steps


cdef struct Desk:
    # One thread's room for some stretches, which are walked together.
    int count
    Stretch stretches[MOST_WALKS]
    Walk walks[2][MOST_WALKS]  # by pass
    double* spread[MOST_WALKS]  # rows for the words whose weights are not a row already
    ptrdiff_t column  # a chart comes this far after its factors
    double* scratch
    double** credits
    double* credit_rows
    double* word_gradient
    double* matrix_gradient


cdef class MarkovTrellis(ChainTrellis):
    cdef const uint8_t[::1] full_words  # by word: is its lexicon row one weight for each symbol?
    cdef bint all_full
    cdef ptrdiff_t width

    # The weights with the unary rules folded in. Each has a second half for the last word.
    cdef double[:, :, ::1] folded, folded_gradient  # laid out as the weights; only for unary rules
    cdef double[:, :, :, ::1] matrices  # [pass, is last, from, to]
    cdef double[:, ::1] starts
    cdef bint packed[2]
    cdef int packing_flags
    cdef double walk_floor

    cdef bint posteriors_by_entry  # rather than a row at a time
    cdef Desk desk
    cdef double log_probs[GROUP]
    cdef int first_symbols[GROUP]

    cdef void follow(self, int member, const int64_t* labels, int64_t* path) noexcept nogil
    cdef ptrdiff_t choice_doubles(self, ptrdiff_t length, int size) noexcept nogil
    cdef uint16_t* choices_of(self, int member) noexcept nogil
    cdef ptrdiff_t desk_doubles(self, ptrdiff_t positions, int walks) noexcept nogil
    cdef void set_up(self, Desk* desk, double* room, ptrdiff_t positions, int walks) noexcept nogil
    cdef void pack(self, int side) noexcept nogil
    cdef void fold_unary(self) noexcept nogil
    cdef void unfold_gradient(self) noexcept nogil
    cdef void read_words(self, Desk* desk, int place, Stretch stretch) noexcept nogil
    cdef void begin(self, double* values, int side, int member) noexcept nogil
    cdef void walk(self, Desk* desk, int side, bint charted) noexcept nogil
    cdef int closes(self, const Stretch* stretch) noexcept nogil
    cdef double log_factor(self, double scale) noexcept nogil
    cdef void take_root(self, Desk* desk, int place, double log_scale) noexcept nogil
    cdef void count_members(self, const double* sentence_weights, int32_t* status) noexcept nogil
    cdef int count_stretch(self, Desk* desk, int place, double weight) noexcept nogil
    cdef void aim_credits(self, Desk* desk, Stretch* stretch, ptrdiff_t owned) noexcept nogil
    cdef void credit_words(self, Desk* desk, Stretch* stretch, ptrdiff_t owned) noexcept nogil
    cdef void credit_steps(self, Desk* desk, int place, double start_seed) noexcept nogil
    cdef bint columns_are_symbols(self) noexcept nogil
    cdef void find_rows(
        self, double** rows, double* lexicon, const int32_t* tokens, ptrdiff_t count
    ) noexcept nogil
