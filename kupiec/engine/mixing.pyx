"""A lexicon for the distinct tokens of a batch, each a weighted sum of the grammar's words.

    mixed[word, symbol] = sum over the word's choices of factor[choice] * weight(symbol -> choice)
"""

import numpy as np

from kupiec.engine.layouts import Relation

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, exp
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp

from kupiec.engine.primitives cimport OVERFLOW, SUM, UNDERFLOW, add_product, from_log, times

cdef enum:
    SMALLEST_TABLE = 64
    # Sorting a symbol takes about as long as looking at this many.
    SORTING_COST = 32


def distinct_tokens(batch, bint merge):
    """Number the batch's tokens. Equal ones share a number; soft ones only with `merge`.

    Returns each token's number, and for each number its token and the row of its first choice.
    """
    cdef const int32_t[::1] tokens = batch.tokens, choices = batch.choices
    cdef const uint64_t[::1] bits = batch.choice_weights.view(np.uint64)
    cdef ptrdiff_t length = tokens.shape[0]
    results = np.empty(length, np.int32), np.empty(length, np.int32), np.empty(length, np.int64)
    cdef int32_t[::1] numbers = results[0], kept = results[1]
    cdef int64_t[::1] rows = results[2]
    cdef uint64_t[::1] keys = np.empty(length, np.uint64)
    cdef int32_t[::1] table = np.full(SMALLEST_TABLE, -1, np.int32)
    cdef ptrdiff_t position, index, size, place, count = 0, row = 0
    cdef int32_t number
    cdef uint64_t key
    with nogil:
        for position in range(length):
            size = max(-1 - <ptrdiff_t> tokens[position], 0)
            key = stirred(0 if merge or not size else position, tokens[position])
            for index in range(row, row + size):
                key = stirred(stirred(key, choices[index]), bits[index])
            place = key & (table.shape[0] - 1)
            while table[place] >= 0:
                number = table[place]
                if keys[number] == key and kept[number] == tokens[position] and (
                    not size
                    or merge
                    and not memcmp(&choices[row], &choices[rows[number]], size * sizeof(int32_t))
                    and not memcmp(&bits[row], &bits[rows[number]], size * sizeof(uint64_t))
                ):
                    break
                place = (place + 1) & (table.shape[0] - 1)
            if table[place] < 0:
                table[place], keys[count] = count, key
                kept[count], rows[count] = tokens[position], row
                count += 1
            numbers[position] = table[place]
            row += size
            if 2 * count > table.shape[0]:
                with gil:
                    table = np.full(4 * table.shape[0], -1, np.int32)
                for number in range(count):
                    place = keys[number] & (table.shape[0] - 1)
                    while table[place] >= 0:
                        place = (place + 1) & (table.shape[0] - 1)
                    table[place] = number
    return results[0], results[1][:count], results[2][:count]


cdef inline uint64_t stirred(uint64_t key, uint64_t more) noexcept nogil:
    key = (key ^ more ^ more >> 32) * 0x9E3779B97F4A7C15ULL
    return key ^ key >> 29


cdef int in_order(const void* first, const void* second) noexcept nogil:
    return (<const int32_t*> first)[0] - (<const int32_t*> second)[0]


