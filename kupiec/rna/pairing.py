"""Which rules of a grammar pair two bases, and the rule tables that follow from that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kupiec.compiler.analysis import count_in_rules, useful_rules
from kupiec.core.arrays import Bools, Longs, offsets_of
from kupiec.core.table import RuleTable
from kupiec.text.bases import BASES
from kupiec.text.decoding import shorten

MARKS = ".()"


def pair_rules(table: RuleTable) -> Bools:
    """Those with a terminal at each end, and one or more nonterminals and nothing else between."""
    pairing: Bools = (table.lengths > 2) & (count_in_rules(table, table.rhs < 0) == 2)
    firsts, ends = table.offsets[:-1][pairing], table.offsets[1:][pairing]
    pairing[pairing] = (table.rhs[firsts] < 0) & (table.rhs[ends - 1] < 0)
    return pairing


def why_not_rna(table: RuleTable) -> str | None:
    """None if this is a grammar of RNA."""
    for terminal in table.terminals:
        if terminal not in tuple(BASES):
            return f"it has the terminal {shorten(terminal)}, and not only A, C, G and U"
    if not pair_rules(table).any():
        return "it has no rule that pairs two bases, such as F -> 'G' F 'C'"
    return None


def marked(table: RuleTable) -> RuleTable:
    """The same rules over bases that say how they pair: terminal t with mark m is m * T + t.

    Each is named by its mark alone, so that a derivation spells its structure.
    """
    pairing, marks = pair_rules(table), np.zeros(len(table.rhs), np.int32)
    marks[table.offsets[:-1][pairing]] = MARKS.index("(")
    marks[table.offsets[1:][pairing] - 1] = MARKS.index(")")
    names = tuple(mark for mark in MARKS for _ in table.terminals)
    return replace(table, terminals=names, rhs=table.rhs - marks * len(table.terminals))


class PairedTable(NamedTuple):
    """A grammar in which a pair is a symbol, so that its posterior is that of a span.

    The symbols in `pairs` have all the pair rules and no others, each with one nonterminal inside.
    The user's rules keep their numbers, and those after them have the weight 1.
    """

    table: RuleTable
    pairs: Longs

    @classmethod
    def of(cls, table: RuleTable) -> "PairedTable":
        """It has the same derivations as the user's table, at the same weights."""
        pairing, names = pair_rules(table), list(table.nonterminals)
        lhs = table.lhs.tolist()
        sides = [side.tolist() for side in np.split(table.rhs, table.offsets[1:-1])]
        mixed = set(table.lhs[~pairing].tolist())
        helpers: dict[int | tuple[int, ...], int] = {}

        def helper(key: int | tuple[int, ...], parent: int) -> int:
            """For the pair rules of a symbol, or for a run of symbols inside a pair."""
            if key not in helpers:
                helpers[key] = new = len(names)
                names.append(names[parent])
                lhs.append(key if isinstance(key, int) else new)
                sides.append([new] if isinstance(key, int) else list(key))
            return helpers[key]

        for rule in np.flatnonzero(pairing).tolist():
            parent, (first, *inside, last) = lhs[rule], sides[rule]
            if len(inside) > 1:
                sides[rule] = [first, helper(tuple(inside), parent), last]
            if parent in mixed:
                lhs[rule] = helper(parent, parent)
        paired = RuleTable(
            tuple(names),
            table.terminals,
            table.start,
            np.array(lhs, np.int32),
            offsets_of(np.array([len(side) for side in sides])),
            np.array([symbol for side in sides for symbol in side], np.int32),
        )
        used = pair_rules(paired) & useful_rules(paired)
        return cls(paired, np.unique(paired.lhs[used]).astype(np.int64))
