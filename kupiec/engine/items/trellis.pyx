"""Inside and outside weights of the useful items, link by link:

    inside[item] = word weight + sum over its links of weight * inside[left] * inside[child]

When summing, each item has a binary exponent of its own. So nothing is scaled by position, the
inside pass never underflows, and it is an upper bound without a floor. Parsing has logs alone.
"""

import numpy as np

from libc.math cimport M_LN2, fabs, floor, frexp, ldexp
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free, qsort
from libc.string cimport memset

from kupiec.engine.forest.forest cimport Splits
from kupiec.engine.items.finder cimport Item, ItemFinder, Link, Place, key_of
from kupiec.engine.primitives cimport SUM, add_product, plus, times
from kupiec.engine.trellis cimport OUT_OF_RANGE, PARSING, STOPPED, Cell

cdef enum:
    # Values stay within 2^±64, so a term that must be shifted further than this changes no sum.
    NEGLIGIBLE_SHIFT = -600
    # The gradient of a weight above this power of two could underflow while its count matters.
    HEAVIEST = 600
    BEYOND_ANY_DOUBLE = 4096

cdef double DRIFT = 2.0 ** 64
# Small logs round less, and a chain of items adds up their errors.
cdef double LOG_DRIFT = 1.0


cdef struct Wide:
    # value * 2^exponent, where the value is in the semiring's own form.
    double value
    int64_t exponent


cdef struct Span:
    # The items of one span, and where each symbol's value is.
    ptrdiff_t start
    ptrdiff_t end
    Place* first
    Place* after
    double** rows


cdef inline double shifted(int semiring, double value, int64_t exponent) noexcept nogil:
    if not exponent:
        return value
    if semiring == SUM:
        return ldexp(value, max(min(exponent, BEYOND_ANY_DOUBLE), -BEYOND_ANY_DOUBLE))
    return value + exponent * M_LN2


cdef inline Wide wide_sum(int semiring, Wide first, Wide second) noexcept nogil:
    """Neither is zero."""
    if first.exponent < second.exponent:
        first, second = second, first
    cdef int64_t shift = second.exponent - first.exponent
    if shift > NEGLIGIBLE_SHIFT:
        first.value = plus(semiring, first.value, shifted(semiring, second.value, shift))
    return first


cdef int compare_positions(const void* first, const void* second) noexcept nogil:
    return (<const int32_t*> first)[0] - (<const int32_t*> second)[0]


