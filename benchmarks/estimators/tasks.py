"""The three corpora, each with the size of the grammar to learn from it."""

import random
import warnings
from pathlib import Path
from typing import NamedTuple

import kupiec

LONGEST_TAGS = 23
LONGEST_EXPRESSION = 19
LONGEST_SCENE = 13

ARITHMETIC = """
Sum -> Sum '+' Product [0.3] | Product [0.7]
Product -> Product '*' Factor [0.3] | Factor [0.7]
Factor -> '(' Sum ')' [0.25] | 'a' [0.75]
"""

# Scenes on a table top, as the categories of their words: "a small dark cup and a plate lie far
# behind the bowl that touches a spoon" is det size shade thing and det thing verb degree ...
SCENES = """
Scene -> Subject Predicate
Subject -> Object [0.8] | Object 'and' Object [0.2]
Predicate -> 'verb' Place [0.6] | 'verb' Object [0.3] | 'verb' Place 'and' Place [0.1]
Place -> 'side' Landmark [0.7] | 'degree' 'side' Landmark [0.3]
Landmark -> Object [0.85] | Object 'that' Predicate [0.15]
Object -> 'det' 'thing' [0.55] | 'det' 'size' 'thing' [0.2] | 'det' 'shade' 'thing' [0.15]
Object -> 'det' 'size' 'shade' 'thing' [0.1]
"""

ENGLISH_TAGS = Path(__file__).parents[2] / "examples" / "english_tags.ebnf"


class Task(NamedTuple):
    """Training and test trees. Their brackets are used only where an experiment says so."""

    name: str
    nonterminals: int
    train: list
    test: list

    @property
    def terminals(self):
        return sorted({leaf for tree in self.train + self.test for leaf in tree.leaves()})


def arithmetic(scale):
    source = kupiec.Grammar.from_string(ARITHMETIC)
    return Task("Arithmetic", 11, *_samples(source, LONGEST_EXPRESSION, 5000, 2500, scale))


def scenes(scale):
    source = kupiec.Grammar.from_string(SCENES)
    return Task("Scenes", 19, *_samples(source, LONGEST_SCENE, 20_000, 10_000, scale))


def tags(scale, data, sentences):
    """A seeded sample of CRAFT's short sentences or, without data, trees of a grammar of tags."""
    if data is None:
        # Untrained, this grammar has derivations that never end, which a length limit rules out.
        with warnings.catch_warnings(action="ignore", category=kupiec.KupiecWarning):
            drawn = _samples(kupiec.load(ENGLISH_TAGS), LONGEST_TAGS, sentences, 1300, scale)
        return Task("Generated tags", 14, *drawn)
    train, test = (
        [
            tree
            for tree in kupiec.read_trees(Path(data) / "craft" / name, tags=True)
            if len(tree.leaves()) <= LONGEST_TAGS
        ]
        for name in ("train.mrg", "dev.mrg")
    )
    train = random.Random(0).sample(train, min(round(sentences * scale) or 1, len(train)))
    return Task("CRAFT tags", 14, train, test[:: round(1 / scale)])


def _samples(source, longest, train, test, scale):
    return [
        source.sample(round(count * scale) or 1, seed, longest, trees=True)
        for seed, count in enumerate((train, test))
    ]
