"""What every trellis shares: the batch, the lexicon, scaling, and the passes over groups.

A trellis holds the inside values of a group of sentences. The outside pass is the inside pass run
backwards, and leaves d log P / d weight in the gradient.

Scaling multiplies all weights of the word at one position by a factor. Every derivation of a span
has that word once, so the recurrences need not know about it.
"""

import numpy as np

from kupiec.core.arrays import aligned, on_demand

from libc.math cimport INFINITY, exp, fabs, log

from kupiec.engine.primitives cimport (
    LOG_SUM, MAX, OVERFLOW, SUM, FloatMode, add_product, enter_float_mode, from_log,
    leave_float_mode, plus, primitives_for, take_float_flags, times, to_log,
)

# Values are brought back to 1 when they drift further than this, about e^44.
cdef double DRIFT = 2.0 ** 64
cdef double LOG_DRIFT = log(DRIFT)
# A factor must itself be well within range.
cdef double LARGEST_LOG_FACTOR = 600.0
# A workspace above this many doubles is given back after each batch.
cdef ptrdiff_t KEPT_DOUBLES = 1 << 25
# Above this, small pages save more by staying untouched than huge ones do by being few.
ON_DEMAND_DOUBLES = 1 << 27


cdef inline ptrdiff_t place_of(int32_t symbol, const int32_t* places) noexcept nogil:
    return symbol if places == NULL else places[symbol]


