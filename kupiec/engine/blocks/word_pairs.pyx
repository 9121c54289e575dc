"""The dense trellis for small vocabularies, such as tags or letters.

A two-word span depends on its words alone. So all pairs of words are worked out once, and their
gradient goes back to the weights once a batch:

    half[a, C, A]  = sum_B inside[B](a) * weight[B, C, A]
    table[a, b, A] = sum_C inside[C](b) * half[a, C, A]
"""

import numpy as np

from kupiec.core.arrays import aligned

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t

from kupiec.engine.blocks.dense cimport Block, DenseTrellis
from kupiec.engine.primitives cimport (
    OVERFLOW, SUM, FloatMode, Grid, enter_float_mode, leave_float_mode, plus, take_float_flags,
    times, whole_blocks,
)
from kupiec.engine.trellis cimport OUT_OF_RANGE, Member, is_conserved


cdef class WordPairTrellis(DenseTrellis):
    cdef Block* tabled
    cdef ptrdiff_t word_count, padded, half_row
    cdef int table_status
    cdef double words_in_pairs  # expected, in the gradient of the table
    # Each array has the values, then their gradient.
    cdef double[:, :, ::1] vocabulary  # [symbol, word], with the chart's margins
    cdef double[:, :, ::1] half
    cdef double[:, :, :, ::1] table
    cdef double[::1] turned
    cdef int32_t[::1] all_words
    cdef double[::1] no_scales

    def __init__(self, layout):
        super().__init__(layout)
        self.tabled = &self.words if layout.two_words is layout.words else &self.phrases
        words = self.word_count = self.word_offsets.shape[0] - 1
        self.padded = whole_blocks(self.tabled.parents)
        self.half_row = self.tabled.rights * self.padded
        columns = self.left_margin + whole_blocks(words) + self.margin
        self.vocabulary = aligned((2, self.symbol_count, columns))
        self.half = aligned((2, words, self.half_row))
        self.table = aligned((2, words, words, self.padded))
        self.turned = aligned((self.half_row * whole_blocks(words),))
        self.all_words, self.no_scales = np.arange(words, dtype=np.int32), np.zeros(words)

    def bind(self, semiring, weights, stop, floor=0.0):
        super().bind(semiring, weights, stop, floor)
        cdef FloatMode mode
        with nogil:
            enter_float_mode(&mode)
            self.fill_table()
            self.table_status = take_float_flags() if self.semiring == SUM else 0
            leave_float_mode(&mode)

    def score(self, batch, gradient=None, posterior_columns=None, posteriors=None):
        cdef bint deferring = gradient is not None and posteriors is None
        cdef ptrdiff_t pairs = self.word_count * self.word_count * deferring
        cdef FloatMode mode
        cdef bint sound = True
        self.words_in_pairs = 0
        self.ops.fill(&self.table[1, 0, 0, 0], self.padded, pairs, self.padded, self.zero)
        log_probs, status, shrunk = super().score(batch, gradient, posterior_columns, posteriors)
        if deferring and not self.table_status & OVERFLOW:  # Else no outside pass was run.
            with nogil:
                enter_float_mode(&mode)
                self.fill_table_back()
                if self.semiring == SUM:
                    sound = not take_float_flags() & OVERFLOW and is_conserved(
                        &self.members[0], self.words_in_pairs
                    )
                leave_float_mode(&mode)
        return log_probs, status if sound else status | OUT_OF_RANGE, shrunk

    cdef int inside(self) noexcept nogil:
        return DenseTrellis.inside(self) | self.table_status

    cdef int join_all(self, const Block* block, ptrdiff_t width, bint back) noexcept nogil:
        # A word's posteriors need the outside values at its own position.
        if width > 2 or block != self.tabled or back and self.wants_posteriors:
            return DenseTrellis.join_all(self, block, width, back)
        cdef ptrdiff_t start
        cdef int member
        for member in range(self.size):
            for start in range(self.members[member].length - 1):
                if back:
                    self.look_up_back(member, start)
                else:
                    self.look_up(member, start)
        return self.stop[0]

    cdef inline double* entry(self, int member, ptrdiff_t start, bint gradient) noexcept nogil:
        cdef const int32_t* words = self.members[member].tokens + start
        return &self.table[<int> gradient, words[0], words[1], 0]

    cdef inline double* span(self, int member, ptrdiff_t start) noexcept nogil:
        return self.row(2, self.tabled.parent) + start * self.size + member

    cdef inline void look_up(self, int member, ptrdiff_t start) noexcept nogil:
        cdef double* values = self.entry(member, start, False)
        cdef double* span = self.span(member, start)
        cdef ptrdiff_t parent, stride = self.stride
        cdef int semiring = self.semiring
        for parent in range(self.tabled.parents):
            span[parent * stride] = plus(semiring, span[parent * stride], values[parent])

    cdef inline void look_up_back(self, int member, ptrdiff_t start) noexcept nogil:
        cdef double* values = self.entry(member, start, False)
        cdef double* gradient = self.entry(member, start, True)
        cdef double* span = self.span(member, start) + self.to_gradient
        cdef double first = self.scale_at(member, start), second = self.scale_at(member, start + 1)
        cdef double outside, expected = 0
        cdef ptrdiff_t parent, stride = self.stride
        cdef int semiring = self.semiring
        for parent in range(self.tabled.parents):
            outside = times(semiring, times(semiring, span[parent * stride], first), second)
            gradient[parent] = plus(semiring, gradient[parent], outside)
            expected += outside * values[parent]
        if semiring == SUM:
            self.members[member].credited += 2 * expected
            self.words_in_pairs += 2 * expected

    cdef void load_vocabulary(self) noexcept nogil:
        """Make the chart that of one sentence which has each word once, at a width of one."""
        cdef Member* member = &self.members[0]
        member.tokens, member.log_scales = &self.all_words[0], &self.no_scales[0]
        member.length, member.index, member.credited = self.word_count, 0, -self.words_in_pairs
        self.length, self.size, self.stride = self.word_count, 1, self.vocabulary.shape[2]
        self.chart = &self.vocabulary[0, 0, self.left_margin]
        self.to_gradient = self.symbol_count * self.stride

    cdef void fill_table(self) noexcept nogil:
        cdef Block* block = self.tabled
        cdef ptrdiff_t word, words = self.word_count
        self.load_vocabulary()
        self.read_words()
        cdef Grid left = Grid(self.row(1, block.left), 1, self.stride)
        cdef Grid right = Grid(self.row(1, block.right), 1, self.stride)
        self.ops.matmul(
            &self.half[0, 0, 0], self.half_row, &left, self.weights + block.weights, self.half_row,
            words, block.lefts, self.half_row, &self.floor,
        )
        for word in range(words):
            self.ops.matmul(
                &self.table[0, word, 0, 0], self.padded, &right, &self.half[0, word, 0],
                self.padded, words, block.rights, self.padded, &self.zero,
            )

    cdef void fill_table_back(self) noexcept nogil:
        cdef Block* block = self.tabled
        cdef ptrdiff_t word, words = self.word_count, columns = whole_blocks(words)
        cdef double* turned = &self.turned[0]
        self.load_vocabulary()
        cdef Grid left = Grid(self.row(1, block.left), self.stride, 1)
        cdef Grid right = Grid(self.row(1, block.right), self.stride, 1), half
        cdef Grid weights = Grid(self.weights + block.weights, self.half_row, 1)
        self.clear(self.chart + self.to_gradient, self.symbol_count, 1, self.zero)
        for word in range(words):
            self.ops.matmul(
                &self.half[1, word, 0], self.padded, &right, &self.table[1, word, 0, 0],
                self.padded, block.rights, words, self.padded, &self.zero,
            )
            half = Grid(&self.half[0, word, 0], self.padded, 1)
            self.ops.transpose(turned, &self.table[1, word, 0, 0], self.padded, words, self.padded)
            self.ops.matmul(
                right.at + self.to_gradient, self.stride, &half, turned, columns, block.rights,
                block.parents, columns, NULL,
            )
        self.ops.matmul(
            self.gradient + block.weights, self.half_row, &left, &self.half[1, 0, 0], self.half_row,
            block.lefts, words, self.half_row, NULL,
        )
        self.ops.transpose(turned, &self.half[1, 0, 0], self.half_row, words, self.half_row)
        self.ops.matmul(
            left.at + self.to_gradient, self.stride, &weights, turned, columns, block.lefts,
            self.half_row, columns, NULL,
        )
        self.read_words_back()
