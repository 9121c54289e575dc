"""Parse trees. Nothing here recurses, so a tree may be of any depth."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, Protocol

from kupiec.core.display import picture
from kupiec.core.escapes import NOTHING, TREE_ESCAPES
from kupiec.errors import KupiecError, import_extra

# The label or word of each node and its number of children, in postorder read backwards.
Flat = tuple[tuple[str, ...], tuple[int, ...]]
_LEAF = -1
_new = object.__new__


class Builder(Protocol):
    """What can make a tree later, from a key."""

    def root(self, key: Any) -> "Tree":
        """The tree."""

    def text(self, key: Any) -> str:
        """Its `str`."""


class Tree:
    """An immutable tree: a label and children, each of them a `Tree` or a leaf (`str`).

    `str(tree)` is Penn brackets on one line, which `read_trees` reads back.

    `label` is a string, and `children` any iterable. Printing, comparing and hashing take linear
    time, at any depth.

    Example:
        >>> tree = kupiec.Tree("S", [kupiec.Tree("NP", ["dogs"]), "bark"])
        >>> str(tree), tree.children[0].label, tree.leaves()
        ('(S (NP dogs) bark)', 'NP', ['dogs', 'bark'])
    """

    __slots__ = ("_children", "_label", "_pending")
    _label: str
    _children: tuple["Tree | str", ...]
    _pending: tuple[Builder, Any] | None

    def __init__(self, label: str, children: Iterable["Tree | str"] = ()) -> None:
        if not isinstance(label, str):
            raise KupiecError(f"a tree's label must be a string, not {type(label).__name__}")
        if isinstance(children, str) or not hasattr(children, "__iter__"):
            raise KupiecError(f"the children of {label} must be a list of trees and strings")
        self._label, self._children, self._pending = label, tuple(children), None
        for child in self._children:
            if not isinstance(child, (Tree, str)):
                kind = type(child).__name__
                raise KupiecError(f"a child of {label} must be a Tree or a string, not {kind}")

    def _build(self) -> None:
        # Read once: another thread may be building the same tree.
        if pending := self._pending:
            built = pending[0].root(pending[1])
            self._label, self._children = built._label, built._children
            self._pending = None

    @property
    def label(self) -> str:
        """The nonterminal at the root."""
        if self._pending:
            self._build()
        return self._label

    @property
    def children(self) -> tuple["Tree | str", ...]:
        """The subtrees and leaves under the root, from left to right."""
        if self._pending:
            self._build()
        return self._children

    def leaves(self) -> list[str]:
        """The words, from left to right."""
        return [item for item in walk(self) if isinstance(item, str)]

    def to_nltk(self) -> Any:
        """The same tree as an `nltk.Tree`.

        Example:
            >>> kupiec.Tree("NP", ["dogs"]).to_nltk()
            Tree('NP', ['dogs'])
        """
        return _assemble(self._flatten(), import_extra("nltk", "nltk").Tree)

    def _flatten(self) -> Flat:
        texts, sizes = [], []
        stack: list[Tree | str] = [self]
        while stack:
            item = stack.pop()
            if isinstance(item, str):
                texts.append(item)
                sizes.append(_LEAF)
            else:
                children = item.children
                texts.append(item._label)
                sizes.append(len(children))
                stack += children
        return tuple(texts), tuple(sizes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tree):
            return NotImplemented
        return self is other or self._flatten() == other._flatten()

    def __hash__(self) -> int:
        return hash(self._flatten())

    def __reduce__(self) -> tuple[Any, ...]:
        return _assemble, (self._flatten(),)

    def __str__(self) -> str:
        if pending := self._pending:
            return pending[0].text(pending[1])
        parts = []
        for item in walk(self):
            if item is None:
                parts.append(")")
            elif isinstance(item, str):
                parts.append(written_leaf(item))
            elif item.label or (item.children and isinstance(item.children[0], str)):
                parts.append(written_opening(item.label))
            else:
                parts.append(" (")
        return "".join(parts)[1:]

    def __repr__(self) -> str:
        text = str(self)
        return f"<Tree {text if len(text) <= 200 else text[:196] + ' ...'}>"

    def _repr_svg_(self) -> str | None:
        """The picture that Jupyter shows, or None for plain text where none can be drawn."""
        return picture("tree_svg", self)


def deferred_tree(builder: Builder, key: Any) -> Tree:
    """A tree that is built when first looked into."""
    tree = _new(Tree)
    tree._pending = (builder, key)
    return tree


def unchecked_tree(label: str, children: tuple[Tree | str, ...]) -> Tree:
    """A tree from parts that are known to be of the right types."""
    tree = _new(Tree)
    tree._label, tree._children, tree._pending = label, children, None
    return tree


def walk(tree: Tree) -> Iterator[Tree | str | None]:
    """Subtrees and leaves in preorder, with None where a subtree ends."""
    stack: list[Tree | str | None] = [tree]
    while stack:
        item = stack.pop()
        yield item
        if isinstance(item, Tree):
            stack.append(None)
            stack.extend(item.children[::-1])


def spans_of(tree: Tree) -> list[tuple[str, int, int]]:
    """The label, first leaf and end (exclusive) of every subtree, children before parents."""
    spans, opened, position = [], [], 0
    for item in walk(tree):
        if isinstance(item, Tree):
            opened.append((item.label, position))
        elif item is None:
            spans.append((*opened.pop(), position))
        else:
            position += 1
    return spans


def is_tree(item: object) -> bool:
    """Whether this is a tree of ours or of NLTK's."""
    return isinstance(item, Tree) or (isinstance(item, list) and hasattr(item, "label"))


def as_tree(tree: object) -> Tree:
    """A `Tree`, given one or an `nltk.Tree`."""
    if isinstance(tree, Tree):
        return tree
    if not is_tree(tree):
        raise KupiecError(f"expected a tree, not {type(tree).__name__}")
    texts, sizes = [], []
    stack: list[Any] = [tree]
    while stack:
        item = stack.pop()
        if isinstance(item, str):
            texts.append(item)
            sizes.append(_LEAF)
        elif is_tree(item):
            ours = isinstance(item, Tree)
            children = item.children if ours else item
            texts.append(item.label if ours else str(item.label()))
            sizes.append(len(children))
            stack.extend(children)
        else:
            raise KupiecError(f"a tree's leaves must be strings, not {type(item).__name__}")
    converted: Tree = _assemble((tuple(texts), tuple(sizes)))
    return converted


@lru_cache(maxsize=1 << 16)
def written_leaf(word: str) -> str:
    """A leaf as `str` writes it, with the space before it."""
    return " " + (TREE_ESCAPES.write(word) or NOTHING)


@lru_cache(maxsize=1 << 16)
def written_opening(label: str) -> str:
    """The same for the start of a subtree."""
    return " (" + written_leaf(label)[1:]


def _assemble(flat: Flat, make: Callable[[str, Any], Any] = unchecked_tree) -> Any:
    built: list[Any] = []
    texts, sizes = flat
    for text, size in zip(reversed(texts), reversed(sizes), strict=True):
        if size == _LEAF:
            built.append(text)
        else:
            first = len(built) - size
            built[first:] = [make(text, tuple(built[first:]))]
    return built[0]
