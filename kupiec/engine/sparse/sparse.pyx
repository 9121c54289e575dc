"""The trellis for grammars with few of their possible rules: treebank and hand-written ones.

Starts go from right to left. With the rests of tails.pyx known for all later starts, the rows
from start i fill from left to right, and each finished value adds a whole row to its parents:

    inside[A](i, j) = sum_Xk inside[X](i, k) * rest[A, X](k, j)

Only live symbols have rows, and only those that can follow the word before i come alive.
"""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from kupiec.engine.sparse.neighbours cimport has_bit, lowest_bit, set_bit
from kupiec.engine.primitives cimport BLOCK, add_product, plus, to_log, whole_blocks
from kupiec.engine.sparse.tails cimport Item, Start, TailTrellis, first_column
from kupiec.engine.trellis cimport INSPECTING, PARSING, STOPPED, TOO_LARGE, Cell, crosses

cdef enum:
    # A large grammar rarely has more live rows a start than this, so a sentence is worth a try
    # if these fit.
    LIKELY_ROWS = 512
    # Parsing keeps up to this many doubles of trie nodes, and grows the others again.
    KEPT_NODES = 1 << 23
    # Fresh memory is slow to touch, so look at the stop flag between stretches of it.
    CLEARED_AT_ONCE = 1 << 22
    HEADROOM = 100  # The log of the most that scaling up may make a value.
    # Bookkeeping, in doubles: an item, and the rows' worth that one symbol's matrix takes.
    ITEM = 4
    MATRIX_ROWS = 3 + BLOCK

cdef enum:
    NOTHING
    ROWS
    ROWS_AND_NODES


