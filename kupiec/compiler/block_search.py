"""Finds the rules that are cheaper as dense blocks than one by one.

Each connected set of rules is tried whole. So are its parts between twins, which are symbols that
stand in the same rules, as the states of a network or the subcategories of a label do.
"""

from typing import NamedTuple

import numpy as np

from kupiec.compiler import block_costs as costs
from kupiec.core.arrays import Bools, Floats, Indexes, Longs, distinct_keys, sum_by

LOOSE = -1


class Blocks(NamedTuple):
    """Each rule's block, or LOOSE; and an order of the symbols in which a block's side is a run."""

    labels: Longs
    order: Longs


def find_blocks(
    rules: tuple[Longs, Longs, Longs], weighted: Bools, phrasal: Bools, setting: costs.Setting
) -> Blocks:
    """Among binary rules, as parents, lefts and rights, whose children are of one kind."""
    parents, left, right = rules
    symbols = len(phrasal)
    component = _connected(left, right, symbols)
    as_left, as_right = parents * symbols + right, (parents + symbols) * symbols + left
    twin = _twins(np.append(left, right), np.append(as_left, as_right), component)
    splits = np.where(phrasal[left], setting.splits, 1.0)

    def both_ways(groups: Longs) -> tuple[Floats, Floats]:
        sides = [_count_distinct(groups, side) for side in rules]
        pairs = _count_distinct(groups, left * symbols + right)
        of_group = np.zeros(len(pairs))
        of_group[groups] = splits
        by_span, by_split = costs.block_cost(*sides)
        links = costs.LINK * sum_by(groups, weighted.astype(np.float64), len(pairs))
        loose = pairs * (costs.ROW + setting.split_cost * of_group)
        loose += np.minimum(links, costs.matrix_cost(sides[0], pairs))
        return by_span + by_split * of_group, loose

    wholes, parts = _renumbered(component[left]), _renumbered(twin[left] * symbols + twin[right])
    labels = _cheapest(wholes, both_ways(wholes)[0], parts, *both_ways(parts))
    on_left, on_right = (np.bincount(side, minlength=symbols) > 0 for side in (left, right))
    # Left only, both, right only.
    role = on_right.astype(np.int8) - on_left
    return Blocks(labels, np.lexsort((twin, role, component, phrasal)))


def find_matrices(parents: Longs, children: Longs) -> Longs:
    """Each unary rule's matrix, or LOOSE. Parents and children are numbered apart."""
    rows, columns = _renumbered(parents), _renumbered(children)
    count = int(rows.max(initial=-1)) + 1
    component = _connected(rows, count + columns, count + len(columns))[:count]
    twin = _twins(rows, columns, component)

    def as_matrices(groups: Longs) -> Floats:
        return costs.matrix_cost(_count_distinct(groups, rows), _count_distinct(groups, columns))

    wholes, parts = _renumbered(component[rows]), _renumbered(twin[rows])
    loose = costs.LINK * np.bincount(parts).astype(np.float64)
    return _cheapest(wholes, as_matrices(wholes), parts, as_matrices(parts), loose)


def _cheapest(
    wholes: Longs, whole_cost: Floats, parts: Longs, part_cost: Floats, loose_cost: Floats
) -> Longs:
    whole_of_part = np.zeros(len(part_cost), np.int64)
    whole_of_part[parts] = wholes
    in_parts = sum_by(whole_of_part, np.minimum(part_cost, loose_cost), len(whole_cost))
    apart = np.where(part_cost < loose_cost, len(whole_cost) + np.arange(len(part_cost)), LOOSE)
    labels: Longs = np.where((whole_cost <= in_parts)[wholes], wholes, apart[parts])
    return labels


def _connected(first: Indexes, second: Indexes, nodes: int) -> Longs:
    """The least node of each node's component, given the edges."""
    labels = np.arange(nodes)
    while len(first):
        np.minimum.at(labels, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(roots := labels[labels], labels):
            labels = roots
        apart = labels[first] != labels[second]
        first, second = labels[first[apart]], labels[second[apart]]
    return labels


def _twins(owners: Longs, marks: Longs, component: Longs) -> Longs:
    """One number for the owners that have the same marks. A rare collision only costs time."""
    mixed = (marks.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    sums = np.zeros(len(component), np.uint64)
    np.add.at(sums, owners, mixed ^ mixed >> np.uint64(32))
    return _renumbered(component << 32 | (sums >> np.uint64(32)).astype(np.int64))


def _renumbered(keys: Longs) -> Longs:
    return distinct_keys(keys)[1]


def _count_distinct(groups: Longs, values: Longs) -> Longs:
    """For each group, how many distinct values it has."""
    distinct, numbers = distinct_keys(values)
    return np.bincount(distinct_keys(groups * len(distinct) + numbers)[0] // max(len(distinct), 1))
