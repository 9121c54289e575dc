"""The trellis for grammars made of pairs and blocks, from Kupiec's networks to fully dense ones.

Widths go from narrow to wide. At each, the layout's steps sum products of pairs over the split
points, and then apply a linear map. The outside pass runs the same steps backwards.
"""

import weakref

import numpy as np

from kupiec.engine.blocks import layout as layouts
from kupiec.engine.blocks.bands import BandedPairsStep
from kupiec.engine.blocks.full_blocks import BlockStep
from kupiec.engine.blocks.maps import LinksStep, LookupStep, MatrixStep
from kupiec.engine.blocks.pairs import PairsStep
from kupiec.engine.blocks.taps import PiecesStep, ReadoutStep

from cpython.ref cimport PyObject
from libc.stddef cimport ptrdiff_t

from kupiec.engine.blocks.chart cimport DiagonalChart, Step
from kupiec.engine.primitives cimport Primitives, plus
from kupiec.engine.trellis cimport LARGEST_GROUP, STOPPED

cdef enum:
    GROUP = 8
    SHORT = 6  # Below this length, a larger group fills more lanes.
    GROUP_DOUBLES = 1 << 21  # Groups shrink to keep their chart within this.

STEPS = {
    layouts.Links: LinksStep,
    layouts.Matrix: MatrixStep,
    layouts.Lookup: LookupStep,
    layouts.Readout: ReadoutStep,
    layouts.Pieces: PiecesStep,
}