cdef class SparseTrellis(TailTrellis):
    cdef const int64_t[::1] unary_offsets
    cdef uint64_t* live_symbols
    cdef double* current  # by symbol: the values of the span in hand
    cdef int32_t* waiting

    cdef double* limit
    cdef double* nodes_end
    # For cells: the rows from each start by number, and how much of that is filled in.
    cdef double** index
    cdef uint8_t* indexed
    cdef ptrdiff_t numbers

    def __init__(self, layout):
        super().__init__(layout)
        self.unary_offsets = layout.unary_offsets
        self.numbers = self.first_node + self.node_count
        self.live_symbols = <uint64_t*> self.allocate(self.symbol_count // 64, sizeof(uint64_t))
        self.current = <double*> self.allocate(whole_blocks(self.symbol_count), sizeof(double))
        self.waiting = <int32_t*> self.allocate(self.first_node, sizeof(int32_t))

    # The workspace: trie nodes, then rows, then a gradient for both; or the index in its place.

    cdef double node_doubles(self, ptrdiff_t length) noexcept nogil:
        cdef double one_start = <double> self.node_count * whole_blocks(length + 1)
        if self.task != PARSING:
            return one_start
        return max(one_start, min(one_start * length, KEPT_NODES))

    cdef double start_doubles(self, ptrdiff_t length) noexcept nogil:
        """The most that one start can take."""
        cdef ptrdiff_t columns = whole_blocks(length + 1)
        return <double> self.first_node * (columns + ITEM) + self.symbol_count * columns + 2 * BLOCK

    cdef double index_doubles(self, ptrdiff_t length) noexcept nogil:
        return <double> length * (1 + (self.numbers if self.task == PARSING else self.symbol_count))

    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil:
        cdef ptrdiff_t columns = whole_blocks(length + 1)
        cdef double triangle = 0.5 * columns * (columns + 2 * BLOCK + 2 * ITEM)
        cdef double rows = self.first_node + self.symbol_count
        cdef double half = (
            self.node_doubles(length) + 2 * self.start_doubles(length) + 8 * columns + 4 * BLOCK
            + (min(rows, LIKELY_ROWS) if at_least else rows) * (triangle + MATRIX_ROWS * columns)
        )
        return self.index_doubles(length) + half * (2 if self.has_gradient() else 1)

    cdef void lay_out(self) noexcept nogil:
        cdef ptrdiff_t length = self.members[0].length
        cdef ptrdiff_t room = min(self.allowed, <ptrdiff_t> self.doubles_needed(length, 1, False))
        room -= <ptrdiff_t> self.index_doubles(length)
        self.end = whole_blocks(length + 1)
        self.origin = self.end - 1 - length
        self.exhaustive = self.task == INSPECTING
        self.all_live = -<uint64_t> self.exhaustive
        # Odd in cache lines, so that a row and its gradient fall in different cache sets.
        self.to_gradient = whole_blocks(room // 2 - 2 * BLOCK) | BLOCK
        self.limit = self.space + (self.to_gradient if self.has_gradient() else room)
        self.free_for_nodes = self.space
        self.nodes_end = self.space + whole_blocks(<ptrdiff_t> self.node_doubles(length))
        self.free = self.nodes_end
        self.indexed = <uint8_t*> (self.space + room)
        self.index = <double**> (self.space + room + length)

    # The inside pass.

    cdef int inside(self) noexcept nogil:
        cdef ptrdiff_t start
        self.lay_out()
        self.begin_sentence()
        self.ops.fill(self.current, 0, 1, whole_blocks(self.symbol_count), self.zero)
        for start in range(self.members[0].length):
            self.indexed[start] = NOTHING
        for start in range(self.end - 2, self.origin - 1, -1):
            if self.free + <ptrdiff_t> self.start_doubles(self.members[0].length) > self.limit:
                return TOO_LARGE
            self.fill_rows(start)
            if self.stop[0]:
                return STOPPED
            if start > self.origin:
                self.make_room_for_nodes()
                self.grow_nodes(start)
                self.sum_rests(start)
                if self.task == PARSING:
                    self.index_nodes(start)
                self.forget_nodes(start)
        return STOPPED if self.stop[0] else 0

    cdef inline bint can_start(self, int symbol) noexcept nogil:
        return has_bit(self.boundary.starting, symbol)

    cdef inline double* row_of(self, int symbol, ptrdiff_t start) noexcept nogil:
        """The symbol's row from the current start, made if it has none."""
        cdef ptrdiff_t first = first_column(start)
        if self.rows[symbol] == NULL:
            self.rows[symbol] = self.take_row(start)
            self.ops.fill(self.rows[symbol] + first, 0, 1, self.end - first, self.floor)
            set_bit(self.live_symbols, symbol)
        return self.rows[symbol]

    cdef void fill_rows(self, ptrdiff_t start) noexcept nogil:
        cdef ptrdiff_t first, end
        cdef ptrdiff_t entry, column = start + 1
        cdef uint64_t reached = 1ULL << (column & 63)  # the columns that may have a value
        cdef double largest, log_factor, furthest = self.zero, overall = self.zero
        cdef double* value
        cdef int symbol
        self.find_boundary(start)
        for symbol in range(self.symbol_count if self.exhaustive else 0):
            self.row_of(symbol, start)
        first, end = self.entries(0, start - self.origin)
        for entry in range(first, end):
            if self.can_start(self.word_entries[entry]):
                value = self.row_of(self.word_entries[entry], start) + column
                value[0] = plus(self.semiring, value[0], self.weights[entry])
        while reached and column < self.end and not self.stop[0]:
            if reached >> (column & 63) & 1:
                largest = self.settle(start, column)
                if column == start + 1:
                    reached = 0
                if largest != self.zero:
                    furthest, overall = largest, max(overall, largest)
                    reached |= self.extend(start, column)
            column += 1
        # Bring the longest span near 1, unless it is a stray that would take the others too high.
        log_factor = self.rescaling(furthest)
        if log_factor > 0:
            log_factor = min(log_factor, max(HEADROOM - to_log(self.semiring, overall), 0))
        self.finish_rows(start, log_factor)

    cdef double settle(self, ptrdiff_t start, ptrdiff_t column) noexcept nogil:
        """Apply brackets and unary rules to one span, copy it to `current`, and return its max."""
        cdef bint crossing = self.is_crossing(start, column)
        cdef double* weights = self.weights + self.unary_weights
        cdef double value, zero = self.zero, largest = zero
        cdef double* parent
        cdef ptrdiff_t word, rule
        cdef uint64_t bits
        cdef int bit, symbol, semiring = self.semiring
        for word in range(self.symbol_count // 64 + 1):
            bits = self.live_symbols[word]
            while bits:
                bit = lowest_bit(bits)
                symbol = 64 * word + bit
                if crossing and self.constituent[symbol] or not (
                    self.phrasal[symbol] or column == start + 1
                ):
                    self.rows[symbol][column] = zero
                value = self.current[symbol] = self.rows[symbol][column]
                if value != zero:
                    largest = max(largest, value)
                    for rule in range(self.unary_offsets[symbol], self.unary_offsets[symbol + 1]):
                        if self.can_start(self.unary_parents[rule]):
                            parent = self.row_of(self.unary_parents[rule], start) + column
                            parent[0] = add_product(semiring, parent[0], weights[rule], value)
                # Parents have higher numbers, so those that just came alive are still ahead.
                bits = self.live_symbols[word] & (~1ULL << bit)
        return largest

    cdef int find_waiting(self, ptrdiff_t column, bint all_of_them) noexcept nogil:
        """List the rests from `column` whose first symbol is live, and whose parent may be."""
        cdef Start* later = &self.starts[column]
        cdef int32_t* waiting = self.waiting
        cdef double zero = self.zero
        cdef Item* rest
        cdef int index, count = 0
        for index in range(later.rest_count):
            waiting[count] = index
            rest = &later.rests[index]
            count += (self.current[rest.first] > zero) & self.can_start(rest.parent) | all_of_them
        return count

    cdef uint64_t extend(self, ptrdiff_t start, ptrdiff_t column) noexcept nogil:
        """Add the terms with k = column to every later column. Returns those columns' mask."""
        cdef int index, count = self.find_waiting(column, False)
        cdef Item* rest
        cdef uint64_t reached = 0
        for index in range(count):
            rest = &self.starts[column].rests[self.waiting[index]]
            reached |= rest.mask
            self.targets[index], self.sources[index] = self.row_of(rest.parent, start), rest.row
            self.factors[index] = self.current[rest.first]
        self.ops.add_scaled(
            self.targets, self.factors, self.sources, count, first_column(column), self.end
        )
        return reached

    cdef void finish_rows(self, ptrdiff_t start, double log_factor) noexcept nogil:
        """Record the live rows, and scale them."""
        cdef Start* live = &self.starts[start]
        cdef ptrdiff_t word
        cdef int index, symbol, count = 0
        for word in range(self.symbol_count // 64 + 1):
            while self.live_symbols[word]:
                symbol = 64 * word + lowest_bit(self.live_symbols[word])
                self.live_symbols[word] &= self.live_symbols[word] - 1
                self.items[count] = Item(self.rows[symbol], symbol, -1, -1, 0)
                self.rows[symbol], self.current[symbol] = NULL, self.zero
                count += 1
        self.note_scale(0, start - self.origin, log_factor)
        live.symbols, live.symbol_count = <Item*> self.take(count, sizeof(Item)), count
        for index in range(count):
            live.symbols[index] = self.items[index]
            self.add_to_matrix(self.items[index].number, start, self.items[index].row)
            if log_factor:
                self.scale(self.items[index].row + start + 1, self.end - start - 1, 1, log_factor)

    cdef inline bint is_crossing(self, ptrdiff_t start, ptrdiff_t column) noexcept nogil:
        return self.bracketed and crosses(
            &self.members[0], start - self.origin, column - self.origin
        )

    # The outside pass.

    cdef int outside(self) noexcept nogil:
        cdef double* rows_end = self.free
        cdef ptrdiff_t start, shift = self.to_gradient, index, room = 0
        for index in range(self.seen_count):
            room += self.end * (MATRIX_ROWS + self.phrasal[self.seen[index]] * self.end // 2)
        if self.free + room > self.limit:
            return TOO_LARGE
        self.prepare_outside()
        cdef double* cleared = self.nodes_end
        while cleared < rows_end and not self.stop[0]:
            self.ops.fill(
                cleared + shift, 0, 1, min(rows_end - cleared, CLEARED_AT_ONCE), self.zero
            )
            cleared += CLEARED_AT_ONCE
        cdef Cell root = self.cell(0, 0, self.members[0].length)
        if root.rows[self.start_symbol] != NULL:
            root.rows[self.start_symbol][shift + root.column] = self.members[0].seed
        for start in range(self.origin, self.end - 1):
            if self.stop[0]:
                return STOPPED
            if self.starts[start].rest_count:
                self.make_room_for_nodes()
                self.grow_nodes(start)
                self.ops.fill(
                    self.space + shift, 0, 1, self.free_for_nodes - self.space, self.zero
                )
                self.sum_rests_back(start)
                self.grow_nodes_back(start)
                self.forget_nodes(start)
            self.fill_rows_back(start)
        return STOPPED if self.stop[0] else 0

    cdef void fill_rows_back(self, ptrdiff_t start) noexcept nogil:
        cdef Start* live = &self.starts[start]
        cdef ptrdiff_t column
        cdef int index
        self.find_boundary(start)
        for index in range(live.symbol_count):
            self.rows[live.symbols[index].number] = live.symbols[index].row
        for column in range(self.end - 1, start, -1):
            for index in range(live.symbol_count):
                self.current[live.symbols[index].number] = live.symbols[index].row[column]
            self.extend_back(column)
            self.settle_back(start, column)
        for index in range(live.symbol_count):
            self.current[live.symbols[index].number] = (
                live.symbols[index].row[self.to_gradient + start + 1]
            )
        self.credit(0, start - self.origin, self.current, 1)
        for index in range(live.symbol_count):
            self.rows[live.symbols[index].number] = NULL
            self.current[live.symbols[index].number] = self.zero

    cdef void extend_back(self, ptrdiff_t column) noexcept nogil:
        cdef int index, count = self.find_waiting(column, self.exhaustive)
        cdef ptrdiff_t first = first_column(column), shift = self.to_gradient
        cdef Item* rests = self.starts[column].rests
        cdef Item* rest
        cdef double* outside
        for index in range(count):
            rest = &rests[self.waiting[index]]
            self.sources[index], self.targets[index] = self.rows[rest.parent] + shift, rest.row
        self.ops.dots(self.factors, self.sources, self.targets, count, first, self.end)
        for index in range(count):
            rest = &rests[self.waiting[index]]
            outside = self.rows[rest.first] + shift + column
            outside[0] = plus(self.semiring, outside[0], self.factors[index])
            self.factors[index] = self.current[rest.first]
            self.targets[index] += shift
        self.ops.add_scaled(self.targets, self.factors, self.sources, count, first, self.end)

    cdef void settle_back(self, ptrdiff_t start, ptrdiff_t column) noexcept nogil:
        cdef Start* live = &self.starts[start]
        cdef bint crossing = self.is_crossing(start, column)
        cdef double* weights = self.weights + self.unary_weights
        cdef double* gradient = self.gradient + self.unary_weights
        cdef ptrdiff_t rule, place = self.to_gradient + column
        cdef int index, symbol, semiring = self.semiring
        cdef double value, outside, above
        for index in range(live.symbol_count - 1, -1, -1):
            symbol = live.symbols[index].number
            value, outside = self.current[symbol], live.symbols[index].row[place]
            if crossing and self.constituent[symbol]:
                outside = self.zero
            elif value != self.zero or self.exhaustive:
                for rule in range(self.unary_offsets[symbol], self.unary_offsets[symbol + 1]):
                    if self.can_start(self.unary_parents[rule]):
                        above = self.rows[self.unary_parents[rule]][place]
                        outside = add_product(semiring, outside, weights[rule], above)
                        gradient[rule] = add_product(semiring, gradient[rule], value, above)
            live.symbols[index].row[place] = outside

    # Cells, through an index of the rows that is made for a start when first asked for.

    cdef double** index_of(self, ptrdiff_t start) noexcept nogil:
        cdef bint parsing = self.task == PARSING
        cdef ptrdiff_t number, width = self.numbers if parsing else self.symbol_count
        cdef double** index = self.index + (start - self.origin) * width
        cdef Start* live = &self.starts[start]
        if self.indexed[start - self.origin] == NOTHING:
            self.indexed[start - self.origin] = ROWS
            for number in range(width):
                index[number] = NULL
            for number in range(live.symbol_count):
                index[live.symbols[number].number] = live.symbols[number].row
            for number in range(live.rest_count if parsing else 0):
                index[self.symbol_count + live.rests[number].number] = live.rests[number].row
        return index

    cdef void index_nodes(self, ptrdiff_t start) noexcept nogil:
        cdef double** index = self.index_of(start)
        cdef int node, number
        for node in range(self.live_nodes()):
            number = self.first_node + self.nodes[node]
            index[number] = self.rows[number]
        self.indexed[start - self.origin] = ROWS_AND_NODES

    cdef void make_room_for_nodes(self) noexcept nogil:
        """Drop the nodes of earlier starts, unless parsing and there is room for one more."""
        cdef ptrdiff_t position
        if self.task == PARSING:
            if self.free_for_nodes + self.node_count * self.end <= self.nodes_end:
                return
            for position in range(self.members[0].length):
                self.indexed[position] = min(self.indexed[position], ROWS)
        self.free_for_nodes = self.space

    cdef void recall(self, int symbol, ptrdiff_t start) noexcept nogil:
        if symbol >= self.symbol_count and self.indexed[start] != ROWS_AND_NODES:
            self.make_room_for_nodes()
            self.grow_nodes(self.origin + start)
            self.index_nodes(self.origin + start)
            self.forget_nodes(self.origin + start)

    cdef Cell cell(self, int member, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        return Cell(self.index_of(self.origin + start), self.origin + end, NULL, 0, 0, 0)
