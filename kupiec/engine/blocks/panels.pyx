"""Sums most splits of a long sentence's pairs as matrix products.

Along a diagonal, each multiply-add reads a number that no other shares. So the widths go in wide
bands. Most splits of a band's spans have both children in earlier bands. Those children are copied
to matrices over [start, end], with zeros for the rest, and multiplied in tiles that threads can
share. The outside pass does the same for the parents in later bands.

A matrix is cut into panels of a few starts, as [end, start], or of a few ends, as [start, end].
These are two triangles, so one of each kind shares a square.
"""

from functools import partial

import numpy as np

from kupiec.engine.primitives cimport (
    BLOCK, FloatMode, Grid, enter_float_mode, leave_float_mode, take_float_flags, whole_blocks,
)

cdef enum:
    # A tile has the band's width and one block more, and is multiplied three blocks at a time.
    NARROW_BAND = 2 * BLOCK
    BAND_STEP = 3 * BLOCK
    WIDEST_BAND = NARROW_BAND + 3 * BAND_STEP
    TILE_STRIDE = WIDEST_BAND + BLOCK
    TILE = BLOCK * TILE_STRIDE
    WORDS_A_STEP = 1000
    STRETCH = 16 * BLOCK  # the starts, or ends, in one piece of work
    DEPTH = 256  # Neighbouring tiles find this much of their panels in cache.

# Below this length the copies cost more than they save.
PANELS_FROM_LENGTH = 300


cdef Role role_of(DiagonalChart chart, symbols, ptrdiff_t first_square):
    distinct, squares = np.unique(symbols), np.zeros(chart.symbol_count, np.int32)
    squares[distinct] = first_square + np.arange(len(distinct))
    return Role(chart.keep(distinct), chart.keep(squares), len(distinct))


