"""A grammar's plans, and the choice of a trellis for each sentence."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kupiec.compiler.plan import Plan
from kupiec.compiler.planner import TIERS, Planner, nanoseconds, tiers_of
from kupiec.core.arrays import Bools, Floats, Longs
from kupiec.core.batch import Batch
from kupiec.core.table import RuleTable
from kupiec.engine.blocks.layout import Block, BlockLayout
from kupiec.engine.blocks.trellis import BlockTrellis
from kupiec.engine.chain.chain import ChainTrellis
from kupiec.engine.chain.stretches import StretchTrellis
from kupiec.engine.items.layout import ItemLayout
from kupiec.engine.items.trellis import ItemTrellis
from kupiec.engine.layouts import SparseLayout, Task
from kupiec.engine.sparse.sparse import SparseTrellis
from kupiec.engine.trellis import Trellis

# Shorter sentences are not worth unfolding a grammar's calls for.
UNFOLD_FROM_LENGTH = 128
ITEMS_FROM_LENGTH = 32
MIRROR_FROM_LENGTH = 32
# Packing pays once a sentence has a bracket for every few words.
WORDS_FOR_A_BRACKET = 4


class Route(NamedTuple):
    """A plan, and whether its blocks pack the spans that cross no bracket.

    The trellises of a `soft` route get a new lexicon for each chunk.
    """

    plan: Plan
    packing: bool = False
    soft: bool = False

    def new_trellis(self) -> Trellis:
        layout = self.plan.layout
        if isinstance(layout, BlockLayout):
            return BlockTrellis(layout, self.packing)
        if isinstance(layout, SparseLayout):
            return SparseTrellis(layout)
        if isinstance(layout, ItemLayout):
            return ItemTrellis(layout)
        return StretchTrellis(layout) if layout.arcs is None else ChainTrellis(layout)

    def nanoseconds(self, lengths: Longs) -> Floats:
        return nanoseconds(self.plan.cost, lengths.astype(np.float64))


Trial = Callable[[Route, Longs], Bools]


class Router:
    """Everything about running a table that does not depend on its weights."""

    def __init__(self, table: RuleTable) -> None:
        self.table = table
        self.planner = Planner(table)
        self._idle: defaultdict[Route, list[Trellis]] = defaultdict(list)
        self.blank_gradients: defaultdict[Plan, list[Floats]] = defaultdict(list)
        self.schedules: dict[object, object] = {}  # What `Job` remembers of small batches.

    def routes(
        self, batch: Batch, chosen: Longs, task: Task, affords: Trial
    ) -> Iterator[tuple[Route, Longs]]:
        """Divide the chosen sentences among routes. A sentence's route depends on it alone.

        `affords` tries sentences on the item trellis, and says which stay within its budget.
        Only charts of all spans are for inspecting.
        """
        if batch.is_soft:
            soft = batch.choice_counts[chosen] > 0
            for route, sentences in self._routes(batch, chosen[soft], task, affords, certain=False):
                yield route._replace(soft=True), sentences
            chosen = chosen[~soft]
        yield from self._routes(batch, chosen, task, affords, certain=True)

    def _routes(
        self, batch: Batch, chosen: Longs, task: Task, affords: Trial, certain: bool
    ) -> Iterator[tuple[Route, Longs]]:
        lengths, brackets = batch.lengths[chosen], batch.bracket_counts[chosen]
        left = np.ones(len(chosen), bool)

        def take(wanted: Bools) -> Longs:
            taken = chosen[left & wanted]
            left[wanted] = False
            return taken

        partial = task != Task.INSPECTING
        linear = (brackets == 0) & (self.planner.right_linear or lengths >= UNFOLD_FROM_LENGTH)
        if partial and linear.any() and (chain := self.planner.chain):
            yield Route(chain), take(linear)
        tried = left & (lengths >= ITEMS_FROM_LENGTH) & partial
        if tried.any() and (tried := tried & (lengths >= self.planner.items_from_length)).any():
            route = Route(self.planner.items, soft=not certain)
            tried[tried] = affords(route, chosen[tried])
            yield route, take(tried)
        sums_only, tiers = certain and task in (Task.SCORING, Task.COUNTING), tiers_of(lengths)
        plans: defaultdict[Plan, list[int]] = defaultdict(list)
        for tier in np.flatnonzero(np.bincount(tiers[left])).tolist():
            plans[self.planner.chart(tier, sums_only)].append(tier)
        for plan, suiting in plans.items():
            suited = left & np.bincount(suiting, minlength=len(TIERS)).astype(bool)[tiers]
            packable = suited & (brackets * WORDS_FOR_A_BRACKET >= lengths)
            if partial and packable.any() and _has_blocks(plan):
                yield Route(plan, packing=True), take(packable)
            yield Route(plan), take(suited)

    def chart_route(self, length: int = 20) -> Route:
        """A route that fills the chart of all spans, for every symbol."""
        return Route(self.planner.chart(tiers_of(np.array([length])).item()))

    def prefix_route(self, sentence: Batch) -> Route:
        """A chart or, if that is slower, the chain that reads the sentence backwards."""
        length = len(sentence.tokens)
        plans = [self.chart_route(length).plan]
        worth_asking = length >= MIRROR_FROM_LENGTH or self.planner.right_linear
        if worth_asking and not sentence.is_soft and self.planner.mirrored_chain:
            plans.append(self.planner.mirrored_chain)
        return Route(min(plans, key=lambda plan: nanoseconds(plan.cost, float(length))))

    @property
    def any_route(self) -> Route:
        """The route that the shortest sentences take."""
        chain = self.planner.chain if self.planner.right_linear else None
        return Route(chain) if chain else self.chart_route()

    def take_trellis(self, route: Route) -> Trellis:
        """A trellis that no other thread is using."""
        try:
            return self._idle[route].pop()
        except IndexError:
            return route.new_trellis()

    def give_back(self, route: Route, trellis: Trellis) -> None:
        """Keep a released trellis, and its workspace, for the next batch."""
        self._idle[route].append(trellis)


def _has_blocks(plan: Plan) -> bool:
    layout = plan.layout
    return isinstance(layout, BlockLayout) and any(isinstance(step, Block) for step in layout.steps)
