"""Small algorithms on graphs whose nodes are numbers: types, or the nodes of a structure."""

from collections.abc import Collection, Sequence

Successors = Sequence[Collection[int]]


def leader(leaders: list[int] | dict[int, int], node: int) -> int:
    """The node that stands for this one's class, in a union-find forest. Halves the path to it."""
    while leaders[node] != node:
        leaders[node] = node = leaders[leaders[node]]
    return node


def parents_first(children: Successors) -> list[int]:
    """The nodes, each before its children, less those on a cycle or below one."""
    waiting = [0] * len(children)
    for below in children:
        for child in below:
            waiting[child] += 1
    order = [node for node, parents in enumerate(waiting) if not parents]
    for node in order:
        for child in children[node]:
            waiting[child] -= 1
            if not waiting[child]:
                order.append(child)
    return order


def cycle_outside(order: list[int], children: Successors) -> list[int]:
    """A cycle among the nodes that `parents_first` left out, each node a parent of the next."""
    stuck = sorted(set(range(len(children))).difference(order))
    parent = {child: node for node in stuck for child in children[node]}
    seen: dict[int, int] = {}
    node = stuck[0]
    while node not in seen:
        seen[node] = len(seen)
        node = parent[node]
    return list(seen)[seen[node] :][::-1]