cdef class Trellis:
    """One thread's chart and workspace for one grammar. Batches come longest sentence first."""

    def __init__(self, symbols):
        self.constituent = symbols.constituent.view(np.uint8)
        self.symbol_count = len(symbols.constituent)
        self.start_symbol = symbols.start
        self.word_offsets, self.word_entries = symbols.lexicon
        self.unary_parents, self.unary_children, self.unary_weights = symbols.unary
        self.weight_count = symbols.weight_count

    def use_lexicon(self, lexicon, ptrdiff_t weight_count):
        """Read other words, whose entries may lie anywhere among this many weights.

        Call it before `bind`. A trellis that keeps something for each word must override it.
        """
        self.word_offsets, self.word_entries = lexicon
        self.weight_count = weight_count

    def bind(self, int semiring, const double[::1] weights, int32_t[::1] stop, double floor=0.0):
        """Set the arithmetic. A `floor` above 0 bounds a sum from above in spite of underflow."""
        if weights.shape[0] != self.weight_count:
            raise ValueError(f"expected {self.weight_count} weights, got {weights.shape[0]}")
        self.ops = primitives_for(semiring)
        self.semiring = semiring
        self.zero, self.one = from_log(semiring, -INFINITY), from_log(semiring, 0)
        self.floor = floor if semiring == SUM else self.zero
        self.weight_array, self.stop_array = weights, stop
        self.weights = <double*> &weights[0]
        self.stop = &stop[0]

    def least_bytes(self, ptrdiff_t length, int task):
        """The memory without which a sentence of this length is not attempted."""
        self.task = task
        return int(self.doubles_needed(length, 1, True) * sizeof(double))

    def request(self, batch, int task, double budget):
        """The bytes that the batch will take, within the budget. Call this before running it."""
        self.offsets = batch.offsets
        self.task = task
        cdef ptrdiff_t first = 0, length
        cdef double wanted = 0, least = 0
        cdef int size
        while first < self.offsets.shape[0] - 1:
            size = self.group_at(first)
            length = self.offsets[first + 1] - self.offsets[first]
            wanted = max(wanted, self.doubles_needed(length, size, False))
            least = max(least, self.doubles_needed(length, size, True))
            first += size
        self.allowed = <ptrdiff_t> max(least, min(wanted, budget / sizeof(double)))
        return self.allowed * sizeof(double)

    def release(self):
        """Let go of the batch, and of a large workspace."""
        self.weight_array = self.tokens = self.posteriors = self.share = None
        self.threads = 1
        if self.capacity > KEPT_DOUBLES:
            self.storage, self.space, self.capacity = None, NULL, 0

    def score(
        self, batch, double[::1] gradient=None, posterior_columns=None, posteriors=None
    ):
        """Return each sentence's log weight, its status, and how far scaling shrank its values.

        With a gradient, add to it. With `posteriors` [token, column], also add each lexicon
        entry's posterior at each token to the entry's column, if it has one.
        """
        cdef bint counting = gradient is not None
        if counting and gradient.shape[0] != self.weight_count:
            raise ValueError("the gradient does not match the weights")
        if counting and self.semiring == MAX:
            raise ValueError("a maximum has no gradient here")
        self.open(batch, COUNTING if counting else SCORING)
        self.gradient = &gradient[0] if counting else NULL
        self.wants_posteriors = posteriors is not None
        if self.wants_posteriors:
            self.posterior_columns, self.posteriors = posterior_columns, posteriors
        cdef ptrdiff_t count = self.offsets.shape[0] - 1
        results = np.empty(count), np.zeros(count, np.int32), np.zeros(count)
        cdef double[::1] log_probs = results[0], shrunk = results[2]
        cdef int32_t[::1] status = results[1]
        cdef const double[::1] sentence_weights = batch.weights
        cdef ptrdiff_t first = 0
        cdef int member, outcome = 0
        cdef FloatMode mode
        log_probs[:] = -INFINITY
        with nogil:
            enter_float_mode(&mode)
            while first < log_probs.shape[0] and not outcome & STOPPED:
                self.load(first)
                self.take_flags()
                outcome = self.inside()
                if self.semiring == SUM:
                    outcome |= self.take_flags()
                for member in range(self.size):
                    status[first + member] = outcome
                    shrunk[first + member] = self.members[member].shrunk
                if outcome < OUT_OF_RANGE:
                    for member in range(self.size):
                        log_probs[first + member] = self.log_value(
                            member, self.start_symbol, 0, self.members[member].length
                        )
                    if counting:
                        outcome = self.count_group(&sentence_weights[first], &status[first])
                first += self.size
            leave_float_mode(&mode)
        return results

    def inspect(self, batch, const int32_t[:, ::1] wanted):
        """Return one sentence's status, its logs at each (symbol, start, end), and its shrinking.

        These are inside values and, unless the task is scoring, outside ones. Symbol -1 has none.
        """
        cdef bint outside = self.has_gradient()
        self.open(batch, self.task)
        cdef double[::1] gradient = np.full(self.weight_count if outside else 1, self.zero)
        self.gradient, self.wants_posteriors = &gradient[0], False
        values = np.full((1 + outside, wanted.shape[0]), -np.inf)
        cdef double[:, ::1] logs = values
        cdef double[::1] scale_before = np.zeros(self.tokens.shape[0] + 1)
        cdef ptrdiff_t row, length = self.tokens.shape[0]
        cdef double scale
        cdef double* entry
        cdef Cell cell
        cdef int outcome
        cdef FloatMode mode
        with nogil:
            enter_float_mode(&mode)
            self.load(0)
            outcome = self.inside()
            if outside and outcome < OUT_OF_RANGE:
                self.members[0].seed = self.one
                outcome |= self.outside()
            if self.semiring == SUM:
                outcome |= self.take_flags()
            leave_float_mode(&mode)
            for row in range(length):
                scale_before[row + 1] = scale_before[row] + self.log_scales[row]
            for row in range(0 if outcome >= OUT_OF_RANGE else wanted.shape[0]):
                if wanted[row, 0] < 0:
                    continue
                cell = self.cell(0, wanted[row, 1], wanted[row, 2])
                entry = entry_of(&cell, wanted[row, 0])
                if entry != NULL:
                    scale = scale_before[wanted[row, 2]] - scale_before[wanted[row, 1]]
                    logs[0, row] = to_log(self.semiring, entry[0]) - scale
                    if outside:
                        scale -= scale_before[length]
                        logs[1, row] = to_log(self.semiring, entry[self.to_gradient]) + scale
        return outcome, values, self.members[0].shrunk

    cdef int open(self, batch, int task) except -1:
        """Check the batch and allocate what it needs, while the GIL is held."""
        cdef ptrdiff_t index, length, longest = 2 ** 62
        cdef int32_t highest = -1
        if self.task != task or self.offsets.base is not batch.offsets:
            raise ValueError("this batch and task were not requested")
        for index in range(self.offsets.shape[0] - 1):
            length = self.offsets[index + 1] - self.offsets[index]
            if not 1 <= length <= longest:
                raise ValueError("sentences must have words, and come longest first")
            longest = length
        self.tokens = batch.tokens
        cdef const int32_t* tokens = &self.tokens[0] if self.tokens.shape[0] else NULL
        for index in range(self.tokens.shape[0]):
            highest = max(highest, tokens[index])
        if highest >= self.word_offsets.shape[0] - 1:
            raise ValueError("a token is beyond the vocabulary")
        if batch.is_soft:
            raise ValueError("soft tokens need a lexicon of their own")
        self.log_scales = np.zeros(self.tokens.shape[0])
        self.bracketed = batch.brackets is not None
        if self.bracketed:
            self.brackets, self.bracket_offsets = batch.brackets, batch.bracket_offsets
            self.bracket_limits = np.empty(2 * (len(batch.tokens) + len(batch)), np.int32)
        cdef double[::1] storage
        if self.capacity < self.allowed:
            self.storage, self.capacity = None, 0
            large = self.allowed > ON_DEMAND_DOUBLES
            self.storage = on_demand(self.allowed) if large else aligned((self.allowed,))
            storage = self.storage
            self.space = &storage[0]
            self.capacity = self.allowed
        return 0

    cdef int take_flags(self) noexcept nogil:
        """What the processor has flagged since the last call, on any thread."""
        cdef int flags = take_float_flags() | self.shared_flags
        self.shared_flags = 0
        return flags

    cdef bint has_gradient(self) noexcept nogil:
        return self.task == COUNTING or self.task == INSPECTING

    cdef int group_at(self, ptrdiff_t first) noexcept nogil:
        """How many sentences share the chart with this one. Much shorter ones would waste lanes."""
        cdef ptrdiff_t length = self.offsets[first + 1] - self.offsets[first]
        cdef int limit = min(self.group_limit(length), self.offsets.shape[0] - 1 - first), size = 1
        while size < limit:
            if 5 * (self.offsets[first + size + 1] - self.offsets[first + size]) < 4 * length:
                break
            size += 1
        return size

    cdef void load(self, ptrdiff_t first) noexcept nogil:
        cdef Member* member
        cdef int32_t* limits
        cdef ptrdiff_t index, bracket, position
        cdef int32_t start, end
        self.size = self.group_at(first)
        for index in range(first, first + self.size):
            member = &self.members[index - first]
            member.index = index
            member.tokens = &self.tokens[self.offsets[index]]
            member.length = self.offsets[index + 1] - self.offsets[index]
            member.log_scales = &self.log_scales[self.offsets[index]]
            member.shrunk = member.shrinking = member.credited = 0
            if not self.bracketed:
                continue
            limits = &self.bracket_limits[2 * (self.offsets[index] + index)]
            member.latest_end, member.earliest_start = limits, limits + member.length + 1
            for position in range(member.length + 1):
                limits[position], limits[member.length + 1 + position] = member.length, 0
            for bracket in range(self.bracket_offsets[index], self.bracket_offsets[index + 1]):
                start, end = self.brackets[bracket, 0], self.brackets[bracket, 1]
                for position in range(max(start + 1, 0), min(end, member.length)):
                    limits[position] = min(limits[position], end)
                    limits[member.length + 1 + position] = max(
                        limits[member.length + 1 + position], start
                    )

    cdef int count_group(self, const double* sentence_weights, int32_t* status) noexcept nogil:
        """Run the outside pass from weight / P at each root, and check that it lost nothing."""
        cdef int index, outcome
        cdef Member* member
        cdef Cell cell
        cdef double* root
        cdef double words
        cdef bint parsed = False
        for index in range(self.size):
            member = &self.members[index]
            cell = self.cell(index, 0, member.length)
            root = entry_of(&cell, self.start_symbol)
            member.seed = self.zero
            if root != NULL and root[0] != self.zero:
                parsed = True
                member.credited = -sentence_weights[index] * member.length
                if self.semiring == SUM:
                    member.seed = sentence_weights[index] / root[0]
                else:
                    member.seed = log(sentence_weights[index]) - root[0]
        if not parsed:
            return 0
        outcome = self.outside()
        if self.semiring == SUM:
            outcome |= self.take_flags() & OVERFLOW
        for index in range(self.size):
            member = &self.members[index]
            status[index] |= outcome
            words = sentence_weights[index] * member.length
            if self.semiring == SUM and not is_conserved(member, words):
                status[index] |= OUT_OF_RANGE
        return outcome

    cdef double log_value(
        self, int member, int symbol, ptrdiff_t start, ptrdiff_t end
    ) noexcept nogil:
        cdef Cell cell = self.cell(member, start, end)
        cdef double* entry = entry_of(&cell, symbol)
        cdef double scale = 0
        cdef ptrdiff_t position
        if entry == NULL:
            return -INFINITY
        for position in range(start, end):
            scale += self.members[member].log_scales[position]
        return to_log(self.semiring, entry[0]) - scale

    cdef double rescaling(self, double largest) noexcept nogil:
        """The log of the factor that brings this value back to 1, or 0 if it is near enough."""
        if self.semiring == MAX or largest == self.zero:
            return 0
        if self.semiring == LOG_SUM:
            return -largest if fabs(largest) > LOG_DRIFT else 0
        if 1 / DRIFT <= largest <= DRIFT:
            return 0
        return max(min(-log(largest), LARGEST_LOG_FACTOR), -LARGEST_LOG_FACTOR)

    cdef void note_scale(self, int member, ptrdiff_t position, double log_factor) noexcept nogil:
        """Positions come in order, so Kadane's running minimum finds the most shrunken span."""
        cdef Member* sentence = &self.members[member]
        sentence.log_scales[position] += log_factor
        sentence.shrinking = min(sentence.shrinking + log_factor, 0)
        sentence.shrunk = min(sentence.shrunk, sentence.shrinking)

    cdef void scale(
        self, double* values, ptrdiff_t count, ptrdiff_t stride, double log_factor
    ) noexcept nogil:
        cdef double factor = from_log(self.semiring, log_factor)
        cdef ptrdiff_t index
        for index in range(count):
            values[index * stride] = add_product(
                self.semiring, self.floor, values[index * stride], factor
            )

    cdef double scale_at(self, int member, ptrdiff_t position) noexcept nogil:
        cdef double log_scale = self.members[member].log_scales[position]
        return from_log(self.semiring, log_scale) if log_scale else self.one

    cdef (ptrdiff_t, ptrdiff_t) entries(self, int member, ptrdiff_t position) noexcept nogil:
        """The word's range in the lexicon, which is empty if it is unknown."""
        cdef int32_t word = self.members[member].tokens[position]
        if word < 0:
            return 0, 0
        return self.word_offsets[word], self.word_offsets[word + 1]

    cdef void emit(
        self, int member, ptrdiff_t position, double* at, ptrdiff_t stride,
        const int32_t* places=NULL,
    ) noexcept nogil:
        """at[symbol * stride] += weight(symbol -> word), before any scaling.

        With `places`, a symbol's value is at places[symbol] * stride.
        """
        cdef ptrdiff_t first, end
        cdef int semiring = self.semiring
        cdef ptrdiff_t entry
        cdef double* value
        first, end = self.entries(member, position)
        for entry in range(first, end):
            value = at + place_of(self.word_entries[entry], places) * stride
            value[0] = plus(semiring, value[0], self.weights[entry])

    cdef void credit(
        self, int member, ptrdiff_t position, const double* at, ptrdiff_t stride,
        const int32_t* places=NULL,
    ) noexcept nogil:
        """The reverse of `emit`: at[symbol * stride] is the symbol's outside value."""
        cdef ptrdiff_t first, end
        cdef Member* sentence = &self.members[member]
        cdef int semiring = self.semiring
        cdef double scale = self.scale_at(member, position), outside, share, total = 0
        cdef ptrdiff_t entry, token = self.offsets[sentence.index] + position
        first, end = self.entries(member, position)
        for entry in range(first, end):
            outside = at[place_of(self.word_entries[entry], places) * stride]
            outside = times(semiring, outside, scale)
            self.gradient[entry] = plus(semiring, self.gradient[entry], outside)
            total += outside * self.weights[entry]
        if semiring == SUM:
            sentence.credited += total
        for entry in range(first, end if self.wants_posteriors else first):
            if self.posterior_columns[entry] >= 0:
                outside = at[place_of(self.word_entries[entry], places) * stride]
                share = times(semiring, times(semiring, outside, scale), self.weights[entry])
                self.posteriors[token, self.posterior_columns[entry]] += (
                    share if semiring == SUM else exp(share)
                )

    cdef int group_limit(self, ptrdiff_t length) noexcept nogil:
        """The most sentences of this length to hold at once."""
        return 1

    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil:
        """The workspace for a group: enough in any case, or the least that is worth a try."""
        return 0

    cdef int inside(self) noexcept nogil:
        """Fill the chart. Returns status bits."""
        return STOPPED

    cdef int outside(self) noexcept nogil:
        """Run `inside` backwards from each member's seed. Returns status bits."""
        return STOPPED

    cdef void recall(self, int symbol, ptrdiff_t start) noexcept nogil:
        """Make sure that the cells from `start` hold the children of this symbol."""

    cdef Cell cell(self, int member, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        return Cell(NULL, 0, NULL, 0, 0, 0)
