"""The linear pass over a sentence that is a row of pieces, which are words and narrow phrases.

An automaton says which rows there are. A move is a state and the piece that is read from it:

    read[move](j)    = sum_width forward[state](j - width) * piece(j - width, j)
    forward[next](j) = sum over the arcs (move, next) of read[move](j) * weight

All are logs, less a whole number for each position that keeps them small, so that the last word of
a genome is as exact as the first. The way back shares each state's posterior among its terms.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, floor, log
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t

from kupiec.engine.primitives cimport LOG_SUM, MAX, plus
from kupiec.engine.trellis cimport StopFlag

# Smaller terms would be subnormal, and slow.
cdef double LEAST_LOG = -700


@cython.final
cdef class RowOfPieces:
    """`table` has the phrases' logs by [end, piece, width], and `words` says which of the one-word
    pieces each position can be. Those are numbered first. With `best`, a sum is a maximum.
    """

    cdef const int64_t[::1] move_states, move_pieces, arc_moves, arc_states
    cdef const double[::1] arc_weights, initial
    cdef ptrdiff_t final, length, word_pieces
    cdef double[:, :, ::1] table
    cdef const uint8_t[:, ::1] words
    cdef double[:, ::1] forward, read  # [state, position] and [position, move]
    cdef double[::1] levels, terms
    cdef int32_t[::1] stop
    cdef bint best

    def __init__(self, automaton, table, words, bint best, stop):
        self.move_states, self.move_pieces = automaton.move_states, automaton.move_pieces
        self.arc_moves, self.arc_states = automaton.arc_moves, automaton.arc_states
        self.arc_weights, self.initial = automaton.arc_weights, automaton.initial
        self.final, self.table, self.words = automaton.final, table, words
        self.best, self.stop = best, stop
        self.length, self.word_pieces = words.shape
        self.forward = np.empty((len(self.initial), self.length + 1))
        self.read = np.empty((self.length + 1, len(self.move_states)))
        self.levels, self.terms = np.zeros(self.length + 1), np.empty(table.shape[2] + 1)

    cdef inline bint is_stopped(self) noexcept nogil:
        return (<StopFlag*> &self.stop[0])[0]

    cdef ptrdiff_t list_terms(self, ptrdiff_t move, ptrdiff_t end) noexcept nogil:
        """Put the move's terms at their widths, on the level of `end - 1`. Returns the widest."""
        cdef ptrdiff_t width, piece = self.move_pieces[move]
        cdef ptrdiff_t widest = min(end, self.table.shape[2] - 1)
        cdef const double* forward = &self.forward[self.move_states[move], 0]
        cdef const double* levels = &self.levels[0]
        cdef double* terms = &self.terms[0]
        if piece < self.word_pieces:
            terms[1] = forward[end - 1] if self.words[end - 1, piece] else -INFINITY
            return 1
        cdef const double* logs = &self.table[end, piece - self.word_pieces, 0]
        for width in range(1, widest + 1):
            terms[width] = levels[end - width] - levels[end - 1]
            terms[width] += forward[end - width] + logs[width]
        return widest

    cdef double summed(self, ptrdiff_t widest) noexcept nogil:
        cdef const double* terms = &self.terms[0]
        cdef double largest = -INFINITY, total = 0
        cdef ptrdiff_t width
        for width in range(1, widest + 1):
            largest = max(largest, terms[width])
        if self.best or widest == 1 or largest == -INFINITY:
            return largest
        for width in range(1, widest + 1):
            if terms[width] - largest > LEAST_LOG:
                total += exp(terms[width] - largest)
        return largest + log(total)

    def log_weight(self):
        """Of the sentence. This is the forward pass, which the other methods need first."""
        cdef ptrdiff_t end, move, arc, state, states = self.initial.shape[0]
        cdef double largest
        cdef double* entry
        with nogil:
            for state in range(states):
                self.forward[state, 0] = self.initial[state]
            for end in range(1, self.length + 1):
                if self.is_stopped():
                    break
                for state in range(states):
                    self.forward[state, end] = -INFINITY
                for move in range(self.move_states.shape[0]):
                    self.read[end, move] = self.summed(self.list_terms(move, end))
                largest = -INFINITY
                for arc in range(self.arc_moves.shape[0]):
                    entry = &self.forward[self.arc_states[arc], end]
                    entry[0] = plus(MAX if self.best else LOG_SUM, entry[0], self.along(arc, end))
                    largest = max(largest, entry[0])
                largest = floor(largest) if largest > -INFINITY else 0
                self.levels[end] = self.levels[end - 1] + largest
                for state in range(states):
                    self.forward[state, end] -= largest
        if self.is_stopped():
            return -INFINITY
        return self.forward[self.final, self.length] + self.levels[self.length]

    cdef inline double along(self, ptrdiff_t arc, ptrdiff_t end) noexcept nogil:
        return self.read[end, self.arc_moves[arc]] + self.arc_weights[arc]

    def to_posteriors(self):
        """Replace each log in the table by the probability that the piece is in the row."""
        cdef double[:, ::1] flows = np.zeros_like(self.forward)
        cdef double[:, ::1] found = np.empty((self.table.shape[1], self.table.shape[2]))
        cdef double[::1] through = np.zeros(self.move_states.shape[0])
        cdef ptrdiff_t end, arc, move, state, piece, width
        cdef double rise, share
        flows[self.final, self.length] = 1
        with nogil:
            for end in range(self.length, 0, -1):
                if self.is_stopped():
                    break
                through[:] = 0
                found[:, :] = 0
                rise = self.levels[end] - self.levels[end - 1]
                for arc in range(self.arc_moves.shape[0]):
                    state = self.arc_states[arc]
                    if flows[state, end] > 0:
                        share = exp(self.along(arc, end) - rise - self.forward[state, end])
                        through[self.arc_moves[arc]] += flows[state, end] * share
                for move in range(through.shape[0]):
                    state, piece = self.move_states[move], self.move_pieces[move] - self.word_pieces
                    for width in range(1, self.list_terms(move, end) + 1 if through[move] else 0):
                        share = self.terms[width] - self.read[end, move]
                        if share > LEAST_LOG:
                            share = through[move] * exp(share)
                            flows[state, end - width] += share
                            if piece >= 0:
                                found[piece, width] += share
                for piece in range(found.shape[0]):
                    for width in range(found.shape[1]):
                        self.table[end, piece, width] = found[piece, width]

    def best_phrases(self):
        """The (piece, start, end) of each phrase in the best row, from the last to the first."""
        cdef ptrdiff_t end = self.length, state = self.final, arc, taken, move, width, other
        phrases = []
        while end:
            taken = -1
            for arc in range(self.arc_moves.shape[0]):
                if self.arc_states[arc] == state:
                    if taken < 0 or self.along(arc, end) > self.along(taken, end):
                        taken = arc
            move, width = self.arc_moves[taken], 1
            for other in range(2, self.list_terms(move, end) + 1):
                if self.terms[other] > self.terms[width]:
                    width = other
            if self.move_pieces[move] >= self.word_pieces:
                phrases.append((self.move_pieces[move] - self.word_pieces, end - width, end))
            end, state = end - width, self.move_states[move]
        return phrases
