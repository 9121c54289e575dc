"""The step for a full block of binary rules, whose pairs never leave the registers.

For m symbols, a span costs m^2 a split and m^3 once:

    pairs[B, C](i, j) = sum_k inside[B](i, k) * inside[C](k, j)
    inside[A](i, j)  += sum_BC weight[B, C, A] * pairs[B, C](i, j)

With d for the gradient, and the pairs summed again to keep the chart small:

    d pairs[B, C]       = sum_A weight[B, C, A] * d inside[A]
    d inside[B](i, k)  += sum_C d pairs[B, C] * inside[C](k, j), and likewise for C
    d weight[B, C, A]  += pairs[B, C] * d inside[A]

In bracketed text few spans and splits cross no bracket. Those can be packed into vectors.
"""

import numpy as np

from libc.stddef cimport ptrdiff_t

from kupiec.engine.blocks.chart cimport KEPT, PUSHED, RIGHT_MARGIN, DiagonalChart, Step
from kupiec.engine.primitives cimport BLOCK, PackedRules, Spans, next_tile, plus, whole_blocks
from kupiec.engine.trellis cimport Member, crosses

cdef enum:
    NARROW_TILE = 3 * BLOCK
    # Large blocks of weights do not stay in cache, so each pass over them serves this many columns.
    WIDEST_TILE = 96
    LANES = 2 * BLOCK  # spans that are packed at once


