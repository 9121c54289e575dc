"""One refinement of a skeleton: how many subcategories each symbol has, and their parameters."""

from collections.abc import Iterator

import numpy as np

from kupiec.core.arrays import Bools, Floats, Ints, aligned, offsets_of
from kupiec.engine.latent.estimation import estimate_rules, parent_totals
from kupiec.engine.latent.hypergraph import Refinement
from kupiec.latent.skeleton import ABSENT, Skeleton

MOST_CYCLES = 7
MOST_SUBCATEGORIES = 2**MOST_CYCLES
_BLOCK = 8


class Layout:
    """Where the *values* of a refinement lie in one array. Counts lie in the same way.

    First comes a block of probabilities [parent, left, right] for each rule, with a left of size 1
    under a unary rule and the last axis padded with zeros. Then come the counts [entry, x] of the
    lexicon's entries, from which it makes its emissions.
    """

    def __init__(self, skeleton: Skeleton, sizes: Ints) -> None:
        self.skeleton, self.sizes = skeleton, sizes
        self.shapes = np.where(skeleton.rules == ABSENT, 1, sizes[skeleton.rules]).astype(np.int64)
        padded = -(-self.shapes[:, 2] // _BLOCK) * _BLOCK
        self.offsets = offsets_of(self.shapes[:, 0] * self.shapes[:, 1] * padded)
        self.rule_size = int(self.offsets[-1])
        self.width = int(sizes[: skeleton.lexicon.tag_count].max())
        self.size = self.rule_size + len(skeleton.lexicon.entries.tags) * self.width

    def blocks(self, values: Floats) -> Iterator[Floats]:
        """A view of each rule's block, without its padding."""
        bounds = self.offsets.tolist()
        for start, end, (a, b, c) in zip(bounds, bounds[1:], self.shapes.tolist(), strict=False):
            yield values[start:end].reshape(a, b, -1)[:, :, :c]

    def entries(self, values: Floats) -> Floats:
        """A view of the lexicon's counts."""
        return values[self.rule_size :].reshape(-1, self.width)

    def in_use(self) -> Bools:
        """Which values are not padding."""
        used = np.zeros(self.size)
        for block in self.blocks(used):
            block[...] = 1
        sizes = self.sizes[self.skeleton.lexicon.entries.tags]
        self.entries(used)[...] = np.arange(self.width) < sizes[:, None]
        return used > 0

    def bind(self, values: Floats) -> Refinement:
        """The grammar as the engine takes it."""
        skeleton, lexicon = self.skeleton, self.skeleton.lexicon
        emissions = lexicon.emissions(self.sizes, self.entries(values))
        weights = values[: self.rule_size]
        return Refinement(
            self.sizes, skeleton.rules, self.offsets, weights, lexicon.row_tags, emissions
        )

    def uses(self, counts: Floats) -> Floats:
        """[symbol, x]: how often each subcategory is used."""
        uses = parent_totals(self.sizes, self.skeleton.rules, self.offsets, counts)
        np.add.at(uses[:, : self.width], self.skeleton.lexicon.entries.tags, self.entries(counts))
        return uses

    def estimate(self, counts: Floats, smoothing: float = 0.0) -> Floats:
        """The values for these counts. `smoothing` mixes in the mean over a symbol's rules."""
        values = aligned((self.size,))
        estimate_rules(self.sizes, self.skeleton.rules, self.offsets, counts, smoothing, values)
        values[self.rule_size :] = counts[self.rule_size :]
        return values


def unrefined(skeleton: Skeleton) -> tuple[Layout, Floats]:
    """The treebank's own grammar."""
    layout = Layout(skeleton, np.ones(len(skeleton.symbols), np.int32))
    counts = np.zeros(layout.size)
    counts[layout.offsets[:-1]] = skeleton.counts
    counts[layout.rule_size :] = skeleton.lexicon.entries.counts
    return layout, layout.estimate(counts)


def split(
    layout: Layout, values: Floats, noise: float, random: np.random.Generator
) -> tuple[Layout, Floats]:
    """Every subcategory but the start as two, whose values differ at random by up to `noise`."""
    maps = [np.repeat(np.eye(size), 2, axis=1) / 2 for size in layout.sizes.tolist()]
    maps[-1] = np.eye(1)
    halved, amounts = _regrouped(layout, values, maps)
    amounts *= random.uniform(1 - noise, 1 + noise, len(amounts))
    return halved, halved.estimate(amounts)


def merge(layout: Layout, counts: Floats, chosen: Bools) -> tuple[Layout, Floats]:
    """Counts in which subcategories 2p and 2p + 1 are one, wherever `chosen[symbol, p]`."""
    maps = []
    for size, pairs in zip(layout.sizes.tolist(), chosen, strict=True):
        is_new = np.ones(size, bool)
        is_new[1::2] = ~pairs[: size // 2]
        maps.append(np.eye(int(is_new.sum()))[np.cumsum(is_new) - 1])
    return _regrouped(layout, counts, maps)


def _regrouped(layout: Layout, amounts: Floats, maps: list[Floats]) -> tuple[Layout, Floats]:
    """The amounts, with `maps[symbol][old, new]` applied along each of their axes.

    A map has at most two entries in a column, and they are powers of two. So how a matrix product
    orders its sums cannot change a bit.
    """
    skeleton = layout.skeleton
    new = Layout(skeleton, np.array([one.shape[1] for one in maps], np.int32))
    result = np.zeros(new.size)
    blocks = zip(skeleton.rules.tolist(), layout.blocks(amounts), new.blocks(result), strict=True)
    for (parent, left, right), block, out in blocks:
        block = block @ maps[right]
        if left != ABSENT:
            block = maps[left].T @ block
        out[...] = (maps[parent].T @ block.reshape(len(block), -1)).reshape(out.shape)
    before, after = layout.entries(amounts), new.entries(result)
    for tag, one in enumerate(maps[: skeleton.lexicon.tag_count]):
        rows = np.flatnonzero(skeleton.lexicon.entries.tags == tag)
        after[rows, : one.shape[1]] = before[rows, : len(one)] @ one
    return new, result
