"""The chain trellis for HMMs, in which word symbol s always leads to state s.

With word[p][s] = inside[word symbol s](word p), both passes are walks of one form:

    inside[p - 1][a]  = sum_s word[p][s] * inside[p][s] * weight[s, a]
    outside[p + 1][s] = sum_a word[p][a] * outside[p][a] * weight[s, a]

and the posterior of s at p is in proportion to outside[p][s] * word[p][s] * inside[p][s]. The last
word has a matrix of its own, and no state after it. Unary rules are folded into the matrices.

Only a forest needs the chart of `ChainTrellis`. The best path alone is traced by back-pointers.
"""

import numpy as np

from kupiec.core.arrays import aligned

from libc.math cimport INFINITY, M_LN2, exp, fabs, log
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from kupiec.engine.chain.walks cimport Chain, Meeting, meet, walk_on
from kupiec.engine.primitives cimport (
    MAX, OVERFLOW, SUM, Grid, add_product, plus, times, to_log, whole_blocks,
)
from kupiec.engine.trellis cimport COUNTING, OUT_OF_RANGE, PARSING, STOPPED, Member

cdef enum:
    GROUP_DOUBLES = 1 << 18

# The posteriors at each position must sum to 1 this closely, on average.
cdef double CONSERVED = 1e-11
# Outside values that were lost between two stretches cannot matter if a seed is below this.
cdef double LARGEST_SEED = 2.0 ** 900


