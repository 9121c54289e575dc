"""The dense trellis for long sequences under small grammars, such as RNA.

With few pairs of symbols, the split loop would read two numbers from memory for each multiply-add.
So the widths go in bands. Most splits of a band's spans have both children in earlier bands; those
are summed together, in panels of columns that stay in cache and that threads can share. The near
splits, at either end of a span, are left for each width's own turn.
"""

from libc.stddef cimport ptrdiff_t

from kupiec.engine.blocks.dense cimport Block, DenseTrellis
from kupiec.engine.primitives cimport (
    BLOCK, SUM, FloatMode, Grid, enter_float_mode, flipped, leave_float_mode, moved,
    take_float_flags, whole_blocks,
)

cdef enum:
    BAND = 6 * BLOCK
    # A few long rows at a time suit the processor's prefetching.
    DEPTH = BLOCK  # splits summed in one sweep of a panel
    WIDEST_PANEL = 1024
    NARROWEST_PANEL = 128
    PAGE = 512  # doubles


cdef class BandedTrellis(DenseTrellis):
    """`share(work, count)` must call `work(panel)` once for each panel, on any of `threads`.

    Each column is summed in the same order however the panels are cut.
    """

    cdef public object share
    cdef public int threads
    cdef ptrdiff_t band_start, panel_width, pair_count
    cdef bint backwards
    cdef int shared_status

    def __init__(self, layout):
        super().__init__(layout)
        self.pair_count = self.phrases.lefts * self.phrases.rights
        self.margin = BAND + BLOCK
        self.left_margin = DEPTH + BLOCK

    cdef int group_limit(self, ptrdiff_t length) noexcept nogil:
        return 1

    cdef double extra_doubles(self) noexcept nogil:
        """The pairs of every width, and a band of zeros beyond the widest."""
        return <double> (self.length + BAND + 1) * self.pair_count * self.stride

    cdef Grid pairs_of(self, ptrdiff_t width) noexcept nogil:
        return Grid(
            self.extra + width * self.pair_count * self.stride,
            self.phrases.rights * self.stride, self.stride,
        )

    cdef int inside(self) noexcept nogil:
        self.shared_status = 0
        if self.threads > 1:
            self.lay_out(self.members[0].length, 1)
            with gil:
                self.share(self.touch_band, self.length // BAND + 1)
        cdef int status = DenseTrellis.inside(self)
        return status | self.shared_status

    def touch_band(self, ptrdiff_t band):
        """Write to each page that a band will use. Fresh pages are slow, and threads share that."""
        cdef ptrdiff_t width, half, row
        with nogil:
            for width in range(max(band * BAND, 1), min((band + 1) * BAND, self.length + 1)):
                for half in range(0 if self.stop[0] else 1 + self.has_gradient()):
                    for row in range(self.word_symbols, self.symbol_count):
                        self.touch(self.row(width, row) + half * self.to_gradient, width)
                    for row in range(self.pair_count):
                        self.touch(
                            self.pairs_of(width).at + row * self.stride + half * self.to_gradient,
                            width,
                        )

    cdef void touch(self, double* row, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t page
        for page in range(self.columns(width) // PAGE + 1):
            row[page * PAGE] = 0

    cdef int outside(self) noexcept nogil:
        cdef ptrdiff_t width
        for width in range(2, self.length + BAND + 1):
            self.clear(
                self.pairs_of(width).at + self.to_gradient, self.pair_count, width, self.zero
            )
        self.shared_status = 0
        cdef int status = DenseTrellis.outside(self)
        return status | self.shared_status

    cdef void rescale(self, int member, ptrdiff_t width, double rate) noexcept nogil:
        cdef ptrdiff_t done
        DenseTrellis.rescale(self, member, width, rate)
        for done in range(2, min(width - width % BAND + BAND, self.length + 1)):
            self.scale_rows(self.pairs_of(done).at, self.pair_count, member, done, rate * done)

    cdef int join(self, ptrdiff_t width) noexcept nogil:
        cdef Block* block = &self.phrases
        cdef ptrdiff_t band = width - width % BAND, later
        if width == band or width == 2:
            for later in range(width, min(band + BAND, self.length + 1)):
                self.clear(self.pairs_of(later).at, self.pair_count, later, self.zero)
            if band > BAND:
                self.sum_far_splits(band, False)
        self.add_splits(width, 1, min(BAND, width))
        self.add_splits(width, max(band, BAND), width)
        cdef Grid weights = Grid(self.weights + block.weights, 1, whole_blocks(block.parents))
        self.ops.matmul(
            self.row(width, block.parent), self.stride, &weights, self.pairs_of(width).at,
            self.stride, block.parents, self.pair_count, self.columns(width), NULL,
        )
        return self.stop[0]

    cdef void add_splits(self, ptrdiff_t width, ptrdiff_t first, ptrdiff_t end) noexcept nogil:
        cdef Block* block = &self.phrases
        cdef Grid pairs = self.pairs_of(width), left, right
        while first < end:
            left, right = self.left_children(block, first), self.right_children(block, width, first)
            self.ops.lane_matmul(
                &pairs, &left, &right, block.lefts, min(end - first, BLOCK), block.rights,
                self.columns(width), NULL,
            )
            first += BLOCK

    cdef int join_back(self, ptrdiff_t width) noexcept nogil:
        cdef Block* block = &self.phrases
        cdef ptrdiff_t shift = self.to_gradient, columns = self.columns(width), split
        cdef ptrdiff_t band = width - width % BAND, padded = whole_blocks(block.parents), pair, rule
        cdef Grid weights = Grid(self.weights + block.weights, padded, 1)
        cdef Grid pairs = moved(self.pairs_of(width), shift), target, operand
        cdef double* out = self.row(width, block.parent) + shift
        for pair in range(self.pair_count):
            for rule in range(block.parents):
                self.count_rule(
                    block.weights + pair * padded + rule, out + rule * self.stride,
                    self.pairs_of(width).at + pair * self.stride, columns,
                )
        self.ops.matmul(
            pairs.at, self.stride, &weights, out, self.stride, self.pair_count, block.parents,
            columns, NULL,
        )
        for split in range(max(band, 1), width):
            target = moved(self.left_children(block, split), shift)
            operand = flipped(self.right_children(block, width, split))
            self.ops.lane_matmul(
                &target, &pairs, &operand, block.lefts, block.rights, 1, columns, NULL
            )
        for split in range(1, min(BAND, width)):
            target = moved(self.right_children(block, width, split), shift)
            operand = flipped(self.left_children(block, split))
            self.ops.lane_matmul(
                &target, &operand, &pairs, 1, block.lefts, block.rights, columns, NULL
            )
        if width == band:
            self.sum_far_splits(band - BAND, True)
        return self.stop[0]

    cdef void sum_far_splits(self, ptrdiff_t band, bint backwards) noexcept nogil:
        cdef ptrdiff_t columns = self.columns(band), threads = max(self.threads, 1)
        cdef ptrdiff_t panels = threads * (columns // (threads * WIDEST_PANEL) + 1)
        self.panel_width = max(whole_blocks(columns // panels + 1), NARROWEST_PANEL)
        self.band_start, self.backwards = band, backwards
        with gil:
            self.share(self.sum_panel, (columns + self.panel_width - 1) // self.panel_width)

    def sum_panel(self, ptrdiff_t panel):
        """The far splits of one panel of the current band. No two panels write to one place."""
        cdef FloatMode mode
        cdef int left, right, flags
        with nogil:
            enter_float_mode(&mode)
            for left in range(self.phrases.lefts):
                for right in range(self.phrases.rights):
                    if self.backwards:
                        self.pull_left(panel * self.panel_width, left, right)
                        self.pull_right(panel * self.panel_width, left, right)
                    else:
                        self.pull_pairs(panel * self.panel_width, left, right)
            flags = take_float_flags()
            leave_float_mode(&mode)
        if self.semiring == SUM:
            self.shared_status |= flags

    cdef void pull_pairs(self, ptrdiff_t column, int left, int right) noexcept nogil:
        """pairs[band + t](i) += sum_k left[k](i) * right[band + t - k](i + k), BAND <= k < band"""
        cdef ptrdiff_t band = self.band_start, step = self.width_stride, split = BAND
        cdef ptrdiff_t pair = left * self.phrases.rights + right
        cdef Grid out = Grid(
            self.pairs_of(band).at + pair * self.stride, 0, self.pair_count * self.stride
        )
        left, right = left + self.phrases.left, right + self.phrases.right
        while split < band:
            self.sweep(
                out, Grid(self.row(split, left), 0, step),
                Grid(self.row(band - split, right) + split, 1 - step, step),
                min(DEPTH, band - split), min(BAND, self.length + 1 - band), column, 0,
                self.columns(band),
            )
            split += DEPTH

    cdef void pull_left(self, ptrdiff_t column, int left, int right) noexcept nogil:
        """d left[k](i) += sum_w d pairs[w](i) * right[w - k](i + k), for w in later bands"""
        cdef ptrdiff_t low = max(self.band_start, 1), high = self.band_start + BAND, width = high
        cdef ptrdiff_t step = self.width_stride, shift = self.to_gradient
        cdef ptrdiff_t pair = (left * self.phrases.rights + right) * self.stride + shift
        cdef Grid out = Grid(self.row(low, self.phrases.left + left) + shift, 0, step)
        while width <= self.length:
            self.sweep(
                out, Grid(self.pairs_of(width).at + pair, 0, self.pair_count * self.stride),
                Grid(self.row(width - low, self.phrases.right + right) + low, step, 1 - step),
                min(DEPTH, self.length + 1 - width), high - low, column, 0, self.columns(width),
            )
            width += DEPTH

    cdef void pull_right(self, ptrdiff_t column, int left, int right) noexcept nogil:
        """d right[u](p) += sum_k left[k](p - k) * d pairs[u + k](p - k), for k >= BAND"""
        cdef ptrdiff_t low = max(self.band_start, 1), high = self.band_start + BAND, split = BAND
        cdef ptrdiff_t step = self.width_stride, pair_step = self.pair_count * self.stride
        cdef ptrdiff_t shift = self.to_gradient
        cdef ptrdiff_t pair = (left * self.phrases.rights + right) * self.stride + shift
        cdef Grid out = Grid(self.row(low, self.phrases.right + right) + shift, 0, step)
        while low + split <= self.length:
            self.sweep(
                out, Grid(self.row(split, self.phrases.left + left) - split, 0, step - 1),
                Grid(self.pairs_of(low + split).at + pair - split, pair_step - 1, pair_step),
                min(DEPTH, self.length + 1 - low - split), high - low, column, split,
                self.columns(low),
            )
            split += DEPTH

    cdef void sweep(
        self, Grid out, Grid a, Grid b, ptrdiff_t depth, ptrdiff_t widths, ptrdiff_t panel,
        ptrdiff_t first, ptrdiff_t end,
    ) noexcept nogil:
        """out[t] += sum_k a[k] * b[k, t], on the columns of the panel from `first` to `end`."""
        first, end = max(first, panel), min(end, panel + self.panel_width)
        if first < end and not self.stop[0]:
            out.at += first
            a.at += first
            b.at += first
            self.ops.lane_matmul(&out, &a, &b, 1, depth, widths, end - first, NULL)
