"""A filled trellis seen as a hypergraph, from which derivations are read off.

The trellis holds only the values. The edges into a vertex are listed again when wanted, from the
rules as they were before unary cycles were closed and empty children dropped.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from kupiec.engine.primitives cimport SUM
from kupiec.engine.trellis cimport PARSING, STOPPED, TOO_LARGE, Cell, entry_of

cdef enum:
    ORIGIN_ON_RIGHT = -2  # as in layouts.py
    # Only empty subtrees that double again and again make a derivation longer than these allow.
    MOST_STEPS = 1 << 22
    MOST_STEPS_A_WORD = 1 << 14


cdef inline double value_in(const Cell* cell, int symbol) noexcept nogil:
    cdef double* entry = entry_of(cell, symbol)
    return -INFINITY if entry == NULL else entry[0]


cdef object drain(Buffer* buffer, dtype):
    """The buffer's contents as an array. The buffer is left empty."""
    array = np.empty(buffer.count, dtype)
    cdef uint8_t[::1] data = array.view(np.uint8)
    if buffer.count:
        memcpy(&data[0], buffer.data, data.shape[0])
    free(buffer.data)
    buffer[0] = Buffer(NULL, 0, 0)
    return array


cdef class ListingTrellis(Trellis):
    """A trellis that knows where its spans split, so that the forest need not try every word."""

    cdef Splits splits(self, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        """The list lasts until the next call."""
        return Splits(NULL, end - start - 1)


cdef class Forest:
    """All weights are logs. Subclasses decide which derivations to read off."""

    def __init__(self, layout, weights, run_weights, word_weights, empty_values, true_weights):
        """`true_weights`, by origin, give the log probabilities that are reported."""
        self.offsets, self.left, self.right = layout.offsets, layout.left, layout.right
        self.origins, self.word_origins = layout.origins, layout.lexicon_origins
        self.word_offsets, self.word_entries = layout.lexicon
        self.first_empty, self.empty_start = layout.first_empty, layout.empty_start
        self.run_ends = layout.run_ends
        self.weights, self.run_weights, self.word_weights = weights, run_weights, word_weights
        self.empty_values, self.true_weights = empty_values, true_weights

    def __dealloc__(self):
        free(self.visits.data)
        free(self.rules.data)
        free(self.lengths.data)
        free(self.log_probs.data)

    def run(self, Trellis trellis, batch, double largest_buffer):
        """Return each sentence's status and number of derivations, then all the derivations'
        lengths, log probabilities and rules. Without a batch, derive the empty sentence.

        A sentence that takes any working array beyond `largest_buffer` bytes is too large.
        """
        if trellis.semiring == SUM:
            raise ValueError("a forest needs a trellis of logs")
        results = np.zeros(1 if batch is None else len(batch), np.int32)
        numbers = np.zeros(len(results), np.int64)
        cdef int32_t[::1] status = results
        cdef int64_t[::1] found = numbers
        cdef ptrdiff_t first = 0
        cdef int outcome, member
        self.trellis, self.largest_buffer = trellis, largest_buffer
        self.lists_splits = isinstance(trellis, ListingTrellis)
        if batch is None:
            self.status, first = 0, 1
            with nogil:
                found[0] = self.derive_or_undo(Vertex(self.empty_start, 0, 0))
            status[0] = self.status
        else:
            trellis.open(batch, PARSING)
        with nogil:
            while first < status.shape[0] and not self.status & STOPPED:
                trellis.load(first)
                outcome = trellis.inside()
                for member in range(trellis.size):
                    self.member, self.status = member, outcome
                    if not outcome:
                        found[first + member] = self.derive_or_undo(
                            Vertex(trellis.start_symbol, 0, trellis.members[member].length)
                        )
                    status[first + member] = self.status
                first += trellis.size
        return (
            results, numbers, drain(&self.lengths, np.int64), drain(&self.log_probs, np.float64),
            drain(&self.rules, np.int32),
        )

    cdef ptrdiff_t derive_or_undo(self, Vertex root) noexcept nogil:
        """A sentence that fails halfway leaves no derivations."""
        cdef ptrdiff_t derivations = self.lengths.count, rules = self.rules.count
        cdef ptrdiff_t found = self.derive(root)
        if not self.status:
            return found
        self.lengths.count = self.log_probs.count = derivations
        self.rules.count = rules
        return 0

    cdef void* append(self, Buffer* buffer, size_t size) noexcept nogil:
        """Room for one more element; or NULL, with the status set."""
        cdef char* grown
        if buffer.count == buffer.capacity:
            grown = NULL
            if buffer.capacity < 1 << 30 and 2 * buffer.capacity * size < self.largest_buffer:
                grown = <char*> realloc(buffer.data, (2 * buffer.capacity + 256) * size)
            if grown == NULL:
                self.status |= TOO_LARGE
                return NULL
            buffer.data, buffer.capacity = grown, 2 * buffer.capacity + 256
        buffer.count += 1
        return buffer.data + (buffer.count - 1) * size

    cdef void list_edges(self, Vertex vertex) noexcept nogil:
        """Offer each edge whose score is above `threshold`, always in the same order."""
        cdef ptrdiff_t first_entry, end_entry
        cdef int symbol = vertex.symbol, side, child
        cdef ptrdiff_t rule
        cdef double score
        cdef Cell own = Cell(NULL, 0, NULL, 0, 0, 0)
        if self.trellis.stop[0]:
            self.status |= STOPPED
            return
        if symbol < self.first_empty:
            self.trellis.recall(symbol, vertex.start)
            own = self.trellis.cell(self.member, vertex.start, vertex.end)
        if vertex.end - vertex.start == 1:
            first_entry, end_entry = self.trellis.entries(self.member, vertex.start)
            if first_entry < end_entry:
                child = self.trellis.members[self.member].tokens[vertex.start]
                for rule in range(self.word_offsets[child], self.word_offsets[child + 1]):
                    score = self.word_weights[rule]
                    score += self.trellis.members[self.member].log_scales[vertex.start]
                    if self.word_entries[rule] == symbol and score > self.threshold:
                        self.offer(Edge(score, ~rule, 0))
        for rule in range(self.offsets[2 * symbol], self.offsets[2 * symbol + 1]):
            score = self.weights[rule]
            for side in range(2):
                child = self.right[rule] if side else self.left[rule]
                if child >= self.first_empty:
                    score += self.empty_values[child - self.first_empty]
                elif child != NONE:
                    score += value_in(&own, child)
            if score > self.threshold:
                self.offer(Edge(score, rule, 0))
        self.list_splits(vertex)

    cdef void list_splits(self, Vertex vertex) noexcept nogil:
        cdef ptrdiff_t first = self.offsets[2 * vertex.symbol + 1]
        cdef ptrdiff_t end = self.offsets[2 * vertex.symbol + 2]
        cdef Splits splits = Splits(NULL, vertex.end - vertex.start - 1)
        cdef ptrdiff_t index, split, run, rule
        cdef double score, left_value, best_right
        cdef Cell left, right
        cdef int symbol
        if first == end or splits.count < 1 or self.threshold == INFINITY:
            return
        if self.lists_splits:
            splits = (<ListingTrellis> self.trellis).splits(vertex.start, vertex.end)
        elif self.trellis.splits_after_first_word:
            splits.count = 1
        for index in range(splits.count):
            if self.threshold == INFINITY:
                break
            split = vertex.start + 1 + index if splits.listed == NULL else splits.listed[index]
            left = self.trellis.cell(self.member, vertex.start, split)
            right = self.trellis.cell(self.member, split, vertex.end)
            # With many rules for few symbols, a bound rules out most left children at once.
            best_right = INFINITY
            if right.rows == NULL and 2 * (right.end - right.first) < end - first:
                best_right = -INFINITY
                for symbol in range(right.first, right.end):
                    best_right = max(best_right, right.at[symbol * right.stride])
            run = first
            while run < end:
                left_value = value_in(&left, self.left[run])
                score = self.run_weights[run] + left_value
                if score > -INFINITY and score + best_right > self.threshold:
                    for rule in range(run, self.run_ends[run]):
                        score = self.weights[rule] + left_value + value_in(&right, self.right[rule])
                        if score > self.threshold:
                            self.offer(Edge(score, rule, split))
                run = self.run_ends[run]

    cdef Vertex child(self, Vertex vertex, Edge edge, bint right) noexcept nogil:
        """The vertex below this edge; its symbol is NONE if there is none."""
        if edge.rule < 0:
            return Vertex(NONE, 0, 0)
        cdef int symbol = self.right[edge.rule] if right else self.left[edge.rule]
        if symbol >= self.first_empty:
            return Vertex(symbol, 0, 0)
        if not edge.split:
            return Vertex(symbol, vertex.start, vertex.end)
        if right:
            return Vertex(symbol, edge.split, vertex.end)
        return Vertex(symbol, vertex.start, edge.split)

    cdef void read_off(self, Vertex root, int32_t node) noexcept nogil:
        """Append one derivation, as the user's rules in preorder."""
        cdef ptrdiff_t steps = 0, slot, first = self.rules.count
        cdef Visit visit = Visit(root, node, NONE)
        cdef int32_t children[2]
        cdef int32_t origin
        cdef double log_prob = 0
        cdef Vertex below
        cdef Edge edge
        cdef void* room
        self.visits.count = 0
        while True:
            edge = self.choose(&visit, children)
            steps += 1
            if steps > MOST_STEPS + MOST_STEPS_A_WORD * <ptrdiff_t> root.end:
                self.status |= ENDLESS
            if self.status:
                break
            origin = self.word_origins[~edge.rule] if edge.rule < 0 else self.origins[edge.rule]
            slot = visit.slot
            if origin != NONE and slot == NONE:
                slot = self.rules.count
                if self.append(&self.rules, sizeof(int32_t)) == NULL:
                    break
            if slot != NONE:
                (<int32_t*> self.rules.data)[slot] = origin
            if origin >= 0:
                log_prob += self.true_weights[origin]
            below = self.child(visit.vertex, edge, True)
            if below.symbol != NONE:
                room = self.append(&self.visits, sizeof(Visit))
                if room == NULL:
                    break
                (<Visit*> room)[0] = Visit(
                    below, children[1], slot if origin == ORIGIN_ON_RIGHT else NONE
                )
            visit = Visit(self.child(visit.vertex, edge, False), children[0], NONE)
            if visit.vertex.symbol == NONE:
                if not self.visits.count:
                    break
                self.visits.count -= 1
                visit = (<Visit*> self.visits.data)[self.visits.count]
        # A slot that a helper's rule reserved holds no rule of the user's.
        cdef int32_t* rules = <int32_t*> self.rules.data
        cdef ptrdiff_t kept = first
        for slot in range(first, self.rules.count):
            rules[kept] = rules[slot]
            kept += rules[slot] >= 0
        self.rules.count = kept
        self.append(&self.lengths, sizeof(int64_t))
        self.append(&self.log_probs, sizeof(double))
        if not self.status:
            (<int64_t*> self.lengths.data)[self.lengths.count - 1] = self.rules.count - first
            (<double*> self.log_probs.data)[self.log_probs.count - 1] = log_prob

    cdef void offer(self, Edge edge) noexcept nogil:
        """Take an edge from `list_edges`. Raising `threshold` to infinity ends the listing."""

    cdef Edge choose(self, Visit* visit, int32_t* children) noexcept nogil:
        """The edge that a derivation takes here, and the nodes to visit its children with."""
        return Edge(0, 0, 0)

    cdef ptrdiff_t derive(self, Vertex root) noexcept nogil:
        """Read off derivations of the root, and return how many."""
        return 0
