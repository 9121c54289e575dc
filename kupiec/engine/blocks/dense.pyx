"""The trellis for grammars that have most of their possible rules.

For m symbols, a span costs m^2 a split and m^3 once:

    pairs[B, C](i, j) = sum_k inside[B](i, k) * inside[C](k, j)
    inside[A](i, j)   = sum_BC weight[B, C, A] * pairs[B, C](i, j)
"""

import numpy as np

from kupiec.engine.blocks.contraction cimport WIDEST_TILE, table_rows
from kupiec.engine.blocks.diagonals cimport RESCALING_PERIOD
from kupiec.engine.primitives cimport BLOCK, MAX, next_tile, whole_blocks
from kupiec.engine.trellis cimport LARGEST_GROUP, STOPPED

cdef enum:
    NARROW_TILE = 3 * BLOCK
    GROUP = 8
    SHORT = 6  # Below this length, a larger group fills more lanes.
    GROUP_DOUBLES = 1 << 20  # Groups shrink to keep their chart within this.


cdef Block block_of(block):
    return Block(
        block.parents.start, len(block.parents), block.left.start, len(block.left),
        block.right.start, len(block.right), block.weights, NULL,
    )


cdef class DenseTrellis(ContractingChart):
    def __init__(self, layout):
        super().__init__(layout)
        self.phrases = block_of(layout.phrases)
        self.words = block_of(layout.words)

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
        self.length, self.size = length, size
        # An odd number of cache lines keeps the rows of a column in different cache sets.
        self.stride = (self.left_margin + self.columns(1) + self.margin) | BLOCK
        self.width_stride = self.phrase_symbols * self.stride
        self.chart = self.place_tables() + self.left_margin
        cdef ptrdiff_t used = self.word_symbols * self.stride + length * self.width_stride
        self.extra = self.chart + used
        self.to_gradient = (used + <ptrdiff_t> self.extra_doubles()) | BLOCK
        return (self.chart - self.space) + <double> self.to_gradient * (1 + self.has_gradient())

    cdef double extra_doubles(self) noexcept nogil:
        """The room that a subclass wants at `extra`, with as much again for its gradient."""
        return 0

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

    cdef int join_all(self, const Block* block, ptrdiff_t width, bint back) noexcept nogil:
        cdef ptrdiff_t first = self.first_phrase_width() if block == &self.phrases else 1
        cdef ptrdiff_t splits = width + 1 - 2 * first
        if splits < 1:
            return self.stop[0]
        cdef Grid left = self.left_children(block, first)
        cdef Grid right = self.right_children(block, width, first)
        cdef double* out = self.row(width, block.parent)
        cdef ptrdiff_t done = 0, tile, columns = self.columns(width) if block.parents else 0
        # A tile's children take about as much cache as the weights.
        cdef ptrdiff_t rules = <ptrdiff_t> block.parents * block.lefts * block.rights
        cdef ptrdiff_t a_column = splits * (block.lefts + block.rights) + block.parents + 1
        cdef ptrdiff_t widest = whole_blocks(min(max(rules // a_column, NARROW_TILE), WIDEST_TILE))
        cdef Spans spans
        while done < columns and not self.stop[0]:
            tile = next_tile(columns - done, widest)
            spans = Spans(
                out + done, left.at + done, right.at + done, self.stride, left.across, right.down,
                splits, tile,
            )
            self.combine(block, &spans, back)
            done += tile
        return self.stop[0]

    cdef void combine(self, const Block* block, const Spans* spans, bint back) noexcept nogil:
        """The two recurrences, on at most WIDEST_TILE columns; or their reverse.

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
