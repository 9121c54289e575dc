"""The chart of the dense trellises, with its scaling, unary rules and brackets.

It is indexed [width, symbol, column], where column = start * group size + member. So a vector holds
spans of one width, from several sentences or from neighbouring starts in one. Rows end in a margin
of zeros, so that their last vector needs no mask.
"""

from libc.math cimport fabs

from kupiec.engine.primitives cimport BLOCK, plus, to_log, whole_blocks
from kupiec.engine.trellis cimport Cell, Member, crosses

# The log of the longest span's value may be headed this far from 0 without scaling.
cdef double SAFE_DRIFT = 300


cdef class DiagonalChart(Trellis):
    def __init__(self, layout):
        super().__init__(layout.symbols)
        self.word_symbols = layout.word_symbols
        self.phrase_symbols = self.symbol_count - self.word_symbols
        self.margin = BLOCK

    cdef Cell cell(self, int member, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        return Cell(
            NULL, 0, self.row(end - start, 0) + start * self.size + member, self.stride,
            0 if end - start == 1 else self.word_symbols, self.symbol_count,
        )

    cdef ptrdiff_t columns(self, ptrdiff_t width) noexcept nogil:
        return whole_blocks(max(self.length - width + 1, 0) * self.size)

    cdef double* row(self, ptrdiff_t width, int symbol) noexcept nogil:
        return self.chart + (width - 1) * self.width_stride + symbol * self.stride

    cdef void clear(self, double* at, ptrdiff_t rows, ptrdiff_t width, double value) noexcept nogil:
        cdef ptrdiff_t columns = self.left_margin + self.columns(width) + self.margin
        self.ops.fill(at - self.left_margin, self.stride, rows, columns, value)

    # Scaling: one rate a word for each sentence, corrected as the spans grow.

    cdef void keep_in_range(self, ptrdiff_t width) noexcept nogil:
        cdef int member
        cdef ptrdiff_t earlier, length
        cdef double rate, largest
        for member in range(self.size):
            length = self.members[member].length
            rate = self.rescaling(self.largest_at(member, width)) / width
            if fabs(rate) * length <= SAFE_DRIFT:
                continue
            # One width may hold nothing but strays, which should not set the rate.
            for earlier in range(width - RESCALING_PERIOD // 2, width):
                largest = self.largest_at(member, earlier)
                if largest != self.zero:
                    rate = min(rate, -to_log(self.semiring, largest) / earlier)
            self.rescale(member, width, rate)

    cdef double largest_at(self, int member, ptrdiff_t width) noexcept nogil:
        cdef double largest = self.zero
        cdef double* values
        cdef ptrdiff_t start
        cdef int symbol
        for symbol in range(self.word_symbols, self.symbol_count):
            values = self.row(width, symbol) + member
            for start in range(self.members[member].length - width + 1):
                largest = max(largest, values[start * self.size])
        return largest

    cdef void rescale(self, int member, ptrdiff_t width, double rate) noexcept nogil:
        """Multiply each word's weights by e^rate, in everything up to this width."""
        cdef ptrdiff_t done
        for done in range(self.members[member].length):
            self.note_scale(member, done, rate)
        self.scale_rows(self.chart, self.word_symbols, member, 1, rate)
        for done in range(1, width + 1):
            self.scale_rows(
                self.row(done, self.word_symbols), self.phrase_symbols, member, done, rate * done
            )

    cdef void scale_rows(
        self, double* at, ptrdiff_t rows, int member, ptrdiff_t width, double log_factor
    ) noexcept nogil:
        cdef ptrdiff_t row, spans = self.members[member].length - width + 1
        for row in range(rows):
            self.scale(at + row * self.stride + member, spans, self.size, log_factor)

    # Words, unary rules and brackets.

    cdef void read_words(self) noexcept nogil:
        """Fill the spans of one word."""
        cdef ptrdiff_t position
        cdef int member
        self.clear(self.chart, self.symbol_count, 1, self.floor)
        for member in range(self.size):
            for position in range(self.members[member].length):
                self.emit(member, position, self.chart + position * self.size + member, self.stride)
        self.apply_unary(1)

    cdef void read_words_back(self) noexcept nogil:
        cdef double* outside = self.chart + self.to_gradient
        cdef ptrdiff_t position
        cdef int member
        self.apply_unary_back(1)
        for member in range(self.size):
            for position in range(self.members[member].length):
                self.credit(member, position, outside + position * self.size + member, self.stride)

    cdef void apply_unary(self, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t rule
        cdef double* parent
        cdef double* child
        self.mask(width, self.word_symbols, self.symbol_count, 0)
        for rule in range(self.unary_parents.shape[0]):
            if width == 1 or self.unary_children[rule] >= self.word_symbols:
                parent = self.row(width, self.unary_parents[rule])
                child = self.row(width, self.unary_children[rule])
                self.ops.add_scaled(
                    &parent, self.weights + self.unary_weights + rule, &child, 1, 0,
                    self.columns(width),
                )
                self.mask(width, self.unary_parents[rule], self.unary_parents[rule] + 1, 0)

    cdef void apply_unary_back(self, ptrdiff_t width) noexcept nogil:
        cdef ptrdiff_t rule, slot, columns = self.columns(width), shift = self.to_gradient
        cdef double* parent
        cdef double* child
        for rule in range(self.unary_parents.shape[0] - 1, -1, -1):
            if width == 1 or self.unary_children[rule] >= self.word_symbols:
                self.mask(width, self.unary_parents[rule], self.unary_parents[rule] + 1, shift)
                slot = self.unary_weights + rule
                parent = self.row(width, self.unary_parents[rule]) + shift
                child = self.row(width, self.unary_children[rule])
                self.count_rule(slot, parent, child, columns)
                child += shift
                self.ops.add_scaled(&child, self.weights + slot, &parent, 1, 0, columns)
        self.mask(width, self.word_symbols, self.symbol_count, shift)

    cdef void count_rule(
        self, ptrdiff_t slot, double* outside, double* inside, ptrdiff_t columns
    ) noexcept nogil:
        cdef double used
        self.ops.dots(&used, &outside, &inside, 1, 0, columns)
        self.gradient[slot] = plus(self.semiring, self.gradient[slot], used)

    cdef void mask(self, ptrdiff_t width, int first, int end, ptrdiff_t shift) noexcept nogil:
        """Zero the constituents among these symbols wherever they cross a bracket."""
        if not self.bracketed or width == 1:
            return
        cdef int index, symbol
        cdef ptrdiff_t start
        cdef Member* member
        cdef double* values
        for index in range(self.size):
            member = &self.members[index]
            for start in range(member.length - width + 1):
                if crosses(member, start, start + width):
                    values = self.row(width, 0) + shift + start * self.size + index
                    for symbol in range(first, end):
                        if self.constituent[symbol]:
                            values[symbol * self.stride] = self.zero
