"""Walks a leftmost derivation in the order that its tree is written."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t


cdef struct Place:
    # What is left of one rule's right side.
    int64_t position, end
    bint shown


cdef class Outliner:
    cdef const int32_t[::1] lhs
    cdef const int32_t[::1] rhs
    cdef const int64_t[::1] offsets
    cdef const uint8_t[::1] shown
    cdef tuple terminals

    def __init__(self, table):
        self.lhs, self.rhs, self.offsets = table.lhs, table.rhs, table.offsets
        self.shown = table.shown.view("uint8")
        self.terminals = tuple(table.terminals)

    def outline(self, const int32_t[::1] rules, tuple tokens, list openings, spell, closing):
        """`openings[symbol]` where a subtree starts, `spell(word)`, and `closing` where it ends.

        A word is its token if that is a string, else its terminal. Below the root, a hidden symbol
        has no subtree.
        """
        cdef Place* places = <Place*> PyMem_Malloc(rules.shape[0] * sizeof(Place))
        if places == NULL:
            raise MemoryError
        cdef Place* place
        cdef list items = []
        cdef ptrdiff_t index, depth = 0, words = 0
        cdef int32_t rule, symbol
        try:
            for index in range(rules.shape[0]):
                rule = rules[index]
                symbol = self.lhs[rule]
                places[depth] = Place(
                    self.offsets[rule], self.offsets[rule + 1], self.shown[symbol] or not index
                )
                if places[depth].shown:
                    items.append(openings[symbol])
                depth += 1
                while depth:  # On to the next nonterminal, which is the next rule's.
                    place = &places[depth - 1]
                    if place.position == place.end:
                        if place.shown:
                            items.append(closing)
                        depth -= 1
                        continue
                    symbol = self.rhs[place.position]
                    place.position += 1
                    if symbol >= 0:
                        break
                    word = None if tokens is None else tokens[words]
                    items.append(spell(word if isinstance(word, str) else self.terminals[~symbol]))
                    words += 1
        finally:
            PyMem_Free(places)
        return items
