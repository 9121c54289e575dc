"""Inside and outside weights over subcategories, on a given set of constituents and rules.

An item is a symbol over a span, and an edge is one use of a rule to build it. A treebank's tree is
a hypergraph with one edge for each item, and a pruned chart is one with several. Parents come
before their children.
"""

from libc.math cimport INFINITY, M_LN2, frexp, ldexp, log
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from kupiec.engine.primitives cimport whole_blocks

from kupiec.engine.primitives import instruction_set

# A vector is rescaled when its sum leaves this range, so most sentences need no factors at all.
cdef double SMALL = 2.0 ** -200
cdef double LARGE = 2.0 ** 200
cdef int64_t OF_ZERO = -(<int64_t> 1 << 40)
cdef double ONE = 1.0
cdef int32_t NEVER = 0


cdef class Refinement:
    """Weights over subcategories, of which symbol s has `sizes[s]`.

    Rule r is (parent, left or -1, right), and its block starts at `weights[offsets[r]]`. Each row
    of `emissions` has weights for the subcategories of the symbol `tags[row]`.
    """

    def __init__(self, sizes, rules, const int64_t[::1] offsets, weights, tags, emissions):
        self.sizes, self.rules, self.weights = sizes, rules, weights
        self.tags, self.emissions = tags, emissions
        self.stride = whole_blocks(sizes.max())
        self.primitives = edge_primitives_for(instruction_set().encode())
        self.blocks = <Block*> malloc(self.rules.shape[0] * sizeof(Block))
        if self.blocks == NULL:
            raise MemoryError
        cdef ptrdiff_t rule, left
        for rule in range(self.rules.shape[0]):
            left = self.rules[rule, 1]
            self.blocks[rule].weights = &self.weights[offsets[rule]]
            self.blocks[rule].parents = self.sizes[self.rules[rule, 0]]
            self.blocks[rule].lefts = 1 if left == ABSENT else self.sizes[left]
            self.blocks[rule].rights = whole_blocks(self.sizes[self.rules[rule, 2]])

    def __dealloc__(self):
        free(self.blocks)


cdef class Buffer:
    """Memory that starts on a cache line, and keeps its contents as it grows."""

    cdef void* reserve(self, size_t size) except NULL nogil:
        if self.at != NULL and size <= self.size:
            return self.at
        size = max(size, 2 * self.size)
        cdef void* allocated = malloc(size + 64)
        if allocated == NULL:
            with gil:
                raise MemoryError
        cdef void* at = <char*> allocated + -<size_t> allocated % 64
        if self.at != NULL:
            memcpy(at, self.at, self.size)
        free(self.allocated)
        self.allocated, self.at, self.size = allocated, at, size
        return at

    def __dealloc__(self):
        free(self.allocated)


cdef inline int64_t exponent_of(const Item* items, const Edge* edge) noexcept nogil:
    return items[edge.right].exponent + (0 if edge.left == ABSENT else items[edge.left].exponent)


cdef inline double power_of_two(int64_t exponent) noexcept nogil:
    return 1.0 if exponent == 0 else ldexp(1.0, <int> max(exponent, -2000))


