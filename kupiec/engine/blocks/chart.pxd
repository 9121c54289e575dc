from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t

from kupiec.engine.primitives cimport Terms, whole_blocks
from kupiec.engine.trellis cimport INSPECTING, Trellis


# What steps need of a row, as bits.
cdef enum:
    # A vector of zeros must stand before, or after, a row that is read from another start.
    LEFT_MARGIN = 1
    RIGHT_MARGIN = 2
    MARGINS = 3
    KEPT = 4  # It is read at every greater width, or its gradient at every smaller one.
    PUSHED = 8  # This gradient is added to from every greater width.
    CARRIED = 16  # It is read at the next width of its pass.
    WRITTEN = 32
    FRESH = 64  # The first step to write it overwrites it, so it need not be cleared.


cdef struct RowList:
    const int32_t* rows
    ptrdiff_t count


cdef struct Clearing:
    RowList bodies, left_margins, right_margins


cdef class DiagonalChart(Trellis):
    cdef int word_symbols, first_named, end_named
    cdef ptrdiff_t length, margin, stride, width_stride
    cdef ptrdiff_t most_words, widest  # in a span: the layout's limit, and in this group
    cdef bint wants_counts
    cdef ptrdiff_t alone_from  # A sentence this long has the chart to itself.
    cdef ptrdiff_t spare_starts  # that a step wants room for at the end of each row

    # By row. Symbol s has its values in row s, and their gradient in row symbol_count + s.
    cdef uint8_t[::1] needs, kept
    cdef double** first_rows  # at a width of one
    cdef double** rows  # at the width in hand
    cdef double** last_rows  # at the width before in this pass: narrower values, wider gradients
    cdef int32_t[::1] places  # of the first rows, in strides from `origin`
    cdef double* origin
    cdef list arrays
    cdef Clearing first_values, values, word_gradients, gradients, pushed_gradients
    cdef int kept_for
    cdef ptrdiff_t kept_count, passing_count

    # By block of columns: less its first start, and its last start.
    cdef int32_t* first_starts
    cdef int32_t* last_starts
    cdef double* scratch  # for one step at a time
    cdef double* allowed_spans  # one or zero by column, at the width in hand
    cdef bint some_span_crosses

    cdef const int32_t* keep(self, numbers) except NULL
    cdef Terms terms_of(self, targets, first, second, fresh) except *
    cdef Clearing clearing(self, rows, overwritten) except *
    cdef int list_rows(self) except -1
    cdef double measure(self, ptrdiff_t length, int size) noexcept nogil
    cdef void choose_kept_rows(self) noexcept nogil
    cdef void place_rows(self, double* at) noexcept nogil
    cdef void turn_to(self, ptrdiff_t width, bint gradients) noexcept nogil
    cdef void clear(
        self, const Clearing* chosen, double** rows, ptrdiff_t shift, ptrdiff_t width, double value
    ) noexcept nogil
    cdef void find_allowed_spans(self, ptrdiff_t width) noexcept nogil
    cdef void forbid_crossing(self, double* row, ptrdiff_t width) noexcept nogil
    cdef bint keep_in_range(self, ptrdiff_t width) noexcept nogil
    cdef double largest_at(self, int member, ptrdiff_t width) noexcept nogil
    cdef void rescale(self, int member, ptrdiff_t width, double rate) noexcept nogil

    cdef inline ptrdiff_t columns(self, ptrdiff_t width) noexcept nogil:
        return whole_blocks(max(self.length - width + 1, 0) * self.size)

    cdef inline ptrdiff_t first_width(self, ptrdiff_t shortest) noexcept nogil:
        """Narrower phrases have no inside value, though they may have an outside one."""
        return 1 if self.task == INSPECTING else shortest

    cdef inline double* kept_row(self, int row, ptrdiff_t width) noexcept nogil:
        return self.first_rows[row] + (width - 1) * self.width_stride


cdef class Step:
    cdef object layout
    cdef const int32_t* parents
    cdef ptrdiff_t parent_count
    cdef ptrdiff_t narrowest, widest

    cdef double scratch_doubles(self, DiagonalChart chart) noexcept nogil
    cdef double place(self, DiagonalChart chart, double* at) noexcept nogil
    cdef void restart(self, DiagonalChart chart) noexcept nogil
    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil
    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil
    cdef void pull(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil
