"""The trellis for grammars that have most of their possible rules.

For m symbols, a span costs m^2 a split and m^3 once:

    pairs[B, C](i, j) = sum_k inside[B](i, k) * inside[C](k, j)
    inside[A](i, j)   = sum_BC weight[B, C, A] * pairs[B, C](i, j)
"""

import numpy as np

from kupiec.engine.diagonals cimport RESCALING_PERIOD
from kupiec.engine.primitives cimport BLOCK, MAX, PAIR_COLUMNS, whole_blocks
from kupiec.engine.trellis cimport INSPECTING, LARGEST_GROUP, PARSING, SCORING, STOPPED

cdef enum:
    GROUP = 8
    SHORT = 6  # Below this length, a larger group fills more lanes.
    GROUP_DOUBLES = 1 << 19  # Groups shrink to keep their chart within this.


cdef Block block_of(block, int shortest):
    return Block(
        block.parents.start, len(block.parents), block.left.start, len(block.left),
        block.right.start, len(block.right), block.weights, NULL, shortest,
    )


cdef Contraction contraction_of(block, bint word_is_left):
    word, phrase = (block.left, block.right) if word_is_left else (block.right, block.left)
    return Contraction(
        block.parents.start, len(block.parents), phrase.start, len(phrase), word.start, len(word),
        word_is_left, block.weights, NULL,
    )


cdef inline ptrdiff_t table_rows(const Contraction* rules) noexcept nogil:
    return <ptrdiff_t> rules.parents * rules.phrases


cdef inline ptrdiff_t next_share(ptrdiff_t left, ptrdiff_t most) noexcept nogil:
    """The size of the next of several near-equal shares."""
    cdef ptrdiff_t shares = (left + most - 1) // most
    return (left + shares - 1) // shares


cdef class DenseTrellis(DiagonalChart):
    def __init__(self, layout):
        super().__init__(layout)
        self.phrases = block_of(layout.phrases, layout.shortest_phrase)
        self.words = block_of(layout.words, 1)
        self.contractions[0] = contraction_of(layout.word_left, True)
        self.contractions[1] = contraction_of(layout.word_right, False)
        if self.contractions[1].parents:
            self.left_margin = BLOCK

    def bind(self, semiring, weights, stop, floor=0.0):
        super().bind(semiring, weights, stop, floor)
        self.packed = [self.pack(&self.phrases), self.pack(&self.words)]

    cdef object pack(self, Block* block):
        """Copy the block's weights into the order of this instruction set's tiles."""
        cdef double[::1] room = np.empty(<ptrdiff_t> block.parents * block.lefts * block.rights + 1)
        block.packed = &room[0]
        cdef PackedRules rules = self.packed_rules(block)
        with nogil:
            self.ops.pack_rules(&rules, self.weights + block.weights)
        return room

    cdef PackedRules packed_rules(self, const Block* block) noexcept nogil:
        return PackedRules(block.packed, self.transposed, block.parents, block.lefts, block.rights)

    cdef int inside(self) noexcept nogil:
        cdef ptrdiff_t width
        cdef int side
        self.lay_out(self.members[0].length, self.size)
        self.read_words()
        for side in range(2):
            self.contract(&self.contractions[side])
        for width in range(2, self.length + 1):
            self.clear(self.row(width, self.word_symbols), self.phrase_symbols, width, self.floor)
            if self.join(width) or width == 2 and self.join_all(&self.words, width, False):
                return STOPPED
            for side in range(2):
                self.attach_word(&self.contractions[side], width, False)
            self.apply_unary(width)
            if width % RESCALING_PERIOD == 0 and self.semiring != MAX:
                self.keep_in_range(width)
        return STOPPED if self.stop[0] else 0

    cdef int outside(self) noexcept nogil:
        cdef ptrdiff_t width, shift = self.to_gradient
        cdef int member, side
        self.clear(self.chart + shift, self.symbol_count, 1, self.zero)
        for width in range(2, self.length + 1):
            if self.stop[0]:
                return STOPPED
            self.clear(
                self.row(width, self.word_symbols) + shift, self.phrase_symbols, width, self.zero
            )
        for member in range(self.size):
            width = self.members[member].length
            if width == 1 or self.start_symbol >= self.word_symbols:
                self.row(width, self.start_symbol)[shift + member] = self.members[member].seed
        for width in range(self.length, 1, -1):
            self.apply_unary_back(width)
            for side in range(2):
                self.attach_word(&self.contractions[side], width, True)
            if self.join_back(width) or width == 2 and self.join_all(&self.words, width, True):
                return STOPPED
        for side in range(2):
            self.contract_back(&self.contractions[side])
        self.read_words_back()
        return 0

    # The workspace.

    cdef int group_limit(self, ptrdiff_t length) noexcept nogil:
        cdef double rows = 0.5 * length * self.phrase_symbols + self.symbol_count
        cdef int side, size = LARGEST_GROUP if length < SHORT else GROUP
        for side in range(2):
            rows += table_rows(&self.contractions[side])
        while size > 1 and rows * length * size > GROUP_DOUBLES:
            size //= 2
        return size

    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil:
        return self.lay_out(length, size)

    cdef double lay_out(self, ptrdiff_t length, int size) noexcept nogil:
        """Place the arrays for a group in the workspace, and return their total size."""
        cdef ptrdiff_t used, left_rows = table_rows(&self.contractions[0])
        cdef ptrdiff_t right_rows = table_rows(&self.contractions[1])
        self.length, self.size = length, size
        # An odd number of cache lines keeps the rows of a column in different cache sets.
        self.stride = (self.left_margin + self.columns(1) + self.margin) | BLOCK
        self.width_stride = self.phrase_symbols * self.stride
        self.transposed = self.space
        self.table_gradient = self.transposed + PAIR_COLUMNS * whole_blocks(self.symbol_count)
        self.contractions[0].table = self.table_gradient + PAIR_COLUMNS * max(left_rows, right_rows)
        self.contractions[1].table = self.contractions[0].table + left_rows * self.stride
        self.chart = self.contractions[1].table + right_rows * self.stride + self.left_margin
        used = self.word_symbols * self.stride + length * self.width_stride
        self.extra = self.chart + used
        self.to_gradient = (used + <ptrdiff_t> self.extra_doubles()) | BLOCK
        return (self.chart - self.space) + <double> self.to_gradient * (
            1 if self.task == SCORING or self.task == PARSING else 2
        )

    cdef double extra_doubles(self) noexcept nogil:
        """The room that a subclass wants at `extra`, with as much again for its gradient."""
        return 0

    cdef void rescale(self, int member, ptrdiff_t width, double rate) noexcept nogil:
        cdef int side
        cdef Contraction* rules
        DiagonalChart.rescale(self, member, width, rate)
        for side in range(2):
            rules = &self.contractions[side]
            self.scale_rows(rules.table, table_rows(rules), member, 1, rate)

    # Rules with two children of one kind.

    cdef Grid left_children(self, const Block* block, ptrdiff_t split) noexcept nogil:
        """[symbol, split], from this split on."""
        return Grid(self.row(split, block.left), self.stride, self.width_stride)

    cdef Grid right_children(
        self, const Block* block, ptrdiff_t width, ptrdiff_t split
    ) noexcept nogil:
        """[split, symbol], from this split on."""
        return Grid(
            self.row(width - split, block.right) + split * self.size,
            self.size - self.width_stride, self.stride,
        )

    cdef int join(self, ptrdiff_t width) noexcept nogil:
        """Apply the rules that have two phrases to the spans of this width."""
        return self.join_all(&self.phrases, width, False)

    cdef int join_back(self, ptrdiff_t width) noexcept nogil:
        return self.join_all(&self.phrases, width, True)

    cdef ptrdiff_t first_width(self, const Block* block) noexcept nogil:
        """Of the block's children. Narrower ones have no inside value, only an outside one."""
        return 1 if self.task == INSPECTING else block.shortest

    cdef int join_all(self, const Block* block, ptrdiff_t width, bint back) noexcept nogil:
        cdef ptrdiff_t first = self.first_width(block)
        cdef ptrdiff_t splits = width + 1 - 2 * first
        if splits < 1:
            return self.stop[0]
        cdef Grid left = self.left_children(block, first)
        cdef Grid right = self.right_children(block, width, first)
        cdef double* out = self.row(width, block.parent)
        cdef ptrdiff_t done = 0, tile, columns = self.columns(width) if block.parents else 0
        cdef Spans spans
        while done < columns and not self.stop[0]:
            tile = BLOCK * next_share((columns - done) // BLOCK, PAIR_COLUMNS // BLOCK)
            spans = Spans(
                out + done, left.at + done, right.at + done, self.stride, left.across, right.down,
                splits, tile,
            )
            self.combine(block, &spans, back)
            done += tile
        return self.stop[0]

    cdef void combine(self, const Block* block, const Spans* spans, bint back) noexcept nogil:
        """The two recurrences, on at most PAIR_COLUMNS columns; or their reverse.

        With d for the gradient, and the pairs computed again to keep the chart small:

            d pairs[B, C]       = sum_A weight[B, C, A] * d inside[A]
            d inside[B](i, k)  += sum_C d pairs[B, C] * inside[C](k, j), and likewise for C
            d weight[B, C, A]  += pairs[B, C] * d inside[A]
        """
        cdef PackedRules rules = self.packed_rules(block)
        if back:
            self.ops.apply_rules_back(
                &rules, spans, self.to_gradient, self.gradient + block.weights
            )
        else:
            self.ops.apply_rules(&rules, spans)

    # Rules with a word symbol and a phrase. Summing over word symbols once a word, not once a
    # span, leaves a matrix for each position.

    cdef void contract(self, const Contraction* rules) noexcept nogil:
        """table[A, C](i) = sum_t weight[A, C, t] * inside[t](i, i + 1)"""
        cdef Grid weights = Grid(self.weights + rules.weights, whole_blocks(rules.words), 1)
        cdef ptrdiff_t count = table_rows(rules), columns = self.columns(1)
        self.ops.matmul(
            rules.table, self.stride, &weights, self.row(1, rules.word), self.stride, count,
            rules.words, columns, &self.floor,
        )
        self.ops.fill(rules.table + columns, self.stride, count, self.margin, self.zero)

    cdef void contract_back(self, const Contraction* rules) noexcept nogil:
        """The table's gradient is summed over all widths at once, a few columns at a time."""
        cdef ptrdiff_t padded = whole_blocks(rules.words), count = table_rows(rules)
        cdef ptrdiff_t done = 0, tile, column, columns = self.columns(1) if count else 0
        cdef double* words = self.row(1, rules.word)
        cdef Grid table = Grid(self.table_gradient, PAIR_COLUMNS, 1)
        cdef Grid weights = Grid(self.weights + rules.weights, 1, padded)
        while done < columns and not self.stop[0]:
            tile = BLOCK * next_share((columns - done) // BLOCK, PAIR_COLUMNS // BLOCK)
            for column in range(tile // BLOCK):
                self.sum_table_gradient(rules, done + column * BLOCK, table.at + column * BLOCK)
            self.ops.transpose(self.transposed, words + done, self.stride, rules.words, tile)
            self.ops.matmul(
                self.gradient + rules.weights, padded, &table, self.transposed, padded, count,
                tile, padded, NULL,
            )
            self.ops.matmul(
                words + self.to_gradient + done, self.stride, &weights, table.at, PAIR_COLUMNS,
                rules.words, count, tile, NULL,
            )
            done += tile

    cdef void sum_table_gradient(
        self, const Contraction* rules, ptrdiff_t column, double* out
    ) noexcept nogil:
        """d table[A, C](i) = sum_j d inside[A](i, j) * inside[C](i + 1, j), or its mirror image."""
        cdef ptrdiff_t first = self.first_width(&self.phrases) + 1, step = self.width_stride
        cdef ptrdiff_t widest = self.length - column // self.size, sibling = self.size
        if not rules.word_is_left:
            widest, sibling = min((column + BLOCK - 1) // self.size + 1, self.length), 0
            column, step = column - (first - 1) * self.size, step - self.size
        cdef Grid table = Grid(out, rules.phrases * PAIR_COLUMNS, PAIR_COLUMNS)
        cdef Grid parents = Grid(
            self.row(first, rules.parent) + self.to_gradient + column, self.stride, step
        )
        cdef Grid phrases = Grid(
            self.row(first - 1, rules.phrase) + column + sibling, step, self.stride
        )
        self.ops.lane_matmul(
            &table, &parents, &phrases, rules.parents, widest + 1 - first, rules.phrases, BLOCK,
            &self.zero,
        )

    cdef void attach_word(
        self, const Contraction* rules, ptrdiff_t width, bint back
    ) noexcept nogil:
        """inside[A](i, j) += sum_C table[A, C](i) * inside[C](i + 1, j), or its mirror image."""
        if not rules.parents or width <= self.first_width(&self.phrases):
            return
        cdef ptrdiff_t columns = self.columns(width), shift = self.to_gradient
        cdef Grid table = Grid(rules.table, rules.phrases * self.stride, self.stride)
        cdef Grid phrase = Grid(self.row(width - 1, rules.phrase), self.stride, 0)
        cdef Grid out = Grid(self.row(width, rules.parent), self.stride, 0)
        if rules.word_is_left:
            phrase.at += self.size
        else:
            table.at += (width - 1) * self.size
        if back:
            out, table, phrase = moved(out, shift), flipped(table), moved(phrase, shift)
            self.ops.lane_matmul(
                &phrase, &table, &out, rules.phrases, rules.parents, 1, columns, NULL
            )
        else:
            self.ops.lane_matmul(
                &out, &table, &phrase, rules.parents, rules.phrases, 1, columns, NULL
            )
