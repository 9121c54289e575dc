"""The steps that make up the linear map within a span:

    inside[A]     += weight(A -> B) * inside[B]
    d inside[B]   += weight(A -> B) * d inside[A]
    d weight(A -> B) += inside[B] * d inside[A], summed over the spans
"""

import numpy as np

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t

from kupiec.engine.blocks.chart cimport DiagonalChart, Step
from kupiec.engine.primitives cimport BLOCK, Lookup, Terms, next_tile, whole_blocks
from kupiec.engine.trellis cimport Member

cdef enum:
    WIDEST_TILE = 96  # columns that are transposed at once
    WEIGHTS_AT_ONCE = 2048  # of a matrix, so that they stay in the nearest cache


cdef inline double** gather(
    double** out, double** rows, const int32_t* chosen, ptrdiff_t count
) noexcept nogil:
    cdef ptrdiff_t index
    for index in range(count):
        out[index] = rows[chosen[index]]
    return out


cdef inline double** spread(
    double** out, double* first, ptrdiff_t step, ptrdiff_t count
) noexcept nogil:
    cdef ptrdiff_t index
    for index in range(count):
        out[index] = first + index * step
    return out


cdef class MapStep(Step):
    cdef ptrdiff_t weights

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        self.weights = layout.weights
        if layout.children[0] < chart.word_symbols:
            self.widest = 1

    def may_overwrite(self, DiagonalChart chart):
        """A step on single words must leave the phrases' rows to be cleared at other widths."""
        return self.widest > 1 or self.layout.parents.max() < chart.word_symbols

    cdef inline const double* initial(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        """What a fresh row starts from. At a width of one, the phrases already hold words."""
        return &chart.floor if width > 1 or self.widest == 1 else NULL


cdef class LinksStep(MapStep):
    cdef Terms to_parents, to_children

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        parents, children = layout.parents, layout.children
        fresh = chart.claim(parents, False, self.may_overwrite(chart))
        self.to_parents = chart.terms_of(parents, np.arange(len(parents)), children, fresh)

    def claim_for_backward(self, DiagonalChart chart):
        parents, children = self.layout.parents, self.layout.children
        fresh = chart.claim(children, True)
        self.to_children = chart.terms_of(children, np.arange(len(parents)), parents, fresh)

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        chart.ops.weighted_sums(
            &self.to_parents, chart.rows, chart.weights + self.weights, chart.columns(width),
            self.initial(chart, width),
        )

    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        chart.ops.weighted_sums_back(
            &self.to_children, chart.rows, chart.rows + chart.symbol_count,
            chart.weights + self.weights, chart.gradient + self.weights, chart.columns(width),
            &chart.zero,
        )


cdef class TableStep(MapStep):
    """Its weights are a table, and it overwrites all its parents or children, or none."""

    cdef const int32_t* children
    cdef ptrdiff_t child_count
    cdef bint fresh_parents, fresh_children

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        self.children, self.child_count = chart.keep(layout.children), len(layout.children)
        self.fresh_parents = chart.claim_all(layout.parents, False, self.may_overwrite(chart))

    def claim_for_backward(self, DiagonalChart chart):
        self.fresh_children = chart.claim_all(self.layout.children, True)


cdef class MatrixStep(TableStep):
    cdef ptrdiff_t padded, rows_at_once
    cdef ptrdiff_t[::1] in_order, row_starts

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        self.padded = whole_blocks(self.child_count)
        self.rows_at_once = whole_blocks(WEIGHTS_AT_ONCE // self.padded + 1)
        self.in_order = np.arange(max(self.padded, WIDEST_TILE))
        self.row_starts = np.arange(self.rows_at_once) * self.padded

    cdef double scratch_doubles(self, DiagonalChart chart) noexcept nogil:
        return WIDEST_TILE * (self.padded + 1) + 2 * (self.rows_at_once + self.child_count)

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t done = 0, count, children = self.child_count
        cdef double** below = gather(<double**> chart.scratch, chart.rows, self.children, children)
        cdef double** room = below + children
        while done < self.parent_count and not chart.stop[0]:
            count = min(self.rows_at_once, self.parent_count - done)
            chart.ops.gather_matmul(
                gather(room, chart.rows, self.parents + done, count),
                spread(
                    room + count, chart.weights + self.weights + done * self.padded, self.padded,
                    count,
                ),
                count, &self.in_order[0], below, children, 0, chart.columns(width),
                self.initial(chart, width) if self.fresh_parents else NULL,
            )
            done += count

    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t done = 0, tile, columns = chart.columns(width)
        while done < columns and not chart.stop[0]:
            tile = next_tile(columns - done, WIDEST_TILE)
            self.backward_tile(chart, done, tile)
            done += tile

    cdef void backward_tile(
        self, DiagonalChart chart, ptrdiff_t first, ptrdiff_t columns
    ) noexcept nogil:
        cdef ptrdiff_t done = 0, count, index, children = self.child_count, padded = self.padded
        cdef double** gradients = chart.rows + chart.symbol_count
        cdef double** spans = spread(
            <double**> chart.scratch + WIDEST_TILE * padded, chart.scratch, padded, columns
        )
        cdef double** below = gather(spans + columns, chart.rows, self.children, children)
        cdef double** by_child = below + children
        cdef double** above = by_child + children
        cdef double** by_parent = above + self.rows_at_once
        cdef ptrdiff_t slot = self.weights
        chart.ops.transpose(chart.scratch, padded, below, children, first, columns)
        for index in range(children):
            below[index] = gradients[self.children[index]] + first
        while done < self.parent_count:
            count = min(self.rows_at_once, self.parent_count - done)
            for index in range(count):
                above[index] = gradients[self.parents[done + index]] + first
            chart.ops.gather_matmul(
                spread(by_parent, chart.gradient + slot, padded, count), above, count,
                &self.in_order[0], spans, columns, 0, padded, NULL,
            )
            chart.ops.gather_matmul(
                below, spread(by_child, chart.weights + slot, 1, children), children,
                &self.row_starts[0], above, count, 0, columns,
                &chart.zero if self.fresh_children and not done else NULL,
            )
            done, slot = done + count, slot + count * padded


cdef class LookupStep(TableStep):
    cdef const int32_t[::1] letters
    cdef int32_t strides[4]
    # By the column of a span's start, and of its end: that side's share of the weight's place.
    cdef int32_t* left_keys
    cdef int32_t* right_keys

    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        self.letters, self.strides = layout.letters, layout.strides

    cdef double place(self, DiagonalChart chart, double* at) noexcept nogil:
        cdef ptrdiff_t keys = chart.columns(0) + BLOCK
        self.left_keys = <int32_t*> at
        self.right_keys = self.left_keys + keys
        return keys

    cdef void restart(self, DiagonalChart chart) noexcept nogil:
        cdef ptrdiff_t column, point
        cdef int32_t before, after
        cdef Member* member
        cdef int index
        for column in range(chart.columns(0) + BLOCK):
            self.left_keys[column] = self.right_keys[column] = 0
        for index in range(chart.size):
            member, before = &chart.members[index], 0
            for point in range(member.length + 1):
                after = self.letters[member.tokens[point]] if point < member.length else 0
                column = point * chart.size + index
                self.left_keys[column] = before * self.strides[0] + after * self.strides[1]
                self.right_keys[column] = before * self.strides[2] + after * self.strides[3]
                before = after

    cdef inline Lookup lookup(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        return Lookup(
            chart.weights + self.weights, self.left_keys, self.right_keys + width * chart.size
        )

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef Lookup weights = self.lookup(chart, width)
        chart.ops.look_up(
            chart.rows[self.parents[0]], &weights, chart.rows[self.children[0]],
            chart.columns(width), self.initial(chart, width) if self.fresh_parents else NULL,
        )

    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef Lookup weights = self.lookup(chart, width)
        cdef double** gradients = chart.rows + chart.symbol_count
        chart.ops.look_up(
            gradients[self.children[0]], &weights, gradients[self.parents[0]], chart.columns(width),
            &chart.zero if self.fresh_children else NULL,
        )
        if not chart.wants_counts:
            return
        chart.ops.look_up_counts(
            chart.gradient + self.weights, &weights, gradients[self.parents[0]],
            chart.rows[self.children[0]], (chart.length - width + 1) * chart.size,
        )
