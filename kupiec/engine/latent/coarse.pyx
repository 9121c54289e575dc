"""The first pass of the decoder: which uses of rules are likely under the unrefined grammar.

Inside weights are exact, with vectors across the spans of one width. Posteriors then flow down from
the root along the likely edges alone, so there is no full outside pass.
"""

from libc.math cimport INFINITY, pow
from libc.string cimport memset

from kupiec.engine.latent.hypergraph cimport ABSENT, Edge, Item
from kupiec.engine.primitives cimport BLOCK, SUM, Depth, Rows, Terms, primitives_for, whole_blocks

import numpy as np

# The kinds of rule. A tag covers one word, so a rule with a tag as a child has one split point.
cdef enum:
    LEFT_IS_TAG = 1
    RIGHT_IS_TAG = 2
    UNARY = 4
    KINDS = 5

cdef size_t BYTES_A_SLOT = 2 * sizeof(double) + sizeof(int32_t)
cdef double SMALL = 1e-100
cdef double LARGE = 1e100


def arrange(rules, probs, tags, shown):
    """What a `CoarseChart` takes, for rules (parent, left or -1, right) that are sorted by parent.

    The first `tags` symbols are the tags, the last is the start, and a unary rule's child comes
    before its parent.
    """
    parent, left, right = rules.T
    kinds = np.where(left < 0, UNARY, LEFT_IS_TAG * (left < tags) + RIGHT_IS_TAG * (right < tags))
    order = np.lexsort((-probs, kinds, parent))
    by_parent = np.searchsorted((parent * KINDS + kinds)[order], np.arange(len(shown) * KINDS + 1))
    binary = left >= 0
    keys = np.column_stack([kinds, left, right])[binary]
    pairs, pair_of = np.unique(keys, axis=0, return_inverse=True)
    sources = right.copy()
    sources[binary] = len(shown) + pair_of.ravel()
    products = _terms(pairs[:, 0], len(shown) + np.arange(len(pairs)), pairs[:, 1], pairs[:, 2])
    applied = np.argsort(kinds, kind="stable")
    sums = _terms(kinds[applied], parent[applied], applied, sources[applied])
    searched = np.column_stack([order, left[order], right[order]]).astype(np.int32)
    return tags, shown.astype(np.uint8), searched, probs[order], by_parent, probs, *products, *sums


def _terms(kinds, targets, first, second):
    """The four arrays of `Terms` as rows, and where each kind's sums start in the first two."""
    is_last = np.diff(kinds * (targets.max(initial=0) + 1) + targets, append=-1) != 0
    ends = np.flatnonzero(is_last) + 1
    table = np.zeros((4, len(kinds) + 1), np.int32)
    table[0, : len(ends)] = targets[is_last]
    table[1, : len(ends)] = ends - np.searchsorted(kinds, kinds[is_last])
    table[2:, :-1] = first, second
    every = np.arange(KINDS + 1)
    return table, np.array([np.searchsorted(kinds[is_last], every), np.searchsorted(kinds, every)])


cdef Terms terms_of(const int32_t[:, ::1] table, const int64_t[:, ::1] starts, ptrdiff_t kind):
    cdef Terms terms
    terms.targets, terms.ends = &table[0, starts[0, kind]], &table[1, starts[0, kind]]
    terms.first, terms.second = &table[2, starts[1, kind]], &table[3, starts[1, kind]]
    terms.count = terms.fresh = starts[0, kind + 1] - starts[0, kind]
    return terms


