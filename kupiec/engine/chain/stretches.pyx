"""One long sentence of an HMM, cut into stretches that are walked together and on threads.

Only the values at the edges between stretches are kept. To find them the sentence is divided into
lanes, each of which starts from a guess. Then each lane is walked again from its true start, but
only until its values agree with those that the guess gave. A step can never increase the ratio by
which two rows disagree, so the rest of the lane stands. Most chains forget their start within a
stretch; one that never does is simply walked again to its end.

Given both edges, a stretch is counted on its own, with charts that stay in cache. How a sentence is
cut depends on its length and the grammar alone.
"""

from functools import partial

from libc.math cimport INFINITY, fabs
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from kupiec.engine.chain.markov cimport INSIDE, OUTSIDE, Desk, MarkovTrellis, Stretch
from kupiec.engine.chain.walks cimport MOST_WALKS, Walk
from kupiec.engine.primitives cimport (
    MAX, SUM, FloatMode, enter_float_mode, leave_float_mode, take_float_flags, to_log, whole_blocks,
)
from kupiec.engine.trellis cimport COUNTING, PARSING, STOPPED

cdef enum:
    LONGEST_WHOLE = 2048
    STEPS = 256  # in a stretch
    MOST_PARTS = 16
    PART_NANOSECONDS = 200_000
    # A lane costs a stretch or more that is walked alone, so it should have at least this many.
    LANE_STRETCHES = 6
    # Beyond two parts, those walks would hold up the threads unless a part has this many.
    PART_STRETCHES = 256
    COUNTS = 2  # the work that follows the two passes

# Values agree if they differ by no more than rounding might make them.
cdef double AGREEMENT = 2.0 ** -47


cdef inline int power_of_two(ptrdiff_t most) noexcept nogil:
    """Such a number of equal parts shares well among most numbers of threads."""
    cdef int parts = 1
    while 2 * parts <= min(most, MOST_PARTS):
        parts *= 2
    return parts


cdef inline ptrdiff_t stretches_in(ptrdiff_t length) noexcept nogil:
    return (length - 2) // STEPS + 1