cdef class Hypergraph:
    """One thread's items and edges, with vectors of inside and outside weights for each item."""

    def __cinit__(self):
        self.item_room, self.edge_room, self.vector_room = Buffer(), Buffer(), Buffer()
        self.stop = &NEVER

    cdef int reserve(self, ptrdiff_t items, ptrdiff_t edges) except -1 nogil:
        self.items = <Item*> self.item_room.reserve(items * sizeof(Item))
        self.edges = <Edge*> self.edge_room.reserve(edges * sizeof(Edge))
        return 0

    cdef int read_tree(
        self, Refinement grammar, const int32_t* steps, ptrdiff_t count
    ) except -1 nogil:
        """Take a tree in preorder. A step is a rule, or the number of rules plus a leaf's row."""
        self.reserve(count, count)
        self.item_count = self.edge_count = count
        cdef ptrdiff_t index, rules = grammar.rules.shape[0]
        cdef int32_t step, right
        cdef Item* item
        # Until the sums, an item's exponent says where its subtree ends.
        for index in range(count - 1, -1, -1):
            item, step = self.items + index, steps[index]
            item.first, item.scale = index, 1.0
            if step >= rules:
                item.row, item.symbol = step - rules, grammar.tags[step - rules]
                item.end, item.exponent = index, index + 1
                continue
            item.row, item.symbol, item.end = ABSENT, grammar.rules[step, 0], index + 1
            if grammar.rules[step, 1] == ABSENT:
                right = index + 1
                self.edges[index] = Edge(step, ABSENT, right)
            else:
                right = self.items[index + 1].exponent
                self.edges[index] = Edge(step, index + 1, right)
            item.exponent = self.items[right].exponent
        return 0

    cdef int inside(self, Refinement grammar) except -1 nogil:
        """inner(A)[a] = sum over edges and b, c of weight[a, b, c] inner(B)[b] inner(C)[c]."""
        cdef ptrdiff_t index, a, size, stride = grammar.stride, floats = self.item_count * stride
        self.inner = <double*> self.vector_room.reserve(2 * floats * sizeof(double))
        self.outer = self.inner + floats
        memset(self.inner, 0, 2 * floats * sizeof(double))
        cdef Item* item
        cdef const Edge* edge
        cdef const double* emitted
        cdef double* vector
        cdef double total
        cdef int32_t number
        cdef int shift
        for index in range(self.item_count - 1, -1, -1):
            if self.stop[0]:
                break
            item, vector = self.items + index, self.inner + index * stride
            size = grammar.sizes[item.symbol]
            if item.row != ABSENT:
                item.exponent, emitted = 0, &grammar.emissions[item.row, 0]
                for a in range(size):
                    vector[a] = item.scale * emitted[a]
            else:
                item.exponent = OF_ZERO
                for number in range(item.first, item.end):
                    item.exponent = max(item.exponent, exponent_of(self.items, self.edges + number))
                for number in range(item.first, item.end):
                    edge = self.edges + number
                    grammar.primitives.up(
                        grammar.blocks + edge.rule,
                        power_of_two(exponent_of(self.items, edge) - item.exponent),
                        &ONE if edge.left == ABSENT else self.inner + edge.left * stride,
                        self.inner + edge.right * stride,
                        vector,
                    )
            total = 0
            for a in range(size):
                total += vector[a]
            if total == 0:
                item.exponent = OF_ZERO
            elif not SMALL < total < LARGE:
                total = frexp(total, &shift)
                item.exponent += shift
                for a in range(size):
                    vector[a] = ldexp(vector[a], -shift)
        return 0

    cdef double seed(self, Refinement grammar, ptrdiff_t root, double weight) noexcept nogil:
        """The log weight of a root. If it is finite, `outside` will count it `weight` times."""
        cdef ptrdiff_t at = root * grammar.stride
        if self.inner[at] == 0:
            return -INFINITY
        self.outer[at] += weight / self.inner[at]
        return log(self.inner[at]) + M_LN2 * self.items[root].exponent

    cdef void outside(
        self, Refinement grammar, double* gradient, double* posteriors
    ) noexcept nogil:
        """The derivatives of the seeded roots' log weights, in each item's vector.

        Adds those in the rules' weights to `gradient`, or gives each edge's posterior; or neither.
        """
        cdef ptrdiff_t index, stride = grammar.stride
        cdef const Item* item
        cdef const Edge* edge
        cdef const Block* block
        cdef const double* weights = &grammar.weights[0]
        cdef double share, unused = 0
        cdef int32_t number
        for index in range(self.item_count):
            if self.stop[0]:
                break
            item = self.items + index
            for number in range(item.first, item.end):
                edge, share = self.edges + number, 0
                block = grammar.blocks + edge.rule
                if item.exponent != OF_ZERO:
                    share = grammar.primitives.down(
                        block,
                        power_of_two(exponent_of(self.items, edge) - item.exponent),
                        &ONE if edge.left == ABSENT else self.inner + edge.left * stride,
                        self.inner + edge.right * stride,
                        self.outer + index * stride,
                        &unused if edge.left == ABSENT else self.outer + edge.left * stride,
                        self.outer + edge.right * stride,
                        NULL if gradient == NULL else gradient + (block.weights - weights),
                    )
                if posteriors != NULL:
                    posteriors[number] = share

    cdef double posterior(self, Refinement grammar, ptrdiff_t item) noexcept nogil:
        """After `outside`, the probability of the item, summed over its subcategories."""
        cdef ptrdiff_t a, at = item * grammar.stride
        cdef double total = 0
        for a in range(at, at + grammar.sizes[self.items[item].symbol]):
            total += self.inner[a] * self.outer[a]
        return total
