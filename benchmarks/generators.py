"""Seeded stand-ins for the files of a data folder, under the same names and of the same shape."""

import random
import re
from collections import Counter
from functools import cache
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

import kupiec
from benchmarks import constraints

TAGS = [f"T{tag}" for tag in range(constraints.TAGS)]
PHRASES = [f"P{phrase}" for phrase in range(30)]
TREES, TREEBANK_RULES, WORDS_OF_A_TAG = 18_951, 8_600, 10_000
LAYERS, LAYER_SIZE, COMMAND_WORDS = 14, 340, 1_771
BASES = "ACGU"


def dense14(folder):
    sentences = constraints.generated(9111, seed=1)
    _write(folder / "craft/short.tags", map(" ".join, sentences))
    kupiec.Grammar.random(TAGS, nonterminals=14).save(folder / "craft/dense14.lt")


def treebank(folder):
    """Flat trees whose children follow a Markov chain, and the grammar that is read off them."""
    rng, rules = random.Random(0), Counter()

    def phrase(label, length, tags, words):
        children, texts = [], []
        for size in _child_sizes(rng, length):
            before = children[-1] if children else None
            if size > 1 or (length > 1 and rng.random() < 0.1):
                children.append(_skewed(rng, PHRASES, (label, before)))
                texts.append(phrase(children[-1], size, tags, words))
            else:
                children.append(_skewed(rng, TAGS, (label, before)))
                tags.append(children[-1])
                words.append(f"{tags[-1]}_{int(WORDS_OF_A_TAG ** rng.random() ** 2)}".lower())
                texts.append(f"({tags[-1]} {words[-1]})")
        if len(rules) < TREEBANK_RULES or (label, *children) in rules:
            rules[label, *children] += 1
        return f"({label} {' '.join(texts)})"

    trees, sentences, yields = [], [], []
    for _ in range(TREES):
        top, tags, words = _skewed(rng, PHRASES, None), [], []
        rules["ROOT", top] += 1
        trees.append(f"(ROOT {phrase(top, 1 + int(rng.gammavariate(2.5, 10)), tags, words)})")
        sentences.append(" ".join(words))
        if len(tags) <= 40:
            yields.append(" ".join(tags).lower())
    # Unary rules between phrases, cycles included, as a real treebank has.
    rules.update((label, _skewed(rng, PHRASES, None)) for label in PHRASES * 3)
    lines = [f"{count} {lhs} --> {' '.join(rhs)}" for (lhs, *rhs), count in rules.items()]
    _write(folder / "craft/train.mrg", trees)
    _write(folder / "craft/train.words", sentences)
    _write(folder / "craft/treebank.lt", [*lines, *(f"1 {tag} --> {tag.lower()}" for tag in TAGS)])
    _write(folder / "craft/treebank.yld", yields[:395])


def _child_sizes(rng, length):
    """Mostly single words, beside one or two long children."""
    count = min(length, rng.choices(range(2, 9), [60, 25, 9, 3.5, 1.5, 0.7, 0.3])[0])
    sizes, spare = [1] * count, length - count
    first = rng.randint(0, spare) if rng.random() < 0.4 else 0
    sizes[rng.randrange(count)] += first
    sizes[-1] += spare - first
    return sizes


def _skewed(rng, symbols, context):
    return rng.choices(symbols, cum_weights=_preferences(len(symbols), context))[0]


@cache
def _preferences(size, context):
    """A few symbols are common everywhere, and each context has its own favourites."""
    rng = random.Random(f"{size} {context}")
    return list(accumulate(rng.gammavariate(0.1, 1) / rank**3 for rank in range(1, size + 1)))


def hand_built(folder):
    """Thousands of nonterminals in layers, nearly half the rules unary, and few live items."""
    rng = random.Random(0)

    def symbol(layer, place, unary):
        if not layer or rng.random() < (0.2 if unary else 0.55):
            return f'"w{rng.randrange(COMMAND_WORDS)}"'
        below = rng.randrange(max(layer - 3, 0), layer) if unary else rng.randrange(layer)
        return f"C{below}_{(place + rng.randint(-8, 8)) % LAYER_SIZE}"

    lines = [f"S -> C{LAYERS - 1}_{place}" for place in range(LAYER_SIZE)]
    for layer, place in product(range(LAYERS), range(LAYER_SIZE)):
        for length in rng.choices(range(1, 8), [46, 31, 12, 6, 3, 1, 1], k=rng.randint(1, 11)):
            sides = (symbol(layer, place, length == 1) for _ in range(length))
            lines.append(f"C{layer}_{place} -> {' '.join(sides)}")
    _write(folder / "commandtalk/commandtalk.cfg", dict.fromkeys(lines))
    grammar = kupiec.load(folder / "commandtalk/commandtalk.cfg")
    sentences = grammar.sample(162, seed=0, max_length=24)
    _write(folder / "commandtalk/commandtalk_sentences.txt", map(" ".join, sentences))


