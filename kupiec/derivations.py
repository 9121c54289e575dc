"""Derivations as sequences of rules, and the trees that they stand for."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from kupiec.arrays import Ints
from kupiec.table import RuleTable
from kupiec.tree import Tree


class Parse(NamedTuple):
    """A tree and the log probability of its derivation."""

    tree: Tree
    log_prob: float


class TreeBuilder:
    """Makes trees from leftmost derivations: the rules of a table, in preorder."""

    def __init__(self, table: RuleTable) -> None:
        self._table = table
        self._shapes: dict[int, tuple[str | None, list[int]]] = {}

    def tree(self, rules: Ints, tokens: Sequence[str] | None = None) -> Tree:
        """The tree, built when first looked into. Its leaves are `tokens`, else the terminals."""
        return Tree._deferred(self._build, (rules, tokens))

    @cached_property
    def _labels(self) -> list[str | None]:
        table = self._table
        if table.hidden is None:
            return list(table.nonterminals)
        pairs = zip(table.nonterminals, table.hidden, strict=True)
        return [None if hidden else name for name, hidden in pairs]

    def _shape(self, rule: int) -> tuple[str | None, list[int]]:
        table = self._table
        rhs = table.rhs[table.offsets[rule] : table.offsets[rule + 1]].tolist()
        shape = self._shapes[rule] = (self._labels[table.lhs[rule]], rhs)
        return shape

    def _build(self, key: tuple[Ints, Sequence[str] | None]) -> tuple[str, tuple[Tree | str, ...]]:
        derivation, tokens = key
        words = None if tokens is None else iter(tokens)
        terminals, shapes = self._table.terminals, self._shapes
        root, *rest = derivation.tolist()
        rules = iter(rest)
        label: str | None = None
        children: list[Tree | str] = []
        pending = iter(self._shape(root)[1])
        above: list[tuple[str | None, list[Tree | str], Iterator[int]]] = []
        while True:
            for symbol in pending:
                if symbol < 0:
                    children.append(terminals[~symbol] if words is None else next(words))
                    continue
                above.append((label, children, pending))
                rule = next(rules)
                label, rhs = shapes.get(rule) or self._shape(rule)
                pending = iter(rhs)
                if label is not None:  # A hidden symbol adds to its parent's children.
                    children = []
                break
            else:
                if not above:
                    return self._table.nonterminals[self._table.lhs[root]], tuple(children)
                if label is not None:
                    above[-1][1].append(Tree._unchecked(label, tuple(children)))
                label, children, pending = above.pop()
