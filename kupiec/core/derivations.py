"""Derivations as sequences of rules, and the trees that they stand for."""

from functools import cached_property
from typing import NamedTuple

from kupiec.core.arrays import Ints
from kupiec.core.outline import Outliner
from kupiec.core.table import RuleTable
from kupiec.core.tree import Tree, deferred_tree, unchecked_tree, written_leaf, written_opening

# A derivation's rules, and its words if they are not the terminals.
Key = tuple[Ints, tuple[str, ...] | None]


class Parse(NamedTuple):
    """A tree and the log probability of its derivation.

    `tree` is built only when it is looked into, so printing it or reading `log_prob` is cheap.

    Example:
        >>> tree, log_prob = kupiec.Grammar.from_string("S -> 'a' S | 'b'").parse("a b")
        >>> str(tree), round(log_prob, 4)
        ('(S a (S b))', -1.3863)
    """

    tree: Tree
    log_prob: float


class TreeBuilder:
    """Makes trees from leftmost derivations: the rules of a table, in preorder."""

    def __init__(self, table: RuleTable) -> None:
        self._labels = table.nonterminals
        self._has_empty_label = "" in table.nonterminals
        self._outline = Outliner(table).outline

    def tree(self, rules: Ints, tokens: tuple[str, ...] | None = None) -> Tree:
        """The tree, built when first looked into. Its leaves are `tokens`, else the terminals."""
        return deferred_tree(self, (rules, tokens))

    def root(self, key: Key) -> Tree:
        """The tree, built now."""
        labels: list[str] = []
        children: list[list[Tree | str]] = [[]]
        for item in self._outline(*key, self._symbols, _unchanged, None):
            if item is None:
                subtree = unchecked_tree(labels.pop(), tuple(children.pop()))
                children[-1].append(subtree)
            elif isinstance(item, str):
                children[-1].append(item)
            else:
                labels.append(self._labels[item])
                children.append([])
        return subtree

    def text(self, key: Key) -> str:
        """`str` of the tree, at a small part of the cost of building it."""
        if self._has_empty_label:  # How one is written depends on what follows it.
            return str(self.root(key))
        return "".join(self._outline(*key, self._openings, written_leaf, ")"))[1:]

    @cached_property
    def _symbols(self) -> list[int]:
        return list(range(len(self._labels)))

    @cached_property
    def _openings(self) -> list[str]:
        return [written_opening(label) for label in self._labels]


def _unchanged(word: str) -> str:
    return word
