"""A grammar's rules with their common beginnings shared, as in Horner's scheme."""

import numpy as np

from kupiec.core.arrays import Floats, offsets_of, sum_by
from kupiec.core.table import RuleTable

LEAF = -1


class RuleTrie:
    """One trie of right sides for each nonterminal that has rules.

    The first `roots` nodes are those nonterminals, and `empty` is the weight of their empty rules.
    Any other node stands for the rests of the rules that begin alike. Nodes of depth d are
    `range(levels[d], levels[d + 1])`.

    Edges are sorted by `parents`. An edge reads its symbol (a root, or ~terminal) and goes on to
    its child. An edge that ends a rule has the child `LEAF` and the rule's weight; others weigh 1.
    Every nonterminal on a right side must have a rule.
    """

    def __init__(self, table: RuleTable, weights: Floats) -> None:
        defined, nodes = np.unique(table.lhs, return_inverse=True)
        rhs = np.where(table.rhs < 0, table.rhs, np.searchsorted(defined, table.rhs))
        lengths = table.lengths
        self.roots = len(defined)
        self.start = int(np.searchsorted(defined, table.start))
        self.empty = sum_by(nodes, weights * (lengths == 0), self.roots)

        lowest, alphabet = -len(table.terminals), len(table.terminals) + self.roots
        self.levels = [0, self.roots]
        rules, nodes = np.flatnonzero(lengths), nodes[lengths > 0]
        edges = []
        while True:
            depth = len(self.levels) - 2
            symbols = rhs[table.offsets[rules] + depth]
            last = lengths[rules] == depth + 1
            edges.append(
                (nodes[last], symbols[last], np.full(last.sum(), LEAF), weights[rules[last]])
            )
            if last.all():
                break
            keys = nodes[~last] * alphabet + symbols[~last] - lowest
            shared, places = np.unique(keys, return_inverse=True)
            children = self.levels[-1] + np.arange(len(shared))
            edges.append(
                (shared // alphabet, shared % alphabet + lowest, children, np.ones(len(shared)))
            )
            rules, nodes = rules[~last], children[places]
            self.levels.append(self.levels[-1] + len(shared))

        self.nodes = self.levels[-1]
        parents, symbols, children, weights = map(np.concatenate, zip(*edges, strict=True))
        order = np.argsort(parents, kind="stable")
        self.parents = parents[order].astype(np.int64)
        self.symbols = symbols[order].astype(np.int32)
        self.children = children[order].astype(np.int64)
        self.weights = weights[order]
        self.first_edge = offsets_of(np.bincount(self.parents, minlength=self.nodes))

    @property
    def products(self) -> int:
        """How many matrix products one evaluation takes."""
        return int(np.count_nonzero((self.symbols >= 0) & (self.children != LEAF)))
