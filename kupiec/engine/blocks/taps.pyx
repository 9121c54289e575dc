"""The steps that apply no rules, but carry numbers between the chart and the caller's arrays.

With them, a chart whose spans have a greatest width can be one window on a far longer sentence.
Its inside pass gives the values of some phrases, the pieces. The caller finds how likely each piece
is to be used, and the outside pass then starts from all of them, each at posterior / value.
"""

import numpy as np

from kupiec.core.arrays import aligned

from libc.math cimport INFINITY, exp, log
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

from kupiec.engine.blocks.chart cimport KEPT, WRITTEN, DiagonalChart, Step
from kupiec.engine.primitives cimport (
    OVERFLOW, SUM, FloatMode, enter_float_mode, leave_float_mode, plus,
)
from kupiec.engine.trellis cimport COUNTING, OUT_OF_RANGE, STOPPED, Member, is_conserved


cdef class ReadoutStep(Step):
    """Being first, it is last in the outside pass, when the gradient of a width is complete."""

    cdef double[::1] bands
    cdef const int64_t[::1] firsts, reaches

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        self.narrowest, chart.wants_counts = 2, False

    def aim(self, batch, ptrdiff_t most_words):
        """Return an array for each sentence, which its outside pass will fill.

        The span from word i to word j is at i * reach + j, with reach min(length, most_words - 1).
        """
        lengths = batch.lengths
        reaches = np.minimum(lengths, most_words - 1)
        ends = np.cumsum(lengths * np.minimum(lengths, most_words))
        bands = np.zeros(ends[len(ends) - 1])
        self.bands, self.firsts, self.reaches = bands, np.append(0, ends), reaches
        return np.split(bands, ends[:len(ends) - 1])

    def release(self):
        self.bands = None

    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t index, start, step, size = chart.size
        cdef const double* values
        cdef const double* gradients
        cdef double* band
        cdef double share
        cdef bint plain = chart.semiring == SUM
        cdef Member* member
        cdef int lane
        for index in range(self.parent_count):
            for lane in range(size):
                member = &chart.members[lane]
                values = chart.rows[self.parents[index]] + lane
                gradients = chart.rows[chart.symbol_count + self.parents[index]] + lane
                band = &self.bands[self.firsts[member.index]] + width - 1
                step = self.reaches[member.index] + 1
                for start in range(member.length - width + 1):
                    if plain:
                        share = values[start * size] * gradients[start * size]
                    else:
                        share = exp(values[start * size] + gradients[start * size])
                    band[start * step] = min(band[start * step] + share, 1.0)


cdef class PiecesStep(Step):
    cdef double[:, :, ::1] table
    cdef const int64_t[::1] origins, first_ends
    cdef const int32_t* pieces  # in the table's order

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        self.pieces = chart.keep(layout.parents)
        chart.require(layout.parents, KEPT, WRITTEN)

    def aim(self, batch, table, origins, first_ends):
        """Sentence s is a window that starts at `origins[s]` of the whole, whose `table` is by
        [end, piece, width]. The window has the ends from `first_ends[s]` on.

        Scoring writes the pieces' logs there, and `spread` expects their posteriors.
        """
        if table.shape[1] != self.parent_count or (origins + batch.lengths >= len(table)).any():
            raise ValueError("the windows do not match the table")
        self.table, self.origins, self.first_ends = table, origins, first_ends

    def release(self):
        self.table = None

    def spread(self, DiagonalChart chart, batch):
        """Run both passes, the second from the pieces' posteriors. Returns each window's status."""
        chart.open(batch, COUNTING)
        statuses = np.full(len(batch), STOPPED, np.int32)
        cdef int32_t[::1] status = statuses
        cdef double[::1] unused = aligned((chart.weight_count,), chart.zero)
        cdef ptrdiff_t first = 0
        cdef int lane, outcome = 0
        cdef Member* member
        cdef FloatMode mode
        chart.gradient, chart.wants_posteriors = &unused[0], False
        with nogil:
            enter_float_mode(&mode)
            while first < status.shape[0] and not outcome & STOPPED:
                chart.load(first)
                chart.take_flags()
                for lane in range(chart.size):
                    chart.members[lane].seed = chart.zero
                outcome = chart.inside() or chart.outside()
                if chart.semiring == SUM:
                    outcome |= chart.take_flags() & OVERFLOW
                for lane in range(chart.size):
                    member = &chart.members[lane]
                    status[first + lane] = outcome
                    if chart.semiring == SUM and not is_conserved(member, member.length):
                        status[first + lane] |= OUT_OF_RANGE
                first += chart.size
            leave_float_mode(&mode)
        return statuses

    cdef inline ptrdiff_t first_start(self, Member* member, ptrdiff_t width) noexcept nogil:
        return max(self.first_ends[member.index] - self.origins[member.index] - width, 0)

    cdef inline double* entries(
        self, Member* member, ptrdiff_t piece, ptrdiff_t width
    ) noexcept nogil:
        """That of the window's first span of this width. The next is an end further on."""
        return &self.table[self.origins[member.index] + width, piece, width]

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t piece, start, step = self.table.shape[1] * self.table.shape[2]
        cdef double value, scale
        cdef double* logs
        cdef Member* member
        cdef int lane
        for lane in range(0 if chart.has_gradient() else chart.size):
            member = &chart.members[lane]
            scale = width * member.log_scales[0]  # This chart scales all words alike.
            for piece in range(self.parent_count if width <= member.length else 0):
                logs = self.entries(member, piece, width)
                for start in range(self.first_start(member, width), member.length - width + 1):
                    value = chart.rows[self.pieces[piece]][start * chart.size + lane]
                    if chart.semiring == SUM:
                        value = log(value) if value > 0 else -INFINITY
                    logs[start * step] = value - scale

    cdef void pull(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t piece, start, column, step = self.table.shape[1] * self.table.shape[2]
        cdef double posterior, total, seed
        cdef double* posteriors
        cdef double* values
        cdef double* gradients
        cdef Member* member
        cdef int lane, semiring = chart.semiring
        for lane in range(chart.size):
            member, total = &chart.members[lane], 0
            for piece in range(self.parent_count if width <= member.length else 0):
                posteriors = self.entries(member, piece, width)
                values = chart.rows[self.pieces[piece]]
                gradients = chart.rows[chart.symbol_count + self.pieces[piece]]
                for start in range(self.first_start(member, width), member.length - width + 1):
                    posterior, column = posteriors[start * step], start * chart.size + lane
                    total += posterior
                    if posterior > 0 and values[column] != chart.zero:
                        if semiring == SUM:
                            seed = posterior / values[column]
                        else:
                            seed = log(posterior) - values[column]
                        gradients[column] = plus(semiring, gradients[column], seed)
            member.credited -= total * width
