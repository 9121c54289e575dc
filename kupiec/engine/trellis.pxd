from libc.math cimport fabs
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t

from kupiec.engine.primitives cimport Primitives


cdef extern from *:
    ctypedef int32_t StopFlag "volatile int32_t"


cdef enum:
    LARGEST_GROUP = 32

# Status bits, as in layouts.Status. UNDERFLOW and OVERFLOW are the first two.
cdef enum:
    OUT_OF_RANGE = 2
    TOO_LARGE = 4
    STOPPED = 8

# What a trellis is asked for, which decides what it keeps.
cdef enum:
    SCORING
    COUNTING
    PARSING
    INSPECTING


cdef struct Member:
    # One sentence of the group that the trellis holds.
    const int32_t* tokens
    ptrdiff_t length
    ptrdiff_t index
    double* log_scales  # by position: the log of the factor on that word's weights
    double shrunk  # the log of the least factor that any span has had
    double shrinking  # the same among the spans that end in the last scaled word
    double seed  # the outside value of the root
    double credited  # expected words that the outside pass has found, less those that it should
    const int32_t* latest_end  # by start: spans that end later cross a bracket
    const int32_t* earliest_start  # by end


cdef struct Cell:
    # Symbol s over one span is rows[s][column] if there are rows, else at[s * stride].
    double** rows
    ptrdiff_t column
    double* at
    ptrdiff_t stride
    int first
    int end


cdef inline double* entry_of(const Cell* cell, int symbol) noexcept nogil:
    """Where the symbol's value is, or NULL if the trellis holds none."""
    if cell.rows != NULL:
        return cell.rows[symbol] + cell.column if cell.rows[symbol] != NULL else NULL
    return cell.at + symbol * cell.stride if cell.first <= symbol < cell.end else NULL


cdef inline bint crosses(const Member* member, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
    return end > member.latest_end[start] or start < member.earliest_start[end]


cdef inline bint is_conserved(const Member* member, double words) noexcept nogil:
    """Each word is derived once, so the outside pass must find one expected word a position."""
    return fabs(member.credited) <= 1e-10 * words


cdef class Trellis:
    # The grammar.
    cdef const uint8_t[::1] constituent
    cdef int symbol_count, start_symbol
    cdef const int64_t[::1] word_offsets
    cdef const int32_t[::1] word_entries
    cdef const int32_t[::1] unary_parents
    cdef const int32_t[::1] unary_children
    cdef ptrdiff_t unary_weights, weight_count
    cdef bint splits_after_first_word

    # The arithmetic. Cells start from `floor`: zero, or a little more to get an upper bound.
    cdef const Primitives* ops
    cdef int semiring
    cdef double zero, one, floor
    cdef double* weights
    cdef double* gradient
    cdef const int32_t[::1] posterior_columns
    cdef double[:, ::1] posteriors
    cdef bint wants_posteriors
    cdef StopFlag* stop
    cdef object weight_array, stop_array

    # The batch, longest sentence first, and the group of it that is in the chart.
    cdef const int32_t[::1] tokens
    cdef const int64_t[::1] offsets
    cdef const int32_t[:, ::1] brackets
    cdef const int64_t[::1] bracket_offsets
    cdef bint bracketed
    cdef double[::1] log_scales
    cdef int32_t[::1] bracket_limits
    cdef int task
    cdef Member members[LARGEST_GROUP]
    cdef int size

    # Idle threads may help with one sentence: `share(work, count)` calls `work(i)` once for each i.
    cdef public object share
    cdef public int threads
    cdef int shared_flags  # what the processor flagged on those threads

    # The workspace. A value's gradient lies `to_gradient` doubles after it.
    cdef object storage
    cdef double* space
    cdef ptrdiff_t capacity, allowed, to_gradient

    cdef int open(self, batch, int task) except -1
    cdef int take_flags(self) noexcept nogil
    cdef bint has_gradient(self) noexcept nogil
    cdef int group_at(self, ptrdiff_t first) noexcept nogil
    cdef void load(self, ptrdiff_t first) noexcept nogil
    cdef double log_value(
        self, int member, int symbol, ptrdiff_t start, ptrdiff_t end
    ) noexcept nogil
    cdef double rescaling(self, double largest) noexcept nogil
    cdef void note_scale(self, int member, ptrdiff_t position, double log_factor) noexcept nogil
    cdef (ptrdiff_t, ptrdiff_t) entries(self, int member, ptrdiff_t position) noexcept nogil
    cdef void scale(
        self, double* values, ptrdiff_t count, ptrdiff_t stride, double log_factor
    ) noexcept nogil
    cdef double scale_at(self, int member, ptrdiff_t position) noexcept nogil
    cdef void emit(
        self, int member, ptrdiff_t position, double* at, ptrdiff_t stride, const int32_t* places=*
    ) noexcept nogil
    cdef void credit(
        self, int member, ptrdiff_t position, const double* at, ptrdiff_t stride,
        const int32_t* places=*,
    ) noexcept nogil
    cdef int count_group(self, const double* sentence_weights, int32_t* status) noexcept nogil

    # Each kind of trellis supplies these.
    cdef int group_limit(self, ptrdiff_t length) noexcept nogil
    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil
    cdef int inside(self) noexcept nogil
    cdef int outside(self) noexcept nogil
    cdef void recall(self, int symbol, ptrdiff_t start) noexcept nogil
    cdef Cell cell(self, int member, ptrdiff_t start, ptrdiff_t end) noexcept nogil