cdef class Panels:
    def __init__(self, DiagonalChart chart, pairs):
        self.lefts, self.rights = role_of(chart, pairs.left, 0), role_of(chart, pairs.right, 0)
        chart.alone_from = PANELS_FROM_LENGTH
        self.child_squares = max(self.lefts.count, self.rights.count)
        self.parents = role_of(chart, pairs.parents, self.child_squares)

    cdef double place(self, DiagonalChart chart, double* at) noexcept nogil:
        cdef ptrdiff_t length = chart.length
        self.band = 0
        if chart.widest < chart.alone_from:
            return 0
        self.band = min(NARROW_BAND + BAND_STEP * (1 + chart.widest // WORDS_A_STEP), WIDEST_BAND)
        self.padded = whole_blocks(length + 1)
        self.panel_size = BLOCK * (self.padded + 3 * BLOCK + 1)
        self.square_size = self.panel_size * (self.padded // BLOCK)
        cdef double sums = max(self.parents.count, self.lefts.count + self.rights.count)
        cdef double squares = self.child_squares + self.parents.count * chart.has_gradient()
        sums *= self.band * (self.padded | BLOCK)
        self.sums, self.squares = at, at + <ptrdiff_t> sums
        return sums + squares * self.square_size

    cdef void restart(self) noexcept nogil:
        self.summed_band, self.packed_to, self.backwards = 0, 1, False

    cdef void add_far_splits(
        self, DiagonalChart chart, const Terms* terms, ptrdiff_t width
    ) noexcept nogil:
        """Add the splits whose children are both narrower than the band."""
        if self.summed_band != self.start_of(width):
            self.summed_band, self.terms = self.start_of(width), terms
            self.packed_from, self.packed_to = self.packed_to, self.summed_band
            self.fresh = self.packed_from == 1
            self.share(chart, PACK_CHILDREN)
            self.share(chart, TO_PARENTS)
        self.add_sums(chart, chart.rows, terms, TO_PARENTS, width)

    cdef void add_far_parents(
        self, DiagonalChart chart, const Terms* to_left, const Terms* to_right, ptrdiff_t width
    ) noexcept nogil:
        """Add the gradient from the parents that are wider than the band."""
        cdef ptrdiff_t band = self.start_of(width), later = band + self.band
        if not self.band or later > chart.widest:
            return
        if width == later - 1:
            self.summed_band, self.fresh = band, not self.backwards
            if self.fresh:
                self.packed_from, self.packed_to, self.backwards = 1, chart.widest, True
                self.share(chart, PACK_CHILDREN)
            self.packed_from, self.packed_to = later, min(later + self.band, chart.widest + 1)
            self.share(chart, PACK_PARENTS)
            self.terms = to_left
            self.share(chart, TO_LEFT)
            self.terms = to_right
            self.share(chart, TO_RIGHT)
        self.add_sums(chart, chart.rows + chart.symbol_count, to_left, TO_LEFT, width)
        self.add_sums(chart, chart.rows + chart.symbol_count, to_right, TO_RIGHT, width)

    cdef void add_sums(
        self, DiagonalChart chart, double** rows, const Terms* terms, int work, ptrdiff_t width
    ) noexcept nogil:
        cdef ptrdiff_t index
        cdef double* far
        for index in range(terms.count):
            far = self.sum_row(work, index, width - self.summed_band)
            chart.ops.add_scaled(
                rows + terms.targets[index], &chart.one, &far, 1, 0, chart.columns(width)
            )

    cdef double* sum_row(self, int work, ptrdiff_t index, ptrdiff_t width) noexcept nogil:
        index += self.lefts.count if work == TO_RIGHT else 0
        return self.sums + (index * self.band + width) * (self.padded | BLOCK)

    # The pieces of work. No two write to one place, and the threads do not change how they are cut.

    cdef void share(self, DiagonalChart chart, int work) noexcept nogil:
        cdef ptrdiff_t stretch, points = self.padded
        if work >= TO_PARENTS:
            points = chart.columns(self.summed_band)
        cdef ptrdiff_t stretches = (points + STRETCH - 1) // STRETCH
        if chart.threads > 1 and stretches > 1:
            with gil:
                chart.share(partial(self.do_on_any_thread, chart, work), stretches)
        else:
            for stretch in range(stretches):
                self.do(chart, work, stretch)

    def do_on_any_thread(self, DiagonalChart chart, int work, ptrdiff_t stretch):
        cdef FloatMode mode
        cdef int flags
        with nogil:
            enter_float_mode(&mode)
            self.do(chart, work, stretch)
            flags = take_float_flags()
            leave_float_mode(&mode)
        chart.shared_flags |= flags

    cdef void do(self, DiagonalChart chart, int work, ptrdiff_t stretch) noexcept nogil:
        cdef ptrdiff_t index, first = stretch * STRETCH, end = min(first + STRETCH, self.padded)
        if chart.stop[0]:
            return
        if work == PACK_CHILDREN:
            self.pack(chart, &self.lefts, 0, self.backwards, first, end)
            self.pack(chart, &self.rights, 0, not self.backwards, first, end)
        elif work == PACK_PARENTS:
            self.pack(chart, &self.parents, chart.symbol_count, False, first, end)
            self.pack(chart, &self.parents, chart.symbol_count, True, first, end)
        else:
            for index in range(self.terms.count):
                self.multiply(chart, work, index, first, min(end, chart.columns(self.summed_band)))

    cdef double* panel(self, ptrdiff_t square, ptrdiff_t point, bint by_end) noexcept nogil:
        """The panel that holds this start, or end. Its line for the other point p is at 8p."""
        cdef double* at = self.squares + square * self.square_size
        return at + point // BLOCK * self.panel_size + (1 if by_end else 2) * BLOCK * BLOCK

    cdef void pack(
        self, DiagonalChart chart, const Role* role, int first_row, bint by_end, ptrdiff_t first,
        ptrdiff_t end,
    ) noexcept nogil:
        """Copy the widths in hand to the panels for these starts, or ends."""
        cdef ptrdiff_t index, block, point, low, high, limit
        cdef Grid lines, rows
        # A line mixes several widths, so those that were copied before are read again.
        cdef ptrdiff_t least = self.packed_from if first_row else 1
        cdef ptrdiff_t known = chart.widest + 1 if first_row else self.packed_to
        for index in range(role.count):
            for block in range(first // BLOCK, end // BLOCK):
                point = block * BLOCK
                lines = Grid(self.panel(role.squares[role.symbols[index]], point, by_end), BLOCK, 1)
                rows = Grid(
                    chart.kept_row(first_row + role.symbols[index], 0) + point,
                    chart.width_stride - by_end, 1,
                )
                low, high = 0 if by_end else point, point + BLOCK if by_end else self.padded
                if self.fresh:
                    chart.ops.fill(lines.at + low * BLOCK, 0, 1, (high - low) * BLOCK, chart.zero)
                lines.at += (point + (BLOCK - 1) * by_end) * BLOCK
                lines.down = -BLOCK if by_end else BLOCK
                limit = min(known, high - low, chart.length + 1 - low)
                if self.packed_from < limit:
                    chart.ops.skew(
                        &lines, &rows, self.packed_from, min(self.packed_to, limit) + BLOCK - 1,
                        least, limit, by_end,
                    )

    cdef void multiply(
        self, DiagonalChart chart, int work, ptrdiff_t index, ptrdiff_t first, ptrdiff_t end
    ) noexcept nogil:
        """One of the sums, for the band's spans from these starts."""
        cdef double room[STRETCH * TILE_STRIDE + BLOCK]
        cdef double* tiles = room + -(<ptrdiff_t> room // 8) % <size_t> BLOCK
        cdef ptrdiff_t term, part, block, start, blocks = (end - first) // BLOCK
        cdef ptrdiff_t deepest = (self.summed_band if work == TO_PARENTS else chart.widest) + BLOCK
        cdef double* rows[STRETCH]
        chart.ops.fill(tiles, TILE_STRIDE, end - first, self.band + BLOCK, chart.zero)
        for term in range(self.terms.ends[index - 1] if index else 0, self.terms.ends[index]):
            for part in range(deepest // DEPTH + 1):
                for block in range(blocks):
                    self.multiply_tile(
                        chart, work, term, tiles + block * TILE, first + block * BLOCK, part * DEPTH
                    )
        for start in range(end - first):
            rows[start] = tiles + start * TILE_STRIDE + start % BLOCK
        chart.ops.transpose(
            self.sum_row(work, index, 0) + first, self.padded | BLOCK, rows, end - first, 0,
            self.band,
        )

    cdef void multiply_tile(
        self, DiagonalChart chart, int work, ptrdiff_t term, double* tile, ptrdiff_t start,
        ptrdiff_t done,
    ) noexcept nogil:
        """Add a term to the spans from one block of starts, for the next DEPTH other points."""
        cdef int one = self.terms.first[term], other = self.terms.second[term]
        cdef ptrdiff_t band = self.summed_band, end = start + band, low, high
        cdef double* starts
        cdef double* ends
        if work == TO_PARENTS:
            starts = self.panel(self.lefts.squares[one], start, False)
            ends = self.panel(self.rights.squares[other], end, True)
            low, high = start + 1, min(end + BLOCK - 1, chart.length)
        elif work == TO_LEFT:
            starts = self.panel(self.parents.squares[one], start, False)
            ends = self.panel(self.rights.squares[other], end, False)
            low, high = end + self.band, min(chart.length + 1, start + BLOCK + chart.widest)
        else:
            starts = self.panel(self.lefts.squares[other], start, True)
            ends = self.panel(self.parents.squares[one], end, True)
            low, high = max(end - chart.widest, 0), start + BLOCK - 1
        low += done
        if low < high:
            chart.ops.panel_matmul(
                tile, TILE_STRIDE, starts + low * BLOCK, ends + low * BLOCK, self.panel_size,
                min(self.band + BLOCK, self.padded - end) // BLOCK, min(high - low, DEPTH),
            )
