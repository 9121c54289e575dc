"""Trees as sequences of binary rules, unary rules and words, and back.

`A -> B C D` becomes `A -> @A D` and `@A -> B C`. A node that has the label of its only child is one
node with it. Nothing here recurses, so a tree may be of any depth.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

from kupiec.core.tree import Tree, unchecked_tree
from kupiec.errors import CorpusError

# The kinds of symbol. A BARE one covers a word that has no node of its own, and has its parent's
# label. The start is the ROOT if all trees have one label at the top, and else a START above them.
TAG, BARE, PHRASE, PART, ROOT, START = KINDS = ("tag", "bare", "phrase", "part", "root", "start")
SHOWN = (TAG, PHRASE, ROOT)

# A kind, a label and a level. A unary rule that would close a cycle leads one level down.
Symbol = tuple[str, str, int]
# A rule (parent, left or None, right), or (tag, word).
Step = tuple[Any, ...]
Link = tuple[str, str]
Children = Sequence[Tree | str]


def start_of(trees: Sequence[Tree]) -> Symbol:
    """The start symbol for these trees."""
    tops = {_node(tree, "")[0] for tree in trees}
    kind, label, _ = min(tops)
    return (ROOT, label, 0) if len(tops) == 1 and kind == PHRASE else (START, "", 0)


def steps_of(tree: Tree, start: Symbol, descents: Container[Link] = ()) -> list[Step]:
    """The tree in preorder. `descents` has the labels of the unary rules that lead a level down."""
    top, below = _node(tree, "")
    if start[0] == START:
        top, below = start, (tree,)
    elif top[0] == PHRASE:
        top = (ROOT, top[1], 0)
    steps: list[Step] = []
    pending: list[tuple[Symbol, Any]] = [(top, below)]
    while pending:
        symbol, below = pending.pop()
        kind, label, level = symbol
        if isinstance(below, str):
            steps.append((symbol, below))
        elif len(below) == 1:
            child, below = _node(below[0], label)
            if child[0] == kind == PHRASE:
                child = (PHRASE, child[1], level + ((label, child[1]) in descents))
            steps.append((symbol, None, child))
            pending.append((child, below))
        elif below:
            part = (PART, label, 0)
            for place in range(len(below) - 1, 1, -1):
                pending.append(_node(below[place], label))
                steps.append((symbol, part, pending[-1][0]))
                symbol = part
            pending += _node(below[1], label), _node(below[0], label)
            steps.append((symbol, pending[-1][0], pending[-2][0]))
        else:
            raise CorpusError(f"the node ({label}) has neither words nor nodes under it")
    return steps


def _node(node: Tree | str, parent: str) -> tuple[Symbol, Children | str]:
    """The symbol, and its children or its word."""
    if isinstance(node, str):
        return (BARE, parent, 0), node
    label, children = node.label, node.children
    while len(children) == 1:
        only = children[0]
        if isinstance(only, str):
            return (TAG, label, 0), only
        if only.label != label:
            break
        children = only.children
    return (PHRASE, label, 0), children


def cycle_closers(links: Mapping[Link, float]) -> set[Link]:
    """Rare links from parent to only child, without which the others make no cycle."""
    closers: set[Link] = set()
    children: defaultdict[str, list[str]] = defaultdict(list)
    for parent, child in sorted(links, key=lambda link: (-links[link], link)):
        reached, pending = {child}, [child]
        while pending:
            found = set(children[pending.pop()]) - reached
            reached |= found
            pending += found
        if parent in reached:
            closers.add((parent, child))
        else:
            children[parent].append(child)
    return closers


def tree_of(nodes: Sequence[tuple[Symbol, int]], words: Iterable[str]) -> Tree:
    """The tree whose binarised nodes, in preorder, have these symbols and numbers of children."""
    remaining = list(words)
    built: list[list[Tree | str]] = []
    for (kind, label, _), count in reversed(nodes):
        children: list[Tree | str] = built.pop() if count else [remaining.pop()]
        if count == 2:
            children += built.pop()
        built.append([unchecked_tree(label, tuple(children))] if kind in SHOWN else children)
    tree = built[0][0]
    assert isinstance(tree, Tree)
    return tree