cdef class StretchTrellis(MarkovTrellis):
    """Arrays by stretch are in the order in which their pass walks."""

    cdef ptrdiff_t stretches
    cdef double* edges[2]  # [pass][stretch]: the values before it, of which the largest is 1
    cdef double* gains  # by stretch: the log of the factor that was taken out of its values
    cdef double* part_gradients  # for each part but the first
    cdef double* desk_rooms
    cdef int desks, parts, lanes, outcome
    cdef double weight

    cdef inline bint is_cut(self, ptrdiff_t length) noexcept nogil:
        return length > LONGEST_WHOLE and self.task != PARSING

    cdef int group_limit(self, ptrdiff_t length) noexcept nogil:
        return 1 if self.is_cut(length) else MarkovTrellis.group_limit(self, length)

    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil:
        if not self.is_cut(length):
            return MarkovTrellis.doubles_needed(self, length, size, at_least)
        cdef int desks = 1 if at_least else min(max(self.threads, 1), self.most_parts(length))
        return self.shared_doubles(length) + desks * self.desk_doubles(STEPS + 1, MOST_WALKS)

    cdef ptrdiff_t shared_doubles(self, ptrdiff_t length) noexcept nogil:
        """The workspace before the desks: back-pointers, gains, edges and the parts' gradients."""
        cdef ptrdiff_t edges = stretches_in(length) + 1
        cdef ptrdiff_t total = self.choice_doubles(length, 1) + whole_blocks(edges)
        if self.task != COUNTING:
            return total + edges * self.width
        total += (self.counting_parts(length) - 1) * whole_blocks(self.weight_count)
        return total + 2 * edges * self.width

    cdef int most_parts(self, ptrdiff_t length) noexcept nogil:
        cdef ptrdiff_t nanoseconds = length * (self.width * self.width // 16)
        return power_of_two(min(nanoseconds // PART_NANOSECONDS, stretches_in(length) // 4))

    cdef int counting_parts(self, ptrdiff_t length) noexcept nogil:
        """Each has a gradient of its own, which must be small beside its work."""
        cdef ptrdiff_t affordable = length * self.word_symbols // (2 * self.weight_count)
        return min(self.most_parts(length), power_of_two(affordable))

    cdef int inside(self) noexcept nogil:
        cdef ptrdiff_t index, length = self.members[0].length
        if not self.is_cut(length):
            return MarkovTrellis.inside(self)
        self.pack(INSIDE)
        self.stretches = stretches_in(length)
        self.gains = self.space + self.choice_doubles(length, 1)
        self.edges[INSIDE] = self.gains + whole_blocks(self.stretches + 1)
        self.desk_rooms = self.space + self.shared_doubles(length)
        self.desks = min(
            (self.space + self.allowed - self.desk_rooms)
            // self.desk_doubles(STEPS + 1, MOST_WALKS),
            max(self.threads, 1),
        )
        self.set_up(&self.desk, self.desk_rooms, STEPS + 1, MOST_WALKS)
        self.settle(INSIDE)
        if self.stop[0]:
            return STOPPED
        # Kahan's sum, since there may be millions of terms.
        cdef double term, more, total = 0, lost = 0
        for index in range(self.stretches):
            term = self.gains[index] - lost
            more = total + term
            lost, total = (more - total) - term, more
        self.read_words(&self.desk, 0, Stretch(0, 0, 0))
        self.copy_row(self.desk.walks[INSIDE][0].values, self.edge(INSIDE, self.stretches))
        self.take_root(&self.desk, 0, -total)
        # Guesses have no true scale, so only an upper bound can excuse an underflow.
        self.members[0].shrunk = -INFINITY
        return self.packing_flags

    cdef void count_members(self, const double* sentence_weights, int32_t* status) noexcept nogil:
        cdef ptrdiff_t length = self.members[0].length
        if not self.is_cut(length):
            MarkovTrellis.count_members(self, sentence_weights, status)
            return
        if self.log_probs[0] == -INFINITY:
            return
        self.edges[OUTSIDE] = self.edge(INSIDE, self.stretches + 1)
        self.part_gradients = self.edge(OUTSIDE, self.stretches + 1)
        self.settle(OUTSIDE)
        self.weight, self.outcome, self.parts = sentence_weights[0], 0, self.counting_parts(length)
        self.do_parts(COUNTS)
        status[0] |= self.outcome
        cdef ptrdiff_t matrix_size = 2 * self.padded * self.padded
        cdef double* added
        cdef int part
        for part in range(1, 1 if self.stop[0] else self.parts):
            added = self.part_gradient(part)
            self.ops.add_scaled(&self.gradient, &self.one, &added, 1, 0, self.arc_weights)
            if self.word_offsets[0]:  # The words of soft tokens come after all other weights.
                self.ops.add_scaled(
                    &self.gradient, &self.one, &added, 1, self.word_offsets[0], self.weight_count
                )
            added += self.arc_weights
            self.ops.add_scaled(&self.desk.matrix_gradient, &self.one, &added, 1, 0, matrix_size)

    cdef inline double* edge(self, int side, ptrdiff_t index) noexcept nogil:
        return self.edges[side] + index * self.width

    cdef inline double* part_gradient(self, int part) noexcept nogil:
        return self.part_gradients + (part - 1) * whole_blocks(self.weight_count)

    cdef inline void copy_row(self, double* to, const double* row) noexcept nogil:
        memcpy(to, row, self.width * sizeof(double))

    cdef inline Stretch stretch(self, int side, ptrdiff_t index) noexcept nogil:
        cdef ptrdiff_t first = STEPS * (self.stretches - 1 - index if side == INSIDE else index)
        return Stretch(0, first, min(STEPS, self.members[0].length - 1 - first))

    cdef inline ptrdiff_t lane_start(self, int lane) noexcept nogil:
        return lane * self.stretches // (self.parts * self.lanes)

    # Finding the edges.

    cdef void settle(self, int side) noexcept nogil:
        """Find all the edges of one pass."""
        cdef double* values = self.desk.walks[side][0].values
        cdef ptrdiff_t index
        cdef int lane
        self.parts = min(
            self.most_parts(self.members[0].length),
            power_of_two(max(2, self.stretches // PART_STRETCHES)),
        )
        self.lanes = power_of_two(min(self.stretches // (LANE_STRETCHES * self.parts), MOST_WALKS))
        self.begin(self.edge(side, 0), side, 0)
        self.do_parts(side)
        for lane in range(1, self.parts * self.lanes):
            self.copy_row(values, self.edge(side, self.lane_start(lane)))
            for index in range(self.lane_start(lane), self.lane_start(lane + 1)):
                if self.stop[0]:
                    return
                self.read_words(&self.desk, 0, self.stretch(side, index))
                self.walk(&self.desk, side, False)
                self.gains[index] = self.normalise(&self.desk.walks[side][0])
                if self.agree(values, self.edge(side, index + 1)):
                    break
                self.copy_row(self.edge(side, index + 1), values)

    cdef void guess_edges(self, Desk* desk, int side, int part) noexcept nogil:
        """Walk the lanes of one part side by side."""
        cdef ptrdiff_t indexes[MOST_WALKS]
        cdef ptrdiff_t index, done = 0
        cdef int lane, place
        cdef Walk* walks = desk.walks[side]
        while not self.stop[0]:
            desk.count = 0
            for lane in range(part * self.lanes, (part + 1) * self.lanes):
                index, place = self.lane_start(lane) + done, desk.count
                if index >= self.lane_start(lane + 1):
                    continue
                indexes[place] = index
                self.read_words(desk, place, self.stretch(side, index))
                if done or not lane:
                    self.copy_row(walks[place].values, self.edge(side, index))
                else:
                    self.begin(walks[place].values, INSIDE, 0)  # Every state is possible.
            if not desk.count:
                return
            self.walk(desk, side, False)
            for place in range(desk.count):
                self.gains[indexes[place]] = self.normalise(&walks[place])
                self.copy_row(self.edge(side, indexes[place] + 1), walks[place].values)
            done += 1

    cdef double normalise(self, Walk* walk) noexcept nogil:
        """Make the largest value 1, and return the log of all that the walk has taken out."""
        cdef double largest = self.zero
        cdef int symbol
        for symbol in range(self.word_symbols):
            largest = max(largest, walk.values[symbol])
        if largest == self.zero:
            return 0
        for symbol in range(self.word_symbols):
            if self.semiring == SUM:
                walk.values[symbol] = self.walk_floor + walk.values[symbol] / largest
            else:
                walk.values[symbol] -= largest
        return to_log(self.semiring, largest) - self.log_factor(walk.scale)

    cdef bint agree(self, const double* found, const double* guessed) noexcept nogil:
        """Maxima are exact, so they must be equal."""
        cdef double size
        cdef int symbol
        for symbol in range(self.word_symbols):
            if found[symbol] == guessed[symbol]:
                continue
            if self.semiring == MAX or self.zero in (found[symbol], guessed[symbol]):
                return False
            if self.semiring == SUM:
                size = max(found[symbol], guessed[symbol])
                if not min(found[symbol], guessed[symbol]) / size >= 1 - AGREEMENT:
                    return False
            elif not fabs(found[symbol] - guessed[symbol]) <= AGREEMENT * (1 - found[symbol]):
                return False
        return True

    # Counting.

    cdef int count_part(self, Desk* desk, int part) noexcept nogil:
        cdef ptrdiff_t first = part * self.stretches // self.parts, index
        cdef ptrdiff_t end = (part + 1) * self.stretches // self.parts
        cdef int place, outcome = 0
        if part:
            desk.word_gradient = self.part_gradient(part)
            desk.matrix_gradient = desk.word_gradient + self.arc_weights
            self.ops.fill(desk.word_gradient, 0, 1, whole_blocks(self.weight_count), self.zero)
        while first < end and not outcome and not self.stop[0]:
            for place in range(min(MOST_WALKS, end - first)):
                index = first + place
                self.read_words(desk, place, self.stretch(OUTSIDE, index))
                self.copy_row(desk.walks[OUTSIDE][place].values, self.edge(OUTSIDE, index))
                self.copy_row(
                    desk.walks[INSIDE][place].values, self.edge(INSIDE, self.stretches - 1 - index)
                )
            self.walk(desk, INSIDE, True)
            self.walk(desk, OUTSIDE, True)
            for place in range(0 if self.stop[0] else desk.count):
                outcome |= self.count_stretch(desk, place, self.weight)
            first += desk.count
        return outcome

    # Sharing the parts. No two write to one place.

    cdef void do_parts(self, int work) noexcept nogil:
        cdef int part, desks = min(self.desks, self.parts)
        if desks == 1:
            for part in range(self.parts):
                self.outcome |= self.do_part(work, part, 0)
            return
        with gil:
            self.share(partial(self.do_on_any_thread, work, iter(range(self.parts))), desks)

    def do_on_any_thread(self, int work, parts, int desk):
        cdef FloatMode mode
        cdef int part, outcome, flags
        for part in parts:
            with nogil:
                enter_float_mode(&mode)
                outcome = self.do_part(work, part, desk)
                flags = take_float_flags()
                leave_float_mode(&mode)
            self.outcome |= outcome
            self.shared_flags |= flags

    cdef int do_part(self, int work, int part, int which_desk) noexcept nogil:
        cdef Desk desk
        cdef ptrdiff_t size = self.desk_doubles(STEPS + 1, MOST_WALKS)
        self.set_up(&desk, self.desk_rooms + which_desk * size, STEPS + 1, MOST_WALKS)
        if work == COUNTS:
            return self.count_part(&desk, part)
        self.guess_edges(&desk, work, part)
        return 0
