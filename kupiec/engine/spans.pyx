"""Span posteriors: each value in the chart times its gradient, once the outside pass is done.

The outside pass starts from 1 / P, so that product is the item's expected number of uses. Scaling
cancels in it.
"""

import numpy as np

from kupiec.core.arrays import aligned

cimport cython
from libc.math cimport INFINITY, exp
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t

from kupiec.engine.primitives cimport SUM, FloatMode, enter_float_mode, leave_float_mode
from kupiec.engine.trellis cimport (
    LARGEST_GROUP, OUT_OF_RANGE, STOPPED, Cell, Trellis, entry_of,
)

cdef enum:
    # A block trellis keeps a group's neighbouring starts together, and a result its ends. So this
    # many starts, in all members, go through the widths side by side.
    STARTS_AT_ONCE = 32
    FEWEST_STARTS = 8


@cython.final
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
        cdef double* targets[LARGEST_GROUP]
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
                targets[member] = NULL
                if status[first] < OUT_OF_RANGE and log_probs[first] > -INFINITY and self.height:
                    chart = charts[first]
                    targets[member] = &chart[0, 0, 0]
                first += 1
            with nogil:
                self.read_group(trellis, targets)
        return results, charts

    cdef void read_group(self, Trellis trellis, double** charts) noexcept nogil:
        cdef ptrdiff_t longest = trellis.members[0].length, first = 0, width, end
        cdef ptrdiff_t starts = max(STARTS_AT_ONCE // trellis.size, FEWEST_STARTS)
        cdef int member
        while first < longest and not trellis.stop[0]:
            for width in range(1, longest - first + 1):
                for member in range(trellis.size):
                    end = min(first + starts, trellis.members[member].length + 1 - width)
                    if charts[member] != NULL:
                        self.read(trellis, member, first, end, width, charts[member])
            first += starts

    cdef void read(
        self, Trellis trellis, int member, ptrdiff_t start, ptrdiff_t end, ptrdiff_t width,
        double* chart,
    ) noexcept nogil:
        """The spans of one width from these starts. Cells without rows lie evenly spaced."""
        cdef ptrdiff_t size = trellis.members[member].length + 1, shift = trellis.to_gradient
        cdef ptrdiff_t label, index, count, step
        cdef bint plain = trellis.semiring == SUM, cyclic
        cdef double zero = trellis.zero, value, share
        cdef double* values
        cdef double* target
        cdef Cell cell
        while start < end:
            cell, count, step = trellis.cell(member, start, start + width), 1, 0
            if cell.rows == NULL and start + 1 < end:
                count = end - start
                step = trellis.cell(member, start + 1, start + 1 + width).at - cell.at
            for label in range(self.symbols.shape[0] if width == 1 else self.phrasal):
                values = entry_of(&cell, self.symbols[label])
                if values == NULL:
                    continue
                target = chart + (self.rows[label] * size + start) * size + start + width
                cyclic = self.offsets[label] < self.offsets[label + 1]
                for index in range(count):
                    value = values[index * step]
                    if value == zero:
                        continue
                    if cyclic:
                        share = self.on_cycle(&cell, label, value, index * step + shift, plain)
                    elif plain:
                        share = value * values[index * step + shift]
                    else:
                        share = exp(value + values[index * step + shift])
                    target[index * (size + 1)] = min(share, 1.0)
            start += count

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
