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
from kupiec.engine.primitives cimport BLOCK, SUM, Grid


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil


cdef class MarkovTrellis(ChainTrellis):
    cdef const uint8_t[::1] full_words  # by word: is its lexicon row one weight for each symbol?
    cdef double[:, ::1] words  # [member, word symbol]
    cdef double[:, ::1] arcs  # [member, word symbol]
    cdef double[:, :, ::1] by_state  # the weights, as [is the last word, state, word symbol]
    cdef object transposed  # the same array

    def __init__(self, layout):
        super().__init__(layout)
        self.full_words = layout.full_words.view(np.uint8)
        self.words, self.arcs = aligned((2, GROUP, self.padded))
        self.transposed = aligned((2, self.padded, self.padded))
        self.by_state = self.transposed

    def bind(self, semiring, weights, stop, floor=0.0):
        super().bind(semiring, weights, stop, floor)
        matrices = weights[self.arc_weights:self.arc_weights + 2 * self.padded * self.padded]
        self.transposed[:] = matrices.reshape(self.transposed.shape).transpose(0, 2, 1)

    cdef ptrdiff_t full_row(self, int member, ptrdiff_t position) noexcept nogil:
        """Where the word's weights start, if it has one for each symbol; else -1."""
        cdef int word = self.members[member].tokens[position]
        return self.word_offsets[word] if self.full_words[word] else -1

    cdef void fetch_ahead(self, const double* table, ptrdiff_t left, int count) noexcept nogil:
        """A large vocabulary is not in cache, so ask for the rows of the next step now."""
        cdef ptrdiff_t row, line, position
        cdef int member
        for member in range(count):
            position = self.members[member].length - left
            row = self.full_row(member, position) if 0 <= position and left > 0 else -1
            for line in range(self.padded // BLOCK + 1 if row >= 0 else 0):
                prefetch(table + row + line * BLOCK)

    cdef void multiply(
        self, double* out, double* first, double* second, int count
    ) noexcept nogil:
        """out = first * second, element by element, for `count` members."""
        cdef Grid product = Grid(out, 0, 0), a = Grid(first, 0, 0), b = Grid(second, 0, 0)
        self.ops.lane_matmul(&product, &a, &b, 1, 1, 1, count * self.padded, &self.zero)

    cdef void read_arcs(self, ptrdiff_t left, int count) noexcept nogil:
        cdef ptrdiff_t position, row
        cdef int member
        cdef double scale
        cdef Grid factor = Grid(&scale, 0, 0)
        for member in range(count):
            position = self.members[member].length - left
            row = self.full_row(member, position)
            if row < 0:
                self.ops.fill(&self.words[member, 0], 0, 1, self.padded, self.zero)
                self.read_word(member, position, &self.words[member, 0])
                continue
            # The padding takes in the next word's weights, which then meet only zeros.
            scale = self.scale_at(member, position)
            self.ops.matmul(
                &self.words[member, 0], 0, &factor, self.weights + row, 0, 1, 1, self.padded,
                &self.zero,
            )
        if left == 1:
            self.ops.fill(self.values(0, 0), self.padded, count, self.padded, self.one)
        self.multiply(&self.arcs[0, 0], &self.words[0, 0], self.values(left - 1, 0), count)

    cdef void step(self, ptrdiff_t left, int count) noexcept nogil:
        cdef Grid arcs = Grid(&self.arcs[0, 0], self.padded, 1)
        cdef ptrdiff_t matrix = self.arc_weights + (left == 1) * self.padded * self.padded
        self.read_arcs(left, count)
        self.fetch_ahead(self.weights, left + 1, count)
        self.ops.matmul(
            self.values(left, 0), self.padded, &arcs, self.weights + matrix, self.padded, count,
            self.word_symbols, self.padded, &self.floor,
        )

    cdef void step_back(self, ptrdiff_t left, int count) noexcept nogil:
        cdef Grid arcs = Grid(&self.arcs[0, 0], 1, self.padded)
        cdef Grid outsides = Grid(&self.outsides[left & 1, 0, 0], self.padded, 1)
        cdef ptrdiff_t matrix = self.arc_weights + (left == 1) * self.padded * self.padded
        cdef int member
        self.read_arcs(left, count)
        self.fetch_ahead(self.gradient, left, count)
        self.ops.matmul(
            self.gradient + matrix, self.padded, &arcs, outsides.at, self.padded,
            self.word_symbols, count, self.padded, NULL,
        )
        self.ops.matmul(
            arcs.at, self.padded, &outsides, &self.by_state[<int> (left == 1), 0, 0], self.padded,
            count, self.states, self.padded, &self.zero,
        )
        self.multiply(&self.outsides[~left & 1, 0, 0], arcs.at, &self.words[0, 0], count)
        self.multiply(arcs.at, arcs.at, self.values(left - 1, 0), count)
        for member in range(count):
            self.credit_word(member, self.members[member].length - left)

    cdef void credit_word(self, int member, ptrdiff_t position) noexcept nogil:
        """`credit`, a row at a time where it can be. The outside values are in `arcs`."""
        cdef ptrdiff_t row = self.full_row(member, position)
        cdef double* outside = &self.arcs[member, 0]
        cdef double* words = &self.words[member, 0]
        if row < 0 or self.wants_posteriors:
            self.credit(member, position, outside, 1)
            return
        cdef double* gradient = self.gradient + row
        cdef double share, scale = self.scale_at(member, position)
        self.ops.add_scaled(&gradient, &scale, &outside, 1, 0, self.padded)
        if self.semiring == SUM:
            self.ops.dots(&share, &outside, &words, 1, 0, self.padded)
            self.members[member].credited += share