cdef class CoarseChart:
    """One thread's chart, for a grammar from `arrange`. It gives up once `stop[0]` is set."""

    def __init__(self, arranged, stop):
        self.tags, self.shown, self.rules, self.probs, self.by_parent, self.weights = arranged[:6]
        cdef ptrdiff_t kind
        for kind in range(KINDS):
            self.products[kind] = terms_of(arranged[6], arranged[7], kind)
            self.sums[kind] = terms_of(arranged[8], arranged[9], kind)
            self.sums[kind].fresh = 0
        self.arranged, self.pairs = arranged, arranged[7][0, KINDS]
        self.symbols, self.stop, self.primitives = len(self.shown), stop, primitives_for(SUM)
        self.chart_room, self.cell_room, self.pointer_room = Buffer(), Buffer(), Buffer()

    def bytes_for(self, length):
        """The memory that a sentence of this length takes, apart from its edges."""
        return self.symbols * (length + 1) * (length + 2 * BLOCK) * 18

    cdef int fill(self, const Sentence* sentence) except -1 nogil:
        """Compute the inside weights, and say whether the sentence has a derivation."""
        cdef ptrdiff_t width, start, tag, length = sentence.length
        self.lay_out(length)
        for start in range(length):
            for tag in range(self.tags):
                self.symbol_rows[tag][start] = sentence.scores[start * self.tags + tag]
        for width in range(1, length + 1):
            if self.stop[0]:
                return 0
            self.combine(width)
            self.finish(sentence, width)
        return 0 < self.cells[self.cell(0, length) + self.symbols - 1] < INFINITY

    cdef int lay_out(self, ptrdiff_t length) except -1 nogil:
        """The chart is [symbol, width, start], with one width for a tag. `cells` transposes it."""
        cdef ptrdiff_t index, pairs = self.pairs
        # An odd number of blocks spreads the rows over the sets of the cache.
        cdef ptrdiff_t columns = whole_blocks(length + BLOCK - 1) | BLOCK
        cdef ptrdiff_t rows = self.tags + (self.symbols - self.tags) * (length | 1) + 1
        self.columns, self.length = columns, length
        self.chart = <double*> self.chart_room.reserve((rows + pairs) * columns * sizeof(double))
        memset(self.chart, 0, rows * columns * sizeof(double))
        self.symbol_rows = <double**> self.pointer_room.reserve(
            (2 * self.symbols + pairs) * sizeof(double*)
        )
        self.width_rows = self.symbol_rows + self.symbols
        self.zeros = self.chart + (rows - 1) * columns
        for index in range(self.symbols):
            self.symbol_rows[index] = self.chart + columns * (
                index if index < self.tags else self.tags + (index - self.tags) * (length | 1)
            )
        for index in range(pairs):
            self.width_rows[self.symbols + index] = self.chart + (rows + index) * columns
        cdef ptrdiff_t slots = self.cell(0, length + 1)
        self.cells = <double*> self.cell_room.reserve(slots * BYTES_A_SLOT)
        self.posteriors = self.cells + slots
        self.numbers = <int32_t*> (self.posteriors + slots)
        return 0

    cdef ptrdiff_t cell(self, ptrdiff_t start, ptrdiff_t width) noexcept nogil:
        return ((width - 1) * (2 * self.length + 2 - width) // 2 + start) * self.symbols

    cdef void combine(self, ptrdiff_t width) noexcept nogil:
        """pair(B, C)(i, w) = sum_k inside(B)(i, k) inside(C)(i + k, w - k)
        inside(A) = sum of p(A -> B C) pair(B, C), and then of p(A -> B) inside(B)
        """
        cdef ptrdiff_t kind, symbol, first, last
        cdef ptrdiff_t columns = self.columns, spans = whole_blocks(self.length - width + 1)
        cdef Rows out = Rows(self.width_rows, 0, 0), left, right
        cdef Depth depth = Depth(0, 0, NULL)
        cdef double zero = 0
        for symbol in range(self.symbols):
            self.width_rows[symbol] = self.symbol_rows[symbol] + (width - 1) * columns
            if symbol < self.tags and width > 1:
                self.width_rows[symbol] = self.zeros
        for kind in range(KINDS):
            if kind != UNARY:
                first = width - 1 if kind & RIGHT_IS_TAG else 1
                last = 1 if kind & LEFT_IS_TAG else width - 1
                if width == 1 or first > last:
                    continue
                depth.most = last - first + 1
                left = Rows(self.symbol_rows, (first - 1) * columns, columns)
                right = Rows(self.symbol_rows, (width - first - 1) * columns + first, 1 - columns)
                self.primitives.products(
                    &self.products[kind], &out, &left, &right, &depth, spans, &zero
                )
            self.primitives.weighted_sums(
                &self.sums[kind], self.width_rows, &self.weights[0], spans, &zero
            )

    cdef void finish(self, const Sentence* sentence, ptrdiff_t width) noexcept nogil:
        """Apply the brackets to this width, copy it to `cells`, and keep it in range."""
        cdef ptrdiff_t symbol, start, spans = self.length - width + 1
        cdef double* cells = self.cells + self.cell(0, width)
        cdef double* row
        cdef double largest = 0
        for symbol in range(0 if width == 1 else self.tags, self.symbols):
            row = self.symbol_rows[symbol] + (width - 1) * self.columns
            if sentence.crossing != NULL and self.shown[symbol]:
                for start in range(spans):
                    if sentence.crossing[start * (self.length + 1) + start + width]:
                        row[start] = 0
            for start in range(spans):
                cells[start * self.symbols + symbol] = row[start]
                largest = max(largest, row[start])
        if 0 < largest < SMALL or LARGE < largest < INFINITY:
            self.rescale(width, pow(largest, -1.0 / width))

    cdef void rescale(self, ptrdiff_t widest, double factor) noexcept nogil:
        """Multiply the weights of every word by the factor, which changes no posterior."""
        cdef ptrdiff_t width, symbol, start
        cdef double* row
        cdef double power = 1
        for width in range(1, widest + 1):
            power *= factor
            for symbol in range(0 if width == 1 else self.tags, self.symbols):
                row = self.symbol_rows[symbol] + (width - 1) * self.columns
                for start in range(self.length - width + 1):
                    row[start] *= power
                    self.cells[self.cell(start, width) + symbol] = row[start]

    cdef int prune(
        self, const Sentence* sentence, double threshold, ptrdiff_t most_edges, Hypergraph graph
    ) except -1 nogil:
        """Put the edges whose posterior is over the threshold in the graph, unless too many are."""
        cdef ptrdiff_t width, start, symbol, at, slots = self.cell(0, self.length + 1)
        cdef Item* item
        memset(self.posteriors, 0, slots * sizeof(double))
        self.posteriors[slots - 1] = 1
        graph.item_count = graph.edge_count = 0
        for width in range(self.length, 0, -1):
            for start in range(self.length - width + 1):
                at = self.cell(start, width)
                for symbol in range(self.symbols - 1, -1 if width == 1 else self.tags - 1, -1):
                    if self.posteriors[at + symbol] == 0:
                        continue
                    graph.reserve(graph.item_count + 1, graph.edge_count + 1)
                    self.numbers[at + symbol] = graph.item_count
                    item = graph.items + graph.item_count
                    graph.item_count += 1
                    item.symbol, item.first, item.row = symbol, graph.edge_count, ABSENT
                    if symbol < self.tags:
                        item.row = sentence.rows[start * self.tags + symbol]
                        item.scale = sentence.scales[start * self.tags + symbol]
                    else:
                        self.expand(start, width, symbol, threshold, graph)
                    item.end = graph.edge_count
                    if graph.edge_count > most_edges or self.stop[0]:
                        return 0
        # So far an edge has named its children by their slots in the chart.
        for at in range(graph.edge_count):
            graph.edges[at].right = self.numbers[graph.edges[at].right]
            if graph.edges[at].left != ABSENT:
                graph.edges[at].left = self.numbers[graph.edges[at].left]
        return 1

    cdef int expand(
        self, ptrdiff_t start, ptrdiff_t width, ptrdiff_t symbol, double threshold, Hypergraph graph
    ) except -1 nogil:
        """Add the item's edges that are over the threshold, or else its best one."""
        cdef ptrdiff_t kind, split, index, left, right, here = self.cell(start, width)
        cdef ptrdiff_t first = graph.edge_count
        cdef const int64_t* groups = &self.by_parent[symbol * KINDS]
        cdef const int32_t* rules = &self.rules[0, 0]
        cdef const double* probs = &self.probs[0]
        cdef const double* cells = self.cells
        cdef double total = cells[here + symbol], posterior = self.posteriors[here + symbol]
        cdef double weight, limit = threshold / posterior * total, best = 0, least = 0
        cdef Edge edge, best_edge = Edge(0, 0, 0)
        graph.edges = <Edge*> graph.edge_room.reserve(
            (first + width * (groups[KINDS] - groups[0])) * sizeof(Edge)
        )
        for kind in range(KINDS):
            for split in range(
                0 if kind == UNARY else max(width - 1, 1) if kind & RIGHT_IS_TAG else 1,
                1 if kind == UNARY else min(width, 2) if kind & LEFT_IS_TAG else width,
            ):
                left = self.cell(start, max(split, 1))
                right = self.cell(start + split, width - split)
                for index in range(groups[kind], groups[kind + 1]):
                    if kind != UNARY:
                        weight = cells[left + rules[3 * index + 1]]
                    elif width > 1 and rules[3 * index + 2] < self.tags:
                        continue
                    else:
                        weight = 1
                    weight *= probs[index] * cells[right + rules[3 * index + 2]]
                    if weight <= least:
                        continue
                    edge.rule, edge.right = rules[3 * index], right + rules[3 * index + 2]
                    edge.left = ABSENT if kind == UNARY else left + rules[3 * index + 1]
                    if weight > limit:
                        keep(graph, self.posteriors, edge, weight / total * posterior)
                        least = limit
                    else:
                        best_edge, best, least = edge, weight, weight
        if graph.edge_count == first and best > 0:
            keep(graph, self.posteriors, best_edge, best / total * posterior)
        return 0


cdef inline void keep(
    Hypergraph graph, double* posteriors, Edge edge, double posterior
) noexcept nogil:
    posterior = max(posterior, 1e-300)
    graph.edges[graph.edge_count] = edge
    graph.edge_count += 1
    posteriors[edge.right] += posterior
    if edge.left != ABSENT:
        posteriors[edge.left] += posterior
