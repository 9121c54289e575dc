"""The dense trellis for bracketed text, when every phrase is a constituent.

Few spans and splits cross no bracket. Those are packed into vectors, and the rest are skipped.
"""

from libc.stddef cimport ptrdiff_t

from kupiec.engine.blocks.dense cimport Block, DenseTrellis
from kupiec.engine.primitives cimport BLOCK, Spans, plus
from kupiec.engine.trellis cimport LARGEST_GROUP, Member, crosses

cdef enum:
    LANES = 2 * BLOCK


cdef class BracketedTrellis(DenseTrellis):
    cdef int span_members[LANES]
    cdef ptrdiff_t span_starts[LANES]

    cdef int group_limit(self, ptrdiff_t length) noexcept nogil:
        return min(2 * DenseTrellis.group_limit(self, length), LARGEST_GROUP)

    cdef double extra_doubles(self) noexcept nogil:
        """Packed rows: the parents, then for each split the left and the right children."""
        cdef Block* block = &self.phrases
        return LANES * (block.parents + self.length * (block.lefts + block.rights))

    cdef int join(self, ptrdiff_t width) noexcept nogil:
        return self.join_allowed(width, False)

    cdef int join_back(self, ptrdiff_t width) noexcept nogil:
        return self.join_allowed(width, True)

    cdef int join_allowed(self, ptrdiff_t width, bint back) noexcept nogil:
        cdef int member, spans = 0
        cdef ptrdiff_t start
        for member in range(self.size if self.phrases.parents else 0):
            for start in range(self.members[member].length - width + 1):
                if not crosses(&self.members[member], start, start + width):
                    self.span_members[spans], self.span_starts[spans] = member, start
                    spans += 1
                    if spans == LANES:
                        self.join_packed(width, spans, back)
                        spans = 0
        if spans:
            self.join_packed(width, spans, back)
        return self.stop[0]

    cdef void join_packed(self, ptrdiff_t width, int spans, bint back) noexcept nogil:
        cdef Block* block = &self.phrases
        cdef ptrdiff_t shift = self.to_gradient, children = block.lefts + block.rights
        cdef ptrdiff_t columns = BLOCK if spans <= BLOCK else LANES
        cdef ptrdiff_t splits = self.move_children(width, spans, False)
        cdef double* out = self.extra
        cdef double* left = out + block.parents * LANES
        cdef Spans packed = Spans(
            out, left, left + block.lefts * LANES, LANES, children * LANES, children * LANES,
            splits, columns,
        )
        cdef int span
        if not splits:  # Brackets that cross each other can leave a span no split.
            return
        if back:
            self.ops.fill(out + shift, LANES, block.parents + splits * children, columns, self.zero)
            for span in range(spans):
                self.gather(out + shift + span, self.parent_of(width, span) + shift, block.parents)
            self.combine(block, &packed, True)
            self.move_children(width, spans, True)
        else:
            self.ops.fill(out, LANES, block.parents, columns, self.zero)
            self.combine(block, &packed, False)
            for span in range(spans):
                self.scatter(out + span, self.parent_of(width, span), block.parents)

    cdef ptrdiff_t move_children(self, ptrdiff_t width, int spans, bint back) noexcept nogil:
        """Pack the children at each allowed split, or unpack their gradients.

        Returns the most splits that a span has.
        """
        cdef Block* block = &self.phrases
        cdef ptrdiff_t children = block.lefts + block.rights, shift = self.to_gradient
        cdef ptrdiff_t start, split, taken, column, most = 0
        cdef Member* member
        cdef double* packed
        cdef double* left
        cdef double* right
        cdef int span
        for span in range(spans):
            member, start = &self.members[self.span_members[span]], self.span_starts[span]
            column = start * self.size + self.span_members[span]
            taken = 0
            for split in range(1, width):
                if crosses(member, start, start + split):
                    continue
                if crosses(member, start + split, start + width):
                    continue
                packed = self.extra + (block.parents + taken * children) * LANES
                taken += 1
                if taken > most and not back:
                    self.ops.fill(packed, LANES, children, LANES, self.zero)
                most = max(most, taken)
                packed += span
                left = self.left_children(block, split).at + column
                right = self.right_children(block, width, split).at + column
                if back:
                    self.scatter(packed + shift, left + shift, block.lefts)
                    self.scatter(packed + shift + block.lefts * LANES, right + shift, block.rights)
                else:
                    self.gather(packed, left, block.lefts)
                    self.gather(packed + block.lefts * LANES, right, block.rights)
        return most

    cdef double* parent_of(self, ptrdiff_t width, int span) noexcept nogil:
        cdef ptrdiff_t column = self.span_starts[span] * self.size + self.span_members[span]
        return self.row(width, self.phrases.parent) + column

    cdef void gather(self, double* packed, const double* values, int symbols) noexcept nogil:
        cdef ptrdiff_t symbol
        for symbol in range(symbols):
            packed[symbol * LANES] = values[symbol * self.stride]

    cdef void scatter(self, const double* packed, double* values, int symbols) noexcept nogil:
        cdef ptrdiff_t symbol, stride = self.stride
        cdef int semiring = self.semiring
        for symbol in range(symbols):
            values[symbol * stride] = plus(
                semiring, values[symbol * stride], packed[symbol * LANES]
            )
