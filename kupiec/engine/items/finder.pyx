"""Finds the items that a sentence's parses use, and the links between them, without any weights.

Earley's recogniser goes from left to right, and looks one word ahead. Right recursion would still
complete a whole chain of goals at each word, so a goal that can only ever complete one other skips
straight to it, as in Leo, "A general context-free parsing algorithm running in linear time on every
LR(k) grammar without using lookahead". A pass from the root down then keeps the items that it
reaches, and makes the skipped ones below those.
"""

import numpy as np

from libc.stdlib cimport calloc, free, qsort

from kupiec.engine.forest.forest cimport ListingTrellis
from kupiec.engine.sparse.neighbours cimport SENTENCE_START, has_bit
from kupiec.engine.trellis cimport STOPPED, TOO_LARGE, crosses

cdef enum:
    # Work is counted in bytes written. Looking at a rule or a use counts as this many.
    GLANCE = 4
    # More than is ever written between two looks at the room that is left.
    MARGIN = 512
    # No word takes less than a goal and an item.
    LEAST_A_WORD = 64
    # One part in this many of the full chart's time may be spent ahead.
    PARTS_AHEAD = 256

cdef double MOST_WORK = 2.0 ** 60


cdef inline Goal* top_of(Goal* goal) noexcept nogil:
    while goal.top.top != goal.top:
        goal.top = goal.top.top
    return goal.top


cdef inline void find_top(Goal* goal) noexcept nogil:
    """If the goal is the last child in all its uses, and they lead to one top, that is its own."""
    cdef Use* use = goal.uses
    cdef Goal* top = goal if use == NULL else top_of(use.parent)
    while use != NULL:
        if use.opens or top_of(use.parent) != top:
            return
        use = use.next
    goal.top = top


cdef int compare_places(const void* first, const void* second) noexcept nogil:
    cdef uint64_t a = (<const Place*> first).key, b = (<const Place*> second).key
    return (a > b) - (a < b)


