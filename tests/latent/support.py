"""A small treebank, and a latent grammar's derivations listed one by one."""

import math
from collections import defaultdict
from functools import cache

import numpy as np

from kupiec import Grammar, Tree
from kupiec.latent import LatentGrammar
from kupiec.text import penn

# Subjects and objects differ, and only subcategories can tell them apart.
HIDDEN = """
S -> NP_s VP [0.9] | NP_s VP PP [0.1]
NP_s -> N_s [0.8] | NP_s PP [0.2]
NP_o -> N_o [0.6] | N_o N_o [0.2] | NP_o PP [0.2]
VP -> V NP_o [0.6] | V [0.2] | V NP_o PP [0.2]
PP -> P NP_o
N_s -> 'she' [0.6] | 'he' [0.3] | 'fish' [0.1]
N_o -> 'her' [0.4] | 'him' [0.3] | 'fish' [0.3]
V -> 'sees' [0.7] | 'fish' [0.3]
P -> 'with'
"""


def trees_of(text):
    entries = penn.entries(text.splitlines(), "text")
    return [t for one in entries for t in penn.trees_in(one, "text", tags=False, raw=False)]


def unrefined(tree):
    if isinstance(tree, str):
        return tree
    return Tree(tree.label.partition("_")[0], map(unrefined, tree.children))


@cache
def treebank(count=300, seed=0):
    return [*map(unrefined, Grammar.from_string(HIDDEN).sample(count, seed, 12, trees=True))]


@cache
def parser(cycles=1, grammars=1):
    return LatentGrammar.fit(treebank(), cycles, grammars=grammars)


def derivations(grammar, words):
    """Each binarised tree, without subcategories, with its probability."""
    rules = defaultdict(list)
    for rule in grammar.rules:
        rules[rule.lhs].append(rule)

    @cache
    def expand(symbol, start, end):
        found = defaultdict(float)
        label = symbol.partition("_")[0]
        for _, rhs, prob in rules[symbol]:
            if rhs[0] not in rules:
                if list(rhs) == words[start:end]:
                    found[Tree(label, rhs)] += prob
            elif len(rhs) == 1:
                for child, weight in expand(rhs[0], start, end).items():
                    found[Tree(label, [child])] += prob * weight
            else:
                for middle in range(start + 1, end):
                    for left, first in expand(rhs[0], start, middle).items():
                        for right, second in expand(rhs[1], middle, end).items():
                            found[Tree(label, [left, right])] += prob * first * second
        return found

    return dict(expand(grammar.start, 0, len(words)))


def spliced(tree):
    """A binarised tree in the treebank's labels."""
    if isinstance(tree, str):
        return [tree]
    children = [node for child in tree.children for node in spliced(child)]
    return children if tree.label.startswith("@") else [Tree(tree.label, children)]


def anchored_rules(tree, start=0):
    if isinstance(tree, str):
        return []
    sides = [(getattr(one, "label", one), len(Tree("", [one]).leaves())) for one in tree.children]
    found = [(tree.label, start, *sides)]
    for child, (_, width) in zip(tree.children, sides, strict=True):
        found += anchored_rules(child, start)
        start += width
    return found


def rule_scores(trees):
    """Each tree's sum of the log posteriors of its anchored rules."""
    posteriors, total = defaultdict(float), sum(trees.values())
    for tree, prob in trees.items():
        for rule in anchored_rules(tree):
            posteriors[rule] += prob / total
    return {tree: sum(math.log(posteriors[r]) for r in anchored_rules(tree)) for tree in trees}


def random_values(layout, seed):
    return layout.estimate(np.random.default_rng(seed).random(layout.size) * layout.in_use())
