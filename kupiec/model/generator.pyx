"""Random derivations, drawn top down with an explicit stack and without the GIL."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport pow
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from kupiec.engine.random cimport seed_random, uniform

import numpy as np

from kupiec.core.arrays import group_by

cdef int64_t WORK_BETWEEN_SIGNAL_CHECKS = 1 << 20


cdef int reserve(Buffer* buffer, int64_t size) except -1 nogil:
    """Make room for `size` items."""
    cdef int64_t capacity = max(size, 2 * buffer.capacity, 64)
    cdef int32_t* items
    if size <= buffer.capacity:
        return 0
    items = <int32_t*> realloc(buffer.items, capacity * sizeof(int32_t))
    if items == NULL:
        with gil:
            raise MemoryError("no memory for the samples")
    buffer.items = items
    buffer.capacity = capacity
    return 0


cdef int extend(Buffer* buffer, const int32_t* items, int64_t count) except -1 nogil:
    if count:
        reserve(buffer, buffer.size + count)
        memcpy(buffer.items + buffer.size, items, count * sizeof(int32_t))
        buffer.size += count
    return 0


cdef object copy_out(const Buffer* buffer):
    if buffer.size == 0:
        return np.empty(0, np.int32)
    return np.array(<int32_t[:buffer.size]> buffer.items)


cdef class Generator:
    """Draws sentences, and draws again whenever one outgrows `max_words` or `max_nodes`."""

    def __init__(self, uint64_t seed, int64_t max_words, int64_t max_nodes):
        seed_random(&self.random, seed)
        self.max_words = max_words
        self.max_nodes = max_nodes

    def __dealloc__(self):
        free(self.stack.items)
        free(self.words.items)
        free(self.rules.items)
        free(self.starts.items)
        free(self.output.items)

    cdef int count_work(self, int64_t work) except -1 nogil:
        """Keep the tally that bounds a search, and let Ctrl-C through now and then."""
        self.work += work
        if self.work >= self.next_signal_check:
            self.next_signal_check = self.work + WORK_BETWEEN_SIGNAL_CHECKS
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef int draw(self) except -1 nogil:
        """Draw one sentence into `words`, and return the `Outcome`."""
        with gil:
            raise NotImplementedError

    def run(self, int64_t n, int64_t patience, bint derivations=False):
        """Draw `n` sentences, or their rules in preorder, as values and offsets.

        Fewer come back if `patience` steps of work go by without a sentence.
        """
        offsets_array = np.zeros(n + 1, np.int64)
        cdef int64_t[::1] offsets = offsets_array
        cdef Buffer* wanted = &self.rules if derivations else &self.words
        cdef int64_t done = 0, last_success = self.work
        cdef int outcome
        self.output.size = 0
        with nogil:
            while done < n and self.work - last_success <= patience:
                outcome = self.draw()
                if outcome == TOO_MANY_WORDS:
                    self.too_many_words += 1
                elif outcome == TOO_MANY_NODES:
                    self.too_many_nodes += 1
                else:
                    extend(&self.output, wanted.items, wanted.size)
                    done += 1
                    offsets[done] = self.output.size
                    last_success = self.work
        return copy_out(&self.output), offsets_array[:done + 1]


cdef class RuleGenerator(Generator):
    """Draws from a grammar in which every nonterminal that can be reached has a rule.

    With a `tilt` t < 1, a sentence of n words is kept with probability t^(max_words - n). That
    undoes a factor of t for each word in `probs`.
    """

    def __init__(self, table, probs, seed, max_words, max_nodes, double tilt=1.0):
        cdef int64_t symbol
        super().__init__(seed, max_words, max_nodes)
        self.tilt = tilt
        self.start = table.start
        self.offsets = table.offsets
        self.rhs = table.rhs
        self.by_parent, self.first = group_by(table.lhs, len(table.nonterminals))
        self.cumulative = probs[np.asarray(self.by_parent)]
        self.guide = np.empty(len(probs), np.int64)
        for symbol in range(len(table.nonterminals)):
            self.index_rules(self.first[symbol], self.first[symbol + 1])

    cdef void index_rules(self, int64_t begin, int64_t end) noexcept nogil:
        """Cumulate one parent's probabilities, and cut [0, 1) into as many slots as it has rules.

        The guide names the first rule that reaches into each slot (Chen and Asau's method).
        """
        cdef int64_t place, slot, count = end - begin
        for place in range(begin + 1, end):
            self.cumulative[place] += self.cumulative[place - 1]
        for place in range(begin, end):
            self.cumulative[place] /= self.cumulative[end - 1]
        place = begin
        for slot in range(count):
            while self.cumulative[place] * count < slot:
                place += 1
            self.guide[begin + slot] = place

    cdef int64_t choose(self, int32_t symbol) noexcept nogil:
        cdef int64_t place = self.first[symbol], count = self.first[symbol + 1] - place
        cdef double draw
        if count > 1:
            draw = uniform(&self.random)
            place = self.guide[place + <int64_t> (draw * count)]
            while self.cumulative[place] <= draw:
                place += 1
        return self.by_parent[place]

    cdef int grow(self, int32_t symbol) except -1 nogil:
        """Derive `symbol` into `words`, `rules` and `starts`, and return the `Outcome`."""
        cdef int64_t rule, place
        self.stack.size = self.words.size = self.rules.size = self.starts.size = 0
        push(&self.stack, symbol)
        while self.stack.size:
            self.stack.size -= 1
            symbol = self.stack.items[self.stack.size]
            if symbol < 0:
                if self.words.size == self.max_words:
                    return TOO_MANY_WORDS
                push(&self.words, ~symbol)
                continue
            if self.rules.size + self.words.size + self.stack.size >= self.max_nodes:
                return TOO_MANY_NODES
            rule = self.choose(symbol)
            push(&self.rules, <int32_t> rule)
            push(&self.starts, <int32_t> self.words.size)
            for place in range(self.offsets[rule + 1] - 1, self.offsets[rule] - 1, -1):
                push(&self.stack, self.rhs[place])
            self.count_work(1 + self.offsets[rule + 1] - self.offsets[rule])
        return FINISHED

    cdef int draw(self) except -1 nogil:
        cdef int outcome = self.grow(self.start)
        if outcome == FINISHED and self.tilt < 1:
            if uniform(&self.random) >= pow(self.tilt, <double> (self.max_words - self.words.size)):
                return TOO_MANY_WORDS
        return outcome
