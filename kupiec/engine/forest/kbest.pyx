"""The k best derivations, lazily: Huang and Chiang's third algorithm, without recursion.

A vertex's derivations form a linked list, best first, and its candidates a skew heap. The next
derivation needs only the next ones of the last one's children. Those are strictly smaller trees,
so this ends on cyclic forests too. Ties go to the candidate that was made first.
"""

from libc.math cimport INFINITY, fabs
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from kupiec.engine.forest.forest cimport ENDLESS, NONE, Buffer, Edge, Forest, Vertex, Visit
from kupiec.engine.trellis cimport STOPPED, TOO_LARGE, Cell, entry_of

cdef enum:
    PENDING = -2  # not worked out yet
    # A vertex's edges are fetched a few at a time, since most are never needed.
    FIRST_FETCH = 4
    LARGEST_FETCH = 64
    SMALLEST_TABLE = 1024

cdef double ROUNDING = 1e-10


cdef struct Node:
    # A derivation or a candidate: an edge, and a derivation of each child.
    Edge edge
    int32_t home
    int32_t children[2]  # PENDING for the child's best
    int32_t next
    int32_t below[2]  # in the heap
    bint fetch_more  # this is the last edge fetched


cdef struct Home:
    Vertex vertex
    int32_t best
    int32_t heap
    int32_t fetched
    int32_t collision  # the next home with the same hash


