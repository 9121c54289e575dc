"""The tree with the greatest product of rule posteriors, under one refined grammar or several."""

from libc.math cimport INFINITY, log
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport INT32_MAX, int32_t, uint8_t

from kupiec.engine.latent.coarse cimport CoarseChart, Sentence
from kupiec.engine.latent.hypergraph cimport ABSENT, Buffer, Edge, Hypergraph, Item, Refinement
from kupiec.engine.primitives cimport FloatMode, enter_float_mode, leave_float_mode

import numpy as np

# A posterior that has underflowed must not rule its tree out, as that may be the only one.
cdef double LEAST = 1e-300
cdef ptrdiff_t BYTES_AN_EDGE = 2 * (sizeof(Edge) + 2 * sizeof(double))


cdef class Decoder:
    """One thread's search, within `memory` bytes. The grammars refine the chart's grammar."""

    cdef CoarseChart chart
    cdef list grammars
    cdef Hypergraph graph
    cdef Buffer room
    cdef ptrdiff_t memory
    cdef double* edge_scores
    cdef double* item_scores
    cdef double* posteriors
    cdef int32_t* choices

    def __init__(self, chart, grammars, memory):
        self.chart, self.grammars, self.memory = chart, list(grammars), memory
        self.graph, self.room = Hypergraph(), Buffer()
        self.graph.stop = &self.chart.stop[0]

    def parse(
        self, const double[:, ::1] scores, const double[:, ::1] scales, const int32_t[:, ::1] rows,
        const uint8_t[:, ::1] crossing, double threshold,
    ):
        """The best tree's steps, as `Hypergraph.read_tree` takes them, or None if it has none.

        The first three are by word and tag, and `crossing[start, end]` may forbid constituents.
        Raises MemoryError for a sentence that does not fit.
        """
        cdef Sentence sentence
        sentence.length, sentence.scores, sentence.crossing = scores.shape[0], &scores[0, 0], NULL
        sentence.scales, sentence.rows = &scales[0, 0], &rows[0, 0]
        if crossing is not None:
            sentence.crossing = &crossing[0, 0]
        needed = self.chart.bytes_for(sentence.length)
        if needed > min(self.memory, 16 * <ptrdiff_t> INT32_MAX):
            raise MemoryError
        cdef ptrdiff_t most_edges = min((self.memory - needed) // BYTES_AN_EDGE, INT32_MAX // 2)
        cdef Refinement grammar
        cdef bint found, fits
        cdef FloatMode mode
        enter_float_mode(&mode)
        try:
            with nogil:
                found = self.chart.fill(&sentence)
                fits = not found or self.chart.prune(&sentence, threshold, most_edges, self.graph)
            if not fits:
                raise MemoryError
            if not found:
                return None
            self.clear_scores()
            for grammar in self.grammars:
                with nogil:
                    self.add_posteriors(grammar)
                if self.chart.stop[0]:
                    return None
            with nogil:
                self.choose()
        finally:
            leave_float_mode(&mode)
        return self.steps(grammar.rules.shape[0]) if self.item_scores[0] > -INFINITY else None

    cdef int clear_scores(self) except -1:
        cdef ptrdiff_t index, edges = self.graph.edge_count, items = self.graph.item_count
        self.edge_scores = <double*> self.room.reserve(2 * (edges + items) * sizeof(double))
        self.item_scores = self.edge_scores + edges
        self.posteriors = self.item_scores + items
        self.choices = <int32_t*> (self.posteriors + edges)
        for index in range(edges + items):
            self.edge_scores[index] = 0
        return 0

    cdef int add_posteriors(self, Refinement grammar) except -1 nogil:
        cdef ptrdiff_t index
        self.graph.inside(grammar)
        if self.graph.seed(grammar, 0, 1.0) == -INFINITY:
            return 0
        self.graph.outside(grammar, NULL, self.posteriors)
        if self.graph.stop[0]:
            return 0
        for index in range(self.graph.edge_count):
            self.edge_scores[index] += log(max(self.posteriors[index], LEAST))
        for index in range(self.graph.item_count):
            if self.graph.items[index].row != ABSENT:
                self.item_scores[index] += log(max(self.graph.posterior(grammar, index), LEAST))
        return 0

    cdef void choose(self) noexcept nogil:
        """best(A) = max over edges of score(edge) + best(B) + best(C)."""
        cdef ptrdiff_t index
        cdef int32_t number
        cdef const Item* item
        cdef const Edge* edge
        cdef double score
        for index in range(self.graph.item_count - 1, -1, -1):
            item = self.graph.items + index
            if item.row == ABSENT:
                self.item_scores[index] = -INFINITY
            for number in range(item.first, item.end):
                edge = self.graph.edges + number
                score = self.edge_scores[number] + self.item_scores[edge.right]
                if edge.left != ABSENT:
                    score += self.item_scores[edge.left]
                if score > self.item_scores[index]:
                    self.item_scores[index], self.choices[index] = score, number

    cdef steps(self, ptrdiff_t rules):
        cdef list steps = [], pending = [0]
        cdef ptrdiff_t index
        cdef const Edge* edge
        while pending:
            index = pending.pop()
            if self.graph.items[index].row != ABSENT:
                steps.append(rules + self.graph.items[index].row)
                continue
            edge = self.graph.edges + self.choices[index]
            steps.append(edge.rule)
            pending.append(edge.right)
            if edge.left != ABSENT:
                pending.append(edge.left)
        return np.array(steps, np.int32)
