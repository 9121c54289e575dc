"""Grammars to start from: read off a treebank, or dense with random probabilities."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kupiec.core.arguments import random_generator, whole_number
from kupiec.core.arrays import Floats, offsets_of, sum_by
from kupiec.core.table import RuleTable
from kupiec.core.tree import Tree, as_tree, is_tree
from kupiec.errors import CorpusError, KupiecError, LimitError
from kupiec.grammar.formats.rules import RuleList, Written
from kupiec.text.decoding import shorten, split_tokens
from kupiec.text.penn import ROOT

MOST_RANDOM_RULES = 100_000_000

# Below a half, so that the derivations of a random grammar end.
_BRANCHING = 0.45

# A right side, in which each word is wrapped in a tuple to tell it from a label.
_Side = tuple[str | tuple[str], ...]


def treebank_grammar(trees: Any, unknown: str | None, rare: int) -> Written:
    """The rules that the trees use, with their relative frequencies, grouped by left side."""
    uses, roots = _count_rules(trees)
    start = _add_root(uses, roots)
    frequencies: Counter[str] = Counter()
    for (_, side), count in uses.items():
        for symbol in side:
            if isinstance(symbol, tuple):
                frequencies[symbol[0]] += count
    replaced = rare_words(frequencies, unknown, rare)

    rules = RuleList()
    by_parent: dict[str, Counter[tuple[int, ...]]] = {start: Counter()}
    words = {word: ~rules.terminals[replaced.get(word, word)] for word in frequencies}
    for (parent, side), count in uses.items():
        codes = [words[s[0]] if isinstance(s, tuple) else rules.nonterminals[s] for s in side]
        if parent not in by_parent:
            by_parent[parent] = Counter()
        by_parent[parent][tuple(codes)] += count
    for parent, sides in by_parent.items():
        total = sides.total()
        for rhs, count in sides.items():
            rules.add(rules.nonterminals[parent], list(rhs), count / total)
    return Written(rules.table(), np.array(rules.weights), unknown=unknown)


def rare_words(frequencies: Mapping[str, float], unknown: str | None, rare: int) -> dict[str, str]:
    """The words seen at most `rare` times, each mapped to the unknown-word token, if any."""
    rare = whole_number(rare, "rare", least=0)
    if unknown is None:
        return {}
    _require_token(unknown)
    replaced = {word: unknown for word, count in frequencies.items() if count <= rare}
    if not replaced and unknown not in frequencies:
        raise CorpusError(
            f"no word is rare enough to stand for {unknown}: rare is {rare}, and the rarest word "
            f"occurs {min(frequencies.values(), default=0):g} times"
        )
    return replaced


def random_grammar(
    terminals: Iterable[str] | str,
    nonterminals: int,
    preterminals: int,
    seed: int | None,
    unknown: str | None,
) -> Written:
    """Every rule in Chomsky normal form. If there are preterminals, only they rewrite to words."""
    words = _distinct_words(terminals, unknown)
    parents = whole_number(nonterminals, "nonterminals", least=1)
    tags = whole_number(preterminals, "preterminals", least=0)
    symbols = parents + tags
    size = parents * symbols**2 + (tags or parents) * len(words)
    if size > MOST_RANDOM_RULES:
        raise LimitError(
            f"{parents:,} nonterminals, {tags:,} preterminals and {len(words):,} terminals make "
            f"{size:,} rules, and the limit is {MOST_RANDOM_RULES:,}"
        )
    rng = random_generator(seed)
    pairs = np.indices((symbols, symbols), np.int32).reshape(2, -1).T.ravel()
    lexical = ~np.arange(len(words), dtype=np.int32)
    branching = rng.exponential(size=(parents, symbols, symbols))
    emitting = _rows_to_one(rng.exponential(size=(tags or parents, len(words))))
    if tags:
        bias = np.repeat([min(1, tags / parents * _BRANCHING), 1], [parents, tags])
        branching = _rows_to_one((branching * bias * bias[:, None]).reshape(parents, -1))
        weights = np.concatenate([branching.ravel(), emitting.ravel()])
        rhs = np.concatenate([np.tile(pairs, parents), np.tile(lexical, tags)])
        lengths = np.repeat([2, 1], [branching.size, emitting.size])
        sizes = np.repeat([symbols**2, len(words)], [parents, tags])
    else:
        branching = _rows_to_one(branching.reshape(parents, -1))
        weights = np.hstack([branching * _BRANCHING, emitting * (1 - _BRANCHING)]).ravel()
        rhs = np.tile(np.concatenate([pairs, lexical]), parents)
        lengths = np.tile(np.repeat([2, 1], [symbols**2, len(words)]), parents)
        sizes = np.full(parents, symbols**2 + len(words))
    names = (*(f"N{i}" for i in range(parents)), *(f"T{i}" for i in range(tags)))
    lhs = np.repeat(np.arange(symbols, dtype=np.int32), sizes)
    table = RuleTable(names, words, 0, lhs, offsets_of(lengths), rhs)
    return Written(table, weights / sum_by(lhs, weights, symbols)[lhs], unknown=unknown)


def _rows_to_one(weights: Floats) -> Floats:
    rows: Floats = weights / weights.sum(axis=1, keepdims=True)
    return rows


def _distinct_words(terminals: Iterable[str] | str, unknown: str | None) -> tuple[str, ...]:
    if not isinstance(terminals, Iterable):
        raise KupiecError(f"terminals must be a list of words, not {type(terminals).__name__}")
    words = split_tokens(terminals) if isinstance(terminals, str) else list(terminals)
    for word in words:
        if not isinstance(word, str):
            raise KupiecError(f"terminals must be strings, but one is a {type(word).__name__}")
    if not words:
        raise KupiecError("a grammar needs at least one terminal")
    # A set's order changes from run to run, and the seed should decide everything.
    if isinstance(terminals, set | frozenset):
        words.sort()
    if unknown is not None:
        words.append(_require_token(unknown))
    return tuple(dict.fromkeys(map(str, words)))


def _require_token(unknown: str) -> str:
    if not isinstance(unknown, str) or split_tokens(unknown) != [unknown]:
        raise KupiecError(f"unknown must be one token, such as '<unk>', not {unknown!r}")
    return unknown


def _count_rules(trees: Any) -> tuple[Counter[tuple[str, _Side]], Counter[str]]:
    if hasattr(trees, "parsed_sents"):
        trees = trees.parsed_sents()
    if is_tree(trees) or isinstance(trees, str) or not isinstance(trees, Iterable):
        given = shorten(trees) if isinstance(trees, str) else type(trees).__name__
        raise CorpusError(f"expected a list of trees, as read_trees gives, not {given}")
    uses: Counter[tuple[str, _Side]] = Counter()
    roots: Counter[str] = Counter()
    for number, given in enumerate(trees, 1):
        try:
            tree = as_tree(given)
        except KupiecError as error:
            raise CorpusError(f"tree {number}: {error}") from None
        nodes = [tree if tree.label else Tree(ROOT, tree.children)]
        roots[nodes[0].label] += 1
        found = []
        for node in nodes:  # The list grows as it is read, level by level.
            side: list[str | tuple[str]] = []
            for child in node.children:
                if isinstance(child, str):
                    side.append((child,))
                else:
                    side.append(child.label)
                    nodes.append(child)
            found.append((node.label, tuple(side)))
        uses.update(found)
    if not roots:
        raise CorpusError("there are no trees to read a grammar from")
    return uses, roots


def _add_root(uses: Counter[tuple[str, _Side]], roots: Counter[str]) -> str:
    """The start symbol: the label of every root, or else a new symbol above them."""
    if len(roots) == 1:
        return next(iter(roots))
    inner = {symbol for _, side in uses for symbol in side}
    start = ROOT
    while start in inner:
        start += "_"
    for label, count in roots.items():
        if label != start:
            uses[start, (label,)] += count
    return start
