"""The steps that sum a list of pairs. With d for the gradient:

    inside[A](i, j)    += sum_k inside[B](i, k) * inside[C](k, j)
    d inside[B](i, k)  += sum_j d inside[A](i, j) * inside[C](k, j)
    d inside[C](k, j)  += sum_i d inside[A](i, j) * inside[B](i, k)

Each is summed in registers, where its result is wanted. A word symbol leaves one split.
"""

from kupiec.engine.blocks.chart cimport CARRIED, KEPT, LEFT_MARGIN, MARGINS, RIGHT_MARGIN
from kupiec.engine.primitives cimport Grid

cdef enum:
    # Rows this long come from memory, and its prefetching follows only a few of them at a time.
    LONG_ROW = 512
    LONG_ROWS_AT_ONCE = 8
    # With this many word symbols a parent, their gradient is summed once, not at each width.
    WORDS_A_PARENT = 8


cdef class PairsStep(Step):
    def __init__(self, DiagonalChart chart, layout):
        super().__init__(chart, layout)
        parents, left, right, self.shortest = layout
        self.left_is_word = left[0] < chart.word_symbols
        self.right_is_word = right[0] < chart.word_symbols
        self.narrowest, self.pulls_words = 2, True
        if self.left_is_word and self.right_is_word:
            self.widest = 2
        elif self.left_is_word or self.right_is_word:
            words = len(set(left if self.left_is_word else right))
            self.pulls_words = words >= WORDS_A_PARENT * self.parent_count
            chart.require(parents, 0, KEPT * self.pulls_words)
            chart.require(right, 0, RIGHT_MARGIN * self.right_is_word)
        else:
            chart.require(parents, 0, KEPT)
            chart.require(left, KEPT, 0)
            chart.require(right, KEPT, 0)
        chart.require(parents, 0, CARRIED | MARGINS)
        chart.require(left, CARRIED | (LEFT_MARGIN if self.left_is_word else MARGINS), 0)
        chart.require(right, CARRIED | RIGHT_MARGIN, 0)
        fresh = chart.claim(parents, False, overwriting=self.widest > 2)
        self.to_parents = chart.terms_of(parents, left, right, fresh)

    def claim_for_pull(self, DiagonalChart chart):
        parents, left, right, _ = self.layout
        fresh = chart.claim(left, True, self.pulls_words or not self.left_is_word)
        self.to_left = chart.terms_of(left, parents, right, fresh)
        fresh = chart.claim(right, True, self.pulls_words or not self.right_is_word)
        self.to_right = chart.terms_of(right, parents, left, fresh)

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t first = chart.first_width(self.shortest)
        if self.left_is_word or self.right_is_word:
            sweep(
                chart, &self.to_parents, Rows(chart.rows, 0, 0), Rows(chart.last_rows, 0, 0),
                Rows(chart.last_rows, chart.size * (1 if self.left_is_word else width - 1), 0),
                Depth(width > first, 0, NULL), width, &chart.floor,
            )
        else:
            self.add_splits(chart, width, first, width - first + 1, &chart.floor)

    cdef void add_splits(
        self, DiagonalChart chart, ptrdiff_t width, ptrdiff_t first, ptrdiff_t end,
        const double* initial,
    ) noexcept nogil:
        """The first sum, where the left child is from `first` up to `end` words."""
        cdef ptrdiff_t step = chart.width_stride, size = chart.size
        sweep(
            chart, &self.to_parents, Rows(chart.rows, 0, 0),
            Rows(chart.first_rows, (first - 1) * step, step),
            Rows(chart.first_rows, (width - first - 1) * step + first * size, size - step),
            Depth(end - first, 0, NULL), width, initial,
        )

    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        """The gradient of the words that do not pull theirs."""
        cdef ptrdiff_t narrower = (width - 2) * chart.width_stride, size = chart.size
        cdef double** gradients = chart.rows + chart.symbol_count
        if self.pulls_words or width <= chart.first_width(self.shortest):
            return
        sweep(
            chart, &self.to_left if self.left_is_word else &self.to_right,
            Rows(gradients, size * (width - 1) * self.right_is_word, 0), Rows(gradients, 0, 0),
            Rows(chart.first_rows, narrower + size * self.left_is_word, 0), Depth(1, 0, NULL),
            width, NULL,
        )

    cdef void pull(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        self.pull_from(chart, width, chart.widest)

    cdef void pull_from(
        self, DiagonalChart chart, ptrdiff_t width, ptrdiff_t widest
    ) noexcept nogil:
        """The last two sums, over the parents of up to `widest` words."""
        cdef ptrdiff_t step = chart.width_stride, size = chart.size, most = widest - width
        cdef ptrdiff_t longest_left, longest_right, first = chart.first_width(self.shortest)
        cdef Rows out = Rows(chart.rows + chart.symbol_count, 0, 0)
        cdef double** wider = chart.last_rows + chart.symbol_count
        cdef bint words_too = width == 1 and self.pulls_words
        cdef ptrdiff_t one_word = width >= first
        if width < first and not (self.left_is_word or self.right_is_word):
            most = 0
        longest_left = min(most, one_word) if self.left_is_word else most
        longest_right = min(most, one_word) if self.right_is_word else most
        if words_too or not self.left_is_word:
            sweep(
                chart, &self.to_left, out, Rows(wider, 0, step),
                Rows(chart.first_rows, width * size, step),
                Depth(longest_right, chart.length - width, chart.first_starts), width, &chart.zero,
            )
        if words_too or not self.right_is_word:
            sweep(
                chart, &self.to_right, out, Rows(wider, -size, step - size),
                Rows(chart.first_rows, -size, step - size),
                Depth(longest_left, 0, chart.last_starts), width, &chart.zero,
            )


cdef void sweep(
    DiagonalChart chart, const Terms* terms, Rows out, Rows a, Rows b, Depth depth, ptrdiff_t width,
    const double* initial, double* band=NULL, ptrdiff_t across=0,
) noexcept nogil:
    """Add the products to `out`; or, a band of widths at once, to the rows at `band`."""
    cdef ptrdiff_t left = max(depth.most, 0), columns = chart.columns(width)
    cdef ptrdiff_t at_once = LONG_ROWS_AT_ONCE if columns >= LONG_ROW else left
    cdef Grid band_rows = Grid(band, chart.stride, 1)
    while (left > 0 or initial != NULL) and not chart.stop[0]:
        depth.most = min(left, at_once)
        if band == NULL:
            chart.ops.products(terms, &out, &a, &b, &depth, columns, initial)
        else:
            chart.ops.band_products(terms, &band_rows, &a, &b, across, &depth, columns, initial)
        left, initial = left - at_once, NULL
        a.offset, b.offset = a.offset + at_once * a.step, b.offset + at_once * b.step
        depth.bias -= at_once
