"""Bigram constraints over a trained 14-nonterminal grammar: perplexity, fitting and sampling.

python -m benchmarks.constraints [--data DIR]

With the data folder it uses CRAFT's sentences of under 24 tags, and otherwise as many sentences
from a seeded second-order Markov chain over 44 tags.
"""

import argparse
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

import kupiec
from kupiec.constrained import ConstrainedGrammar

TAGS, NONTERMINALS, LONGEST = 44, 14, 23
BIGRAM_PSEUDO_COUNT = 0.1

Sentences = list[Sequence[str]]
T = TypeVar("T")


def generated(count: int, seed: int) -> Sentences:
    """Sentences whose next tag depends on the two before it."""
    chain = np.random.default_rng(0)
    weights = chain.dirichlet(np.full(TAGS, 0.2), TAGS) / np.arange(1, TAGS + 1)
    cumulative = (weights[None] * chain.gamma(2.0, size=(TAGS, 1, TAGS))).cumsum(axis=2)
    rng = np.random.default_rng(seed)
    sentences: Sentences = []
    for length in rng.integers(1, LONGEST + 1, count):
        tags = [0, 0]
        for draw in rng.random(length):
            row = cumulative[tags[-2], tags[-1]]
            tags.append(int(np.searchsorted(row, draw * row[-1])))
        sentences.append([f"T{tag}" for tag in tags[2:]])
    return sentences


def corpora(data: Path | None, limit: int | None) -> tuple[Sentences, Sentences]:
    """Training sentences, and held-out ones with no tag that training lacks."""
    if data is None:
        train, held_out = generated(9111, 1), generated(1300, 2)
    else:
        train = list(kupiec.read_corpus(data / "craft/short.tags"))
        held_out = list(kupiec.read_corpus(data / "craft/dev.tags"))
    train = train[:limit]
    known = {tag for sentence in train for tag in sentence}
    return train, [s for s in held_out if len(s) <= LONGEST and known.issuperset(s)]


def bigram_perplexity(train: Sentences, held_out: Sentences, tags: list[str]) -> float:
    """Like the grammars, it pays for ending a sentence, and the end is not counted as a word."""
    index = {tag: number for number, tag in enumerate(tags, 1)}

    def pairs(sentences: Sentences) -> tuple[list[int], list[int]]:
        flat = [0] + [number for s in sentences for number in (*map(index.__getitem__, s), 0)]
        return flat[:-1], flat[1:]

    counts = np.full((len(tags) + 1, len(tags) + 1), BIGRAM_PSEUDO_COUNT)
    np.add.at(counts, pairs(train), 1)
    counts[0, 0] = 0
    probs = counts / counts.sum(axis=1, keepdims=True)
    return math.exp(-np.log(probs[pairs(held_out)]).sum() / sum(map(len, held_out)))


def timed(work: Callable[..., T], *arguments: object, **options: object) -> tuple[T, float]:
    started = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - started


def compare_models(
    grammar: kupiec.Grammar, train: Sentences, held_out: Sentences, l2: float
) -> ConstrainedGrammar:
    """Print the table of perplexities, and return the exact fit."""

    def row(name: str, trained: float, tested: float, seconds: float | None = None) -> None:
        took = "" if seconds is None else f"{seconds:.1f}"
        print(f"| {name:<29} | {trained:8.3f} | {tested:8.3f} | {took:>14} |", flush=True)

    print(f"| {'Perplexity':<29} | Training | Held out | Seconds to fit |\n|---|---:|---:|---:|")
    tags = list(grammar.terminals)
    row("bigrams alone", *(bigram_perplexity(train, part, tags) for part in (train, held_out)))
    row("grammar alone", grammar.perplexity(train), grammar.perplexity(held_out))
    fits = {}
    for method in ("exact", "pseudolikelihood", "stochastic"):
        fits[method], seconds = timed(ConstrainedGrammar(grammar).fit, train, method, l2=l2)
        perplexity = fits[method].perplexity
        row(f"constrained, {method}", perplexity(train), perplexity(held_out), seconds)
    return fits["exact"]


def compare_samplers(model: ConstrainedGrammar, n: int) -> None:
    """Print the table of samplers."""
    print(f"| {'Sampler':<29} | Sentences a second | Mean length | Accepted |")
    print("|---|---:|---:|---:|")
    for name, draw, options in (
        ("grammar alone", model.grammar.sample, {}),
        ("constrained, exact", model.sample, {"method": "exact"}),
        ("constrained, Metropolis", model.sample, {"method": "metropolis"}),
    ):
        drawn, seconds = timed(draw, n, seed=0, **options)
        length, accepted = sum(map(len, drawn)) / n, getattr(drawn, "acceptance_rate", 1.0)
        print(f"| {name:<29} | {n / seconds:18,.0f} | {length:11.2f} | {accepted:8.3f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds craft/")
    parser.add_argument("--sentences", type=int, help="train on the first so many")
    parser.add_argument("--iterations", type=int, default=200, help="of training the grammar")
    parser.add_argument("--l2", type=float, default=1.0)
    parser.add_argument("--samples", type=int, default=100_000)
    args = parser.parse_args()

    train, held_out = corpora(args.data, args.sentences)
    tags = sorted({tag for sentence in train for tag in sentence})
    print(f"{len(train):,} training and {len(held_out):,} held-out sentences, {len(tags)} tags")
    start = kupiec.Grammar.random(tags, nonterminals=NONTERMINALS, seed=0)
    result, seconds = timed(kupiec.train, start, train, max_iter=args.iterations, tol=0)
    print(f"{args.iterations} iterations of inside-outside in {seconds:.1f} s\n")
    model = compare_models(result.model, train, held_out, args.l2)
    print()
    compare_samplers(model, args.samples)


if __name__ == "__main__":
    main()
