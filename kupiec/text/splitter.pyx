"""Splits text into lines and fields without making a string for each occurrence."""

import numpy as np

from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcmp

cdef uint64_t FNV_PRIME = 0x100000001B3
cdef uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15


cdef inline bint is_space(unsigned char byte) noexcept nogil:
    return byte == 32 or 9 <= byte <= 13


cdef class Distinct:
    """A hash set of pieces of one text, numbered in the order in which they first occur."""

    cdef const unsigned char *text
    cdef int bits
    cdef int32_t size
    cdef int32_t[::1] slots  # A piece's number, or -1. At most half are taken.
    cdef int64_t[:, ::1] pieces  # start, length, hash

    cdef int resize(self, int bits) except -1:
        cdef int32_t number
        cdef uint64_t slot
        if bits > 31:
            raise MemoryError
        pieces = np.empty((<int64_t>1 << (bits - 1), 3), np.int64)
        if self.size:
            pieces[:self.size] = self.pieces[:self.size]
        self.pieces, self.slots = pieces, np.full(<int64_t>1 << bits, -1, np.int32)
        self.bits = bits
        for number in range(self.size):
            slot = <uint64_t>self.pieces[number, 2] >> (64 - bits)
            while self.slots[slot] >= 0:
                slot = (slot + 1) & (self.slots.shape[0] - 1)
            self.slots[slot] = number
        return 0

    cdef int32_t number(self, int64_t start, int64_t length, uint64_t digest) except -1:
        cdef uint64_t slot = digest >> (64 - self.bits)
        cdef int32_t found = self.slots[slot]
        while found >= 0:
            if (
                self.pieces[found, 2] == <int64_t>digest
                and self.pieces[found, 1] == length
                and memcmp(self.text + self.pieces[found, 0], self.text + start, length) == 0
            ):
                return found
            slot = (slot + 1) & (self.slots.shape[0] - 1)
            found = self.slots[slot]
        found = self.size
        self.slots[slot] = found
        self.pieces[found, 0], self.pieces[found, 1] = start, length
        self.pieces[found, 2] = <int64_t>digest
        self.size += 1
        if self.size == self.pieces.shape[0]:
            self.resize(self.bits + 1)
        return found


def split(bytes data not None):
    """(words, codes, offsets) of UTF-8 text: line i is `codes[offsets[i]:offsets[i + 1]]`.

    Fields end at ASCII white space and lines at line feeds. Each code indexes `words`.
    """
    cdef const unsigned char *text = data
    cdef int64_t size = len(data), position = 0, start, fields = 0, lines = 0
    cdef uint64_t digest
    cdef Distinct distinct = Distinct()
    distinct.text = text
    distinct.resize(10)
    # Room for the worst case. The pages that are never touched cost nothing.
    all_codes = np.empty(size // 2 + 1, np.int32)
    all_offsets = np.zeros(data.count(b"\n") + 2, np.int64)
    cdef int32_t[::1] codes = all_codes
    cdef int64_t[::1] offsets = all_offsets

    while position < size:
        if is_space(text[position]):
            if text[position] == 10:
                lines += 1
                offsets[lines] = fields
            position += 1
            continue
        start, digest = position, GOLDEN_RATIO
        while position < size and not is_space(text[position]):
            digest = (digest ^ text[position]) * FNV_PRIME
            position += 1
        codes[fields] = distinct.number(start, position - start, digest * GOLDEN_RATIO)
        fields += 1
    if size and text[size - 1] != 10:
        lines += 1
        offsets[lines] = fields

    cdef int32_t word
    cdef int64_t[:, ::1] pieces = distinct.pieces
    words = [
        PyUnicode_DecodeUTF8(<const char *>text + pieces[word, 0], pieces[word, 1], "surrogatepass")
        for word in range(distinct.size)
    ]
    return words, all_codes[:fields].copy(), all_offsets[:lines + 1]
