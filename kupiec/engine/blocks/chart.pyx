"""The chart of the block trellis, with its brackets and scaling, and what a step on it must do.

A row holds one symbol's values at one width, with column = start * group size + member. So a vector
holds spans from several sentences, or from neighbouring starts in one. Margins of zeros spare the
first and last vectors a mask.

Most rows are not wanted beyond the next width. Those reuse one place or two, which stay in cache.
The kept rows lie width after width, behind those of the word symbols.
"""

import numpy as np

from libc.math cimport fabs

from kupiec.engine.primitives cimport BLOCK, MAX, to_log
from kupiec.engine.trellis cimport COUNTING, INSPECTING, PARSING, Cell, Member, crosses

cdef enum:
    RESCALING_PERIOD = 8

# The log of the longest span's value may be headed this far from 0 without scaling.
cdef double SAFE_DRIFT = 300


cdef class DiagonalChart(Trellis):
    def __init__(self, layout):
        super().__init__(layout.symbols)
        self.word_symbols = layout.word_symbols
        self.first_named, self.end_named = layout.named.start, layout.named.stop
        self.needs, self.kept = np.zeros((2, 2 * self.symbol_count), np.uint8)
        self.require(slice(self.first_named, self.word_symbols), WRITTEN, WRITTEN)
        self.require(self.start_symbol, KEPT, WRITTEN)
        self.places, self.kept_for = np.zeros(2 * self.symbol_count, np.int32), -1
        self.arrays, self.alone_from = [], 2 ** 62
        self.most_words, self.wants_counts = layout.widest, True

    def require(self, symbols, int of_values, int of_gradients):
        """Note what a step needs of these symbols' rows."""
        needs = np.asarray(self.needs).reshape(2, -1)
        needs[0, symbols] |= of_values
        needs[1, symbols] |= of_gradients

    def claim(self, symbols, bint gradients, bint overwriting=True):
        """Note the next step to write these rows. Returns which of them it may overwrite."""
        needs = np.asarray(self.needs).reshape(2, -1)[<int> gradients]
        fresh = (needs[symbols] & (WRITTEN | PUSHED) == 0) & overwriting
        needs[symbols] |= np.where(fresh, WRITTEN | FRESH, WRITTEN).astype(np.uint8)
        return fresh

    def claim_all(self, symbols, bint gradients, bint overwriting=True):
        """The same, for a step that overwrites all of them or none."""
        taken = np.asarray(self.needs)[gradients * self.symbol_count + symbols] & (WRITTEN | PUSHED)
        return bool(self.claim(symbols, gradients, overwriting and not taken.any()).all())

    cdef const int32_t* keep(self, numbers) except NULL:
        """A copy that lives as long as the chart."""
        cdef const int32_t[::1] copy = np.append(numbers, 0).astype(np.int32)
        self.arrays.append(copy)
        return &copy[0]

    cdef Terms terms_of(self, targets, first, second, fresh) except *:
        """A sum for each distinct target, from arrays with an entry for each term."""
        order = np.lexsort((targets, ~fresh))
        ends = np.flatnonzero(np.diff(targets[order], append=-1)) + 1
        lasts = order[ends - 1]
        return Terms(
            self.keep(targets[lasts]), self.keep(ends), self.keep(first[order]),
            self.keep(second[order]), len(ends), np.count_nonzero(fresh[lasts]),
        )

    cdef Clearing clearing(self, rows, overwritten) except *:
        needs = np.asarray(self.needs)[rows]
        bodies = rows[(needs * overwritten) & FRESH == 0]
        left, right = rows[needs & LEFT_MARGIN != 0], rows[needs & RIGHT_MARGIN != 0]
        return Clearing(
            RowList(self.keep(bodies), len(bodies)), RowList(self.keep(left), len(left)),
            RowList(self.keep(right), len(right)),
        )

    cdef int list_rows(self) except -1:
        """Call this once all steps have said what they require and claimed their rows."""
        cdef ptrdiff_t count = self.symbol_count, words = self.word_symbols
        cdef ptrdiff_t[:, ::1] tables = np.zeros((3, 2 * count), np.intp)
        self.arrays.append(tables)
        self.first_rows, self.rows = <double**> &tables[0, 0], <double**> &tables[1, 0]
        self.last_rows = <double**> &tables[2, 0]
        gradients = np.arange(count + words, 2 * count)
        pushed = np.asarray(self.needs)[gradients] & PUSHED != 0
        self.first_values = self.clearing(np.arange(count), np.arange(count) < words)
        self.values = self.clearing(np.arange(words, count), True)
        self.word_gradients = self.clearing(np.arange(count, count + words), True)
        self.gradients = self.clearing(gradients[~pushed], True)
        self.pushed_gradients = self.clearing(gradients[pushed], False)
        return 0

    # Where the rows are.

    cdef void choose_kept_rows(self) noexcept nogil:
        cdef int symbol, count = self.symbol_count
        self.kept_for, self.kept_count, self.passing_count = self.task, 0, 0
        for symbol in range(self.word_symbols, count):
            self.kept[symbol] = self.needs[symbol] & KEPT or self.has_gradient() or (
                self.task == PARSING and symbol < self.end_named
            )
            self.kept[count + symbol] = self.task == INSPECTING or self.needs[count + symbol] & KEPT
            self.kept_count += self.kept[symbol]
            self.passing_count += not self.kept[symbol]
            if self.task == COUNTING:
                self.kept_count += self.kept[count + symbol]
                self.passing_count += not self.kept[count + symbol]

    cdef double measure(self, ptrdiff_t length, int size) noexcept nogil:
        """Take the shape of a group, and return the doubles that its rows need."""
        if self.kept_for != self.task:
            self.choose_kept_rows()
        self.length, self.size, self.margin = length, size, BLOCK if size % BLOCK else 0
        self.widest = min(length, self.most_words)
        # An odd number of cache lines keeps the rows of a column in different cache sets.
        self.stride = (self.columns(1 - self.spare_starts) + 2 * self.margin) | BLOCK
        self.width_stride = self.kept_count * self.stride
        cdef double rows = self.word_symbols + <double> self.widest * self.kept_count
        if self.has_gradient():
            rows += rows if self.task == INSPECTING else self.word_symbols
        return (rows + 2 * self.passing_count + 2) * self.stride

    cdef void place_rows(self, double* at) noexcept nogil:
        cdef ptrdiff_t row, place, count = self.symbol_count, words = self.word_symbols
        cdef ptrdiff_t passing = 0, word_gradient = 2 * self.passing_count
        cdef ptrdiff_t kept = word_gradient + (self.task == COUNTING) * words
        self.allowed_spans, self.origin = at, at + 2 * self.stride + self.margin
        self.first_starts = <int32_t*> (at + self.stride)
        self.last_starts = self.first_starts + self.stride
        for place in range(self.columns(0) // BLOCK):
            self.first_starts[place] = -(place * BLOCK // self.size)
            self.last_starts[place] = (place * BLOCK + BLOCK - 1) // self.size
        self.to_gradient = words * self.stride + self.widest * self.width_stride
        for row in range(count * (1 + self.has_gradient())):
            if row >= count and self.task == INSPECTING:
                place = self.places[row - count] + words + self.widest * self.kept_count
            elif count <= row < count + words:
                place, word_gradient = word_gradient, word_gradient + 1
            elif row < words or self.kept[row]:
                place, kept = kept, kept + 1
            else:
                place, passing = passing, passing + 1
            self.places[row], at = place, self.origin + place * self.stride
            self.first_rows[row] = self.rows[row] = self.last_rows[row] = at

    cdef void turn_to(self, ptrdiff_t width, bint gradients) noexcept nogil:
        """Point `rows` at this width. What they pointed at becomes `last_rows`."""
        cdef ptrdiff_t row, half, count = self.symbol_count
        cdef ptrdiff_t kept = (width - 1) * self.width_stride
        cdef ptrdiff_t passing = (width - 1) % 2 * self.passing_count * self.stride
        cdef const uint8_t* is_kept = &self.kept[0]
        cdef const uint8_t* needs = &self.needs[0]
        cdef double** first = self.first_rows
        cdef double** rows = self.last_rows
        self.rows, self.last_rows = rows, self.rows
        for half in range(1 + gradients):
            for row in range(half * count + self.word_symbols, (half + 1) * count):
                rows[row] = first[row] + (
                    kept if is_kept[row] else passing if needs[row] & CARRIED else 0
                )

    cdef void clear(
        self, const Clearing* chosen, double** rows, ptrdiff_t shift, ptrdiff_t width, double value
    ) noexcept nogil:
        """Fill the chosen rows, which start `shift` after their entries in `rows`."""
        cdef ptrdiff_t end = shift + self.columns(width)
        cdef RowList left = chosen.left_margins, right = chosen.right_margins
        self.ops.fill_rows(rows, chosen.bodies.rows, chosen.bodies.count, shift, end, value)
        if self.margin:
            self.ops.fill_rows(rows, left.rows, left.count, shift - self.margin, shift, value)
            self.ops.fill_rows(rows, right.rows, right.count, end, end + self.margin, value)

    cdef Cell cell(self, int member, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        cdef ptrdiff_t column = start * self.size + member, width = end - start
        cdef int first = self.first_named if width == 1 else self.word_symbols
        cdef int root = self.start_symbol
        if width > self.widest:
            return Cell(NULL, 0, NULL, 0, 0, 0)
        if self.task == PARSING or self.task == INSPECTING:
            return Cell(
                NULL, 0, self.kept_row(0, width) + column, self.stride, first, self.end_named
            )
        return Cell(NULL, 0, self.kept_row(root, width) + column, 0, max(first, root), root + 1)

    # Brackets.

    cdef void find_allowed_spans(self, ptrdiff_t width) noexcept nogil:
        cdef int index
        cdef ptrdiff_t start
        cdef Member* member
        self.some_span_crosses = False
        if not self.bracketed:
            return
        self.ops.fill(self.allowed_spans, 0, 1, self.columns(width), self.one)
        for index in range(self.size):
            member = &self.members[index]
            for start in range(member.length - width + 1):
                if crosses(member, start, start + width):
                    self.allowed_spans[start * self.size + index] = self.zero
                    self.some_span_crosses = True

    cdef void forbid_crossing(self, double* row, ptrdiff_t width) noexcept nogil:
        self.ops.multiply_rows(
            &row, &self.one, &row, self.allowed_spans, 1, self.columns(width), &self.zero
        )

    # Scaling: one rate a word for each sentence, corrected as the spans grow.

    cdef bint keep_in_range(self, ptrdiff_t width) noexcept nogil:
        """Returns whether any value changed."""
        cdef int member
        cdef ptrdiff_t earlier
        cdef double rate, largest
        cdef bint changed = False
        if width % RESCALING_PERIOD or self.semiring == MAX:
            return False
        for member in range(self.size):
            rate = self.rescaling(self.largest_at(member, width)) / width
            if fabs(rate) * min(self.members[member].length, self.widest) <= SAFE_DRIFT:
                continue
            # One width may hold nothing but strays, which should not set the rate.
            for earlier in range(width - RESCALING_PERIOD // 2, width):
                largest = self.largest_at(member, earlier)
                if largest != self.zero:
                    rate = min(rate, -to_log(self.semiring, largest) / earlier)
            self.rescale(member, width, rate)
            changed = True
        return changed

    cdef double largest_at(self, int member, ptrdiff_t width) noexcept nogil:
        """Among the phrases that every task keeps, so that all tasks scale alike."""
        cdef double largest = self.zero
        cdef double* values
        cdef ptrdiff_t start
        cdef int symbol
        for symbol in range(self.word_symbols, self.symbol_count):
            if self.needs[symbol] & KEPT:
                values = self.kept_row(symbol, width) + member
                for start in range(self.members[member].length - width + 1):
                    largest = max(largest, values[start * self.size])
        return largest

    cdef void rescale(self, int member, ptrdiff_t width, double rate) noexcept nogil:
        """Multiply each word's weights by e^rate, in everything up to this width."""
        cdef ptrdiff_t done, length = self.members[member].length
        cdef int symbol
        for done in range(length):
            self.note_scale(member, done, rate)
        for symbol in range(self.word_symbols):
            self.scale(self.first_rows[symbol] + member, length, self.size, rate)
        for symbol in range(self.word_symbols, self.symbol_count):
            self.scale(self.rows[symbol] + member, length - width + 1, self.size, rate * width)
            for done in range(1, width if self.kept[symbol] else 0):
                self.scale(
                    self.kept_row(symbol, done) + member, length - done + 1, self.size, rate * done
                )


cdef class Step:
    """Some rules, applied to the spans of one width, from `narrowest` to `widest`."""

    def __init__(self, DiagonalChart chart, layout):
        """Steps are made in order, and each claims its parents' rows."""
        parents = np.unique(layout.parents)
        self.layout, self.parents, self.parent_count = layout, chart.keep(parents), len(parents)
        self.narrowest, self.widest = 1, 2 ** 62

    def claim_for_pull(self, DiagonalChart chart):
        """Claim the gradients that `pull` writes. The steps are asked in order."""

    def claim_for_backward(self, DiagonalChart chart):
        """Claim the gradients that `backward` writes. The steps are then asked in reverse."""

    cdef double scratch_doubles(self, DiagonalChart chart) noexcept nogil:
        return 0

    cdef double place(self, DiagonalChart chart, double* at) noexcept nogil:
        """Take the room that lasts for the group, and return its size in whole blocks."""
        return 0

    cdef void restart(self, DiagonalChart chart) noexcept nogil:
        """Drop what was worked out from the chart: it has a new group, or has been rescaled."""

    cdef void forward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        """Add to the parents' values."""

    cdef void backward(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        """Hand the parents' gradient on to the weights and the children."""

    cdef void pull(self, DiagonalChart chart, ptrdiff_t width) noexcept nogil:
        """Give the children of this width what `backward` did not, from all their parents."""
