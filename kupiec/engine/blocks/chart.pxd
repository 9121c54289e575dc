from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t

from kupiec.engine.primitives cimport whole_blocks
from kupiec.engine.trellis cimport Trellis


# What steps need of a row, as bits.
cdef enum:
    RIGHT_MARGIN = 1  # It is read from a later start, so a vector of zeros must follow it.
    MARGINS = 3  # From an earlier start too.
    KEPT = 4  # It is read at every greater width, or its gradient at every smaller one.
    PUSHED = 8  # This gradient is added to from every greater width.


cdef struct RowList:
    # Those with both margins come first, then those with a right one.
    const int32_t* rows
    ptrdiff_t with_both, with_right, count


cdef class DiagonalChart(Trellis):
    cdef int word_symbols, first_named, end_named
    cdef ptrdiff_t length, margin, stride, width_stride

    # By row. Symbol s has its values in row s, and their gradient in row symbol_count + s.
    cdef uint8_t[::1] needs, kept
    cdef double** first_rows  # at a width of one
    cdef double** rows  # at the width in hand
    cdef double** narrower_rows  # at one less
    cdef int32_t[::1] places  # of the first rows, in strides from `origin`
    cdef double* origin
    cdef object row_storage
    cdef RowList words, phrases, word_gradients, phrase_gradients, pushed_gradients
    cdef int kept_for
    cdef ptrdiff_t kept_count, passing_count

    cdef double* scratch  # for one step at a time
    cdef double* allowed_spans  # one or zero by column, at the width in hand
    cdef bint some_span_crosses

    cdef int list_rows(self) except -1
    cdef double measure(self, ptrdiff_t length, int size) noexcept nogil
    cdef void choose_kept_rows(self) noexcept nogil
    cdef void place_rows(self, double* at) noexcept nogil
    cdef void turn_to(self, ptrdiff_t width, bint gradients) noexcept nogil
    cdef void clear(
        self, const RowList* chosen, double** rows, ptrdiff_t shift, ptrdiff_t width, double value
    ) noexcept nogil
    cdef void find_allowed_spans(self, ptrdiff_t width) noexcept nogil
    cdef void forbid_crossing(self, double* row, ptrdiff_t width) noexcept nogil
    cdef bint keep_in_range(self, ptrdiff_t width) noexcept nogil
    cdef double largest_at(self, int member, ptrdiff_t width) noexcept nogil
    cdef void rescale(self, int member, ptrdiff_t width, double rate) noexcept nogil

    cdef inline ptrdiff_t columns(self, ptrdiff_t width) noexcept nogil:
        return whole_blocks(max(self.length - width + 1, 0) * self.size)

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


cdef const int32_t* start_of(const int32_t[::1] numbers) noexcept
