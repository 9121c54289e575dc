"""The trellis for finite-state grammars: Forward/Backward, in linear time and memory.

Only spans that reach the end of the sentence matter. With t words left,

    inside[A](t) = sum_XB weight(A -> X B) * inside[X](word) * inside[B](t - 1)

The chart is [t, member, state]. The sentences of a group are aligned at their ends.
"""

from kupiec.core.arrays import aligned

from libc.string cimport memcpy

from kupiec.engine.primitives cimport add_product, times, whole_blocks
from kupiec.engine.trellis cimport STOPPED, Cell

cdef enum:
    GROUP_DOUBLES = 1 << 18
    RESCALING_PERIOD = 8


cdef class ChainTrellis(Trellis):
    """Follows the arcs that read each word, one by one."""

    def __init__(self, layout):
        super().__init__(layout.symbols)
        self.splits_after_first_word = True
        self.word_symbols, self.states = layout.word_symbols, layout.states
        self.padded, self.padded_symbols = layout.padded, whole_blocks(self.word_symbols)
        self.arc_weights = layout.arc_weights
        if layout.arcs is not None:
            self.arc_offsets, self.sources, self.targets = layout.arcs
        self.vectors = aligned((2, self.padded_symbols + self.padded))
        self.outsides = aligned((2, GROUP, self.padded))

    cdef int group_limit(self, ptrdiff_t length) noexcept nogil:
        return max(min(GROUP, GROUP_DOUBLES // ((length + 1) * self.padded)), 1)

    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil:
        return <double> (length + 1) * size * self.padded

    cdef int active(self, ptrdiff_t left) noexcept nogil:
        """How many members have this many words."""
        cdef int count = self.size
        while self.members[count - 1].length < left:
            count -= 1
        return count

    cdef double* values(self, ptrdiff_t left, int member) noexcept nogil:
        return self.space + (left * self.size + member) * self.padded

    cdef int inside(self) noexcept nogil:
        cdef ptrdiff_t left
        cdef int member, count
        cdef double* values
        self.ops.fill(self.space, self.padded, self.size, self.padded, self.zero)
        for member in range(self.size):
            self.values(0, member)[self.states] = self.one
        for left in range(1, self.members[0].length + 1):
            if self.stop[0]:
                return STOPPED
            count = self.active(left)
            self.step(left, count)
            for member in range(count):
                values = self.values(left, member)
                values[self.states] = self.zero
                self.apply_unary(values)
                if left % RESCALING_PERIOD == 0:
                    self.keep_in_range(left, member)
        return 0

    cdef void apply_unary(self, double* values) noexcept nogil:
        cdef ptrdiff_t rule
        cdef double* parent
        for rule in range(self.unary_parents.shape[0]):
            parent = values + self.unary_parents[rule] - self.word_symbols
            parent[0] = add_product(
                self.semiring, parent[0], self.weights[self.unary_weights + rule],
                values[self.unary_children[rule] - self.word_symbols],
            )

    cdef void apply_unary_back(self, double* outside, const double* values) noexcept nogil:
        cdef ptrdiff_t rule, slot
        cdef int child, semiring = self.semiring
        cdef double above
        for rule in range(self.unary_parents.shape[0] - 1, -1, -1):
            slot = self.unary_weights + rule
            child = self.unary_children[rule] - self.word_symbols
            above = outside[self.unary_parents[rule] - self.word_symbols]
            outside[child] = add_product(semiring, outside[child], above, self.weights[slot])
            self.gradient[slot] = add_product(semiring, self.gradient[slot], above, values[child])

    cdef void keep_in_range(self, ptrdiff_t left, int member) noexcept nogil:
        cdef double* values = self.values(left, member)
        cdef double largest = self.zero
        cdef int state
        for state in range(self.states):
            largest = max(largest, values[state])
        cdef double log_factor = self.rescaling(largest)
        if log_factor != 0:
            self.note_scale(member, self.members[member].length - left, log_factor)
            self.scale(values, self.states, 1, log_factor)

    cdef int outside(self) noexcept nogil:
        cdef ptrdiff_t left, longest = self.members[0].length
        cdef int member, count
        cdef double* outside
        for left in range(longest, 0, -1):
            if self.stop[0]:
                return STOPPED
            count = self.active(left)
            for member in range(count):
                outside = &self.outsides[left & 1, member, 0]
                if self.members[member].length == left:
                    self.ops.fill(outside, 0, 1, self.padded, self.zero)
                    outside[self.start_symbol - self.word_symbols] = self.members[member].seed
                self.apply_unary_back(outside, self.values(left, member))
                outside[self.states] = self.zero
            self.step_back(left, count)
        return 0

    cdef void step(self, ptrdiff_t left, int count) noexcept nogil:
        """The recurrence, for the first `count` members."""
        cdef ptrdiff_t first, end
        cdef int member, symbol, semiring = self.semiring
        cdef ptrdiff_t entry, arc
        cdef double* values
        cdef double* after
        cdef double* source
        self.ops.fill(self.values(left, 0), self.padded, count, self.padded, self.floor)
        for member in range(count):
            values, after = self.values(left, member), self.values(left - 1, member)
            first, end = self.entries(member, self.members[member].length - left)
            for entry in range(first, end):
                symbol = self.word_entries[entry]
                for arc in range(self.arc_offsets[symbol], self.arc_offsets[symbol + 1]):
                    source = values + self.sources[arc]
                    source[0] = add_product(
                        semiring, source[0], self.weights[self.arc_weights + arc],
                        times(semiring, self.weights[entry], after[self.targets[arc]]),
                    )

    cdef void step_back(self, ptrdiff_t left, int count) noexcept nogil:
        cdef ptrdiff_t first, end
        cdef int member, symbol, target, semiring = self.semiring
        cdef ptrdiff_t entry, arc, slot, position
        cdef double* words = &self.vectors[0, 0]
        cdef double* after
        cdef double* outside
        cdef double* outside_after
        cdef double scale, emitted, above, below, total
        for member in range(count):
            position = self.members[member].length - left
            first, end = self.entries(member, position)
            scale = self.scale_at(member, position)
            after = self.values(left - 1, member)
            outside = &self.outsides[left & 1, member, 0]
            outside_after = &self.outsides[~left & 1, member, 0]
            self.ops.fill(outside_after, 0, 1, self.padded, self.zero)
            for entry in range(first, end):
                symbol, total = self.word_entries[entry], self.zero
                emitted = times(semiring, self.weights[entry], scale)
                for arc in range(self.arc_offsets[symbol], self.arc_offsets[symbol + 1]):
                    slot, target = self.arc_weights + arc, self.targets[arc]
                    above = outside[self.sources[arc]]
                    below = times(semiring, emitted, after[target])
                    self.gradient[slot] = add_product(semiring, self.gradient[slot], above, below)
                    above = times(semiring, above, self.weights[slot])
                    outside_after[target] = add_product(
                        semiring, outside_after[target], above, emitted
                    )
                    total = add_product(semiring, total, above, after[target])
                words[symbol] = total
            self.credit(member, position, words, 1)

    cdef void read_word(self, int member, ptrdiff_t position, double* words) noexcept nogil:
        """The word symbols' inside values."""
        cdef double log_scale = self.members[member].log_scales[position]
        self.ops.fill(words, 0, 1, self.padded_symbols, self.zero)
        self.emit(member, position, words, 1)
        if log_scale:
            self.scale(words, self.word_symbols, 1, log_scale)

    cdef Cell cell(self, int member, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        """A one-word cell is assembled on demand, and lasts until the next but one."""
        cdef ptrdiff_t length = self.members[member].length
        cdef double* states = self.values(length - start, member)
        cdef double* both = &self.vectors[start & 1, 0]
        cdef int symbols = self.symbol_count if end == length else self.word_symbols
        if end - start > 1:
            return Cell(NULL, 0, states - self.word_symbols, 1, self.word_symbols, symbols)
        self.read_word(member, start, both)
        memcpy(both + self.word_symbols, states, (symbols - self.word_symbols) * sizeof(double))
        return Cell(NULL, 0, both, 1, 0, symbols)
