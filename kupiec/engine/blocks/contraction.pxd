from libc.stddef cimport ptrdiff_t

from kupiec.engine.blocks.diagonals cimport DiagonalChart


cdef enum:
    # Large blocks of weights do not stay in cache, so each pass over them serves this many columns.
    WIDEST_TILE = 96


cdef struct Contraction:
    # Rules with one word symbol and one phrase, and their weights summed over the word symbols.
    int parent, parents
    int phrase, phrases
    int word, words
    bint word_is_left
    ptrdiff_t weights
    double* table  # [parent, phrase, column]


cdef inline ptrdiff_t table_rows(const Contraction* rules) noexcept nogil:
    return <ptrdiff_t> rules.parents * rules.phrases


cdef class ContractingChart(DiagonalChart):
    cdef Contraction contractions[2]
    cdef int shortest_phrase
    # Scratch for one tile of columns.
    cdef double* transposed  # [column, symbol]
    cdef double* table_gradient  # [phrase, column], for one parent

    cdef double* place_tables(self) noexcept nogil
    cdef ptrdiff_t first_phrase_width(self) noexcept nogil
    cdef void contract(self, const Contraction* rules) noexcept nogil
    cdef void contract_back(self, const Contraction* rules) noexcept nogil
    cdef void sum_table_gradient(
        self, const Contraction* rules, int parent, ptrdiff_t column, double* out
    ) noexcept nogil
    cdef void attach_word(self, const Contraction* rules, ptrdiff_t width, bint back) noexcept nogil
