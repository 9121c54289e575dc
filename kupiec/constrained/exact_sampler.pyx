"""Exact samples of a grammar intersected with an automaton, drawn top down.

An item (node, source, target) stands for the rest of a rule, read from one state of the automaton
to another. Each way to expand it is taken in proportion to its total weight, so no draw is
rejected and the intersected grammar is never written out.
"""

from libc.stdint cimport int32_t, int64_t

from kupiec.engine.random cimport uniform
from kupiec.model.generator cimport FINISHED, TOO_MANY_NODES, TOO_MANY_WORDS, Generator, push

cdef int64_t LEAF = -1
cdef int64_t EMPTY_RULE = -1


cdef struct Choice:
    int64_t edge
    int32_t middle
    double left


cdef inline bint offer(Choice* choice, double weight, int64_t edge, int32_t middle) noexcept nogil:
    """Whether the search ends here. If rounding lets it run on, the last real option stands."""
    if weight <= 0:
        return False
    choice.edge = edge
    choice.middle = middle
    choice.left -= weight
    return choice.left < 0


cdef class IntersectionGenerator(Generator):
    """Draws from a `RuleTrie`, given the total weight of each node between each pair of states."""

    cdef int32_t start, states
    cdef const int64_t[::1] first_edge
    cdef const int32_t[::1] symbols
    cdef const int64_t[::1] children
    cdef const double[::1] weights
    cdef const double[::1] empty
    cdef const int64_t[:, ::1] moves  # (states, words)
    cdef const double[:, ::1] factors  # (states, words)
    cdef const double[:, :, ::1] totals  # (nodes, states, states)

    def __init__(self, rules, moves, factors, totals, seed, max_words, max_nodes):
        super().__init__(seed, max_words, max_nodes)
        if moves.shape != factors.shape or totals.shape != (rules.nodes, len(moves), len(moves)):
            raise ValueError("the totals do not fit the rules and the automaton")
        self.start = rules.start
        self.states = len(moves)
        self.first_edge = rules.first_edge
        self.symbols = rules.symbols
        self.children = rules.children
        self.weights = rules.weights
        self.empty = rules.empty
        self.moves = moves
        self.factors = factors
        self.totals = totals

    cdef int schedule(self, int64_t node, int32_t source, int32_t target) except -1 nogil:
        push(&self.stack, <int32_t> node)
        push(&self.stack, source)
        return push(&self.stack, target)

    cdef int32_t choose_last_state(self) noexcept nogil:
        cdef Choice choice = Choice(0, 0, 0)
        cdef int32_t state
        for state in range(self.states):
            choice.left += self.totals[self.start, 0, state]
        choice.left *= uniform(&self.random)
        for state in range(self.states):
            if offer(&choice, self.totals[self.start, 0, state], 0, state):
                break
        return choice.middle

    cdef Choice choose(self, int32_t node, int32_t source, int32_t target) noexcept nogil:
        """An edge out of `node`, and the state after its symbol."""
        cdef Choice choice = Choice(EMPTY_RULE, target, self.totals[node, source, target])
        cdef int64_t edge, child
        cdef int32_t symbol, middle
        cdef double weight
        choice.left *= uniform(&self.random)
        if source == target and node < self.empty.shape[0]:
            if offer(&choice, self.empty[node], EMPTY_RULE, target):
                return choice
        for edge in range(self.first_edge[node], self.first_edge[node + 1]):
            symbol, child = self.symbols[edge], self.children[edge]
            if symbol < 0:
                middle = <int32_t> self.moves[source, ~symbol]
                weight = self.factors[source, ~symbol]
                if child != LEAF:
                    weight *= self.totals[child, middle, target]
                else:
                    weight *= self.weights[edge] * (middle == target)
                if offer(&choice, weight, edge, middle):
                    return choice
            elif child == LEAF:
                weight = self.weights[edge] * self.totals[symbol, source, target]
                if offer(&choice, weight, edge, target):
                    return choice
            else:
                for middle in range(self.states):
                    weight = self.totals[symbol, source, middle]
                    if offer(&choice, weight * self.totals[child, middle, target], edge, middle):
                        return choice
        return choice

    cdef int draw(self) except -1 nogil:
        cdef int64_t expanded = 0
        cdef int32_t node, source, target, symbol
        cdef Choice choice
        self.stack.size = self.words.size = 0
        self.schedule(self.start, 0, self.choose_last_state())
        while self.stack.size:
            expanded += 1
            if expanded > self.max_nodes:
                return TOO_MANY_NODES
            self.stack.size -= 3
            node = self.stack.items[self.stack.size]
            source = self.stack.items[self.stack.size + 1]
            target = self.stack.items[self.stack.size + 2]
            choice = self.choose(node, source, target)
            self.count_work(
                1 + ((self.first_edge[node + 1] - self.first_edge[node]) * self.states >> 6)
            )
            if choice.edge == EMPTY_RULE:
                continue
            if self.children[choice.edge] != LEAF:
                self.schedule(self.children[choice.edge], choice.middle, target)
            symbol = self.symbols[choice.edge]
            if symbol >= 0:
                self.schedule(symbol, source, choice.middle)
            elif self.words.size == self.max_words:
                return TOO_MANY_WORDS
            else:
                push(&self.words, ~symbol)
        return FINISHED