cdef class Mixer:
    """Word w has the choices from `offsets[w]`, and choice c the entries `firsts[c]:ends[c]`.

    The mixed weights follow the grammar's own, in a longer array, from `start` up to `end`.
    """

    cdef const int64_t[::1] offsets, firsts, ends
    cdef const int32_t[::1] entries
    cdef int64_t[::1] mixed_offsets
    cdef int32_t[::1] mixed_entries
    cdef int64_t[::1] places  # by symbol: its mixed entry in the word in hand
    cdef readonly ptrdiff_t start, end
    cdef int most  # symbols that a word can have
    cdef bint full  # each word lists the first `most` symbols, if only at weight zero

    def __init__(self, offsets, firsts, ends, symbols, ptrdiff_t start, int most, bint full):
        self.offsets, self.firsts, self.ends = offsets, firsts, ends
        self.entries, self.start, self.most = symbols.lexicon.symbols, start, most
        self.places, self.full = np.empty(len(symbols.constituent), np.int64), full
        self.mixed_offsets = np.empty(len(offsets), np.int64)
        with nogil:
            self.list_symbols(NULL)

    def lexicon(self):
        """The symbols of each word, in order. Call this before the methods below."""
        symbols = np.zeros(self.end + 1, np.int32)
        self.mixed_entries = symbols
        with nogil:
            self.list_symbols(&self.mixed_entries[0])
        return Relation(np.asarray(self.mixed_offsets), symbols[:self.end])

    cdef void list_symbols(self, int32_t* found) noexcept nogil:
        """Count each word's symbols, and write them down if there is somewhere to."""
        cdef ptrdiff_t word, choice, entry, first, end = self.start
        cdef int64_t* latest = &self.places[0]  # by symbol: the last word that had it
        cdef int32_t symbol, symbols = self.places.shape[0]
        for symbol in range(symbols):
            latest[symbol] = -1
        for word in range(self.offsets.shape[0] - 1):
            first = self.mixed_offsets[word] = end
            if self.full:
                for symbol in range(self.most if found != NULL else 0):
                    found[first + symbol] = symbol
                end += self.most
                continue
            for choice in range(self.offsets[word], self.offsets[word + 1]):
                for entry in range(self.firsts[choice], self.ends[choice]):
                    symbol = self.entries[entry]
                    if found != NULL:
                        found[end] = symbol
                    end += latest[symbol] != word
                    latest[symbol] = word
                if end - first == self.most:
                    break
            if found == NULL:
                continue
            if SORTING_COST * (end - first) < symbols:
                qsort(found + first, end - first, sizeof(int32_t), in_order)
                continue
            for symbol in range(symbols):
                found[first] = symbol
                first += latest[symbol] == word
        self.mixed_offsets[self.offsets.shape[0] - 1] = self.end = end

    cdef inline void turn_to(self, ptrdiff_t word) noexcept nogil:
        cdef ptrdiff_t entry
        for entry in range(self.mixed_offsets[word], self.mixed_offsets[word + 1]):
            self.places[self.mixed_entries[entry]] = entry

    def mix(
        self, int semiring, const double[::1] factors, const double[::1] weights,
        double[::1] longer, double least,
    ):
        """Add the mixed weights to `longer`. Returns the status bits for a loss of range.

        In plain arithmetic, a product that is too small is raised to `least`.
        """
        cdef ptrdiff_t word, choice, entry
        cdef double* mixed
        cdef double product
        cdef int status = 0
        with nogil:
            for word in range(self.offsets.shape[0] - 1):
                self.turn_to(word)
                for choice in range(self.offsets[word], self.offsets[word + 1]):
                    for entry in range(self.firsts[choice], self.ends[choice]):
                        mixed = &longer[self.places[self.entries[entry]]]
                        if semiring != SUM:
                            mixed[0] = add_product(
                                semiring, mixed[0], factors[choice], weights[entry]
                            )
                            continue
                        product = factors[choice] * weights[entry]
                        if product < DBL_MIN and weights[entry]:
                            product, status = least, status | UNDERFLOW
                        mixed[0] += product
                        if mixed[0] == INFINITY:
                            mixed[0], status = DBL_MAX, status | OVERFLOW
        return status

    def mix_back(
        self, int semiring, const double[::1] factors, const double[::1] weights,
        const double[::1] longer, double[::1] gradient,
    ):
        """Return each choice's count, from the mixed weights' gradient in `longer`.

        Also pass that on to the lexicon's `gradient`, unless it is None.
        """
        cdef bint passes_on = gradient is not None
        results = np.zeros(factors.shape[0])
        cdef double[::1] counts = results
        cdef ptrdiff_t word, choice, entry
        cdef double outside, share, total, zero = from_log(semiring, -INFINITY)
        with nogil:
            for word in range(self.offsets.shape[0] - 1):
                self.turn_to(word)
                for choice in range(self.offsets[word], self.offsets[word + 1]):
                    total = zero
                    for entry in range(self.firsts[choice], self.ends[choice]):
                        outside = longer[self.places[self.entries[entry]]]
                        if passes_on:
                            gradient[entry] = add_product(
                                semiring, gradient[entry], factors[choice], outside
                            )
                        share = times(semiring, factors[choice], weights[entry])
                        total = add_product(semiring, total, share, outside)
                    counts[choice] = total if semiring == SUM else exp(total)
        return results
