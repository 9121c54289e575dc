"""Sums over the subcategories of given trees, in time linear in the trees.

Tree t is `steps[offsets[t]:offsets[t + 1]]`, as `Hypergraph.read_tree` takes it.
"""

from libc.math cimport log
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from kupiec.engine.latent.hypergraph cimport ABSENT, Buffer, Edge, Hypergraph, Item, Refinement
from kupiec.engine.primitives cimport FloatMode, enter_float_mode, leave_float_mode

import numpy as np


def log_weight(Refinement grammar, const int32_t[::1] steps):
    """Of one tree."""
    cdef Hypergraph graph = Hypergraph()
    graph.read_tree(grammar, &steps[0], steps.shape[0])
    graph.inside(grammar)
    return graph.seed(grammar, 0, 1.0)


cdef class Workspace:
    """What one thread needs to count. Between uses, its gradient is zero."""

    cdef Buffer vectors
    cdef double* gradient
    cdef Buffer gradient_room

    def __init__(self, ptrdiff_t size):
        self.vectors, self.gradient_room = Buffer(), Buffer()
        self.gradient = <double*> self.gradient_room.reserve(size * sizeof(double))
        memset(self.gradient, 0, size * sizeof(double))


cdef class SharedTrees:
    """Trees as one hypergraph, for any refinement of one grammar, and one thread at a time.

    Equal subtrees are one item. Items go by height and then by rule, so that neighbours do not wait
    for each other and have their block in the cache.
    """

    cdef Hypergraph graph
    cdef const int32_t[::1] roots
    cdef const double[::1] weights
    cdef const int32_t[::1] used_rules

    def __init__(
        self, const int32_t[:, ::1] rules, const int32_t[::1] tags, const int32_t[::1] steps,
        weights,
    ):
        nodes, roots = distinct_subtrees(rules, steps)
        order = np.lexsort((nodes[:, 0], -nodes[:, 3]))
        numbers = np.full(len(order) + 1, ABSENT, np.int32)
        numbers[order] = np.arange(len(order))
        nodes[:, 1:3] = numbers[nodes[:, 1:3]]
        self.roots, self.weights = numbers[roots], weights
        self.used_rules = np.unique(nodes[nodes[:, 3] > 0, 0])
        cdef const int32_t[:, ::1] placed = nodes[order]
        cdef int32_t index, step, rule_count = rules.shape[0]
        self.graph = Hypergraph()
        self.graph.reserve(len(order), len(order))
        self.graph.item_count = self.graph.edge_count = len(order)
        for index in range(placed.shape[0]):
            step = placed[index, 0]
            self.graph.edges[index] = Edge(step, placed[index, 1], placed[index, 2])
            if step < rule_count:
                self.graph.items[index] = Item(rules[step, 0], ABSENT, index, index + 1, 1.0, 0)
            else:
                step -= rule_count
                self.graph.items[index] = Item(tags[step], step, index, index, 1.0, 0)

    def differentiate(self, Refinement grammar, Workspace space):
        """The weighted sum of the trees' log weights. `add_counts` must follow."""
        cdef ptrdiff_t tree
        cdef double total = 0
        cdef FloatMode mode
        self.graph.vector_room = space.vectors
        enter_float_mode(&mode)
        try:
            with nogil:
                self.graph.inside(grammar)
                for tree in range(self.roots.shape[0]):
                    total += self.weights[tree] * self.graph.seed(
                        grammar, self.roots[tree], self.weights[tree]
                    )
                self.graph.outside(grammar, space.gradient, NULL)
        finally:
            leave_float_mode(&mode)
        return total

    def add_counts(self, Refinement grammar, Workspace space, double[::1] counts, ptrdiff_t first):
        """Add the expected uses of the rules' weights, and then of the emissions from row `first`.

        The trees must use no earlier row.
        """
        cdef const double* weights = &grammar.weights[0]
        cdef const Item* item
        cdef double* row
        cdef double* out = &counts[0]
        cdef double* entries = out + grammar.weights.shape[0]
        cdef double* gradient = space.gradient
        cdef ptrdiff_t index, rule, at, start, x
        cdef FloatMode mode
        with nogil:
            enter_float_mode(&mode)
            for index in range(self.used_rules.shape[0]):
                rule = self.used_rules[index]
                start = grammar.blocks[rule].weights - weights
                x = grammar.blocks[rule].parents * grammar.blocks[rule].lefts
                for at in range(start, start + x * grammar.blocks[rule].rights):
                    out[at] += weights[at] * gradient[at]
                    gradient[at] = 0
            for index in range(self.graph.item_count - 1, -1, -1):
                item, at = self.graph.items + index, index * grammar.stride
                if item.row == ABSENT:
                    break
                row = entries + (item.row - first) * grammar.emissions.shape[1]
                for x in range(grammar.sizes[item.symbol]):
                    row[x] += self.graph.inner[at + x] * self.graph.outer[at + x]
            leave_float_mode(&mode)


cdef distinct_subtrees(const int32_t[:, ::1] rules, const int32_t[::1] steps):
    """A row (step, left, right, height) for each, and the number of each tree's own."""
    nodes = np.empty((steps.shape[0], 4), np.int32)
    cdef int32_t[:, ::1] out = nodes
    cdef dict numbers = {}
    cdef list finished = []
    cdef ptrdiff_t index, count = 0
    cdef int32_t step, left, right, height
    for index in range(steps.shape[0] - 1, -1, -1):
        step, left, right, height = steps[index], ABSENT, ABSENT, 0
        if step < rules.shape[0]:
            if rules[step, 1] != ABSENT:
                left = finished.pop()
                height = out[left, 3]
            right = finished.pop()
            height = 1 + max(height, out[right, 3])
        finished.append(numbers.setdefault((step, left, right), count))
        if len(numbers) > count:
            out[count, 0], out[count, 1], out[count, 2], out[count, 3] = step, left, right, height
            count += 1
    return nodes[:count], np.array(finished)[::-1]


def merge_losses(
    Refinement grammar, const int32_t[::1] steps, const int64_t[::1] offsets,
    const double[::1] weights, const double[:, ::1] shares,
):
    """[symbol, pair]: about how much log-likelihood is lost if subcategories 2p and 2p + 1 merge.

    `shares[symbol, p]` is the first one's part of their uses. The loss is summed over the nodes,
    each merged alone.
    """
    losses = np.zeros_like(shares)
    cdef double[:, ::1] out = losses
    cdef Hypergraph graph = Hypergraph()
    cdef ptrdiff_t tree, index, pair
    cdef const Item* item
    cdef const double* inner
    cdef const double* outer
    cdef double share, change
    with nogil:
        for tree in range(weights.shape[0]):
            graph.read_tree(grammar, &steps[offsets[tree]], offsets[tree + 1] - offsets[tree])
            graph.inside(grammar)
            graph.seed(grammar, 0, 1.0)
            graph.outside(grammar, NULL, NULL)
            for index in range(graph.item_count):
                item = graph.items + index
                for pair in range(grammar.sizes[item.symbol] // 2):
                    inner = graph.inner + index * grammar.stride + 2 * pair
                    outer = graph.outer + index * grammar.stride + 2 * pair
                    share = shares[item.symbol, pair]
                    change = (inner[1] - inner[0]) * ((1 - share) * outer[0] - share * outer[1])
                    out[item.symbol, pair] -= weights[tree] * log(max(1 + change, 1e-16))
    return losses
