"""A Metropolis chain over derivations, whose sentences follow the constrained distribution.

A step picks one of the tree's nodes uniformly, regrows its subtree from the grammar, and accepts
with probability min(1, exp(change in the sum of alphas) * nodes before / nodes after). The
grammar's probabilities cancel against the proposal's.
"""

from libc.math cimport exp
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove

from kupiec.engine.random cimport uniform
from kupiec.model.generator cimport (
    FINISHED, TOO_MANY_WORDS, Buffer, RuleGenerator, copy_out, extend, push, reserve
)

import numpy as np


cdef int splice(Buffer* buffer, int64_t begin, int64_t end, const Buffer* new) except -1 nogil:
    """buffer[begin:end] = new"""
    cdef int64_t tail = buffer.size - end
    reserve(buffer, begin + new.size + tail)
    if tail:
        memmove(buffer.items + begin + new.size, buffer.items + end, tail * sizeof(int32_t))
    if new.size:
        memcpy(buffer.items + begin, new.items, new.size * sizeof(int32_t))
    buffer.size = begin + new.size + tail
    return 0


cdef class Chain(RuleGenerator):
    """The chain's tree is held as its rules in preorder, each with the place of its first word."""

    cdef Buffer tree, tree_starts, sentence, window
    cdef const int32_t[::1] lhs
    cdef const int64_t[::1] rule_words
    # The trie of n-grams, as in `NgramTrie`, and the alpha of each of its nodes.
    cdef const int64_t[::1] first_child
    cdef const int64_t[::1] node_words
    cdef const double[::1] node_alphas
    cdef int64_t vocabulary, order, nodes
    cdef readonly int64_t accepted

    def __init__(self, table, probs, trie, seed, max_words, max_nodes):
        super().__init__(table, probs, seed, max_words, max_nodes)
        self.lhs = table.lhs
        self.rule_words = np.diff(np.append(0, np.cumsum(table.rhs < 0))[table.offsets])
        self.first_child = trie.first_child
        self.node_words = trie.words
        self.vocabulary = trie.vocabulary
        self.order = max(trie.order, 1)
        self.nodes = len(trie.words)

    def __dealloc__(self):
        free(self.tree.items)
        free(self.tree_starts.items)
        free(self.sentence.items)
        free(self.window.items)

    def begin(self, derivation):
        """Start the chain at a whole derivation."""
        cdef int64_t place
        cdef int32_t symbol, rule
        cdef const int32_t[::1] rules = derivation
        self.stack.size = self.tree.size = self.tree_starts.size = self.sentence.size = 0
        for rule in rules:
            push(&self.tree, rule)
            push(&self.tree_starts, <int32_t> self.sentence.size)
            for place in range(self.offsets[rule + 1] - 1, self.offsets[rule] - 1, -1):
                push(&self.stack, self.rhs[place])
            while self.stack.size:
                self.stack.size -= 1
                symbol = self.stack.items[self.stack.size]
                if symbol >= 0:
                    break
                push(&self.sentence, ~symbol)

    def walk(self, const double[::1] node_alphas, int64_t n, int64_t thin):
        """Take `n` sentences, each after `thin` more steps, as words and offsets."""
        if self.tree.size == 0 or node_alphas.shape[0] != self.nodes:
            raise ValueError("the chain needs a derivation, and an alpha for each node of the trie")
        offsets_array = np.zeros(n + 1, np.int64)
        cdef int64_t[::1] offsets = offsets_array
        cdef int64_t sample, _
        self.node_alphas = node_alphas
        self.output.size = 0
        with nogil:
            for sample in range(n):
                for _ in range(thin):
                    self.step()
                extend(&self.output, self.sentence.items, self.sentence.size)
                offsets[sample + 1] = self.output.size
        return copy_out(&self.output), offsets_array

    cdef int step(self) except -1 nogil:
        cdef int64_t node = <int64_t> (uniform(&self.random) * self.tree.size)
        cdef int64_t node_end = node, pending = 1, rule, nodes_after, place
        cdef int64_t begin = self.tree_starts.items[node], end = begin
        cdef double odds
        while pending:
            rule = self.tree.items[node_end]
            node_end += 1
            end += self.rule_words[rule]
            pending += self.offsets[rule + 1] - self.offsets[rule] - self.rule_words[rule] - 1
        self.count_work(node_end - node)

        cdef int outcome = self.grow(self.lhs[self.tree.items[node]])
        cdef int64_t growth = self.words.size - (end - begin)
        nodes_after = self.tree.size - (node_end - node) + self.rules.size
        if outcome == TOO_MANY_WORDS or self.sentence.size + growth > self.max_words:
            return 0
        if outcome != FINISHED or nodes_after + self.sentence.size + growth > self.max_nodes:
            self.too_many_nodes += 1
            return 0
        odds = exp(self.alpha_change(begin, end)) * self.tree.size / nodes_after
        if odds < 1 and uniform(&self.random) >= odds:
            return 0

        self.accepted += 1
        for place in range(self.starts.size):
            self.starts.items[place] += <int32_t> begin
        for place in range(node_end, self.tree.size):
            self.tree_starts.items[place] += <int32_t> growth
        splice(&self.tree_starts, node, node_end, &self.starts)
        splice(&self.tree, node, node_end, &self.rules)
        splice(&self.sentence, begin, end, &self.words)
        return self.count_work(self.tree.size >> 4)

    cdef double alpha_change(self, int64_t begin, int64_t end) except? -1 nogil:
        """What the sum of alphas gains if `words` replaces the sentence's words in [begin, end)."""
        cdef int64_t left = max(0, begin - self.order + 1)
        cdef int64_t right = min(self.sentence.size, end + self.order - 1)
        self.window.size = 0
        extend(&self.window, self.sentence.items + left, begin - left)
        extend(&self.window, self.words.items, self.words.size)
        extend(&self.window, self.sentence.items + end, right - end)
        return (
            self.alpha_sum(self.window.items, self.window.size)
            - self.alpha_sum(self.sentence.items + left, right - left)
        )

    cdef double alpha_sum(self, const int32_t* words, int64_t count) noexcept nogil:
        cdef int64_t begin, place, node
        cdef double total = 0
        for begin in range(count):
            node = 0
            for place in range(begin, min(count, begin + self.order)):
                node = self.child(node, words[place])
                if node < 0:
                    break
                total += self.node_alphas[node]
        return total

    cdef int64_t child(self, int64_t node, int32_t word) noexcept nogil:
        cdef int64_t low = self.first_child[node], end = self.first_child[node + 1]
        cdef int64_t high = end, middle
        if end - low == self.vocabulary:
            return low + word
        while low < high:
            middle = (low + high) >> 1
            if self.node_words[middle] < word:
                low = middle + 1
            else:
                high = middle
        return low if low < end and self.node_words[low] == word else -1
