"""A parse tree, with its words on the bottom line."""

from dataclasses import dataclass, field
from itertools import pairwise

from kupiec.core.derivations import Parse
from kupiec.core.tree import Tree, as_tree, walk
from kupiec.draw.canvas import (
    ACCENT,
    INK,
    new_figure,
    plain_style,
    render,
    require,
    shown,
    text_width,
)
from kupiec.errors import LimitError

MOST_NODES = 2000
EMPTY = "ε"

# In points.
_FONT = 11
_ROW = 34
_GAP = 10
_CLEARANCE = 8


@dataclass
class _Node:
    """`width` is that of the whole subtree, and `left` where it begins."""

    text: str
    color: str
    children: list["_Node"] = field(default_factory=list)
    width: float = 0.0
    left: float = 0.0
    x: float = 0.0
    row: int = 0


def draw_tree(tree: object, format: str) -> bytes:
    """The picture's file."""
    nodes = _nodes(as_tree(tree.tree if isinstance(tree, Parse) else tree))
    with plain_style():
        _place(nodes)
        width, height = nodes[0].width + _GAP, (nodes[0].row + 1) * _ROW
        figure = new_figure(width, height)
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set(xlim=(-_GAP / 2, width - _GAP / 2), ylim=(-_ROW / 2, height - _ROW / 2))
        axes.set_axis_off()
        branches = []
        for node in nodes:
            y = node.row * _ROW
            axes.text(node.x, y, node.text, ha="center", va="center", size=_FONT, color=node.color)
            for child in node.children:
                # A branch slants for one row, and then drops through its child's own column.
                rows = dict.fromkeys((node.row - 1, child.row))
                drop = [(child.x, row * _ROW + _CLEARANCE) for row in rows]
                branches.append([(node.x, y - _CLEARANCE), *drop])
        lines = require("matplotlib.collections").LineCollection
        axes.add_collection(lines(branches, colors="#777777", linewidths=0.9), autolim=False)
        return render(figure, format)


def _nodes(tree: Tree) -> list[_Node]:
    """In preorder."""
    nodes: list[_Node] = []
    opened = [_Node("", INK)]
    for item in walk(tree):
        if item is None and opened[-1].children:
            opened.pop()
            continue
        if isinstance(item, Tree):
            node = _Node(shown(item.label), ACCENT)
        else:
            node = _Node(EMPTY, "#999999") if item is None else _Node(shown(item), INK)
        nodes.append(node)
        opened[-1].children.append(node)
        if item is None:
            opened.pop()
        elif isinstance(item, Tree):
            opened.append(node)
        if len(nodes) > MOST_NODES:
            raise LimitError(f"a tree of over {MOST_NODES:,} nodes and words is too large to draw")
    return nodes


def _place(nodes: list[_Node]) -> None:
    """Give each subtree a column as wide as its label or its children, so that none overlap."""
    for node in reversed(nodes):
        below = sum(child.width for child in node.children)
        node.width = max(text_width(node.text, _FONT) + _GAP, below)
        node.row = max((child.row + 1 for child in node.children), default=0)
    for node in nodes:
        for first in node.children[:1]:
            first.left = node.left + (node.width - sum(one.width for one in node.children)) / 2
        for before, child in pairwise(node.children):
            child.left = before.left + before.width
    for node in reversed(nodes):
        half = (text_width(node.text, _FONT) + _GAP) / 2
        middle = (node.children[0].x + node.children[-1].x) / 2 if node.children else node.left
        node.x = min(max(middle, node.left + half), node.left + node.width - half)