cdef class BestForest(Forest):
    cdef ptrdiff_t k
    cdef Buffer nodes, homes, stack
    cdef int32_t* table
    cdef ptrdiff_t table_size

    # The fetch in hand: the `wanted` best edges that come after `previous`.
    cdef Edge kept[LARGEST_FETCH]
    cdef int wanted, kept_count
    cdef Edge previous
    cdef bint passed_previous
    cdef double ceiling

    def __init__(self, ptrdiff_t k, *arguments):
        super().__init__(*arguments)
        self.k = k

    def __dealloc__(self):
        free(self.nodes.data)
        free(self.homes.data)
        free(self.stack.data)
        free(self.table)

    cdef inline Node* node(self, int32_t index) noexcept nogil:
        return <Node*> self.nodes.data + index

    cdef inline Home* home(self, int32_t index) noexcept nogil:
        return <Home*> self.homes.data + index

    cdef ptrdiff_t derive(self, Vertex root) noexcept nogil:
        cdef ptrdiff_t found = 0
        cdef double* log_probs
        self.nodes.count = self.homes.count = 0
        self.rehash(SMALLEST_TABLE)
        cdef int32_t node = NONE if self.status else self.best_of(root)
        while node != NONE and not self.status:
            self.read_off(root, node)
            found += 1
            if found > 1 and not self.status:
                # Scores are rounded and log probabilities are not; keep those in order too.
                log_probs = <double*> self.log_probs.data + self.log_probs.count - 2
                log_probs[1] = min(log_probs[1], log_probs[0])
            node = self.next_after(node) if found < self.k and not self.status else NONE
        return found

    cdef Edge choose(self, Visit* visit, int32_t* children) noexcept nogil:
        children[0], children[1] = self.child_node(visit.node, 0), self.child_node(visit.node, 1)
        return self.node(visit.node).edge

    cdef inline int32_t child_node(self, int32_t node, int side) noexcept nogil:
        cdef int32_t found = self.node(node).children[side]
        cdef Vertex vertex
        if found == PENDING:
            vertex = self.child(self.home(self.node(node).home).vertex, self.node(node).edge, side)
            found = NONE if vertex.symbol == NONE else self.best_of(vertex)
            if found == NONE and vertex.symbol != NONE and not self.status:
                self.status = ENDLESS
            self.node(node).children[side] = found
        return found

    cdef int32_t next_after(self, int32_t last) noexcept nogil:
        """The derivation that follows `last` at its vertex, or NONE."""
        cdef int32_t node, left, right, waits_for = last
        cdef void* room
        self.stack.count = 0
        while not self.status:
            if waits_for != NONE:
                room = self.append(&self.stack, sizeof(int32_t))
                if room == NULL:
                    break
                (<int32_t*> room)[0] = waits_for
            if not self.stack.count:
                return self.node(last).next
            if self.trellis.stop[0]:
                self.status |= STOPPED
            node = (<int32_t*> self.stack.data)[self.stack.count - 1]
            left, right = self.child_node(node, 0), self.child_node(node, 1)
            # Each pair of ranks has one predecessor: the left advances only beside the best right.
            if right != NONE and self.home(self.node(right).home).best != right:
                left = NONE
            if right != NONE and self.node(right).next == PENDING:
                waits_for = right
            elif left != NONE and self.node(left).next == PENDING:
                waits_for = left
            else:
                waits_for = NONE
                self.advance(node, 1, right)
                self.advance(node, 0, left)
                if self.node(node).fetch_more:
                    self.fetch(self.node(node).home, self.node(node).edge)
                self.node(node).next = self.pop(self.node(node).home)
                self.stack.count -= 1
        return NONE

    cdef void advance(self, int32_t node, int side, int32_t child) noexcept nogil:
        """Make a candidate of `node` with the next derivation of one child."""
        if child == NONE or self.node(child).next == NONE:
            return
        cdef Node candidate = self.node(node)[0]
        cdef int32_t worse = self.node(child).next
        candidate.children[side], candidate.fetch_more = worse, False
        candidate.edge.score += self.node(worse).edge.score - self.node(child).edge.score
        self.push(candidate)

    # Edges.

    cdef void fetch(self, int32_t home, Edge previous) noexcept nogil:
        """Make candidates of the best few edges that rank below `previous`."""
        cdef Vertex vertex = self.home(home).vertex
        cdef int index, fetched = self.home(home).fetched
        cdef Node candidate
        cdef Cell cell
        cdef double* entry
        self.wanted = min(max(fetched, FIRST_FETCH), LARGEST_FETCH, self.k - fetched)
        if self.wanted < 1:
            return
        self.previous, self.passed_previous, self.kept_count = previous, False, 0
        self.threshold, self.ceiling = -INFINITY, previous.score
        if not fetched and vertex.symbol < self.first_empty:
            self.trellis.recall(vertex.symbol, vertex.start)
            cell = self.trellis.cell(self.member, vertex.start, vertex.end)
            entry = entry_of(&cell, vertex.symbol)
            self.ceiling = -INFINITY if entry == NULL else entry[0]
            if self.wanted == 1:  # The best edge scores what the trellis holds, within rounding.
                self.threshold = self.ceiling - ROUNDING * (1 + fabs(self.ceiling))
        if self.ceiling > -INFINITY:
            self.list_edges(vertex)
        self.home(home).fetched += self.kept_count
        candidate.home = home
        candidate.children[0] = candidate.children[1] = PENDING
        for index in range(self.kept_count):
            candidate.edge, candidate.fetch_more = self.kept[index], index == self.wanted - 1
            self.push(candidate)

    cdef void offer(self, Edge edge) noexcept nogil:
        if edge.score > self.previous.score:
            return
        if edge.score == self.previous.score and not self.passed_previous:
            self.passed_previous = (
                edge.rule == self.previous.rule and edge.split == self.previous.split
            )
            return
        cdef int place = min(self.kept_count, self.wanted - 1)
        self.kept_count = place + 1
        while place and self.kept[place - 1].score < edge.score:
            self.kept[place] = self.kept[place - 1]
            place -= 1
        self.kept[place] = edge
        if self.kept_count == self.wanted:
            self.threshold = self.kept[self.wanted - 1].score
            if self.threshold >= self.ceiling:
                self.threshold = INFINITY

    # The heaps.

    cdef void push(self, Node candidate) noexcept nogil:
        cdef Node* room = <Node*> self.append(&self.nodes, sizeof(Node))
        if room != NULL:
            room[0] = candidate
            room.next, room.below[0], room.below[1] = PENDING, NONE, NONE
            self.home(room.home).heap = self.merge(self.home(room.home).heap, self.nodes.count - 1)

    cdef int32_t pop(self, int32_t home) noexcept nogil:
        cdef int32_t top = self.home(home).heap
        if top != NONE:
            self.home(home).heap = self.merge(self.node(top).below[0], self.node(top).below[1])
        return top

    cdef int32_t merge(self, int32_t first, int32_t second) noexcept nogil:
        cdef int32_t root = NONE
        cdef int32_t* link = &root
        cdef Node* top
        cdef double lead
        while first != NONE and second != NONE:
            lead = self.node(first).edge.score - self.node(second).edge.score
            if lead < 0 or lead == 0 and second < first:
                first, second = second, first
            link[0], top = first, self.node(first)
            first, top.below[1], link = top.below[1], top.below[0], &top.below[0]
        link[0] = second if first == NONE else first
        return root

    # The vertices met so far.

    cdef int32_t best_of(self, Vertex vertex) noexcept nogil:
        cdef int32_t index = self.bucket(vertex)[0]
        cdef Home* home
        while index != NONE:
            home = self.home(index)
            if home.vertex.symbol == vertex.symbol and home.vertex.start == vertex.start:
                if home.vertex.end == vertex.end:
                    return home.best
            index = home.collision
        if self.homes.count == self.table_size:
            self.rehash(4 * self.table_size)
        index = self.homes.count
        home = <Home*> self.append(&self.homes, sizeof(Home))
        if self.status:
            return NONE
        home[0] = Home(vertex, NONE, NONE, 0, self.bucket(vertex)[0])
        self.bucket(vertex)[0] = index
        self.fetch(index, Edge(INFINITY, 0, 0))
        home.best = self.pop(index)
        return home.best

    cdef inline int32_t* bucket(self, Vertex vertex) noexcept nogil:
        cdef uint64_t key = ((<uint64_t> vertex.symbol * 40503 + vertex.start) << 20) + vertex.end
        return self.table + (((key * 0x9E3779B97F4A7C15ULL) >> 32) & (self.table_size - 1))

    cdef void rehash(self, ptrdiff_t size) noexcept nogil:
        cdef int32_t* table
        cdef int32_t index
        if size != self.table_size:
            table = <int32_t*> malloc(size * sizeof(int32_t))
            if table == NULL:
                self.status |= TOO_LARGE
                return
            free(self.table)
            self.table, self.table_size = table, size
        memset(self.table, NONE, size * sizeof(int32_t))
        for index in range(self.homes.count):
            self.home(index).collision = self.bucket(self.home(index).vertex)[0]
            self.bucket(self.home(index).vertex)[0] = index