cdef class ItemTrellis(ItemFinder):
    cdef const int64_t[::1] slots
    cdef double[::1] word_values  # by symbol, for the word in hand
    # The forest looks at two spans at a time.
    cdef Span spans[2]
    cdef int latest_span
    cdef int32_t[::1] found_splits
    cdef unsigned char[::1] is_split

    def __init__(self, layout):
        super().__init__(layout)
        self.slots = layout.slots
        self.word_values = np.empty(self.symbol_count)
        for index in range(2):
            self.spans[index].rows = <double**> calloc(self.symbol_count, sizeof(double*))
            if self.spans[index].rows == NULL:
                raise MemoryError

    def __dealloc__(self):
        free(self.spans[0].rows)
        free(self.spans[1].rows)

    cdef int open(self, batch, int task) except -1:
        ItemFinder.open(self, batch, task)
        longest = batch.lengths.max(initial=1) if task == PARSING else 1
        self.found_splits, self.is_split = np.empty(longest, np.int32), np.zeros(longest, np.uint8)
        return 0

    cdef inline Wide widened(self, double value, int64_t exponent) noexcept nogil:
        """The same number, with a value near 1."""
        cdef int power
        cdef double powers
        if self.semiring == SUM:
            if not 1 / DRIFT <= value <= DRIFT:
                value = frexp(value, &power)
                exponent += power
        elif self.task != PARSING and fabs(value) > LOG_DRIFT and value != self.zero:
            powers = floor(value / M_LN2)
            value -= powers * M_LN2
            exponent += <int64_t> powers
        return Wide(value, exponent)

    cdef inline bint is_zero(self, const Link* link) noexcept nogil:
        return (
            link.use == NULL
            or link.child.value == self.zero
            or link.use.left != NULL and link.use.left.value == self.zero
            or self.weights[self.slots[link.use.rule]] == self.zero
        )

    cdef void clear_word(self, ptrdiff_t position) noexcept nogil:
        cdef ptrdiff_t first, end, entry
        first, end = self.entries(0, position)
        for entry in range(first, end):
            self.word_values[self.word_entries[entry]] = self.zero

    cdef int inside(self) noexcept nogil:
        cdef int index, status = self.find()
        cdef ptrdiff_t end
        cdef Place* place
        for index in range(2):
            memset(self.spans[index].rows, 0, self.symbol_count * sizeof(double*))
            self.spans[index] = Span(0, 0, NULL, NULL, self.spans[index].rows)
        if status or self.root == NULL:
            return status
        self.word_values[:] = self.zero
        for end in range(1, self.members[0].length + 1):
            if self.stop[0]:
                return STOPPED
            self.emit(0, end - 1, &self.word_values[0], 1)
            place = self.columns[end].useful
            while place < self.columns[end + 1].useful:
                self.sum_links(place.item)
                place += 1
            self.clear_word(end - 1)
        return 0

    cdef inline void sum_links(self, Item* item) noexcept nogil:
        cdef int semiring = self.semiring
        cdef Wide term, total = Wide(self.zero, 0)
        cdef Link* link = item.links
        cdef Item* left
        if self.is_forbidden(item.goal, item.end):  # It was skipped when brackets were looked at.
            link = NULL
        elif item.goal.start == item.end - 1:
            total = self.widened(self.word_values[item.goal.symbol], 0)
        while link != NULL:
            if not self.is_zero(link):
                term, left = self.widened(self.weights[self.slots[link.use.rule]], 0), link.use.left
                if left != NULL:
                    term.value = times(semiring, term.value, left.value)
                    term.exponent += left.exponent
                term.value = times(semiring, term.value, link.child.value)
                term.exponent += link.child.exponent
                total = term if total.value == self.zero else wide_sum(semiring, total, term)
            link = link.next
        total = self.widened(total.value, total.exponent)
        item.value, item.exponent, item.outside = total.value, total.exponent, self.zero

    cdef int outside(self) noexcept nogil:
        cdef ptrdiff_t end, length = self.members[0].length
        cdef Place* place
        cdef Item* item
        cdef int status = 0
        self.item_at(self.start_symbol, 0, length).outside = self.members[0].seed
        for end in range(length, 0, -1):
            if self.stop[0]:
                return STOPPED
            self.clear_word(end - 1)
            place = self.columns[end + 1].useful
            while place > self.columns[end].useful:
                place -= 1
                item = place.item
                if item.outside == self.zero:
                    continue
                status |= self.sum_links_back(item)
                if item.goal.start == end - 1:
                    self.word_values[item.goal.symbol] = shifted(
                        self.semiring, item.outside, -item.exponent
                    )
            self.credit(0, end - 1, &self.word_values[0], 1)
        return status

    cdef inline int sum_links_back(self, Item* item) noexcept nogil:
        cdef int semiring = self.semiring, status = 0
        cdef Link* link = item.links
        cdef Item* left
        cdef Item* child
        cdef Wide weight
        cdef double above, left_value, pair
        cdef int64_t shift
        cdef ptrdiff_t slot
        while link != NULL:
            if not self.is_zero(link):
                left, child, slot = link.use.left, link.child, self.slots[link.use.rule]
                weight, left_value = self.widened(self.weights[slot], 0), self.one
                shift = child.exponent - item.exponent
                if left != NULL:
                    left_value = left.value
                    shift += left.exponent
                pair = times(semiring, item.outside, times(semiring, left_value, child.value))
                self.gradient[slot] = plus(
                    semiring, self.gradient[slot], shifted(semiring, pair, shift)
                )
                above = times(semiring, item.outside, weight.value)
                above = shifted(semiring, above, shift + weight.exponent)
                child.outside = add_product(semiring, child.outside, above, left_value)
                if left != NULL:
                    left.outside = add_product(semiring, left.outside, above, child.value)
                if semiring == SUM and weight.exponent > HEAVIEST:
                    status = OUT_OF_RANGE
            link = link.next
        return status

    # Spans, for the forest and the root.

    cdef Span* span_at(self, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        """It lasts through one more call."""
        cdef Span* span = &self.spans[self.latest_span]
        if span.start == start and span.end == end:
            return span
        self.latest_span ^= 1
        span = &self.spans[self.latest_span]
        if span.start == start and span.end == end:
            return span
        while span.first < span.after:
            span.rows[<int32_t> span.first.key] = NULL
            span.first += 1
        span.start, span.end = start, end
        if self.root == NULL:
            return span
        cdef Place* first = self.columns[end].useful
        cdef Place* last = self.columns[end + 1].useful
        cdef uint64_t key = key_of(start, 0)
        cdef ptrdiff_t count = last - first
        while count:
            if first[count // 2].key < key:
                first += count // 2 + 1
                count -= 1
            count //= 2
        span.first = span.after = first
        while span.after < last and span.after.key >> 32 == key >> 32:
            span.rows[<int32_t> span.after.key] = &span.after.item.value
            span.after += 1
        return span

    cdef Item* item_at(self, int symbol, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        cdef Span* span = self.span_at(start, end)
        cdef Place* place = span.first
        while place < span.after:
            if <int32_t> place.key == symbol:
                return place.item
            place += 1
        return NULL

    cdef Cell cell(self, int member, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        return Cell(self.span_at(start, end).rows, 0, NULL, 0, 0, 0)

    cdef double log_value(
        self, int member, int symbol, ptrdiff_t start, ptrdiff_t end
    ) noexcept nogil:
        cdef Item* item = self.item_at(symbol, start, end)
        cdef int64_t exponent = 0 if item == NULL else item.exponent
        return ItemFinder.log_value(self, member, symbol, start, end) + exponent * M_LN2

    cdef Splits splits(self, ptrdiff_t start, ptrdiff_t end) noexcept nogil:
        """Those of all the span's links."""
        cdef Span* span = self.span_at(start, end)
        cdef int32_t* found = &self.found_splits[0]
        cdef Place* place = span.first
        cdef ptrdiff_t index, count = 0
        cdef Link* link
        while place < span.after:
            link = place.item.links
            while link != NULL:
                if link.use != NULL and link.use.left != NULL:
                    found[count] = link.use.left.end
                    count += not self.is_split[link.use.left.end]
                    self.is_split[link.use.left.end] = True
                link = link.next
            place += 1
        for index in range(count):
            self.is_split[found[index]] = False
        if count > 1:
            qsort(found, count, sizeof(int32_t), compare_positions)
        return Splits(found, count)