cdef class MarkovTrellis(ChainTrellis):
    """Walks several whole sentences at a time."""

    def __init__(self, layout):
        super().__init__(layout)
        self.full_words, self.all_full = layout.full_words.view(np.uint8), layout.full_words.all()
        self.width = self.padded_symbols
        self.matrices = aligned((2, 2, self.width, self.width))
        self.starts = aligned((2, self.width))
        if self.unary_parents.shape[0]:
            self.folded, self.folded_gradient = aligned((2, 2, self.padded, self.padded))

    def use_lexicon(self, lexicon, weight_count):
        super().use_lexicon(lexicon, weight_count)
        # Mixed words list each symbol once at most, and in order.
        full = np.diff(lexicon.offsets) == self.word_symbols
        self.full_words, self.all_full = full.view(np.uint8), full.all()

    def bind(self, semiring, weights, stop, floor=0.0):
        super().bind(semiring, weights, stop, floor)
        self.packed[INSIDE] = self.packed[OUTSIDE] = False

    def trace(self, batch, const int64_t[::1] labels):
        """Return each sentence's best log weight, and the label of each token's word symbol.

        A sentence without a path gets -1. At a tie, a path takes the first word symbol.
        """
        if self.semiring != MAX or labels.shape[0] != self.word_symbols:
            raise ValueError("tracing needs maxima, and a label for each word symbol")
        self.open(batch, TRACING)
        results = np.full(len(batch), -np.inf), np.empty(len(batch.tokens), np.int64)
        cdef double[::1] log_probs = results[0]
        cdef int64_t[::1] paths = results[1]
        cdef ptrdiff_t first = 0
        cdef int member
        with nogil:
            while first < log_probs.shape[0]:
                self.load(first)
                if self.inside() & STOPPED:
                    break
                for member in range(self.size):
                    log_probs[first + member] = self.log_probs[member]
                    self.follow(member, &labels[0], &paths[self.offsets[first + member]])
                first += self.size
        return results

    cdef void follow(self, int member, const int64_t* labels, int64_t* path) noexcept nogil:
        cdef const uint16_t* choices = self.choices_of(member)
        cdef ptrdiff_t position, symbols = self.word_symbols, symbol = self.first_symbols[member]
        if self.log_probs[member] == -INFINITY:
            for position in range(self.members[member].length):
                path[position] = -1
            return
        path[0] = labels[symbol]
        for position in range(1, self.members[member].length):
            choices += symbols
            symbol = choices[symbol]
            path[position] = labels[symbol]

    # The workspace: back-pointers if there are any, then the desk.

    cdef int group_limit(self, ptrdiff_t length) noexcept nogil:
        if self.task == PARSING:
            return ChainTrellis.group_limit(self, length)
        return max(min(MOST_WALKS, GROUP_DOUBLES // (length * self.width)), 1)

    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil:
        if self.task == PARSING:
            return ChainTrellis.doubles_needed(self, length, size, at_least)
        return self.choice_doubles(length, size) + self.desk_doubles(length, size)

    cdef ptrdiff_t choice_doubles(self, ptrdiff_t length, int size) noexcept nogil:
        if self.task != TRACING:
            return 0
        return whole_blocks(size * length * self.word_symbols // 4 + 1)

    cdef uint16_t* choices_of(self, int member) noexcept nogil:
        return <uint16_t*> self.space + member * self.members[0].length * self.word_symbols

    cdef ptrdiff_t desk_doubles(self, ptrdiff_t positions, int walks) noexcept nogil:
        cdef ptrdiff_t rows = positions * self.width, column = whole_blocks(positions)
        cdef ptrdiff_t total = 4 * MOST_WALKS * self.width + walks * column
        total += 0 if self.all_full else walks * rows
        return total + (2 * walks + 1) * (rows + column) if self.task == COUNTING else total

    cdef void set_up(self, Desk* desk, double* room, ptrdiff_t positions, int walks) noexcept nogil:
        cdef ptrdiff_t rows = positions * self.width, column = whole_blocks(positions)
        cdef int place, side
        desk.scratch = take(&room, 2 * MOST_WALKS * self.width)
        for place in range(walks):
            desk.walks[INSIDE][place].words = <const double**> take(&room, column)
            desk.walks[OUTSIDE][place].words = desk.walks[INSIDE][place].words
            desk.spread[place] = take(&room, 0 if self.all_full else rows)
            for side in range(2):
                desk.walks[side][place].values = take(&room, self.width)
                if self.task == COUNTING:
                    desk.walks[side][place].factors = take(&room, column + rows)
        if self.task == COUNTING:
            desk.credits, desk.credit_rows = <double**> take(&room, column), take(&room, rows)
            desk.word_gradient = self.gradient
            desk.matrix_gradient = self.gradient + self.arc_weights
            if self.unary_parents.shape[0]:
                desk.matrix_gradient = &self.folded_gradient[0, 0, 0]
        desk.column = column

    # The weights.

    cdef void pack(self, int side) noexcept nogil:
        """Make this pass's matrices, once for each binding."""
        if self.packed[side]:
            return
        cdef ptrdiff_t symbols = self.word_symbols, width = self.width, padded = self.padded
        cdef const double* weights = self.weights + self.arc_weights
        cdef const double* row
        cdef double* matrix
        cdef ptrdiff_t last, symbol, state
        if side == INSIDE:
            self.walk_floor = self.floor
            if self.unary_parents.shape[0]:
                self.fold_unary()
        if self.unary_parents.shape[0]:
            weights = &self.folded[0, 0, 0]
        for last in range(2):
            matrix = &self.matrices[side, last, 0, 0]
            self.ops.fill(matrix, width, symbols, width, self.zero)
            self.ops.fill(&self.starts[last, 0], 0, 1, width, self.zero)
            for symbol in range(symbols):
                row = weights + (last * padded + symbol) * padded
                self.starts[last, symbol] = row[self.start_symbol - symbols]
                if side == INSIDE:
                    memcpy(matrix + symbol * width, row, symbols * sizeof(double))
                    continue
                for state in range(symbols):
                    matrix[state * width + symbol] = row[state]
        if side == INSIDE:
            self.packing_flags = self.take_flags() if self.semiring == SUM else 0
        self.packed[side] = True

    cdef void fold_unary(self) noexcept nogil:
        """The unary rules are linear, so they can act on the matrices' rows, and on the floor."""
        cdef ptrdiff_t last, symbol, state, padded = self.padded
        cdef const double* weights
        cdef double* row = &self.vectors[0, 0]
        self.ops.fill(row, 0, 1, padded, self.floor)
        self.apply_unary(row)
        for state in range(self.states):
            self.walk_floor = max(self.walk_floor, row[state])
        for last in range(2):
            for symbol in range(self.word_symbols):
                weights = self.weights + self.arc_weights + (last * padded + symbol) * padded
                row = &self.folded[last, symbol, 0]
                for state in range(padded):
                    row[state] = plus(self.semiring, weights[state], self.floor)
                self.apply_unary(row)

    cdef void unfold_gradient(self) noexcept nogil:
        cdef ptrdiff_t last, symbol, padded = self.padded
        cdef double* row
        cdef double* total
        for last in range(2):
            for symbol in range(self.word_symbols):
                row = &self.folded_gradient[last, symbol, 0]
                total = self.gradient + self.arc_weights + (last * padded + symbol) * padded
                self.apply_unary_back(row, &self.folded[last, symbol, 0])
                self.ops.add_scaled(&total, &self.one, &row, 1, 0, padded)

    cdef void read_words(self, Desk* desk, int place, Stretch stretch) noexcept nogil:
        """Put a stretch on the desk, with a row of weights for each of its positions."""
        cdef const int32_t* tokens = self.members[stretch.member].tokens + stretch.first
        cdef const double** words = desk.walks[INSIDE][place].words
        cdef double* row
        cdef ptrdiff_t position
        desk.stretches[place], desk.count = stretch, place + 1
        self.find_rows(<double**> words, self.weights, tokens, stretch.steps + 1)
        for position in range(0 if self.all_full else stretch.steps + 1):
            if not self.full_words[tokens[position]]:
                words[position] = row = desk.spread[place] + position * self.width
                self.ops.fill(row, 0, 1, self.width, self.zero)
                self.emit(stretch.member, stretch.first + position, row, 1)

    cdef void find_rows(
        self, double** rows, double* lexicon, const int32_t* tokens, ptrdiff_t count
    ) noexcept nogil:
        """Where each token's entries start, in the weights or in a gradient."""
        cdef const int64_t* offsets = &self.word_offsets[0]
        cdef uint32_t symbols = self.word_symbols
        cdef ptrdiff_t position
        if self.all_full:  # This loop is vectorised.
            lexicon += offsets[0]
            for position in range(count):
                rows[position] = lexicon + <uint64_t> <uint32_t> tokens[position] * symbols
        else:
            for position in range(count):
                rows[position] = lexicon + offsets[tokens[position]]

    # The inside pass.

    cdef int inside(self) noexcept nogil:
        if self.task == PARSING:
            return ChainTrellis.inside(self)
        cdef ptrdiff_t longest = self.members[0].length
        cdef Desk* desk = &self.desk
        cdef Walk* walks = desk.walks[INSIDE]
        cdef int member
        self.pack(INSIDE)
        self.set_up(desk, self.space + self.choice_doubles(longest, self.size), longest, self.size)
        for member in range(self.size):
            self.read_words(desk, member, Stretch(member, 0, self.members[member].length - 1))
            self.begin(walks[member].values, INSIDE, member)
        self.walk(desk, INSIDE, self.task == COUNTING)
        for member in range(self.size):
            self.take_root(desk, member, self.log_factor(walks[member].scale))
            self.members[member].shrunk = self.log_factor(walks[member].least_scale)
        return STOPPED if self.stop[0] else self.packing_flags

    cdef void begin(self, double* values, int side, int member) noexcept nogil:
        """The inside values at the sentence's last position, or the outside ones at its first."""
        cdef int symbol, is_last = self.members[member].length == 1
        for symbol in range(self.width):
            if side == OUTSIDE:
                values[symbol] = self.starts[is_last, symbol]
            else:
                values[symbol] = self.one if symbol < self.word_symbols else self.zero

    cdef void walk(self, Desk* desk, int side, bint charted) noexcept nogil:
        """Take each walk's values from one end of its stretch to the other."""
        cdef Chain chain = Chain(
            NULL, self.word_symbols, -1 if side == INSIDE else 1, self.walk_floor, desk.scratch,
            self.stop,
        )
        cdef Walk* walks = desk.walks[side]
        cdef Stretch* stretch
        cdef int place, leg
        cdef bint closing
        for place in range(desk.count):
            stretch = &desk.stretches[place]
            walks[place].at = stretch.steps if side == INSIDE else 0
            walks[place].end = stretch.steps - self.closes(stretch)
            walks[place].scale = walks[place].least_scale = 0
            walks[place].chart = walks[place].factors + desk.column if charted else NULL
            walks[place].choices = NULL
            if self.task == TRACING:
                walks[place].choices = self.choices_of(stretch.member)
                walks[place].choices += stretch.first * self.word_symbols
        # The step between a sentence's last two words is a leg of its own.
        for leg in range(2):
            closing = leg == side
            chain.matrix = &self.matrices[side, <int> closing, 0, 0]
            walk_on(self.ops, &chain, walks, desk.count)
            for place in range(desk.count):
                walks[place].end = 0 if side == INSIDE else desk.stretches[place].steps

    cdef int closes(self, const Stretch* stretch) noexcept nogil:
        """Has the stretch a step to the last word of its sentence?"""
        cdef ptrdiff_t length = self.members[stretch.member].length
        return stretch.steps > 0 and stretch.first + stretch.steps == length - 1

    cdef double log_factor(self, double scale) noexcept nogil:
        return scale * M_LN2 if self.semiring == SUM else scale

    cdef void take_root(self, Desk* desk, int place, double log_scale) noexcept nogil:
        """Note the sentence's weight, from an inside walk that has come to its first word."""
        cdef Walk* walk = &desk.walks[INSIDE][place]
        cdef int symbol, member = desk.stretches[place].member, semiring = self.semiring
        cdef const double* starts = &self.starts[<int> (self.members[member].length == 1), 0]
        cdef double arc, more, total = self.walk_floor
        for symbol in range(self.word_symbols):
            arc = times(semiring, walk.words[0][symbol], walk.values[symbol])
            more = add_product(semiring, total, starts[symbol], arc)
            if more > total:
                total, self.first_symbols[member] = more, symbol
            elif more != more:
                total = more
        self.log_probs[member] = to_log(semiring, total) - log_scale

    cdef double log_value(
        self, int member, int symbol, ptrdiff_t start, ptrdiff_t end
    ) noexcept nogil:
        """Only the root's is kept."""
        return self.log_probs[member]

    cdef void step(self, ptrdiff_t left, int count) noexcept nogil:
        """A step in the chart of logs that a forest reads."""
        cdef Grid arcs = Grid(&self.outsides[0, 0, 0], self.padded, 1)
        cdef const double* after
        cdef double* row
        cdef int member, symbol
        for member in range(count):
            row, after = arcs.at + member * self.padded, self.values(left - 1, member)
            self.ops.fill(row, 0, 1, self.width, self.zero)
            self.emit(member, self.members[member].length - left, row, 1)
            for symbol in range(self.word_symbols if left > 1 else 0):
                row[symbol] += after[symbol]
        self.ops.matmul(
            self.values(left, 0), self.padded, &arcs,
            self.weights + self.arc_weights + (left == 1) * self.padded * self.padded, self.padded,
            count, self.word_symbols, self.padded, &self.zero,
        )

    # The outside pass.

    cdef int count_group(self, const double* sentence_weights, int32_t* status) noexcept nogil:
        cdef int member, outcome
        cdef bint unary = self.unary_parents.shape[0]
        if not self.packed[OUTSIDE]:
            self.posteriors_by_entry = self.wants_posteriors and not self.columns_are_symbols()
        self.pack(OUTSIDE)
        if unary:
            self.ops.fill(
                &self.folded_gradient[0, 0, 0], self.padded, 2 * self.padded, self.padded, self.zero
            )
        self.count_members(sentence_weights, status)
        if unary:
            self.unfold_gradient()
        outcome = STOPPED if self.stop[0] else 0
        if self.semiring == SUM:
            outcome |= self.take_flags() & OVERFLOW
        for member in range(self.size):
            status[member] |= outcome
        return outcome

    cdef bint columns_are_symbols(self) noexcept nogil:
        """Can `meet` write the posteriors as it finds them?"""
        cdef ptrdiff_t entries = self.word_entries.shape[0]
        if self.semiring != SUM or self.posteriors.shape[1] != self.word_symbols:
            return False
        return not memcmp(
            &self.posterior_columns[0], &self.word_entries[0], entries * sizeof(int32_t)
        )

    cdef void count_members(self, const double* sentence_weights, int32_t* status) noexcept nogil:
        cdef int member
        for member in range(self.size):
            self.begin(self.desk.walks[OUTSIDE][member].values, OUTSIDE, member)
        self.walk(&self.desk, OUTSIDE, True)
        for member in range(self.size):
            if self.log_probs[member] > -INFINITY and not self.stop[0]:
                status[member] |= self.count_stretch(&self.desk, member, sentence_weights[member])

    cdef int count_stretch(self, Desk* desk, int place, double weight) noexcept nogil:
        """Add the gradient of a stretch that has both its charts. Returns status bits."""
        cdef Stretch* stretch = &desk.stretches[place]
        cdef Walk* inside = &desk.walks[INSIDE][place]
        cdef Walk* outside = &desk.walks[OUTSIDE][place]
        cdef ptrdiff_t length = self.members[stretch.member].length, positions = stretch.steps + 1
        cdef int symbol, semiring = self.semiring
        cdef double arc, largest = self.zero, total = self.zero
        if weight == 0:
            return 0
        for symbol in range(self.word_symbols):
            arc = times(semiring, inside.words[0][symbol], inside.chart[symbol])
            largest = max(largest, arc)
            total = add_product(semiring, total, arc, outside.chart[symbol])
        if semiring == SUM and (total == 0 or stretch.first and largest > LARGEST_SEED * total):
            return OUT_OF_RANGE
        cdef double seed = weight / total if semiring == SUM else log(weight) - total
        cdef Meeting meeting = Meeting(
            inside, outside, self.word_symbols, positions, seed, desk.credits, NULL, 0
        )
        # A position that two stretches share belongs to the later one.
        cdef ptrdiff_t owned = positions - (stretch.first + positions < length)
        cdef ptrdiff_t token = self.offsets[self.members[stretch.member].index] + stretch.first
        if self.wants_posteriors and not self.posteriors_by_entry:
            meeting.posteriors, meeting.reported = &self.posteriors[token, 0], owned
        self.aim_credits(desk, stretch, owned)
        cdef double found = meet(self.ops, &meeting)
        self.credit_words(desk, stretch, owned)
        self.credit_steps(desk, place, times(semiring, seed, outside.factors[0]))
        if semiring == SUM and not fabs(found / weight - positions) <= CONSERVED * positions:
            return OUT_OF_RANGE
        return 0

    cdef void aim_credits(self, Desk* desk, Stretch* stretch, ptrdiff_t owned) noexcept nogil:
        """A full word is credited in place. The others get a row, for `credit_words`."""
        cdef const int32_t* tokens = self.members[stretch.member].tokens + stretch.first
        cdef double** credits = desk.credits
        cdef ptrdiff_t position, direct = 0 if self.posteriors_by_entry else owned
        self.find_rows(credits, desk.word_gradient, tokens, direct)
        for position in range(direct if self.all_full else 0, stretch.steps + 1):
            if position >= direct or not self.full_words[tokens[position]]:
                credits[position] = desk.credit_rows + position * self.width
                if position < direct:
                    self.ops.fill(credits[position], 0, 1, self.width, self.zero)
        self.ops.fill(
            desk.credit_rows + direct * self.width, self.width, stretch.steps + 1 - direct,
            self.width, self.zero,
        )

    cdef void credit_words(self, Desk* desk, Stretch* stretch, ptrdiff_t owned) noexcept nogil:
        """The reverse of `read_words`, as in `Trellis.credit`."""
        if self.all_full and not self.posteriors_by_entry:
            return
        cdef Member* member = &self.members[stretch.member]
        cdef const int32_t* tokens = member.tokens + stretch.first
        cdef const int64_t* offsets = &self.word_offsets[0]
        cdef const int32_t* symbols = &self.word_entries[0]
        cdef const int32_t* columns = NULL
        cdef const double* weights = self.weights
        cdef double* gradient = desk.word_gradient
        cdef double* posteriors = NULL
        cdef ptrdiff_t position, entry, token = self.offsets[member.index] + stretch.first
        cdef int semiring = self.semiring
        cdef double outside
        if self.posteriors_by_entry and self.posteriors.shape[1]:
            columns = &self.posterior_columns[0]
        for position in range(owned):
            if columns != NULL:
                posteriors = &self.posteriors[token + position, 0]
            elif desk.credits[position] != desk.credit_rows + position * self.width:
                continue
            for entry in range(offsets[tokens[position]], offsets[tokens[position] + 1]):
                outside = desk.credits[position][symbols[entry]]
                gradient[entry] = plus(semiring, gradient[entry], outside)
                if columns != NULL and columns[entry] >= 0:
                    outside = times(semiring, outside, weights[entry])
                    posteriors[columns[entry]] += outside if semiring == SUM else exp(outside)

    cdef void credit_steps(self, Desk* desk, int place, double start_seed) noexcept nogil:
        """Add the matrices' gradient, from what `meet` left in the charts."""
        cdef Stretch* stretch = &desk.stretches[place]
        cdef double* arcs = desk.walks[INSIDE][place].chart
        cdef double* outsides = desk.walks[OUTSIDE][place].chart
        cdef ptrdiff_t width = self.width, padded = self.padded, done = 0, steps
        cdef double* gradient
        cdef Grid after
        cdef int last, symbol
        for last in range(2):
            steps = stretch.steps - done - (1 - last) * self.closes(stretch)
            after = Grid(arcs + (done + 1) * width, 1, width)
            if steps:
                self.ops.matmul(
                    desk.matrix_gradient + last * padded * padded, padded, &after,
                    outsides + done * width, width, self.word_symbols, steps, width, NULL,
                )
            done += steps
        if stretch.first:
            return
        gradient = desk.matrix_gradient + self.start_symbol - self.word_symbols
        gradient += padded * padded if stretch.steps == 0 else 0
        for symbol in range(self.word_symbols):
            gradient[symbol * padded] = add_product(
                self.semiring, gradient[symbol * padded], start_seed, arcs[symbol]
            )


cdef inline double* take(double** room, ptrdiff_t doubles) noexcept nogil:
    room[0] += doubles
    return room[0] - doubles
