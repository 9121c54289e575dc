"""Random sentences and trees from a weighted grammar."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from kupiec.compiler.analysis import count_in_rules
from kupiec.compiler.fixpoint import PolynomialSystem
from kupiec.core.arguments import random_generator, whole_number
from kupiec.core.arrays import Floats, Ints, Longs, log_of
from kupiec.core.derivations import TreeBuilder
from kupiec.core.table import RuleTable
from kupiec.core.tree import Tree
from kupiec.errors import LimitError, ModelError, warn
from kupiec.inference.resources import default_memory
from kupiec.model.generator import RuleGenerator
from kupiec.model.proper import (
    ProperGrammar,
    describe_total,
    infinite_total,
    proper_grammar,
)

# A derivation with more nodes and words than this is dropped.
MAX_NODES = 10_000_000
# A search gives up after this many steps without a sentence: a few seconds.
PATIENCE = 20 * MAX_NODES
BYTES_PER_SAMPLE = 64
PART = 50_000
STEEPEST_LOG_TILT = -700.0

Drawn = tuple[Ints, Longs]


def sample(
    table: RuleTable, weights: Floats, n: int, seed: int | None, max_length: int | None, trees: bool
) -> list[Sequence[str] | Tree]:
    """`n` independent draws, in proportion to their weight, among the derivations that end."""
    return list(stream(table, weights, sample_count(n), seed, max_length, trees))


def stream(
    table: RuleTable, weights: Floats, n: int, seed: int | None, max_length: int | None, trees: bool
) -> Iterator[Sequence[str] | Tree]:
    """The same draws as `sample`, a part in memory at a time."""
    sampler, tree = Sampler(table, weights, seed, max_length, trees), TreeBuilder(table).tree
    for done in range(0, n, PART):
        values, offsets = sampler.draw(min(PART, n - done))
        if trees:
            yield from (tree(values[begin:end]) for begin, end in pairwise(offsets.tolist()))
        else:
            yield from spell(values, offsets, table.terminals)
    if max_length is None:
        warn_of_dropped(sampler.dropped, MAX_NODES)


class Sampler:
    """Draws words, or with `derivations` the rules in preorder, of at most `max_length` words."""

    def __init__(
        self,
        table: RuleTable,
        weights: Floats,
        seed: int | None,
        max_length: int | None,
        derivations: bool,
    ) -> None:
        self._table, self._log_weights, self._derivations = table, log_of(weights), derivations
        self._seeds = random_generator(seed)
        self.dropped = 0
        self._limited = max_length is not None
        self._max_words = word_limit(max_length)
        self._proper = proper_grammar(table, self._log_weights)
        if self._proper is None and not self._limited:
            raise infinite_total("only sentences up to a maximum length can be sampled")
        if self._proper is not None and (problem := describe_total(self._proper.log_total)):
            warn(f"{problem}; the sentences are drawn in proportion to their weights")

    def draw(self, n: int) -> Drawn:
        """`n` draws, as values and offsets."""
        values, offsets = np.empty(0, np.int32), np.zeros(1, np.int64)
        if self._proper is not None:
            # Rejecting long sentences is given up as soon as it costs more than tilting would.
            brief = max(10_000, 100 * self._max_words, len(self._table))
            patience = min(brief, PATIENCE) if self._limited else PATIENCE
            values, offsets = self._run(self._proper, 1.0, n, patience)
        if len(offsets) <= n and self._limited:
            more, more_offsets = self._run(*self._tilted, n + 1 - len(offsets), PATIENCE)
            offsets = np.append(offsets, len(values) + more_offsets[1:])
            values = np.append(values, more)
        require_all(offsets, n)
        return values, offsets

    def _run(self, proper: ProperGrammar, tilt: float, n: int, patience: int) -> Drawn:
        seed = int(self._seeds.integers(1 << 63))
        generator = RuleGenerator(
            proper.table, proper.probs, seed, self._max_words, MAX_NODES, tilt
        )
        values, offsets = generator.run(n, patience, self._derivations)
        self.dropped += generator.too_many_nodes
        return (proper.origins[values].astype(np.int32) if self._derivations else values), offsets

    @cached_property
    def _tilted(self) -> tuple[ProperGrammar, float]:
        """The grammar with a factor t for each word, and the t that wastes the fewest draws.

        A draw is kept with probability proportional to t^max_words / (the tilted total weight).
        """
        table, log_weights, longest = self._table, self._log_weights, self._max_words
        require_short_sentence(table, log_weights, longest)
        words, system = count_in_rules(table, table.rhs < 0), PolynomialSystem(table)

        def log_waste(log_tilt: float) -> float:
            log_total = system.totals(log_weights + log_tilt * words)[table.start]
            return float(log_total) - log_tilt * longest

        # The waste is convex, and infinite from some point upwards.
        low, high = STEEPEST_LOG_TILT, 0.0
        while (high - low) * (longest + 1) > 0.1:
            left, right = low + 0.45 * (high - low), low + 0.55 * (high - low)
            low, high = (left, high) if log_waste(right) < log_waste(left) else (low, right)
        proper = proper_grammar(table, log_weights + low * words)
        if proper is None:
            raise ModelError(
                "unary or empty rules give a single sentence an infinite weight, so none can be "
                "sampled; normalise the rules"
            )
        return proper, math.exp(low)


def require_short_sentence(table: RuleTable, log_weights: Floats, max_length: int) -> None:
    """Refuse a limit on length that every sentence exceeds."""
    costs = np.where(log_weights > -np.inf, count_in_rules(table, table.rhs < 0), np.inf)
    shortest = -PolynomialSystem(table).best(-costs)[table.start]
    if shortest > max_length:
        raise ModelError(
            f"no sentence fits a maximum length of {max_length}: "
            f"the shortest has {shortest:.0f} words"
        )


def sample_count(n: int) -> int:
    """The number of samples asked for, if they can be held."""
    n = whole_number(n, "n", least=0)
    if n * BYTES_PER_SAMPLE > default_memory():
        raise LimitError(f"{n:,} samples do not fit in memory: draw them in parts")
    return n


def word_limit(max_length: int | None) -> int:
    """The most words that a sample may have."""
    if max_length is None:
        return MAX_NODES
    return min(whole_number(max_length, "max_length", least=0), MAX_NODES)


def require_all(offsets: Longs, n: int) -> None:
    """Raise an error if a generator ran out of patience."""
    if len(offsets) <= n:
        raise LimitError(
            f"gave up after {len(offsets) - 1} of {n} samples: almost every derivation is over "
            f"the maximum length, or has more than {MAX_NODES:,} nodes"
        )


def warn_of_dropped(dropped: int, max_nodes: int) -> None:
    """Say so if the samples leave out derivations that were too large."""
    if dropped:
        warn(
            f"the samples leave out derivations of more than {max_nodes:,} nodes "
            f"({dropped:,} came up); set a maximum length to choose the limit"
        )


def spell(words: Ints, offsets: Longs, terminals: Sequence[str]) -> list[Sequence[str]]:
    """Sentences of tokens, from terminal indexes."""
    tokens = np.array(terminals, dtype=object)[words].tolist()
    return [tokens[begin:end] for begin, end in pairwise(offsets.tolist())]
