"""The half of the sparse trellis that handles everything after a rule's first symbol.

A row holds the inside values of the spans from one start, by end. Once the symbols' rows from
start k are known, so is every tail's, a whole row at a time:

    node[g Y](k, j) = sum_m node[g](k, m) * inside[Y](m, j)
    rest[A, X](k, j) = sum_g weight(A -> X g) * node[g](k, j)

The live nodes of one depth that end in Y advance together, in one matrix product. Work follows
what is live: a node needs a live parent, a Y that starts where the parent ends, and a rule whose
first symbol can end just before k. Only the rests are kept; the outside pass grows nodes again.
"""

import numpy as np

from libc.string cimport memcpy, memset

from kupiec.engine.sparse.neighbours cimport ANY_WORD, SENTENCE_START, has_bit, lowest_bit, set_bit
from kupiec.engine.primitives cimport plus, whole_blocks


cdef class TailTrellis(Trellis):
    def __init__(self, layout):
        super().__init__(layout.symbols)
        self.phrasal = layout.phrasal.view(np.uint8)
        self.rest_firsts, self.rest_parents = layout.rest_firsts, layout.rest_parents
        self.opening_offsets, self.openings = layout.opening_offsets, layout.openings
        self.tail_offsets, self.tails = layout.tail_offsets, layout.tails
        self.tail_weights = layout.tail_weights
        self.step_offsets, self.step_symbols = layout.step_offsets, layout.step_symbols
        self.step_depths = layout.step_depths
        self.node_parents, self.node_users = layout.node_parents, layout.node_users
        self.symbol_step_offsets = layout.symbol_step_offsets
        self.symbol_steps = layout.symbol_steps
        self.neighbours = Neighbours(layout)
        self.first_node = self.symbol_count + len(layout.rest_parents)
        self.node_count = len(layout.node_parents)

        cdef ptrdiff_t symbols = self.symbol_count, steps = len(layout.step_symbols)
        cdef ptrdiff_t numbers = self.first_node + self.node_count
        cdef ptrdiff_t most = max(numbers, np.diff(layout.tail_offsets).max(initial=0))
        self.arrays = []
        self.matrices = <Matrix*> self.allocate(symbols, sizeof(Matrix))
        self.seen = <int32_t*> self.allocate(symbols, sizeof(int32_t))
        self.live_steps = <uint64_t*> self.allocate(steps // 64, sizeof(uint64_t))
        self.rows = <double**> self.allocate(numbers, sizeof(double*))
        self.masks = <uint64_t*> self.allocate(numbers, sizeof(uint64_t))
        self.candidates = <uint64_t*> self.allocate(self.first_node // 64, sizeof(uint64_t))
        self.nodes = <int32_t*> self.allocate(self.node_count, sizeof(int32_t))
        self.steps_taken = <int32_t*> self.allocate(steps, sizeof(int32_t))
        self.step_ends = <int32_t*> self.allocate(steps, sizeof(int32_t))
        self.targets = <double**> self.allocate(most, sizeof(double*))
        self.sources = <double**> self.allocate(most, sizeof(double*))
        self.picks = <ptrdiff_t*> self.allocate(most, sizeof(ptrdiff_t))
        self.factors = <double*> self.allocate(most, sizeof(double))
        self.found_masks = <uint64_t*> self.allocate(numbers, sizeof(uint64_t))
        self.items = <Item*> self.allocate(self.first_node, sizeof(Item))

    def use_lexicon(self, lexicon, weight_count):
        super().use_lexicon(lexicon, weight_count)
        self.neighbours.use_lexicon(lexicon)

    cdef void* allocate(self, ptrdiff_t count, size_t size) except NULL:
        """Zeroed memory that lives as long as the trellis, with one spare element."""
        cdef uint8_t[::1] array = np.zeros((count + 1) * size, np.uint8)
        self.arrays.append(array)
        return &array[0]

    cdef void* take(self, ptrdiff_t count, size_t size) noexcept nogil:
        """Memory that lasts for the sentence. The caller has made sure that there is room."""
        cdef double* taken = self.free
        self.free += whole_blocks((count * size + sizeof(double) - 1) // sizeof(double))
        return taken

    cdef double* take_row(self, ptrdiff_t start) noexcept nogil:
        """A row that is indexed by column, though it lacks the columns before its first."""
        self.free += self.end - first_column(start)
        return self.free - self.end

    cdef void begin_sentence(self) noexcept nogil:
        cdef ptrdiff_t index
        for index in range(self.seen_count):
            self.matrices[self.seen[index]] = Matrix(NULL, NULL, NULL, 0)
        self.seen_count = 0
        memset(self.live_steps, 0, (self.step_symbols.shape[0] // 64 + 1) * sizeof(uint64_t))
        self.starts = <Start*> self.take(self.end, sizeof(Start))
        memset(self.starts, 0, self.end * sizeof(Start))
        self.zero_row = <double*> self.take(self.end, sizeof(double))
        self.ops.fill(self.zero_row, 0, 1, self.end, self.zero)
        self.identity = <ptrdiff_t*> self.take(self.end, sizeof(ptrdiff_t))
        self.row_starts = <double**> self.take(self.end, sizeof(double*))
        for index in range(self.end):
            self.identity[index] = index
            self.row_starts[index] = self.space + index

    cdef void add_to_matrix(self, int symbol, ptrdiff_t start, double* row) noexcept nogil:
        cdef ptrdiff_t index, first = self.symbol_step_offsets[symbol]
        cdef Matrix* matrix = &self.matrices[symbol]
        if first == self.symbol_step_offsets[symbol + 1]:
            return
        if matrix.rows == NULL:
            self.seen[self.seen_count] = symbol
            self.seen_count += 1
            matrix.rows = <double**> self.take(self.end, sizeof(double*))
            for index in range(self.end):
                matrix.rows[index] = self.zero_row
            for index in range(first, self.symbol_step_offsets[symbol + 1]):
                set_bit(self.live_steps, self.symbol_steps[index])
        matrix.rows[start] = row
        matrix.starts |= 1ULL << (start & 63)

    cdef void prepare_outside(self) noexcept nogil:
        """Transpose the matrices. That of a word symbol needs only the blocks on its diagonal."""
        cdef ptrdiff_t index, start, end, low, high
        cdef Matrix* matrix
        cdef double* column
        for index in range(self.seen_count):
            if self.stop[0]:
                return
            matrix = &self.matrices[self.seen[index]]
            matrix.columns = <double**> self.take(self.end, sizeof(double*))
            matrix.gradient_rows = <double**> self.take(self.end, sizeof(double*))
            for end in range(self.origin + 1, self.end):
                matrix.gradient_rows[end - 1] = matrix.rows[end - 1] + self.to_gradient
                high = whole_blocks(end)
                low = 0 if self.phrasal[self.seen[index]] else high - BLOCK
                column = matrix.columns[end] = <double*> self.take(high - low, sizeof(double)) - low
                self.ops.fill(column + low, 0, 1, high - low, self.zero)
                for start in range(low, end):
                    column[start] = matrix.rows[start][end]

    cdef void find_boundary(self, ptrdiff_t start) noexcept nogil:
        cdef int word = ANY_WORD if self.exhaustive else SENTENCE_START
        if start > self.origin and not self.exhaustive:
            word = self.members[0].tokens[start - self.origin - 1]
        self.boundary = self.neighbours.after(word)

    cdef void grow_nodes(self, ptrdiff_t start) noexcept nogil:
        """Compute the live nodes from `start`, at `free_for_nodes`."""
        cdef uint64_t bits
        cdef Start* live = &self.starts[start]
        cdef ptrdiff_t index, word
        cdef int step, done = 0, grown, deepest = 1
        self.find_boundary(start)
        for index in range(live.symbol_count):
            self.rows[live.symbols[index].number] = self.targets[index] = live.symbols[index].row
        self.ops.occupancy(
            self.found_masks, self.targets, live.symbol_count, first_column(start), self.end
        )
        for index in range(live.symbol_count):
            self.masks[live.symbols[index].number] = self.found_masks[index] | self.all_live
        self.step_count = 0
        for word in range(self.step_symbols.shape[0] // 64 + 1):
            bits = self.live_steps[word]
            while bits:
                step = 64 * word + lowest_bit(bits)
                bits &= bits - 1
                if self.step_depths[step] > min(deepest + 1, self.end - 1 - start):
                    return
                grown = self.take_step(step, start, done)
                if grown:
                    done += grown
                    deepest = self.step_depths[step]
                    self.steps_taken[self.step_count], self.step_ends[self.step_count] = step, done
                    self.step_count += 1

    cdef int take_step(self, int step, ptrdiff_t start, int done) noexcept nogil:
        """Append the step's live nodes to `nodes`, compute them, and return how many."""
        cdef int symbol = self.step_symbols[step], count = 0, index
        cdef Matrix* matrix = &self.matrices[symbol]
        cdef int32_t* nodes = self.nodes + done
        cdef const int32_t* parents = &self.node_parents[0]
        cdef const uint64_t* users = &self.node_users[0]
        cdef uint64_t* masks = self.masks
        cdef uint64_t starts = matrix.starts, wanted = self.boundary.folded_ending
        cdef ptrdiff_t node, block, column, low, high, first = first_column(start)
        # No branch here: whether a node is live cannot be predicted.
        for node in range(self.step_offsets[step], self.step_offsets[step + 1]):
            nodes[count] = node
            count += ((masks[parents[node]] & starts) != 0) & ((users[node] & wanted) != 0)
        if not count:
            return 0
        for index in range(count):
            self.free_for_nodes += self.end - first
            self.targets[index] = self.free_for_nodes - self.end
            self.rows[self.first_node + nodes[index]] = self.targets[index]
            self.sources[index] = self.rows[parents[nodes[index]]]
        for block in range(first // BLOCK, self.end // BLOCK):
            column = block * BLOCK
            low, high = start + self.step_depths[step] - 1, column + BLOCK - 1
            if not self.phrasal[symbol]:
                low = max(low, column - 1)
            if self.stop[0]:
                break
            self.ops.gather_matmul(
                self.targets, self.sources, count, self.identity + low, matrix.rows + low,
                high - low, column, column + BLOCK, &self.floor,
            )
        self.ops.occupancy(self.found_masks, self.targets, count, first, self.end)
        for index in range(count):
            masks[self.first_node + nodes[index]] = self.found_masks[index] | self.all_live
        return count

    cdef void grow_nodes_back(self, ptrdiff_t start) noexcept nogil:
        """d node[g](k, m) += sum_j d node[g Y](k, j) * inside[Y](m, j)
        d inside[Y](m, j) += sum_g node[g](k, m) * d node[g Y](k, j)
        """
        cdef ptrdiff_t block, column, low, high, shortest, shift = self.to_gradient
        cdef int taken, step, symbol, count, index
        cdef int32_t* nodes
        cdef double* parent
        cdef Matrix* matrix
        for taken in range(self.step_count - 1, -1, -1):
            step = self.steps_taken[taken]
            symbol, shortest = self.step_symbols[step], start + self.step_depths[step] - 1
            matrix = &self.matrices[symbol]
            nodes = self.nodes + (self.step_ends[taken - 1] if taken else 0)
            count = self.nodes + self.step_ends[taken] - nodes
            for index in range(count):
                parent = self.rows[self.node_parents[nodes[index]]]
                self.targets[index], self.picks[index] = parent + shift, parent - self.space
                self.sources[index] = self.rows[self.first_node + nodes[index]] + shift
            for block in range(shortest // BLOCK, self.end // BLOCK):
                if self.stop[0]:
                    return
                column = block * BLOCK
                low, high = max(column, shortest) + 1, self.end
                if not self.phrasal[symbol]:
                    high = min(high, column + BLOCK + 1)
                self.ops.gather_matmul(
                    self.targets, self.sources, count, self.identity + low, matrix.columns + low,
                    high - low, column, column + BLOCK, NULL,
                )
                low, high = shortest, column + BLOCK - 1
                if not self.phrasal[symbol]:
                    low = max(low, column - 1)
                self.ops.gather_matmul(
                    matrix.gradient_rows + low, self.row_starts + low, high - low, self.picks,
                    self.sources, count, column, column + BLOCK, NULL,
                )

    cdef int live_nodes(self) noexcept nogil:
        return self.step_ends[self.step_count - 1] if self.step_count else 0

    cdef void forget_nodes(self, ptrdiff_t start) noexcept nogil:
        cdef Start* live = &self.starts[start]
        cdef int index
        for index in range(live.symbol_count):
            self.masks[live.symbols[index].number] = 0
            self.rows[live.symbols[index].number] = NULL
        for index in range(self.live_nodes()):
            self.masks[self.first_node + self.nodes[index]] = 0

    cdef int live_tails(self, int rest) noexcept nogil:
        """Put the rest's live tails in `sources` and their weights' places in `picks`."""
        cdef const int32_t* tails = &self.tails[0]
        cdef ptrdiff_t* picks = self.picks
        cdef uint64_t* masks = self.masks
        cdef ptrdiff_t tail, index, count = 0
        for tail in range(self.tail_offsets[rest], self.tail_offsets[rest + 1]):
            picks[count] = tail
            count += masks[tails[tail]] != 0
        for index in range(count):
            self.sources[index] = self.rows[tails[picks[index]]]
        return count

    cdef void sum_rests(self, ptrdiff_t start) noexcept nogil:
        cdef Start* live = &self.starts[start]
        cdef double* weights = self.weights + self.tail_weights
        cdef ptrdiff_t word, opening
        cdef int index, symbol, rest, tails, count = 0
        cdef uint64_t* candidates = self.candidates
        cdef uint64_t mask
        cdef double* row
        for index in range(live.symbol_count):
            symbol = live.symbols[index].number
            for opening in range(self.opening_offsets[symbol], self.opening_offsets[symbol + 1]):
                rest = self.openings[opening]
                candidates[rest >> 6] |= (
                    <uint64_t> has_bit(self.boundary.ending, self.rest_firsts[rest]) << (rest & 63)
                )
        for word in range(self.rest_parents.shape[0] // 64 + 1):
            while candidates[word]:
                rest = 64 * word + lowest_bit(candidates[word])
                candidates[word] &= candidates[word] - 1
                tails = self.live_tails(rest)
                if tails:
                    row = self.take_row(start)
                    self.ops.gather_matmul(
                        &row, &weights, 1, self.picks, self.sources, tails, first_column(start),
                        self.end, &self.floor,
                    )
                    self.ops.occupancy(&mask, &row, 1, first_column(start), self.end)
                    self.items[count] = Item(
                        row, rest, self.rest_firsts[rest], self.rest_parents[rest], mask
                    )
                    count += 1
        live.rests, live.rest_count = <Item*> self.take(count, sizeof(Item)), count
        memcpy(live.rests, self.items, count * sizeof(Item))

    cdef void sum_rests_back(self, ptrdiff_t start) noexcept nogil:
        cdef Start* live = &self.starts[start]
        cdef double* weights = self.weights + self.tail_weights
        cdef double* gradient = self.gradient + self.tail_weights
        cdef ptrdiff_t first = first_column(start), tail, shift = self.to_gradient
        cdef int index, tails, semiring = self.semiring
        for index in range(live.rest_count):
            tails = self.live_tails(live.rests[index].number)
            for tail in range(tails):
                self.targets[tail] = live.rests[index].row + shift
            self.ops.dots(self.factors, self.targets, self.sources, tails, first, self.end)
            for tail in range(tails):
                gradient[self.picks[tail]] = plus(
                    semiring, gradient[self.picks[tail]], self.factors[tail]
                )
                self.factors[tail] = weights[self.picks[tail]]
                self.sources[tail] += shift
            self.ops.add_scaled(self.sources, self.factors, self.targets, tails, first, self.end)
