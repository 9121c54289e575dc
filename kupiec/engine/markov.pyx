"""The chain trellis for HMMs, in which word symbol s always leads to state s.

A step of the whole group is then one matrix product:

    arcs[s]      = inside[word symbol s](word) * inside[state s](t - 1)
    inside[A](t) = sum_s arcs[s] * weight[s, A]

The last word has a matrix of its own, and no state after it.
"""

import numpy as np

from kupiec.arrays import aligned

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint8_t

from kupiec.engine.chain cimport GROUP, ChainTrellis
from kupiec.engine.primitives cimport BLOCK, SUM, Grid, from_log
from kupiec.engine.trellis cimport Member


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil


cdef class MarkovTrellis(ChainTrellis):
    cdef const uint8_t[::1] full_words  # by word: is its lexicon row one weight for each symbol?
    cdef double[:, :, ::1] by_state  # the weights, as [is the last word, state, word symbol]
    # The current step, as [member, word symbol].
    cdef double[:, ::1] arcs, arc_outsides
    cdef double[:, ::1] spread  # the weights of words that are not full, or their gradients
    # The same, by member.
    cdef double* word_rows[GROUP]
    cdef double scales[GROUP]

    def __init__(self, layout):
        super().__init__(layout)
        self.full_words = layout.full_words.view(np.uint8)
        self.arcs, self.arc_outsides, self.spread = aligned((3, GROUP, self.padded))
        self.by_state = aligned((2, self.padded, self.padded))

    def bind(self, semiring, weights, stop, floor=0.0):
        super().bind(semiring, weights, stop, floor)
        cdef int last
        for last in range(2):
            self.ops.transpose(
                &self.by_state[last, 0, 0], self.weights + self.matrix_at(last), self.padded,
                self.padded, self.padded,
            )

    cdef inline ptrdiff_t matrix_at(self, bint last) noexcept nogil:
        return self.arc_weights + last * self.padded * self.padded

    cdef inline ptrdiff_t full_row(self, const Member* member, ptrdiff_t left) noexcept nogil:
        """Where the word's weights start, if it has one for each symbol; else -1."""
        cdef int word = member.tokens[member.length - left]
        return self.word_offsets[word] if self.full_words[word] else -1

    cdef void read_words(self, ptrdiff_t left, int count) noexcept nogil:
        """Set `word_rows` and `scales`, and ask for those rows: few words' rows are in cache."""
        cdef ptrdiff_t row, line, lines = self.padded // BLOCK + 1
        cdef Member* member
        cdef double log_scale
        cdef int index
        for index in range(count):
            member = &self.members[index]
            row, log_scale = self.full_row(member, left), member.log_scales[member.length - left]
            self.scales[index] = from_log(self.semiring, log_scale) if log_scale else self.one
            # The padding takes in the next word's weights, which then meet only zeros.
            self.word_rows[index] = self.weights + row if row >= 0 else &self.spread[index, 0]
            if row < 0:
                self.ops.fill(self.word_rows[index], 0, 1, self.padded, self.zero)
                self.emit(index, member.length - left, self.word_rows[index], 1)
            for line in range(lines):
                prefetch(self.word_rows[index] + line * BLOCK)

    cdef void times_words(self, double* out, const double* values, int count) noexcept nogil:
        """out[member, s] = inside[word symbol s](word) * values[member, s]"""
        cdef double* rows[GROUP]
        cdef int member
        for member in range(count):
            rows[member] = out + member * self.padded
        self.ops.multiply_rows(
            rows, self.scales, self.word_rows, values, count, self.padded, &self.zero
        )

    cdef void step(self, ptrdiff_t left, int count) noexcept nogil:
        cdef Grid arcs = Grid(&self.arcs[0, 0], self.padded, 1)
        if left == 1:
            self.ops.fill(self.values(0, 0), self.padded, count, self.padded, self.one)
            self.read_words(left, count)
        self.times_words(arcs.at, self.values(left - 1, 0), count)
        if left < self.members[0].length:
            self.read_words(left + 1, self.active(left + 1))
        self.ops.matmul(
            self.values(left, 0), self.padded, &arcs, self.weights + self.matrix_at(left == 1),
            self.padded, count, self.word_symbols, self.padded, &self.floor,
        )

    cdef void step_back(self, ptrdiff_t left, int count) noexcept nogil:
        cdef Grid arcs = Grid(&self.arcs[0, 0], 1, self.padded)
        cdef Grid outsides = Grid(&self.outsides[left & 1, 0, 0], self.padded, 1)
        cdef double* by_state = &self.by_state[<int> (left == 1), 0, 0]
        self.read_words(left, count)
        self.ops.matmul(
            &self.arc_outsides[0, 0], self.padded, &outsides, by_state, self.padded, count,
            self.states, self.padded, &self.zero,
        )
        self.times_words(&self.outsides[~left & 1, 0, 0], &self.arc_outsides[0, 0], count)
        self.times_words(arcs.at, self.values(left - 1, 0), count)
        self.fetch_gradients(left, count)
        self.ops.matmul(
            self.gradient + self.matrix_at(left == 1), self.padded, &arcs, outsides.at, self.padded,
            self.word_symbols, count, self.padded, NULL,
        )
        self.credit_words(left, count)

    cdef void fetch_gradients(self, ptrdiff_t left, int count) noexcept nogil:
        cdef ptrdiff_t row, line, lines = self.padded // BLOCK + 1
        cdef int member
        for member in range(count):
            row = self.full_row(&self.members[member], left)
            for line in range(lines if row >= 0 else 0):
                prefetch(self.gradient + row + line * BLOCK)

    cdef void credit_words(self, ptrdiff_t left, int count) noexcept nogil:
        """`credit`, a row at a time where it can be."""
        cdef double* gradients[GROUP]
        cdef double* outsides[GROUP]
        cdef double* arcs[GROUP]
        cdef double scales[GROUP]
        cdef double shares[GROUP]
        cdef ptrdiff_t row
        cdef int member
        for member in range(count):
            row = -1 if self.wants_posteriors else self.full_row(&self.members[member], left)
            outsides[member], arcs[member] = &self.arc_outsides[member, 0], &self.arcs[member, 0]
            gradients[member], scales[member] = self.gradient + row, self.scales[member]
            if row < 0:
                gradients[member], scales[member] = &self.spread[member, 0], self.one
                self.ops.fill(gradients[member], 0, 1, self.padded, self.zero)
        self.ops.multiply_rows(
            gradients, scales, outsides, self.values(left - 1, 0), count, self.padded, NULL
        )
        self.ops.dots(shares, outsides, arcs, count if self.semiring == SUM else 0, 0, self.padded)
        for member in range(count):
            if gradients[member] == &self.spread[member, 0]:
                self.credit(member, self.members[member].length - left, gradients[member], 1)
            elif self.semiring == SUM:
                self.members[member].credited += shares[member]