cdef class BlockStep(Step):
    cdef int left, right
    cdef ptrdiff_t shortest, weights
    cdef PackedRules rules
    cdef double[::1] packed_weights
    cdef bint packing
    cdef ptrdiff_t packed_columns[LANES]

    def __init__(self, DiagonalChart chart, layout, bint packing):
        super().__init__(chart, layout)
        chart.claim(layout.parents, False, overwriting=False)
        self.left, self.right = layout.left.start, layout.right.start
        self.narrowest, self.shortest, self.weights = 2, layout.shortest, layout.weights
        self.rules = PackedRules(NULL, NULL, self.parent_count, len(layout.left), len(layout.right))
        self.packed_weights = np.empty(self.parent_count * self.rules.lefts * self.rules.rights)
        self.rules.packed = &self.packed_weights[0]
        left, right = (slice(side.start, side.stop) for side in (layout.left, layout.right))
        chart.require(left, KEPT, KEPT | PUSHED)
        chart.require(right, KEPT | RIGHT_MARGIN, KEPT | PUSHED | RIGHT_MARGIN)
        constituent = np.asarray(chart.constituent)
        if self.left < chart.word_symbols:
            self.widest = 2
        elif packing:
            self.packing = all(constituent[side].all() for side in (layout.parents, left, right))

    def pack(self, DiagonalChart chart):
        """Copy the weights into the order of this instruction set's tiles."""
        with nogil:
            chart.ops.pack_rules(&self.rules, chart.weights + self.weights)

    cdef double scratch_doubles(self, DiagonalChart chart) noexcept nogil:
        """The kernel's own, pointers to the parents, and then packed rows with their gradient."""
        cdef double rows = self.parent_count + chart.length * (self.rules.lefts + self.rules.rights)
        return (WIDEST_TILE + 1) * whole_blocks(self.parent_count) + 2 * LANES * rows * self.packing

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        self.join(chart, width, False)

    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        self.join(chart, width, True)

    cdef void join(self, DiagonalChart chart, ptrdiff_t width, bint back) noexcept nogil:
        cdef double** rows = chart.rows + back * chart.symbol_count
        cdef double** out = <double**> chart.scratch + WIDEST_TILE * whole_blocks(self.parent_count)
        self.rules.scratch = chart.scratch
        if self.packing:
            self.join_allowed(chart, rows, out, width, back)
        else:
            self.join_all(chart, rows, out, width, back)

    cdef inline ptrdiff_t to_gradient(self, DiagonalChart chart, int symbol) noexcept nogil:
        return chart.first_rows[chart.symbol_count + symbol] - chart.first_rows[symbol]

    cdef void join_all(
        self, DiagonalChart chart, double** rows, double** out, ptrdiff_t width, bint back
    ) noexcept nogil:
        cdef ptrdiff_t first = chart.first_width(self.shortest)
        cdef ptrdiff_t index, splits = width + 1 - 2 * first, columns = chart.columns(width)
        if splits < 1:
            return
        for index in range(self.parent_count):
            out[index] = rows[self.parents[index]]
        cdef Spans spans = Spans(
            out, 0, chart.kept_row(self.left, first),
            chart.kept_row(self.right, width - first) + first * chart.size, chart.stride,
            chart.width_stride, chart.size - chart.width_stride, splits, 0,
        )
        # A tile's children take about as much cache as the weights.
        cdef ptrdiff_t children = splits * (self.rules.lefts + self.rules.rights)
        cdef ptrdiff_t widest = whole_blocks(
            self.packed_weights.shape[0] // (children + self.parent_count)
        )
        widest = min(max(widest, NARROW_TILE), WIDEST_TILE)
        while spans.column < columns and not chart.stop[0]:
            spans.columns = next_tile(columns - spans.column, widest)
            if back:
                chart.ops.apply_rules_back(
                    &self.rules, &spans, self.to_gradient(chart, self.left),
                    self.to_gradient(chart, self.right), chart.gradient + self.weights,
                )
            else:
                chart.ops.apply_rules(&self.rules, &spans)
            spans.column += spans.columns
            spans.left += spans.columns
            spans.right += spans.columns

    # Packing.

    cdef void join_allowed(
        self, DiagonalChart chart, double** rows, double** out, ptrdiff_t width, bint back
    ) noexcept nogil:
        cdef int member, spans = 0
        cdef ptrdiff_t start
        for member in range(chart.size):
            for start in range(chart.members[member].length - width + 1):
                if not crosses(&chart.members[member], start, start + width):
                    self.packed_columns[spans] = start * chart.size + member
                    spans += 1
                    if spans == LANES:
                        self.join_packed(chart, rows, out, width, spans, back)
                        spans = 0
        if spans:
            self.join_packed(chart, rows, out, width, spans, back)

    cdef void join_packed(
        self, DiagonalChart chart, double** rows, double** out, ptrdiff_t width, int spans,
        bint back,
    ) noexcept nogil:
        """The packed rows are the parents, then for each split the left and the right children."""
        cdef ptrdiff_t parent, children = self.rules.lefts + self.rules.rights
        cdef ptrdiff_t columns = whole_blocks(spans)
        cdef double* parents = <double*> out + whole_blocks(self.parent_count)
        cdef double* left = parents + self.parent_count * LANES
        cdef ptrdiff_t splits = self.move_children(chart, left, width, spans, False)
        cdef ptrdiff_t shift = splits * children * LANES
        cdef Spans packed = Spans(
            out, 0, left, left + self.rules.lefts * LANES, LANES, children * LANES,
            children * LANES, splits, columns,
        )
        cdef double* row
        cdef int span, semiring = chart.semiring
        if not splits:  # Brackets that cross each other can leave a span no split.
            return
        chart.ops.fill(parents, LANES, self.parent_count, columns, chart.zero)
        for parent in range(self.parent_count):
            out[parent], row = parents + parent * LANES, rows[self.parents[parent]]
            for span in range(spans if back else 0):
                out[parent][span] = row[self.packed_columns[span]]
        if back:
            chart.ops.fill(left + shift, LANES, splits * children, columns, chart.zero)
            chart.ops.apply_rules_back(
                &self.rules, &packed, shift, shift, chart.gradient + self.weights
            )
            self.move_children(chart, left + shift, width, spans, True)
            return
        chart.ops.apply_rules(&self.rules, &packed)
        for parent in range(self.parent_count):
            for span in range(spans):
                row = rows[self.parents[parent]] + self.packed_columns[span]
                row[0] = plus(semiring, row[0], out[parent][span])

    cdef ptrdiff_t move_children(
        self, DiagonalChart chart, double* room, ptrdiff_t width, int spans, bint back
    ) noexcept nogil:
        """Pack the children at each allowed split, or unpack their gradients.

        Returns the most splits that a span has.
        """
        cdef ptrdiff_t lefts = self.rules.lefts, children = lefts + self.rules.rights
        cdef ptrdiff_t start, split, taken, column, most = 0
        cdef int span, first_row = back * chart.symbol_count
        cdef Member* member
        cdef double* packed
        for span in range(spans):
            column, taken = self.packed_columns[span], 0
            start = <unsigned> column // <unsigned> chart.size
            member = &chart.members[column - start * chart.size]
            for split in range(1, width):
                if crosses(member, start, start + split):
                    continue
                if crosses(member, start + split, start + width):
                    continue
                packed = room + taken * children * LANES
                taken += 1
                if taken > most and not back:
                    chart.ops.fill(packed, LANES, children, LANES, chart.zero)
                most = max(most, taken)
                move(
                    chart, packed + span, chart.kept_row(first_row + self.left, split) + column,
                    lefts, back,
                )
                move(
                    chart, packed + span + lefts * LANES,
                    chart.kept_row(first_row + self.right, width - split) + column
                    + split * chart.size,
                    self.rules.rights, back,
                )
        return most


cdef inline void move(
    DiagonalChart chart, double* packed, double* values, ptrdiff_t symbols, bint back
) noexcept nogil:
    cdef ptrdiff_t symbol, stride = chart.stride
    cdef int semiring = chart.semiring
    if back:
        for symbol in range(symbols):
            values[symbol * stride] = plus(
                semiring, values[symbol * stride], packed[symbol * LANES]
            )
    else:
        for symbol in range(symbols):
            packed[symbol * LANES] = values[symbol * stride]
