"""Draws derivations from their posterior, top down, over a trellis of summed logs."""

from libc.math cimport INFINITY, exp
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint64_t

from kupiec.engine.forest.forest cimport ENDLESS, NONE, Edge, Forest, Vertex, Visit
from kupiec.engine.primitives cimport LOG_SUM, plus
from kupiec.engine.random cimport Random, seed_random, uniform


cdef class PosteriorForest(Forest):
    cdef ptrdiff_t draws
    cdef Random random
    cdef double total
    cdef Edge chosen

    def __init__(self, ptrdiff_t draws, uint64_t seed, *arguments):
        super().__init__(*arguments)
        self.draws = draws
        seed_random(&self.random, seed)

    cdef void offer(self, Edge edge) noexcept nogil:
        # Reservoir sampling: each edge takes over with its share of the total so far.
        self.total = plus(LOG_SUM, self.total, edge.score)
        if uniform(&self.random) < exp(edge.score - self.total):
            self.chosen = edge

    cdef bint draw_edge(self, Vertex vertex) noexcept nogil:
        self.total = self.threshold = -INFINITY
        self.list_edges(vertex)
        return self.total > -INFINITY

    cdef Edge choose(self, Visit* visit, int32_t* children) noexcept nogil:
        children[0] = children[1] = NONE
        if not self.draw_edge(visit.vertex) and not self.status:
            self.status = ENDLESS
        return self.chosen

    cdef ptrdiff_t derive(self, Vertex root) noexcept nogil:
        cdef ptrdiff_t drawn = 0
        if self.draw_edge(root):
            while drawn < self.draws and not self.status:
                self.read_off(root, NONE)
                drawn += 1
        return drawn
