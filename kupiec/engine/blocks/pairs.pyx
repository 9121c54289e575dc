"""The steps that sum a list of pairs. With d for the gradient:

    inside[A](i, j)    += sum_k inside[B](i, k) * inside[C](k, j)
    d inside[B](i, k)  += sum_j d inside[A](i, j) * inside[C](k, j)
    d inside[C](k, j)  += sum_i d inside[A](i, j) * inside[B](i, k)

Each is summed in registers, where its result is wanted. A word symbol leaves one split.
"""

import numpy as np

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t

from kupiec.engine.blocks.bands cimport Bands
from kupiec.engine.blocks.chart cimport KEPT, MARGINS, RIGHT_MARGIN, DiagonalChart, Step, start_of
from kupiec.engine.primitives cimport BLOCK, Rows, Terms
from kupiec.engine.trellis cimport INSPECTING

cdef enum:
    # Rows this long come from memory, and its prefetching follows only a few of them at a time.
    LONG_ROW = 512
    LONG_ROWS_AT_ONCE = 8
    # With this many word symbols a parent, their gradient is summed once, not at each width.
    WORDS_A_PARENT = 4


def pairs_step(DiagonalChart chart, layout, bint banded):
    if min(layout.left[0], layout.right[0]) < chart.word_symbols:
        return WordPairsStep(chart, layout)
    return PhrasePairsStep(chart, layout, banded)


cdef Terms terms_of(targets, first, second, list owner):
    order = np.argsort(targets, kind="stable")
    distinct, counts = np.unique(targets, return_counts=True)
    arrays = [a.astype(np.int32) for a in (distinct, counts.cumsum(), first[order], second[order])]
    owner.append(arrays)
    return Terms(
        start_of(arrays[0]), start_of(arrays[1]), start_of(arrays[2]), start_of(arrays[3]),
        len(distinct),
    )


