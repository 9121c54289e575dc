"""The dense rules that join a word symbol and a phrase.

Summing over the word symbols once a word, not once a span, leaves a matrix for each position:

    table[A, C](i)   = sum_t weight[A, C, t] * inside[t](i, i + 1)
    inside[A](i, j) += sum_C table[A, C](i) * inside[C](i + 1, j)

and the mirror image where the word is on the right. The tables are larger than the cache, so the
loops take one parent A at a time.
"""

from kupiec.engine.primitives cimport BLOCK, Grid, flipped, moved, next_tile, whole_blocks
from kupiec.engine.trellis cimport INSPECTING


cdef Contraction contraction_of(block, bint word_is_left):
    word, phrase = (block.left, block.right) if word_is_left else (block.right, block.left)
    return Contraction(
        block.parents.start, len(block.parents), phrase.start, len(phrase), word.start, len(word),
        word_is_left, block.weights, NULL,
    )


cdef class ContractingChart(DiagonalChart):
    def __init__(self, layout):
        super().__init__(layout)
        self.shortest_phrase = layout.shortest_phrase
        self.contractions[0] = contraction_of(layout.word_left, True)
        self.contractions[1] = contraction_of(layout.word_right, False)
        if self.contractions[1].parents:
            self.left_margin = BLOCK

    cdef double* place_tables(self) noexcept nogil:
        """Put the scratch and the tables at the start of the workspace. Returns their end."""
        cdef Contraction* rules = self.contractions
        self.transposed = self.space
        self.table_gradient = self.transposed + WIDEST_TILE * whole_blocks(self.symbol_count)
        rules[0].table = self.table_gradient + WIDEST_TILE * max(rules[0].phrases, rules[1].phrases)
        rules[1].table = rules[0].table + table_rows(&rules[0]) * self.stride
        return rules[1].table + table_rows(&rules[1]) * self.stride

    cdef ptrdiff_t first_phrase_width(self) noexcept nogil:
        """Narrower phrases have no inside value, though they may have an outside one."""
        return 1 if self.task == INSPECTING else self.shortest_phrase

    cdef void rescale(self, int member, ptrdiff_t width, double rate) noexcept nogil:
        cdef int side
        cdef Contraction* rules
        DiagonalChart.rescale(self, member, width, rate)
        for side in range(2):
            rules = &self.contractions[side]
            self.scale_rows(rules.table, table_rows(rules), member, 1, rate)

    cdef void contract(self, const Contraction* rules) noexcept nogil:
        cdef ptrdiff_t parent, padded = whole_blocks(rules.words), columns = self.columns(1)
        cdef Grid weights = Grid(self.weights + rules.weights, padded, 1)
        cdef double* table
        for parent in range(rules.parents):
            table = rules.table + parent * rules.phrases * self.stride
            self.ops.matmul(
                table, self.stride, &weights, self.row(1, rules.word), self.stride, rules.phrases,
                rules.words, columns, &self.floor,
            )
            self.ops.fill(table + columns, self.stride, rules.phrases, self.margin, self.zero)
            weights.at += rules.phrases * padded

    cdef void contract_back(self, const Contraction* rules) noexcept nogil:
        cdef ptrdiff_t padded = whole_blocks(rules.words), slot, block, tile
        cdef ptrdiff_t done = 0, columns = self.columns(1) if rules.parents else 0
        cdef double* words = self.row(1, rules.word)
        cdef Grid weights, table = Grid(self.table_gradient, WIDEST_TILE, 1)
        cdef int parent
        while done < columns and not self.stop[0]:
            tile = next_tile(columns - done, WIDEST_TILE)
            self.ops.transpose(self.transposed, words + done, self.stride, rules.words, tile)
            for parent in range(rules.parents):
                for block in range(tile // BLOCK):
                    self.sum_table_gradient(
                        rules, parent, done + block * BLOCK, table.at + block * BLOCK
                    )
                slot = rules.weights + parent * padded * rules.phrases
                weights = Grid(self.weights + slot, 1, padded)
                self.ops.matmul(
                    self.gradient + slot, padded, &table, self.transposed, padded, rules.phrases,
                    tile, padded, NULL,
                )
                self.ops.matmul(
                    words + self.to_gradient + done, self.stride, &weights, table.at, WIDEST_TILE,
                    rules.words, rules.phrases, tile, NULL,
                )
            done += tile

    cdef void sum_table_gradient(
        self, const Contraction* rules, int parent, ptrdiff_t column, double* out
    ) noexcept nogil:
        """d table[A, C](i) = sum_j d inside[A](i, j) * inside[C](i + 1, j), for one block of i."""
        cdef ptrdiff_t first = self.first_phrase_width() + 1, step = self.width_stride
        cdef ptrdiff_t widest = self.length - column // self.size, past_word = self.size
        if not rules.word_is_left:
            widest, past_word = min((column + BLOCK - 1) // self.size + 1, self.length), 0
            column, step = column - (first - 1) * self.size, step - self.size
        cdef Grid table = Grid(out, 0, WIDEST_TILE)
        cdef Grid outsides = Grid(
            self.row(first, rules.parent + parent) + self.to_gradient + column, 0, step
        )
        cdef Grid phrases = Grid(
            self.row(first - 1, rules.phrase) + column + past_word, step, self.stride
        )
        self.ops.lane_matmul(
            &table, &outsides, &phrases, 1, widest + 1 - first, rules.phrases, BLOCK, &self.zero
        )

    cdef void attach_word(
        self, const Contraction* rules, ptrdiff_t width, bint back
    ) noexcept nogil:
        """The second recurrence, or its reverse as far as the phrases."""
        if not rules.parents or width <= self.first_phrase_width():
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
