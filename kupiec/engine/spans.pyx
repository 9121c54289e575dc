"""Span posteriors: each value in the chart times its gradient, once the outside pass is done.

The outside pass starts from 1 / P, so that product is the item's expected number of uses. Scaling
cancels in it.
"""

import numpy as np

from kupiec.core.arrays import aligned

from libc.math cimport INFINITY, exp
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

from kupiec.engine.primitives cimport SUM, FloatMode, enter_float_mode, leave_float_mode
from kupiec.engine.trellis cimport OUT_OF_RANGE, STOPPED, Cell, Trellis, entry_of

cdef enum:
    # A block trellis keeps neighbouring starts together, and the result neighbouring ends.
    STARTS_AT_ONCE = 8


cdef class SpanReader:
    """Label l is the symbol `symbols[l]`, and goes in row `rows[l]` of `height`.

    Only the first `phrasal` labels can cover several words. A label on a unary cycle has terms,
    from `offsets[l]`: in place of its own gradient it takes the sum of its `parents`' gradients,
    each times a factor.
    """

    cdef const int32_t[::1] symbols, parents
    cdef const int64_t[::1] rows, offsets
    cdef const double[::1] log_factors, factors
    cdef ptrdiff_t height, phrasal

    def __init__(self, height, rows, symbols, phrasal, offsets, parents, log_factors):
        self.height, self.rows, self.symbols, self.phrasal = height, rows, symbols, phrasal
        self.offsets, self.parents, self.log_factors = offsets, parents, log_factors
        with np.errstate(over="ignore"):  # The trellis then works in logs.
            self.factors = np.exp(log_factors)

    def run(self, Trellis trellis, batch):
        """Return what `Trellis.score` does, and each sentence's posteriors [row, start, end]."""
        if not trellis.has_gradient():
            raise ValueError("posteriors need an outside pass")
        trellis.open(batch, trellis.task)
        cdef double[::1] unused = aligned((trellis.weight_count,), trellis.zero)
        trellis.gradient, trellis.wants_posteriors = &unused[0], False
        results = np.empty(len(batch)), np.zeros(len(batch), np.int32), np.zeros(len(batch))
        cdef double[::1] log_probs = results[0], shrunk = results[2], ones = np.ones(len(batch))
        cdef int32_t[::1] status = results[1]
        cdef double[:, :, ::1] chart
        cdef ptrdiff_t first = 0, size
        cdef int member, outcome = 0
        cdef FloatMode mode
        log_probs[:] = -INFINITY
        charts = []
        while first < log_probs.shape[0] and not outcome & STOPPED:
            with nogil:
                enter_float_mode(&mode)
                trellis.load(first)
                trellis.take_flags()
                outcome = trellis.inside()
                if trellis.semiring == SUM:
                    outcome |= trellis.take_flags()
                for member in range(trellis.size):
                    status[first + member] = outcome
                    shrunk[first + member] = trellis.members[member].shrunk
                    if outcome < OUT_OF_RANGE:
                        log_probs[first + member] = trellis.log_value(
                            member, trellis.start_symbol, 0, trellis.members[member].length
                        )
                if outcome < OUT_OF_RANGE:
                    outcome = trellis.count_group(&ones[first], &status[first])
                leave_float_mode(&mode)
            for member in range(trellis.size):
                size = trellis.members[member].length + 1
                charts.append(np.zeros((self.height, size, size)))
                if status[first] < OUT_OF_RANGE and log_probs[first] > -INFINITY and self.height:
                    chart = charts[first]
                    with nogil:
                        self.read(trellis, member, &chart[0, 0, 0])
                first += 1
        return results, charts

    cdef void read(self, Trellis trellis, int member, double* chart) noexcept nogil:
        cdef ptrdiff_t length = trellis.members[member].length, size = length + 1
        cdef ptrdiff_t first = 0, width, start, label, labels, shift = trellis.to_gradient
        cdef bint plain = trellis.semiring == SUM
        cdef double zero = trellis.zero, share
        cdef double* value
        cdef Cell cell
        while first < length and not trellis.stop[0]:
            for width in range(1, length - first + 1):
                labels = self.symbols.shape[0] if width == 1 else self.phrasal
                for start in range(first, min(first + STARTS_AT_ONCE, size - width)):
                    cell = trellis.cell(member, start, start + width)
                    for label in range(labels):
                        value = entry_of(&cell, self.symbols[label])
                        if value == NULL or value[0] == zero:
                            continue
                        if self.offsets[label] < self.offsets[label + 1]:
                            share = self.on_cycle(&cell, label, value[0], shift, plain)
                        elif plain:
                            share = value[0] * value[shift]
                        else:
                            share = exp(value[0] + value[shift])
                        if share > 0:
                            chart[(self.rows[label] * size + start) * size + start + width] = min(
                                share, 1.0
                            )
            first += STARTS_AT_ONCE

    cdef double on_cycle(
        self, const Cell* cell, ptrdiff_t label, double value, ptrdiff_t shift, bint plain
    ) noexcept nogil:
        cdef double total = 0
        cdef double* parent
        cdef ptrdiff_t term
        for term in range(self.offsets[label], self.offsets[label + 1]):
            parent = entry_of(cell, self.parents[term])
            if parent == NULL:
                continue
            if plain:
                total += parent[shift] * self.factors[term] * value
            else:
                total += exp(parent[shift] + self.log_factors[term] + value)
        return total
