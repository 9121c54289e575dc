"""A grammar's plans, and the choice of a trellis for each sentence."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from kupiec.compiler.plan import Plan
from kupiec.compiler.planner import Planner, nanoseconds
from kupiec.core.arrays import Bools, Floats, Longs
from kupiec.core.batch import Batch
from kupiec.core.table import RuleTable
from kupiec.engine.blocks.banded import BandedTrellis
from kupiec.engine.blocks.bracketed import BracketedTrellis
from kupiec.engine.blocks.dense import DenseTrellis
from kupiec.engine.blocks.word_pairs import WordPairTrellis
from kupiec.engine.chain.chain import ChainTrellis
from kupiec.engine.chain.markov import MarkovTrellis
from kupiec.engine.layouts import ChainLayout, DenseLayout
from kupiec.engine.sparse.sparse import SparseTrellis
from kupiec.engine.trellis import Trellis

# Shorter sentences are not worth unfolding a grammar's calls for.
UNFOLD_FROM_LENGTH = 128
BANDS_FROM_LENGTH = 200
MOST_BANDED_PAIRS = 16
# Packing pays once a sentence has a bracket for every few words.
WORDS_FOR_A_BRACKET = 4
# A table of all pairs of words must stay in cache, and save more than it costs to look in.
MOST_TABLED_WORDS = 64
FEWEST_TABLED_RULES = 256


class Route(NamedTuple):
    """A plan, and the kind of trellis that runs it."""

    plan: Plan
    kind: Callable[[Any], Trellis]  # It takes the plan's own kind of layout.

    def nanoseconds(self, lengths: Longs) -> Floats:
        return nanoseconds(self.plan.cost, lengths.astype(np.float64))


class Router:
    """Everything about running a table that does not depend on its weights."""

    def __init__(self, table: RuleTable) -> None:
        self.table = table
        self.planner = Planner(table)
        self._idle: defaultdict[Route, list[Trellis]] = defaultdict(list)
        self.blank_gradients: defaultdict[Plan, list[Floats]] = defaultdict(list)

    def routes(self, batch: Batch, chosen: Longs) -> Iterator[tuple[Route, Longs]]:
        """Divide the chosen sentences among routes. A sentence's route depends on it alone."""
        lengths, brackets = batch.lengths[chosen], batch.bracket_counts[chosen]
        left = np.ones(len(chosen), bool)

        def take(wanted: Bools) -> Longs:
            taken = chosen[left & wanted]
            left[wanted] = False
            return taken

        linear = (brackets == 0) & (self.planner.right_linear or lengths >= UNFOLD_FROM_LENGTH)
        if linear.any() and (chain := self.planner.chain):
            yield Route(chain, _plain_kind(chain)), take(linear)
        if not left.any():
            return
        plan = self.planner.chart
        if isinstance(layout := plan.layout, DenseLayout):
            pairs = len(layout.phrases.left) * len(layout.phrases.right)
            if layout.symbols.constituent[layout.word_symbols :].all():
                yield Route(plan, BracketedTrellis), take(brackets * WORDS_FOR_A_BRACKET >= lengths)
            if 0 < pairs <= MOST_BANDED_PAIRS:
                yield Route(plan, BandedTrellis), take(lengths >= BANDS_FROM_LENGTH)
            few_words = len(self.table.terminals) <= MOST_TABLED_WORDS
            if few_words and layout.two_words.size >= FEWEST_TABLED_RULES:
                yield Route(plan, WordPairTrellis), take(lengths > 0)
        yield self.chart_route, chosen[left]

    @property
    def chart_route(self) -> Route:
        """A route that fills the chart of all spans."""
        return Route(self.planner.chart, _plain_kind(self.planner.chart))

    @property
    def any_route(self) -> Route:
        """The route that the shortest sentences take."""
        chain = self.planner.chain if self.planner.right_linear else None
        return Route(chain, _plain_kind(chain)) if chain else self.chart_route

    @contextmanager
    def trellis(self, route: Route) -> Iterator[Trellis]:
        """A trellis that no other thread is using. Its workspace is kept for the next batch."""
        idle = self._idle[route]
        try:
            trellis = idle.pop()
        except IndexError:
            trellis = route.kind(route.plan.layout)
        yield trellis
        trellis.release()
        idle.append(trellis)


def _plain_kind(plan: Plan) -> type[Trellis]:
    if isinstance(plan.layout, ChainLayout):
        return MarkovTrellis if plan.layout.arcs is None else ChainTrellis
    return DenseTrellis if isinstance(plan.layout, DenseLayout) else SparseTrellis