cdef class BlockTrellis(DiagonalChart):
    """If `packing`, full blocks skip the spans and splits that cross a bracket."""

    cdef readonly list step_list
    cdef list blocks
    cdef object step_storage, packed_weights
    cdef const Primitives* packed_for
    cdef PyObject** steps
    cdef ptrdiff_t step_count
    cdef bint banded, packing

    def __init__(self, layout, bint packing=False):
        super().__init__(layout)
        self.banded, self.packing = layout.banded, packing
        self.step_list = [self.make_step(step) for step in layout.steps]
        self.blocks = [step for step in self.step_list if isinstance(step, BlockStep)]
        self.step_count = len(self.step_list)
        cdef ptrdiff_t[::1] storage = np.zeros(self.step_count + 1, np.intp)
        self.step_storage, self.steps = storage, <PyObject**> &storage[0]
        for index, step in enumerate(self.step_list):
            self.steps[index] = <PyObject*> step
            step.claim_for_pull(self)
        for step in reversed(self.step_list):
            step.claim_for_backward(self)
        self.list_rows()

    def make_step(self, layout):
        if isinstance(layout, layouts.Pairs):
            of_phrases = min(layout.left[0], layout.right[0]) >= self.word_symbols
            return (BandedPairsStep if self.banded and of_phrases else PairsStep)(self, layout)
        if isinstance(layout, layouts.Block):
            return BlockStep(self, layout, self.packing)
        return STEPS[type(layout)](self, layout)

    def bind(self, semiring, weights, stop, floor=0.0):
        super().bind(semiring, weights, stop, floor)
        if self.packed_for != self.ops or self.packed_weights() is not weights:
            self.packed_for = NULL
            for block in self.blocks:
                block.pack(self)
            self.packed_for, self.packed_weights = self.ops, weakref.ref(weights)

    cdef int inside(self) noexcept nogil:
        cdef ptrdiff_t width, index
        self.lay_out(self.members[0].length, self.size, True)
        self.restart_steps()
        for width in range(1, self.widest + 1):
            self.turn_to(width, False)
            self.find_allowed_spans(width)
            if width == 1:
                self.read_words()
            else:
                self.clear(&self.values, self.rows, 0, width, self.floor)
            for index in range(self.step_count):
                if self.applies(<Step> self.steps[index], width):
                    (<Step> self.steps[index]).forward(self, width)
                    self.respect_brackets(<Step> self.steps[index], 0, width)
            if self.stop[0]:
                return STOPPED
            if self.keep_in_range(width):
                self.restart_steps()
        return 0

    cdef int outside(self) noexcept nogil:
        cdef ptrdiff_t width, index
        self.clear(&self.word_gradients, self.first_rows, 0, 1, self.zero)
        for width in range(1, self.widest + 1):
            if self.stop[0]:
                return STOPPED
            self.clear(
                &self.pushed_gradients, self.first_rows, (width - 1) * self.width_stride, width,
                self.zero,
            )
        for width in range(self.widest, 0, -1):
            self.turn_to(width, True)
            self.find_allowed_spans(width)
            self.clear(&self.gradients, self.rows, 0, width, self.zero)
            self.seed_roots(width)
            for index in range(self.step_count):
                (<Step> self.steps[index]).pull(self, width)
            for index in range(self.step_count - 1, -1, -1):
                if self.applies(<Step> self.steps[index], width):
                    self.respect_brackets(<Step> self.steps[index], self.symbol_count, width)
                    (<Step> self.steps[index]).backward(self, width)
            if self.stop[0]:
                return STOPPED
        self.read_words_back()
        return 0

    cdef inline bint applies(self, Step step, ptrdiff_t width) noexcept nogil:
        return step.narrowest <= width <= step.widest and not self.stop[0]

    cdef void restart_steps(self) noexcept nogil:
        cdef ptrdiff_t index
        for index in range(self.step_count):
            (<Step> self.steps[index]).restart(self)

    cdef inline void respect_brackets(
        self, Step step, int first_row, ptrdiff_t width
    ) noexcept nogil:
        cdef ptrdiff_t index
        for index in range(step.parent_count if self.some_span_crosses else 0):
            if self.constituent[step.parents[index]]:
                self.forbid_crossing(self.rows[first_row + step.parents[index]], width)

    cdef void seed_roots(self, ptrdiff_t width) noexcept nogil:
        cdef double* root = self.rows[self.symbol_count + self.start_symbol]
        cdef int member
        if width > 1 and self.start_symbol < self.word_symbols:
            return
        for member in range(self.size):
            if self.members[member].length == width:
                root[member] = plus(self.semiring, root[member], self.members[member].seed)

    cdef void read_words(self) noexcept nogil:
        cdef ptrdiff_t position
        cdef int member
        self.clear(&self.first_values, self.first_rows, 0, 1, self.floor)
        for member in range(self.size):
            for position in range(self.members[member].length):
                self.emit(
                    member, position, self.origin + position * self.size + member, self.stride,
                    &self.places[0],
                )

    cdef void read_words_back(self) noexcept nogil:
        cdef ptrdiff_t position
        cdef int member
        for member in range(self.size):
            for position in range(self.members[member].length):
                self.credit(
                    member, position, self.origin + position * self.size + member, self.stride,
                    &self.places[self.symbol_count],
                )

    # The workspace.

    cdef int group_limit(self, ptrdiff_t length) noexcept nogil:
        cdef double rows = 0.5 * length * (self.symbol_count - self.word_symbols)
        cdef int size = LARGEST_GROUP if length < SHORT else GROUP
        while size > 1 and (rows + self.symbol_count) * length * size > GROUP_DOUBLES:
            size //= 2
        return 1 if length >= self.alone_from else min(size << self.packing, LARGEST_GROUP)

    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil:
        return self.lay_out(length, size, False)

    cdef double lay_out(self, ptrdiff_t length, int size, bint for_real) noexcept nogil:
        """Place the arrays for a group in the workspace, and return their total size."""
        cdef double used = self.measure(length, size), scratch = 0
        cdef ptrdiff_t index
        if for_real:
            self.place_rows(self.space)
        for index in range(self.step_count):
            used += (<Step> self.steps[index]).place(
                self, self.space + <ptrdiff_t> used if for_real else NULL
            )
            scratch = max(scratch, (<Step> self.steps[index]).scratch_doubles(self))
        self.scratch = self.space + <ptrdiff_t> used if for_real else NULL
        return used + scratch
