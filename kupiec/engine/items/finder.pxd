from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t

from kupiec.engine.forest.forest cimport ListingTrellis
from kupiec.engine.sparse.neighbours cimport Boundary, Neighbours


cdef struct Goal:
    # A symbol that some parse of the words so far wants from `start` on.
    int32_t symbol
    int32_t start
    Use* uses
    Goal* top  # itself, or a goal that it completes in the end while doing nothing else
    Item* item  # the latest


cdef struct Use:
    # What a goal is wanted for: as a child of `parent`, by this rule.
    Use* next
    Goal* parent
    Item* left  # the child before it, if any
    int32_t rule
    bint opens  # It is the left child in the whole run of rules from this one.


cdef struct Item:
    # A goal that is met at `end`. Its inside weight is value * 2^exponent.
    Goal* goal
    Item* next  # with the same end
    Link* links
    int32_t end
    bint useful
    int64_t exponent
    double value
    double outside  # times 2^exponent


cdef struct Link:
    # One way to make an item, from its last child. Without a use, it skips to the child's top.
    Link* next
    Use* use
    Item* child


cdef struct Place:
    uint64_t key
    Item* item


cdef struct Column:
    # The items with one end. The useful ones go on to the next column's, children first.
    Item* items
    Place* useful


cdef inline uint64_t key_of(ptrdiff_t start, int32_t symbol) noexcept nogil:
    """Later starts come first, and then lower symbols."""
    return <uint64_t> (0x7FFFFFFF - start) << 32 | <uint64_t> symbol


cdef class ItemFinder(ListingTrellis):
    cdef const int64_t[::1] rule_offsets
    cdef const int32_t[::1] lefts, rights, run_ends
    cdef int root_symbol
    cdef Neighbours mirrored
    cdef double by_word, by_span, by_split, most_a_word, most_ahead

    # Records fill the workspace from below, and places from above.
    cdef Column* columns
    cdef char* free
    cdef Place* places
    cdef ptrdiff_t work_left
    cdef Item* root

    # The position in hand: its goals by symbol and in order, and its last item so far.
    cdef int32_t position
    cdef Boundary ahead
    cdef Goal** goals
    cdef int32_t[::1] wanted
    cdef int wanted_count
    cdef Item** last_item

    cdef double work_a_word(self, ptrdiff_t length) noexcept nogil
    cdef double work_ahead(self, ptrdiff_t length) noexcept nogil
    cdef int find(self) noexcept nogil
    cdef inline bint is_spent(self) noexcept nogil
    cdef inline void* take(self, size_t size) noexcept nogil
    cdef inline bint is_forbidden(self, const Goal* goal, ptrdiff_t end) noexcept nogil
    cdef void move_to(self, ptrdiff_t position) noexcept nogil
    cdef void forget_goals(self) noexcept nogil
    cdef inline Goal* goal_for(self, int32_t symbol) noexcept nogil
    cdef inline void want(
        self, int32_t symbol, Goal* parent, Item* left, int32_t rule, bint opens
    ) noexcept nogil
    cdef inline Item* item_for(self, Goal* goal) noexcept nogil
    cdef inline void link(self, Goal* goal, Use* use, Item* child) noexcept nogil
    cdef inline bint may_end(self, const Goal* goal) noexcept nogil
    cdef void predict(self) noexcept nogil
    cdef void scan(self) noexcept nogil
    cdef void complete(self, Item* item) noexcept nogil
    cdef void gather(self, ptrdiff_t end) noexcept nogil
    cdef inline void keep(self, Item* item) noexcept nogil
    cdef void unskip(self, Item* item) noexcept nogil