cdef class PairsStep(Step):
    # The three sums. The terms of the last two are a parent and a sibling.
    cdef Terms to_parents, to_left, to_right
    cdef list arrays
    cdef ptrdiff_t shortest

    def __init__(self, layout):
        super().__init__(layout)
        self.narrowest, self.shortest, self.arrays = 2, layout.shortest, []
        self.to_parents = terms_of(layout.parents, layout.left, layout.right, self.arrays)
        self.to_left = terms_of(layout.left, layout.parents, layout.right, self.arrays)
        self.to_right = terms_of(layout.right, layout.parents, layout.left, self.arrays)
        self.parents, self.parent_count = self.to_parents.targets, self.to_parents.count

    cdef double scratch_doubles(self, DiagonalChart chart) noexcept nogil:
        return 2 * chart.columns(1) // BLOCK

    cdef inline ptrdiff_t first_width(self, DiagonalChart chart) noexcept nogil:
        """Narrower phrases have no inside value, though they may have an outside one."""
        return 1 if chart.task == INSPECTING else self.shortest

    cdef void add_splits(
        self, DiagonalChart chart, ptrdiff_t width, ptrdiff_t first, ptrdiff_t end
    ) noexcept nogil:
        """The first sum, where the left child is from `first` up to `end` words."""
        cdef ptrdiff_t block, step = chart.width_stride
        cdef int32_t* depths = <int32_t*> chart.scratch
        for block in range(chart.columns(width) // BLOCK):
            depths[block] = end - first
        self.sweep(
            chart, &self.to_parents, chart.rows, Rows(chart.first_rows, (first - 1) * step, step),
            Rows(
                chart.first_rows, (width - first - 1) * step + first * chart.size,
                chart.size - step,
            ),
            width, end - first,
        )

    cdef void pull_left(self, DiagonalChart chart, ptrdiff_t width, ptrdiff_t most) noexcept nogil:
        """The second sum, where the sibling has at most so many words."""
        cdef ptrdiff_t block, step = chart.width_stride
        cdef int32_t* depths = <int32_t*> chart.scratch
        cdef unsigned size = chart.size
        for block in range(chart.columns(width) // BLOCK):
            depths[block] = min(chart.length - width - <unsigned> (block * BLOCK) // size, most)
        self.sweep(
            chart, &self.to_left, chart.rows + chart.symbol_count,
            Rows(chart.first_rows + chart.symbol_count, width * step, step),
            Rows(chart.first_rows, width * chart.size, step), width, most,
        )

    cdef void pull_right(self, DiagonalChart chart, ptrdiff_t width, ptrdiff_t most) noexcept nogil:
        cdef ptrdiff_t block, step = chart.width_stride - chart.size
        cdef int32_t* depths = <int32_t*> chart.scratch
        cdef unsigned size = chart.size
        for block in range(chart.columns(width) // BLOCK):
            depths[block] = min(<unsigned> (block * BLOCK + BLOCK - 1) // size, most)
        self.sweep(
            chart, &self.to_right, chart.rows + chart.symbol_count,
            Rows(
                chart.first_rows + chart.symbol_count, width * chart.width_stride - chart.size, step
            ),
            Rows(chart.first_rows, -chart.size, step), width, most,
        )

    cdef void sweep(
        self, DiagonalChart chart, const Terms* terms, double** targets, Rows a, Rows b,
        ptrdiff_t width, ptrdiff_t deepest,
    ) noexcept nogil:
        """Add the products, to the depths that are in the scratch."""
        cdef ptrdiff_t block, done = 0, columns = chart.columns(width)
        cdef ptrdiff_t at_once = LONG_ROWS_AT_ONCE if columns >= LONG_ROW else deepest
        cdef int32_t* depths = <int32_t*> chart.scratch
        cdef int32_t* part = depths + columns // BLOCK
        cdef Rows out = Rows(targets, 0, 0)
        while done < deepest and not chart.stop[0]:
            for block in range(columns // BLOCK):
                part[block] = max(min(depths[block] - done, at_once), 0)
            chart.ops.products(terms, &out, &a, &b, part, columns)
            a.offset, b.offset = a.offset + at_once * a.step, b.offset + at_once * b.step
            done += at_once


cdef class PhrasePairsStep(PairsStep):
    cdef Bands bands
    cdef bint banded

    def __init__(self, DiagonalChart chart, layout, bint banded):
        super().__init__(layout)
        chart.require(layout.parents, 0, KEPT | MARGINS)
        chart.require(layout.left, KEPT | MARGINS, 0)
        chart.require(layout.right, KEPT | RIGHT_MARGIN, 0)
        self.banded = banded
        if banded:
            self.bands = Bands(layout, chart.symbol_count)

    cdef double place(self, DiagonalChart chart, double* at) noexcept nogil:
        return self.bands.place(chart, at) if self.banded else 0

    cdef void restart(self, DiagonalChart chart) noexcept nogil:
        if self.banded:
            self.bands.restart()

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t first = self.first_width(chart)
        cdef ptrdiff_t band = self.bands.start_of(width) if self.banded else 0
        if band:
            self.bands.add_far_splits(chart, &self.to_parents, width)
            self.add_splits(chart, width, 1, width - band + 1)
            self.add_splits(chart, width, band, width)
        else:
            self.add_splits(chart, width, first, width - first + 1)

    cdef void pull(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t widest = chart.length
        if self.banded:
            self.bands.add_far_parents(chart, &self.to_left, &self.to_right, width)
            widest = min(widest, self.bands.start_of(width) + self.bands.band - 1)
        self.pull_left(chart, width, widest - width)
        self.pull_right(chart, width, widest - width)


cdef class WordPairsStep(PairsStep):
    """One side or both are word symbols, so the other child is one word narrower."""

    cdef bint word_is_left, deferred

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(layout)
        self.word_is_left = layout.left[0] < chart.word_symbols
        words = self.to_left.count if self.word_is_left else self.to_right.count
        if max(layout.left[0], layout.right[0]) < chart.word_symbols:
            self.widest = 2
        else:
            self.deferred = words >= WORDS_A_PARENT * self.parent_count
        chart.require(layout.right, RIGHT_MARGIN, RIGHT_MARGIN)
        if self.deferred:
            chart.require(layout.parents, 0, KEPT | MARGINS)
            chart.require(layout.left, 0 if self.word_is_left else MARGINS, 0)

    cdef inline ptrdiff_t right_offset(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        return chart.size * (1 if self.word_is_left else width - 1)

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef Rows out = Rows(chart.rows, 0, 0), left = Rows(chart.narrower_rows, 0, 0)
        cdef Rows right = Rows(chart.narrower_rows, self.right_offset(chart, width), 0)
        if width > self.first_width(chart):
            chart.ops.products(&self.to_parents, &out, &left, &right, NULL, chart.columns(width))

    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t offset = self.right_offset(chart, width), columns = chart.columns(width)
        cdef double** gradients = chart.narrower_rows + chart.symbol_count
        cdef Rows above = Rows(chart.rows + chart.symbol_count, 0, 0)
        cdef Rows left = Rows(chart.narrower_rows, 0, 0), d_left = Rows(gradients, 0, 0)
        cdef Rows right = Rows(chart.narrower_rows, offset, 0), d_right = Rows(gradients, offset, 0)
        if width <= self.first_width(chart):
            return
        if not (self.deferred and self.word_is_left):
            chart.ops.products(&self.to_left, &d_left, &above, &right, NULL, columns)
        if not self.deferred or self.word_is_left:
            chart.ops.products(&self.to_right, &d_right, &above, &left, NULL, columns)

    cdef void pull(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        if width > 1 or not self.deferred:
            return
        if self.word_is_left:
            self.pull_left(chart, 1, chart.length - 1)
        else:
            self.pull_right(chart, 1, chart.length - 1)
