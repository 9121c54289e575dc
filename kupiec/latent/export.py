"""Refinements as ordinary rules, for the exact engine. Several make a mixture in equal shares."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kupiec.core.arrays import Floats, Indexes, offsets_of
from kupiec.core.table import RuleTable
from kupiec.latent.binarize import BARE, PART, START
from kupiec.latent.skeleton import ABSENT, Skeleton
from kupiec.latent.subcategories import Layout

_NOTHING = np.iinfo(np.int32).min
_PREFIXES = {PART: "@", BARE: "@word/", START: "ROOT"}

Grammars = Sequence[tuple[Layout, Floats]]
# Rows of (parent, left or nothing, right), and their weights.
_Rules = tuple[Indexes, Floats]


def refined_rules(skeleton: Skeleton, grammars: Grammars, pooled: bool) -> tuple[RuleTable, Floats]:
    """The rules of weight over zero, and those weights.

    The terminals are the lexicon's or, if its classes are `pooled`, those of its vocabulary.
    """
    lexicon = skeleton.lexicon
    names, shown, parts = [_name(skeleton, -1)], [skeleton.shown[-1]], []
    for number, (layout, values) in enumerate(grammars, 1):
        sizes, suffix = layout.sizes[:-1], f".{number}" * (len(grammars) > 1)
        firsts = np.append(len(names) + offsets_of(sizes)[:-1], 0)
        for symbol, size in enumerate(sizes.tolist()):
            names += [f"{_name(skeleton, symbol)}_{x}{suffix}" for x in range(size)]
        shown += np.repeat(skeleton.shown[:-1], sizes).tolist()
        parts += _phrase_rules(layout, values, firsts) + _word_rules(layout, values, firsts, pooled)
    rules, weights = map(np.concatenate, zip(*parts, strict=True))
    weights[rules[:, 0] == 0] /= len(grammars)
    order = np.argsort(rules[:, 0], kind="stable")
    rules, weights = rules[order], weights[order]
    present = rules[:, 1:] != _NOTHING
    terminals = lexicon.vocabulary.terminals if pooled else map(str, range(len(lexicon.masses)))
    lhs, offsets = np.ascontiguousarray(rules[:, 0]), offsets_of(present.sum(axis=1))
    table = RuleTable(_distinct(names), tuple(terminals), 0, lhs, offsets, rules[:, 1:][present])
    return table if pooled else replace(table, hidden=~np.array(shown)), weights


def _phrase_rules(layout: Layout, values: Floats, firsts: Indexes) -> list[_Rules]:
    parts: list[_Rules] = []
    for rule, block in zip(layout.skeleton.rules, layout.blocks(values), strict=True):
        rules = (np.argwhere(block) + firsts[rule]).astype(np.int32)
        if rule[1] == ABSENT:
            rules[:, 1] = _NOTHING
        parts.append((rules, block[block != 0]))
    return parts


def _word_rules(layout: Layout, values: Floats, firsts: Indexes, pooled: bool) -> list[_Rules]:
    lexicon, parts = layout.skeleton.lexicon, list[_Rules]()
    emissions, classes = (
        lexicon.emissions(layout.sizes, layout.entries(values)),
        len(lexicon.classes),
    )
    for tag in range(lexicon.tag_count):
        probs = lexicon.joint[:, tag] * emissions[lexicon.rows[:, tag], : layout.sizes[tag]].T
        if pooled:
            probs = np.column_stack([probs[:, classes:], probs[:, :classes].sum(axis=1)])
        x, terminals = np.nonzero(probs)
        rules = np.column_stack([firsts[tag] + x, np.full(len(x), _NOTHING), ~terminals])
        parts.append((rules.astype(np.int32), probs[x, terminals]))
    return parts


def _name(skeleton: Skeleton, symbol: int) -> str:
    kind, label, level = skeleton.symbols[symbol]
    return _PREFIXES.get(kind, "") + label + "^" * level or "ROOT"


def _distinct(names: list[str]) -> tuple[str, ...]:
    """One label may be both a tag and a phrase."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "~"
        taken[name] = None
    return tuple(taken)
