"""Families of grammars, each in three sizes, with sentences of any length."""

import random
from collections.abc import Callable
from itertools import chain, cycle, product
from typing import NamedTuple

import kupiec
from benchmarks import generators
from kupiec.model import Model

WORDS = [f"w{word}" for word in range(24)]


class Case(NamedTuple):
    """`sentence(rng, length)` has about that length. Work grows as the length to this `power`."""

    model: Model
    sentence: Callable[[random.Random, int], list[str]]
    power: int = 3


def _any_of(words):
    return lambda rng, length: rng.choices(words, k=length)


def _weighted(rules):
    """Random weights, under which derivations end: a rule that has only words weighs most."""
    rng, sides = random.Random(0), {}
    for lhs, *rhs in dict.fromkeys(rules):
        sides.setdefault(lhs, []).append(rhs)
    lines = []
    for lhs, options in sides.items():
        ending = [all(symbol.startswith("'") for symbol in rhs) for rhs in options]
        for rhs, ends in zip(options, ending, strict=True):
            weight = rng.uniform(0.5, 1) * (3 if ends else 1) / ending.count(ends)
            lines.append(f"{lhs} -> {' '.join(rhs)} [{weight}]")
    return kupiec.Grammar.from_string("\n".join(lines))


def _quoted(words):
    return [f"'{word}'" for word in words]


def dense(_, size):
    symbols = [f"N{symbol}" for symbol in range(size)]
    rules = chain(product(symbols, repeat=3), product(symbols, _quoted(WORDS)))
    return Case(_weighted(rules), _any_of(WORDS))


def blocks(_, subcategories):
    """Twenty rules over eight labels, each split into subcategories."""
    rng = random.Random(0)
    labels = [[f"N{label}_{part}" for part in range(subcategories)] for label in range(8)]
    rules = [*product(["S"], labels[0]), *product(labels[0], labels[0], labels[1])]
    rules += product(labels[1], labels[1], labels[0])
    for index, label in enumerate(labels):
        rules += product(label, labels[(index + 1) % 8], rng.choice(labels))
        rules += product(label, rng.choice(labels), rng.choice(labels))
        rules += product(label, _quoted(WORDS if index < 2 else rng.sample(WORDS, 8)))
    return Case(_weighted(rules), _any_of(WORDS))


def networks(_, count):
    return Case(generators.networks(count, count + 2, count, tuple(WORDS)).model(), _any_of(WORDS))


def random_sparse(_, size):
    """Each symbol has five rules of one to four symbols, and a few words."""
    rng, symbols = random.Random(size), [f"N{symbol}" for symbol in range(size)]
    rules = [("S", symbol, "S") for symbol in symbols] + [("S", word) for word in _quoted(WORDS)]
    rules += zip(cycle(symbols), _quoted(WORDS))
    for symbol in symbols:
        rules += [(symbol, *rng.choices(symbols, k=k)) for k in (1, 2, 2, 3, 4)]
        rules += product([symbol], _quoted(rng.sample(WORDS, 2)))
    return Case(_weighted(rules), _any_of(WORDS))


def treebank(inputs, count):
    """Read off this many trees over tags, with parent annotation. Sentences are theirs, joined."""

    def annotated(tree, parent):
        if isinstance(tree, str) or isinstance(tree.children[0], str):
            return tree
        children = [annotated(child, tree.label) for child in tree.children]
        return kupiec.Tree(f"{tree.label}^{parent}", children)

    trees = [annotated(tree, "") for tree in inputs.tag_trees[:count]]
    joined = [kupiec.Tree("TEXT", [tree]) for tree in trees]
    joined.append(kupiec.Tree("TEXT", joined[:2]))
    yields = sorted((tree.leaves() for tree in trees), key=len)

    def sentence(rng, length):
        words = []
        while fitting := [found for found in yields if len(words) + len(found) <= length]:
            words += rng.choice(fitting[-10:])
        return words or yields[0]

    return Case(kupiec.Grammar.from_trees(joined), sentence)


def rna(inputs, kind):
    g6 = inputs.rna.model
    model = {"G6": g6, "ring of 4": generators.ring(g6, 4), "G6s": inputs.g6s}[kind]
    return Case(model, _any_of(generators.BASES))


def expressions(_, levels):
    """Operators at this many levels of precedence, which associate left and right in turn."""
    rules = [(f"E{levels}", "'x'"), (f"E{levels}", "'('", "E0", "')'")]
    for level in reversed(range(levels)):
        this, tighter = f"E{level}", f"E{level + 1}"
        sides = (this, f"'o{level}'", tighter)[:: 1 if level % 2 else -1]
        rules = [(this, *sides), *rules]
        rules[1:1] = [(this, tighter)]
    weights = [0.2 / levels, 1] * levels + [1, 0.1]
    lines = (f"{a} -> {' '.join(rhs)} [{w}]" for (a, *rhs), w in zip(rules, weights, strict=True))

    def sentence(rng, length):
        words = []
        while len(words) < length - 1:
            room = min(length - len(words) - 2, 12)
            nested = room >= 5 and rng.random() < 0.3
            words += ["(", *sentence(rng, room - 2), ")"] if nested else ["x"]
            words.append(f"o{rng.randrange(levels)}")
        return [*words, "x"]

    return Case(kupiec.Grammar.from_string("\n".join(lines)), sentence, power=1)


def finite_state(_, size):
    """Each state reads each word in two ways."""
    rng, states = random.Random(size), [f"Q{state}" for state in range(size)]
    reading = list(product(states, _quoted(WORDS)))
    rules = [(*arc, rng.choice(states)) for arc in reading for _ in range(2)]
    return Case(_weighted(rules + reading), _any_of(WORDS), power=1)


FAMILIES = {
    "dense": (dense, (3, 10, 30)),
    "blocks": (blocks, (1, 3, 8)),
    "networks": (networks, (2, 5, 10)),
    "random sparse": (random_sparse, (8, 40, 200)),
    "treebank": (treebank, (20, 200, 2000)),
    "RNA": (rna, ("G6", "ring of 4", "G6s")),
    "expressions": (expressions, (2, 8, 32)),
    "finite-state": (finite_state, (3, 20, 150)),
}