def rna(folder):
    """The Knudsen-Hein rules with weights that favour matching pairs, and random sequences."""
    rng = random.Random(0)
    lines = ["S -> L S [0.85] | L [0.15]", "F -> L S [0.3]"]
    lines += [f"L -> '{base}' [0.22]" for base in BASES]
    for (label, total), (a, b) in product((("L", 0.12), ("F", 0.7)), product(BASES, repeat=2)):
        share = 0.16 if a + b in ("AU", "UA", "CG", "GC", "GU", "UG") else 0.004
        lines.append(f"{label} -> '{a}' F '{b}' [{total * share:.6f}]")
    _write(folder / "rna/g6.pcfg", lines)
    stacked = [re.sub("'(.)' F '(.)'", r"'\1' F\1\2 '\2'", line) for line in lines]
    inner = [line for line in stacked if line.startswith("F")]
    stacked = [line for line in stacked if line not in inner]
    stacked += [f"F{a}{b}{line[1:]}" for a, b, line in product(BASES, BASES, inner)]
    _write(folder / "rna/g6s.pcfg", stacked)
    records = [f">random{n}\n{''.join(rng.choices(BASES, k=n))}" for n in (1566, 4290)]
    _write(folder / "rna/long.fa", records)


def ring(g6, copies):
    """The same language from several copies of G6. Each loop leads to the next copy."""
    lines = []
    for copy, (lhs, rhs, prob) in product(range(copies), g6.rules):
        below = (copy + (lhs == "F" and len(rhs) == 2)) % copies
        symbols = (f"'{s}'" if isinstance(s, kupiec.Terminal) else f"{s}{below}" for s in rhs)
        lines.append(f"{lhs}{copy} -> {' '.join(symbols)} [{prob!r}]")
    return kupiec.Grammar.from_string("\n".join(lines))


class Networks(NamedTuple):
    """Arrays by network. The emitting states come first; then the cth state calls network c."""

    initial: np.ndarray
    transitions: np.ndarray
    final: np.ndarray
    emissions: np.ndarray
    words: tuple

    def model(self):
        count, emitting, _ = self.emissions.shape
        calling = self.initial.shape[1] - emitting
        calls = [None] * emitting + [f"N{state % count}" for state in range(calling)]
        networks = {
            f"N{index}": {
                "initial": initial,
                "transitions": transitions,
                "final": final,
                "emissions": np.pad(emissions, ((0, calling), (0, 0))),
                "calls": calls,
            }
            for index, (initial, transitions, final, emissions) in enumerate(
                zip(*self[:4], strict=True)
            )
        }
        return kupiec.NetworkGrammar.from_arrays(networks, self.words)


def networks(count, emitting, calling, words):
    """Fully connected networks with random weights."""
    rng, states = np.random.default_rng(0), emitting + calling
    leaving = rng.dirichlet(np.ones(states + 1), (count, states))
    emissions = rng.dirichlet(np.ones(len(words)), (count, emitting))
    initial = rng.dirichlet(np.ones(states), count)
    return Networks(initial, leaving[..., :-1].copy(), leaving[..., -1].copy(), emissions, words)


def _write(path, lines):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(line + "\n" for line in lines))


MAKERS = {
    "craft/dense14.lt": dense14,
    "craft/short.tags": dense14,
    "craft/train.mrg": treebank,
    "craft/train.words": treebank,
    "craft/treebank.lt": treebank,
    "craft/treebank.yld": treebank,
    "commandtalk/commandtalk.cfg": hand_built,
    "commandtalk/commandtalk_sentences.txt": hand_built,
    "rna/g6.pcfg": rna,
    "rna/g6s.pcfg": rna,
    "rna/long.fa": rna,
}
