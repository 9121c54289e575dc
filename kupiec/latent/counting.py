"""A treebank and a refinement as the shared trainer sees them.

The treebank is cut into chunks, once for all phases. To the trainer, a chunk is a sentence of one
word, which is the chunk's fingerprint.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self, cast

import numpy as np

from kupiec.core.arrays import Floats, log_of, offsets_of
from kupiec.core.batch import Batch
from kupiec.core.packing import digest
from kupiec.core.table import Parameters, RuleTable
from kupiec.engine.latent.trees import SharedTrees, Workspace, merge_losses
from kupiec.inference import CompiledGrammar, Resources, Scores
from kupiec.latent.skeleton import ABSENT, Skeleton
from kupiec.latent.subcategories import Layout
from kupiec.latent.threads import in_order
from kupiec.model import Lowered
from kupiec.text.vocabulary import Vocabulary
from kupiec.training.estimators import Estimator, Groups

# Larger chunks share more subtrees, and smaller ones keep their vectors in the cache.
STEPS_A_CHUNK = 30_000
_NANOSECONDS_A_CHUNK = 100.0 * STEPS_A_CHUNK


class Treebank:
    """Trees, given as a batch of their steps. Where it is cut depends on them alone."""

    def __init__(self, skeleton: Skeleton, trees: Batch) -> None:
        lexicon, self.size = skeleton.lexicon, len(trees)
        count = max(2 * round(len(trees.tokens) / (2 * STEPS_A_CHUNK)), 1)
        cuts = np.searchsorted(trees.offsets, np.linspace(0, len(trees.tokens), count + 1))
        self._chunks = [trees.take(np.arange(*ends)) for ends in pairwise(np.unique(cuts).tolist())]
        self.shared = [
            SharedTrees(skeleton.rules, lexicon.row_tags, chunk.tokens, chunk.weights)
            for chunk in self._chunks
        ]
        self.names = [
            digest(number=number, steps=chunk.tokens, weights=chunk.weights)
            for number, chunk in enumerate(self._chunks)
        ]
        # The part of each word's probability that does not depend on its subcategory.
        joint = lexicon.joint[len(lexicon.classes) + lexicon.entries.words, lexicon.entries.tags]
        fixed = np.append(np.zeros(len(skeleton.rules) + lexicon.first_entry), log_of(joint))
        self.fixed_log_probs = np.array(
            [(fixed[c.tokens] * np.repeat(c.weights, c.lengths)).sum() for c in self._chunks]
        )

    def merge_losses(
        self, layout: Layout, values: Floats, resources: Resources
    ) -> tuple[Floats, Floats]:
        """The expected counts, and [symbol, pair]: the log-likelihood that merging would cost."""
        counter = Counter(self, layout).bind(values)
        counts = counter.counts_of(list(range(len(self.names))), resources).counts
        uses = layout.uses(counts)
        shares = uses[:, ::2] / np.maximum(uses[:, ::2] + uses[:, 1::2], 1e-300)

        def measure(chunk: Batch) -> Floats:
            return merge_losses(counter.grammar, chunk.tokens, chunk.offsets, chunk.weights, shares)

        return counts, sum(in_order(measure, self._chunks, resources), np.zeros_like(shares))


@dataclass(frozen=True)
class Counter:
    """In place of a `CompiledGrammar`. Its iterations share the `idle` workspaces."""

    treebank: Treebank
    layout: Layout
    idle: list[Workspace] = field(default_factory=list)

    def nanoseconds(self, chunks: Batch) -> Floats:
        """A rough time to count each chunk."""
        return np.full(len(chunks), _NANOSECONDS_A_CHUNK)

    def bind(self, values: Floats) -> "BoundCounter":
        """Give the refinement these values."""
        return BoundCounter(self, values)


class BoundCounter:
    """In place of an `Evaluator`. Any number of threads gives the same bits."""

    def __init__(self, counter: Counter, values: Floats) -> None:
        self._treebank, self._layout, self._idle = counter.treebank, counter.layout, counter.idle
        self.grammar = counter.layout.bind(values)

    def expected_counts(self, chunks: Batch, resources: Resources) -> Scores:
        """The log-likelihood of each chunk, and their counts."""
        return self.counts_of(chunks.tokens.tolist(), resources)

    def counts_of(self, chunks: list[int], resources: Resources) -> Scores:
        """The same, by their numbers."""
        layout, shared = self._layout, self._treebank.shared

        def differentiate(chunk: int) -> tuple[int, Workspace, float]:
            try:
                space = self._idle.pop()
            except IndexError:
                space = Workspace(layout.rule_size)
            return chunk, space, shared[chunk].differentiate(self.grammar, space)

        counts, log_probs = np.zeros(layout.size), []
        # Alone, a thread adds each gradient while that is still in its cache.
        alone = resources.threads == 1 or len(chunks) == 1
        done = map(differentiate, chunks) if alone else in_order(differentiate, chunks, resources)
        for chunk, space, log_prob in done:
            shared[chunk].add_counts(
                self.grammar, space, counts, layout.skeleton.lexicon.first_entry
            )
            self._idle.append(space)
            log_probs.append(log_prob)
        fixed = self._treebank.fixed_log_probs[chunks]
        return Scores(fixed + log_probs, counts, np.zeros(0, np.int64))


@dataclass(frozen=True)
class Trainee:
    """A refinement as a `Trainable`, whose sentences are the treebank's `names`."""

    layout: Layout
    values: Floats
    treebank: Treebank

    def __lower__(self) -> Lowered:
        skeleton, chunks = self.layout.skeleton, tuple(self.treebank.names)
        names = tuple(map(str, zip(skeleton.symbols, self.layout.sizes.tolist(), strict=True)))
        children = skeleton.rules[:, 1:]
        offsets = offsets_of(np.count_nonzero(children != ABSENT, axis=1))
        lhs, rhs = skeleton.rules[:, 0], children[children != ABSENT]
        return Lowered(
            RuleTable(names, chunks + skeleton.lexicon.words, len(names) - 1, lhs, offsets, rhs),
            Parameters(self.values, np.zeros(len(self.values), np.int32)),
            Vocabulary(chunks),
            cast(CompiledGrammar, Counter(self.treebank, self.layout)),
        )

    def __restore__(self, lowered: Lowered) -> Self:
        return type(self)(self.layout, lowered.parameters.values, self.treebank)


class Smoother(Estimator):
    """EM's update, followed by the smoothing of `Layout.estimate`."""

    def __init__(self, groups: Groups, layout: Layout, smoothing: float) -> None:
        super().__init__(groups, None, 0.0)
        self._layout, self._smoothing = layout, smoothing

    def update(self, values: Floats, counts: Floats) -> Floats:
        return self._layout.estimate(counts, self._smoothing)
