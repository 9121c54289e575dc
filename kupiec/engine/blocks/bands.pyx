"""Sums the pairs of phrases in long sentences.

One width at a time, each multiply-add would fetch two numbers. So the widths go in bands of eight.
The splits whose children come before the band are summed for all eight at once, as is the gradient
from the parents after it. Only the nearest terms are left to each width's own turn. In a very long
sentence, the farthest are left to panels.pyx.
"""

from libc.stddef cimport ptrdiff_t

from kupiec.engine.blocks.chart cimport MARGINS, DiagonalChart
from kupiec.engine.blocks.pairs cimport PairsStep, sweep
from kupiec.engine.blocks.panels cimport Panels
from kupiec.engine.primitives cimport BLOCK, Depth, Rows, Terms

cdef enum:
    BAND = BLOCK

cdef Rows NO_ROWS = Rows(NULL, 0, 0)


cdef class BandedPairsStep(PairsStep):
    cdef Panels panels
    cdef double* sums  # [sum, width in the band, start]
    cdef ptrdiff_t summed_band

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        chart.require(layout.right, MARGINS, 0)
        chart.spare_starts = 2 * BAND
        self.panels = Panels(chart, layout)

    cdef double place(self, DiagonalChart chart, double* at) noexcept nogil:
        cdef double sums = max(self.to_parents.count, self.to_left.count + self.to_right.count)
        sums *= BAND * chart.stride
        self.sums = at
        return sums + self.panels.place(chart, at + <ptrdiff_t> sums)

    cdef void restart(self, DiagonalChart chart) noexcept nogil:
        self.summed_band = 0
        self.panels.restart()

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t band = width - width % BAND, far = self.panels.start_of(width)
        # The last vector of a band reads a start further at each of its widths.
        cdef ptrdiff_t margin_end = chart.columns(width - 1) + chart.margin
        chart.ops.fill_rows(
            chart.last_rows, self.to_right.targets, self.to_right.count, margin_end,
            margin_end + BAND * chart.size, chart.floor,
        )
        if band <= BAND:
            self.add_splits(chart, width, 1, width, &chart.floor)
            return
        # Panels take the left children from `width - far + 1` up to `far` words.
        cdef ptrdiff_t early_end = band - far + 1 if far else band
        if self.summed_band != band:
            self.summed_band = band
            self.sum_splits(chart, band, BAND, early_end, &chart.zero)
            if far:
                self.sum_splits(chart, band, far, band, NULL)
        self.add_splits(chart, width, band, width, &chart.floor)
        if far < band:
            self.add_splits(chart, width, 1, BAND, NULL)
            self.add_sums(chart, &self.to_parents, chart.rows, self.sums, width, 0)
        if far:
            self.add_splits(chart, width, early_end, width - far + 1, NULL)
            self.panels.add_far_splits(chart, &self.to_parents, width)

    cdef void sum_splits(
        self, DiagonalChart chart, ptrdiff_t band, ptrdiff_t first, ptrdiff_t end,
        const double* initial,
    ) noexcept nogil:
        """For the whole band, where the left child is from `first` up to `end` words."""
        cdef ptrdiff_t step = chart.width_stride, size = chart.size
        sweep(
            chart, &self.to_parents, NO_ROWS, Rows(chart.first_rows, (first - 1) * step, step),
            Rows(chart.first_rows, (band - first - 1) * step + first * size, size - step),
            Depth(end - first, 0, NULL), band, initial, self.sums, step,
        )

    cdef void pull(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t band = width - width % BAND, later = band + BAND, end = chart.widest + 1
        cdef ptrdiff_t shift = (width - band) * chart.size
        cdef double** gradients = chart.rows + chart.symbol_count
        cdef double* right_sums = self.sums + self.to_left.count * BAND * chart.stride
        if self.panels.band:
            end = min(end, self.panels.start_of(width) + self.panels.band)
        self.pull_from(chart, width, min(later, end) - 1)
        if later < end:
            if width == later - 1:
                self.sum_parents(chart, band, end, right_sums)
            self.add_sums(chart, &self.to_left, gradients, self.sums, width, 0)
            self.add_sums(chart, &self.to_right, gradients, right_sums, width, shift)
        self.panels.add_far_parents(chart, &self.to_left, &self.to_right, width)

    cdef void sum_parents(
        self, DiagonalChart chart, ptrdiff_t band, ptrdiff_t end, double* right_sums
    ) noexcept nogil:
        """For the whole band, from the parents after it, up to `end` words.

        The right children share a parent if they share its end, so each is a start further on.
        """
        cdef ptrdiff_t step = chart.width_stride, later = band + BAND, most = end - later
        cdef ptrdiff_t size = chart.size, back = BAND * size
        cdef double** parents = chart.first_rows + chart.symbol_count
        sweep(
            chart, &self.to_left, NO_ROWS, Rows(parents, (later - 1) * step, step),
            Rows(chart.first_rows, (BAND - 1) * step + band * size, step),
            Depth(most, chart.length + 1 - later, chart.first_starts), band, &chart.zero,
            self.sums, size - step,
        )
        sweep(
            chart, &self.to_right, NO_ROWS,
            Rows(parents, (later - 1) * step - back, step - size),
            Rows(chart.first_rows, (BAND - 1) * step - back, step - size),
            Depth(most, 1 - BAND, chart.last_starts), band, &chart.zero, right_sums, -step,
        )
        chart.ops.fill(
            right_sums + chart.columns(band), chart.stride, self.to_right.count * BAND, back,
            chart.zero,
        )

    cdef void add_sums(
        self, DiagonalChart chart, const Terms* terms, double** rows, double* sums, ptrdiff_t width,
        ptrdiff_t shift,
    ) noexcept nogil:
        cdef ptrdiff_t index
        cdef double* row
        for index in range(terms.count):
            row = sums + (index * BAND + width % BAND) * chart.stride + shift
            chart.ops.add_scaled(
                rows + terms.targets[index], &chart.one, &row, 1, 0, chart.columns(width)
            )
