"""Which symbols a derivation of a whole sentence can have on either side of a word's end.

A symbol that cannot follow the word before it is in no parse, whatever the weights. Hand-written
grammars have thousands of those at every position, and the sparse trellis leaves them out.
"""

import numpy as np

from libc.string cimport memset

cdef enum:
    REMEMBERED = 1 << 20  # 64-bit words, for the sets of recent words


cdef Links links_of(relation):
    cdef const int64_t[::1] offsets = relation.offsets
    cdef const int32_t[::1] symbols = relation.symbols
    cdef Links links = Links(&offsets[0], NULL)
    if symbols.shape[0]:
        links.symbols = &symbols[0]
    return links


cdef class Neighbours:
    def __init__(self, layout):
        self.layout = layout  # It owns the arrays behind the links.
        self.lexicon, self.last_of = links_of(layout.symbols.lexicon), links_of(layout.last_of)
        self.followers, self.corners = links_of(layout.followers), links_of(layout.corners)
        self.start_symbol = layout.symbols.start
        symbols, words = len(layout.phrasal), len(layout.symbols.lexicon.offsets) - 1 - ANY_WORD
        self.set_size = symbols // 64 + 1
        places = min(words, REMEMBERED // (2 * self.set_size) + 1)
        self.known = np.empty((places, 2 * self.set_size + 1), np.uint64)
        self.known_words = np.full(places, ANY_WORD - 1, np.int64)
        self.queue = np.empty(symbols + 1, np.int32)

    def use_lexicon(self, lexicon):
        """Forget the words so far. The caller keeps the new lexicon's arrays alive."""
        self.lexicon = links_of(lexicon)
        self.known_words[:] = ANY_WORD - 1

    cdef Boundary after(self, int word) noexcept nogil:
        """The sets last until the next call."""
        cdef ptrdiff_t index, place = (<ptrdiff_t> word - ANY_WORD) % self.known.shape[0]
        cdef uint64_t* ending = &self.known[place, 0]
        cdef uint64_t* folded = ending + 2 * self.set_size
        if self.known_words[place] != word:
            self.known_words[place] = word
            memset(ending, 0xFF * (word == ANY_WORD), (2 * self.set_size + 1) * sizeof(uint64_t))
            self.find(word, ending, ending + self.set_size)
            for index in range(self.set_size):
                folded[0] |= ending[index]
        return Boundary(ending, ending + self.set_size, folded[0])

    cdef void find(self, int word, uint64_t* ending, uint64_t* starting) noexcept nogil:
        cdef ptrdiff_t index
        cdef uint64_t bits
        self.queued = 0
        if word >= 0:
            self.add_links(ending, self.lexicon, word)
            self.spread(ending, self.last_of)
            for index in range(self.set_size):
                bits = ending[index]
                while bits:
                    self.add_links(starting, self.followers, 64 * index + lowest_bit(bits))
                    bits &= bits - 1
        elif word == SENTENCE_START:
            set_bit(starting, self.start_symbol)
            self.queue[0], self.queued = self.start_symbol, 1
        self.spread(starting, self.corners)

    cdef inline void add_links(self, uint64_t* found, Links links, int key) noexcept nogil:
        """Add the symbols that the key leads to, and queue the new ones."""
        cdef int32_t* queue = &self.queue[0]
        cdef int symbol, queued = self.queued
        cdef ptrdiff_t index
        for index in range(links.offsets[key], links.offsets[key + 1]):
            symbol = queue[queued] = links.symbols[index]
            queued += not has_bit(found, symbol)
            set_bit(found, symbol)
        self.queued = queued

    cdef void spread(self, uint64_t* found, Links links) noexcept nogil:
        """Add all that the queued symbols lead to, in any number of steps."""
        cdef int done = 0
        while done < self.queued:
            self.add_links(found, links, self.queue[done])
            done += 1
        self.queued = 0
