"""The chain trellis for HMMs, in which word symbol s always leads to state s.

A step of the whole group is then one matrix product:

    arcs[s]      = inside[word symbol s](word) * inside[state s](t - 1)
    inside[A](t) = sum_s arcs[s] * weight[s, A]

The last word has a matrix of its own, and no state after it.
"""

import numpy as np

from kupiec.core.arrays import aligned

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint8_t

from kupiec.engine.chain.chain cimport GROUP, ChainTrellis
from kupiec.engine.primitives cimport BLOCK, SUM, Grid, from_log
from kupiec.engine.trellis cimport Member


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil


cdef enum:
    SPREAD = -1  # in place of a slot


cdef class MarkovTrellis(ChainTrellis):
    cdef const uint8_t[::1] full_words  # by word: is its lexicon row one weight for each symbol?
    cdef double[:, :, ::1] by_state  # the weights, as [is the last word, state, word symbol]
    cdef double[:, ::1] arcs  # [member, word symbol], in the current step
    # Members go a block at a time, which stays in the nearest cache. These are by place in it.
    cdef double[:, ::1] arc_outsides
    cdef double[:, ::1] spread  # the weights of words that are not full, or their gradients
    cdef double* word_rows[BLOCK]
    cdef ptrdiff_t slots[BLOCK]  # where those rows are among the weights
    cdef double scales[BLOCK]

    def __init__(self, layout):
        super().__init__(layout)
        self.full_words = layout.full_words.view(np.uint8)
        self.arcs = aligned((GROUP, self.padded))
        self.arc_outsides, self.spread = aligned((2, BLOCK, self.padded))
        self.by_state = aligned((2, self.padded, self.padded))

    def bind(self, semiring, weights, stop, floor=0.0):
        super().bind(semiring, weights, stop, floor)
        matrices = weights[self.arc_weights : self.arc_weights + 2 * self.padded * self.padded]
        np.copyto(np.asarray(self.by_state), matrices.reshape(2, self.padded, -1).swapaxes(1, 2))

    cdef inline ptrdiff_t matrix_at(self, bint last) noexcept nogil:
        return self.arc_weights + last * self.padded * self.padded

    cdef inline ptrdiff_t slot_of(self, const Member* member, ptrdiff_t left) noexcept nogil:
        """Where the word's weights start, if it has one for each symbol."""
        cdef int word = member.tokens[member.length - left]
        return self.word_offsets[word] if self.full_words[word] else SPREAD

    cdef void read_words(self, ptrdiff_t left, int first, int count) noexcept nogil:
        cdef Member* member
        cdef double log_scale
        cdef int place
        for place in range(count):
            member = &self.members[first + place]
            log_scale = member.log_scales[member.length - left]
            self.scales[place] = from_log(self.semiring, log_scale) if log_scale else self.one
            self.slots[place] = self.slot_of(member, left)
            # The padding takes in the next word's weights, which then meet only zeros.
            self.word_rows[place] = self.weights + self.slots[place]
            if self.slots[place] == SPREAD:
                self.word_rows[place] = &self.spread[place, 0]
                self.ops.fill(self.word_rows[place], 0, 1, self.padded, self.zero)
                self.emit(first + place, member.length - left, self.word_rows[place], 1)

    cdef inline void fetch(self, const double* table, ptrdiff_t slot) noexcept nogil:
        """Few words' rows are in cache, so each is asked for a matrix product ahead."""
        cdef ptrdiff_t line
        for line in range(self.padded // BLOCK + 1 if slot != SPREAD else 0):
            prefetch(table + slot + line * BLOCK)

    cdef void times_words(self, double* out, const double* values, int count) noexcept nogil:
        """out[place, s] = inside[word symbol s](word) * values[place, s]"""
        cdef double* rows[BLOCK]
        cdef int place
        for place in range(count):
            rows[place] = out + place * self.padded
        self.ops.multiply_rows(
            rows, self.scales, self.word_rows, values, count, self.padded, &self.zero
        )

    cdef void step(self, ptrdiff_t left, int count) noexcept nogil:
        cdef Grid arcs = Grid(&self.arcs[0, 0], self.padded, 1)
        cdef int member, first = 0, size
        if left == 1:
            self.ops.fill(self.values(0, 0), self.padded, count, self.padded, self.one)
        while first < count:
            size = min(BLOCK, count - first)
            self.read_words(left, first, size)
            self.times_words(arcs.at, self.values(left - 1, first), size)
            for member in range(first, first + size):
                if left < self.members[member].length:
                    self.fetch(self.weights, self.slot_of(&self.members[member], left + 1))
            self.ops.matmul(
                self.values(left, first), self.padded, &arcs,
                self.weights + self.matrix_at(left == 1), self.padded, size, self.word_symbols,
                self.padded, &self.floor,
            )
            first += size

    cdef void step_back(self, ptrdiff_t left, int count) noexcept nogil:
        cdef Grid outsides, arcs = Grid(&self.arcs[0, 0], 1, self.padded)
        cdef double* arc_outsides = &self.arc_outsides[0, 0]
        cdef int place, first = 0, size
        while first < count:
            size = min(BLOCK, count - first)
            self.read_words(left, first, size)
            for place in range(size):
                self.fetch(self.gradient, self.slots[place])
            outsides = Grid(&self.outsides[left & 1, first, 0], self.padded, 1)
            self.ops.matmul(
                arc_outsides, self.padded, &outsides, &self.by_state[<int> (left == 1), 0, 0],
                self.padded, size, self.states, self.padded, &self.zero,
            )
            self.times_words(&self.outsides[~left & 1, first, 0], arc_outsides, size)
            self.times_words(&self.arcs[first, 0], self.values(left - 1, first), size)
            self.credit_words(left, first, size)
            if left == 1 and self.semiring == SUM:
                self.tally_words(first, size)
            first += size
        self.ops.matmul(
            self.gradient + self.matrix_at(left == 1), self.padded, &arcs,
            &self.outsides[left & 1, 0, 0], self.padded, self.word_symbols, count, self.padded,
            NULL,
        )

    cdef void credit_words(self, ptrdiff_t left, int first, int count) noexcept nogil:
        """`credit`, a row at a time where it can be, but without the tally of expected words."""
        cdef double* gradients[BLOCK]
        cdef double* outsides[BLOCK]
        cdef Member* member
        cdef double credited
        cdef int place
        for place in range(count):
            outsides[place] = &self.arc_outsides[place, 0]
            gradients[place] = self.gradient + self.slots[place]
            if self.slots[place] == SPREAD or self.wants_posteriors:
                gradients[place], self.scales[place] = &self.spread[place, 0], self.one
                self.ops.fill(gradients[place], 0, 1, self.padded, self.zero)
        self.ops.multiply_rows(
            gradients, self.scales, outsides, self.values(left - 1, first), count, self.padded, NULL
        )
        for place in range(count):
            if gradients[place] == &self.spread[place, 0]:
                member = &self.members[first + place]
                credited = member.credited
                self.credit(first + place, member.length - left, gradients[place], 1)
                member.credited = credited

    cdef void tally_words(self, int first, int count) noexcept nogil:
        """Outside mass that is lost stays lost, so the last word can speak for all the others."""
        cdef double* outsides
        cdef double* arcs
        cdef double expected
        cdef int place
        for place in range(count):
            outsides, arcs = &self.arc_outsides[place, 0], &self.arcs[first + place, 0]
            self.ops.dots(&expected, &outsides, &arcs, 1, 0, self.padded)
            self.members[first + place].credited += expected * self.members[first + place].length