cdef inline void sort_places(Place* places, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t index
    for index in range(1, count):
        if places[index].key < places[index - 1].key:
            qsort(places, count, sizeof(Place), compare_places)
            return


cdef class ItemFinder(ListingTrellis):
    def __init__(self, layout):
        super().__init__(layout.symbols)
        self.rule_offsets, self.run_ends = layout.offsets, layout.run_ends
        self.lefts, self.rights, self.root_symbol = layout.left, layout.right, layout.root
        self.mirrored = Neighbours(layout.mirror)
        self.by_word, self.by_span, self.by_split = layout.budget.chart
        self.most_a_word, self.most_ahead = layout.budget.most_a_word, layout.budget.most_ahead
        self.wanted = np.empty(self.symbol_count, np.int32)
        self.goals = <Goal**> calloc(self.symbol_count, sizeof(Goal*))
        if self.goals == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.goals)

    def use_lexicon(self, lexicon, weight_count):
        super().use_lexicon(lexicon, weight_count)
        self.mirrored.use_lexicon(lexicon)

    def affords(self, batch):
        """Which sentences have few enough items for the budget of work, and for the workspace."""
        self.open(batch, self.task)
        statuses = np.full(len(batch), STOPPED, np.int32)
        cdef int32_t[::1] status = statuses
        cdef ptrdiff_t index
        with nogil:
            for index in range(status.shape[0]):
                self.load(index)
                status[index] = self.find()
        return statuses == 0

    # The budget.

    cdef double work_a_word(self, ptrdiff_t length) noexcept nogil:
        cdef double chart = self.by_word + length * (self.by_span / 2 + length * self.by_split / 6)
        return min(chart, self.most_a_word)

    cdef double work_ahead(self, ptrdiff_t length) noexcept nogil:
        cdef double chart = self.by_word + length * (self.by_span / 2 + length * self.by_split / 6)
        return min(chart * length / PARTS_AHEAD, self.most_ahead) + 2 * self.work_a_word(length)

    cdef double doubles_needed(self, ptrdiff_t length, int size, bint at_least) noexcept nogil:
        cdef double work = (length + 1) * self.work_a_word(length) + self.work_ahead(length)
        if at_least:
            work = <double> length * LEAST_A_WORD
        return (min(work, MOST_WORK) + (length + 2) * sizeof(Column) + 2 * MARGIN) / sizeof(double)

    cdef inline bint is_spent(self) noexcept nogil:
        return self.work_left < 0 or self.free + MARGIN > <char*> self.places

    cdef inline void* take(self, size_t size) noexcept nogil:
        self.free += size
        self.work_left -= size
        return self.free - size

    cdef int find(self) noexcept nogil:
        """Fill the columns, and `root` if there is a parse. Returns status bits."""
        cdef ptrdiff_t position, length = self.members[0].length
        cdef ptrdiff_t earned = <ptrdiff_t> min(self.work_a_word(length), MOST_WORK / (length + 1))
        cdef ptrdiff_t room = min(self.allowed, <ptrdiff_t> self.doubles_needed(length, 1, False))
        cdef Goal* root
        self.columns, self.root = <Column*> self.space, NULL
        self.free, self.places = <char*> (self.columns + length + 2), <Place*> (self.space + room)
        self.work_left = <ptrdiff_t> min(self.work_ahead(length), MOST_WORK)
        self.forget_goals()
        self.move_to(0)
        root = self.goal_for(self.root_symbol)
        for position in range(1, length + 1):
            self.work_left += earned
            self.predict()
            if self.is_spent():
                return TOO_LARGE
            self.move_to(position)
            self.scan()
            if self.stop[0]:
                return STOPPED
            if self.is_spent():
                return TOO_LARGE
            if not self.wanted_count:
                break
        if root.item == NULL or root.item.end != length:
            return 0
        root.item.useful = True
        self.root = root.item
        self.columns[length + 1].useful = self.places
        for position in range(length, 0, -1):
            self.gather(position)
            if self.stop[0]:
                return STOPPED
            if self.is_spent():
                return TOO_LARGE
        return 0

    # Records.

    cdef void move_to(self, ptrdiff_t position) noexcept nogil:
        """In the mirror, what is `ending` can start with the next word, and what is `starting` can
        end before it."""
        cdef bint is_last = position == self.members[0].length
        self.ahead = self.mirrored.after(
            SENTENCE_START if is_last else self.members[0].tokens[position]
        )
        self.position = position
        self.last_item = &self.columns[position].items
        self.last_item[0] = NULL

    cdef void forget_goals(self) noexcept nogil:
        while self.wanted_count:
            self.wanted_count -= 1
            self.goals[self.wanted[self.wanted_count]] = NULL

    cdef inline Goal* goal_for(self, int32_t symbol) noexcept nogil:
        cdef Goal* goal = self.goals[symbol]
        if goal == NULL:
            goal = self.goals[symbol] = <Goal*> self.take(sizeof(Goal))
            goal[0] = Goal(symbol, self.position, NULL, goal, NULL)
            self.wanted[self.wanted_count] = symbol
            self.wanted_count += 1
        return goal

    cdef inline void want(
        self, int32_t symbol, Goal* parent, Item* left, int32_t rule, bint opens
    ) noexcept nogil:
        """Give the symbol's goal here one more use, if it can start with the next word."""
        self.work_left -= GLANCE
        if not has_bit(self.ahead.ending, symbol) or self.is_spent():
            return
        cdef Goal* goal = self.goal_for(symbol)
        cdef Use* use = <Use*> self.take(sizeof(Use))
        use[0] = Use(goal.uses, parent, left, rule, opens)
        goal.uses = use

    cdef inline Item* item_for(self, Goal* goal) noexcept nogil:
        """The goal's item that ends here. A new one joins the list that `last_item` ends."""
        if goal.item == NULL or goal.item.end != self.position:
            goal.item = self.last_item[0] = <Item*> self.take(sizeof(Item))
            goal.item[0] = Item(goal, NULL, NULL, self.position, False, 0, 0, 0)
            self.last_item = &goal.item.next
        return goal.item

    cdef inline void link(self, Goal* goal, Use* use, Item* child) noexcept nogil:
        cdef Item* item = self.item_for(goal)
        cdef Link* link = <Link*> self.take(sizeof(Link))
        link[0] = Link(item.links, use, child)
        item.links = link

    cdef inline bint is_forbidden(self, const Goal* goal, ptrdiff_t end) noexcept nogil:
        return self.bracketed and self.constituent[goal.symbol] and crosses(
            &self.members[0], goal.start, end
        )

    cdef inline bint may_end(self, const Goal* goal) noexcept nogil:
        self.work_left -= GLANCE
        return has_bit(self.ahead.starting, goal.symbol) and not (
            self.is_forbidden(goal, self.position) or self.is_spent()
        )

    # From left to right.

    cdef void predict(self) noexcept nogil:
        """Add the first children of the goals here, and theirs."""
        cdef int index = 0
        cdef ptrdiff_t rule
        cdef Goal* goal
        while index < self.wanted_count and not self.is_spent():
            goal = self.goals[self.wanted[index]]
            rule = self.rule_offsets[goal.symbol]
            while rule < self.rule_offsets[goal.symbol + 1]:
                self.want(self.lefts[rule], goal, NULL, rule, self.rights[rule] >= 0)
                rule = self.run_ends[rule]
            index += 1
        for index in range(self.wanted_count):
            find_top(self.goals[self.wanted[index]])

    cdef void scan(self) noexcept nogil:
        """Meet the last position's goals with its word, and complete all that follows from that."""
        cdef ptrdiff_t first, end, entry
        cdef Goal* goal
        first, end = self.entries(0, self.position - 1)
        for entry in range(first, end):
            goal = self.goals[self.word_entries[entry]]
            if goal != NULL and self.may_end(goal):
                self.item_for(goal)
        self.forget_goals()
        cdef Item* item = self.columns[self.position].items
        while item != NULL and not self.is_spent():
            self.complete(item)
            item = item.next

    cdef void complete(self, Item* item) noexcept nogil:
        cdef Goal* top = top_of(item.goal)
        cdef Use* use = item.goal.uses
        cdef int32_t rule
        if top != item.goal:
            if self.may_end(top):
                self.link(top, NULL, item)
            return
        while use != NULL:
            if use.opens:
                for rule in range(use.rule, self.run_ends[use.rule]):
                    self.want(self.rights[rule], use.parent, item, rule, False)
            elif self.may_end(use.parent):
                self.link(use.parent, use, item)
            use = use.next

    # From the root down.

    cdef void gather(self, ptrdiff_t end) noexcept nogil:
        """Give places to the useful items that end here, and mark their left children as useful."""
        cdef Place* after = self.places
        cdef Place* done = after
        cdef Item* item = self.columns[end].items
        cdef Link* link
        self.position = end
        while item != NULL:
            item.goal.item = item
            if item.useful:
                self.keep(item)
            item = item.next
        while done > self.places and not self.is_spent():
            done -= 1
            link = done.item.links
            while link != NULL:  # New links go in front, so this loop does not meet them.
                if link.use == NULL:
                    self.unskip(link.child)
                link = link.next
            link = done.item.links
            while link != NULL:
                if link.use != NULL:
                    if not link.child.useful:
                        self.keep(link.child)
                    if link.use.left != NULL:
                        link.use.left.useful = True
                link = link.next
        sort_places(self.places, after - self.places)
        self.columns[end].useful = self.places

    cdef inline void keep(self, Item* item) noexcept nogil:
        if not self.is_spent():
            item.useful = True
            self.places -= 1
            self.places[0] = Place(key_of(item.goal.start, item.goal.symbol), item)
            self.work_left -= sizeof(Place)

    cdef void unskip(self, Item* item) noexcept nogil:
        """Make the items and links between this item and its top.

        An item on the way that is there already has a skip of its own, or has been dealt with.
        """
        cdef Use* use
        item.next, self.last_item = NULL, &item.next
        while item != NULL:
            use = item.goal.uses
            while use != NULL and not self.is_spent():
                self.link(use.parent, use, item)
                use = use.next
            item = item.next
