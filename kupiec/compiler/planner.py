"""Compiles a rule table for the trellis that suits its shape."""

from bisect import bisect_left
from functools import cached_property
from typing import TypeVar

import numpy as np

from kupiec.compiler.block_costs import Setting
from kupiec.compiler.block_layout import lay_out_blocks
from kupiec.compiler.chain_layout import lay_out_chain
from kupiec.compiler.contexts import Contexts, look_up_contexts
from kupiec.compiler.cycles import close_cycles
from kupiec.compiler.item_layout import every_word_is_a_sentence, lay_out_items, with_root
from kupiec.compiler.plan import Plan
from kupiec.compiler.right_linear import (
    is_right_linear,
    mirrored,
    separate_states,
    separate_words,
    unfold,
)
from kupiec.compiler.rules import Rules
from kupiec.compiler.sparse_costs import sparse_cost
from kupiec.compiler.sparse_layout import lay_out_sparse
from kupiec.compiler.transforms import (
    binarize_by_first_symbol,
    binarize_by_prefix,
    drop_empty,
    share_optional_pairs,
    wrap_terminals,
)
from kupiec.core.arrays import Floats, Longs
from kupiec.core.table import RuleTable
from kupiec.errors import LimitError

LONGEST_RULE = 100_000
LONGEST_IN_BLOCKS = 2000  # Little of a longer rule is ever live, and to lay it out takes long.
LARGEST_GRAMMAR = 200_000_000  # right-side symbols; the kernels number them in 32 bits
TYPICAL, LONG = Setting(20.0, banded=False), Setting(400.0, banded=True)
# A sentence takes the plan that suits the nearest of these lengths.
TIERS, USUAL_TIER = (5.0, 10.0, 20.0, 40.0, 80.0, 160.0, 400.0), 2
_TIER_ENDS = np.sqrt(np.multiply(TIERS[:-1], TIERS[1:]))
WORTH_ANOTHER_PLAN = 1.2  # Each that a corpus uses has weights and gradients of its own.
MOST_GAIN_FROM_BANDS = 2.5
# Items are tried where a chart takes this many nanoseconds for each right-side symbol, which is
# about three times as long as compiling for them.
CHART_TIME_FOR_ITEMS = 1000.0
CHART_TIME_FOR_A_TRIAL = 1e5  # A lone sentence's takes about this long.
# Where any word can stand alone, as in RNA, trials seldom succeed. The chart must then take this
# long, so that even one sentence's trial is lost in it.
CHART_TIME_FOR_A_LONG_SHOT = 5e7


Length = TypeVar("Length", float, Floats)


def nanoseconds(cost: tuple[float, float, float], length: Length) -> Length:
    """The estimated time to count a sentence."""
    return length * (cost[0] + length * (cost[1] / 2 + length * cost[2] / 6))


def tiers_of(lengths: Longs) -> Longs:
    """Each length's place in `TIERS`."""
    return _TIER_ENDS.searchsorted(lengths)


class Planner:
    """Makes each plan when it is first wanted."""

    def __init__(self, table: RuleTable) -> None:
        self._table, self._words = table, len(table.terminals)
        self._block_plans: dict[tuple[Setting, bool], Plan] = {}
        self._charts: dict[tuple[int, bool], Plan] = {}

    @cached_property
    def _rules(self) -> Rules:
        table = self._table
        if len(table.rhs) > LARGEST_GRAMMAR:
            raise LimitError(
                f"the rules hold {len(table.rhs):,} symbols; the limit is {LARGEST_GRAMMAR:,}"
            )
        if (longest := table.lengths.max(initial=0)) > LONGEST_RULE:
            name = table.nonterminals[table.lhs[table.lengths.argmax()]]
            raise LimitError(
                f"a rule of {name} has {longest:,} symbols; the limit is {LONGEST_RULE:,}"
            )
        return Rules.of(table)

    @cached_property
    def right_linear(self) -> bool:
        """Is the grammar a chain as it stands, with no need to unfold calls?"""
        return is_right_linear(self._rules)

    @cached_property
    def chain(self) -> Plan | None:
        """The linear-time plan, if the grammar is finite-state."""
        return None if self._unfolded is None else self._chain_of(self._unfolded)

    @cached_property
    def mirrored_chain(self) -> Plan | None:
        """The same for sentences that are read backwards, whose suffixes are the prefixes."""
        if self._unfolded is None:
            return None
        return self._chain_of(mirrored(self._unfolded), always_listed=True)

    @cached_property
    def _unfolded(self) -> Rules | None:
        return self._rules if self.right_linear else unfold(separate_words(self._rules))

    def _chain_of(self, rules: Rules, always_listed: bool = False) -> Plan:
        full, empty = drop_empty(wrap_terminals(rules))
        binary = separate_states(separate_words(full))
        closed = close_cycles(binary)
        numbered = lay_out_chain(closed.rules, self._words, always_listed)
        return Plan(self._table, empty, binary, closed, *numbered)

    def chart(self, tier: int = USUAL_TIER, sums_only: bool = False) -> Plan:
        """The cheapest plan that fills a chart of all spans, for sentences of about `TIERS[tier]`.

        One that is for `sums_only` may merge symbols, and gives just scores and counts.
        """
        if (tier, sums_only) not in self._charts:
            self._charts.setdefault((tier, sums_only), self._cheapest(tier, sums_only))
        return self._charts[tier, sums_only]

    def _cheapest(self, tier: int, sums_only: bool) -> Plan:
        if self._rules.lengths.max(initial=0) > LONGEST_IN_BLOCKS:
            return self.sparse
        length = TIERS[tier]

        def time(plan: Plan) -> float:
            return nanoseconds(plan.cost, length)

        sparse = nanoseconds(self._sparse_cost, length)
        kinds = [False, True] if sums_only and self.has_lookups else [False]
        best = min((self.blocks(TYPICAL, looked_up) for looked_up in kinds), key=time)
        if tier > USUAL_TIER and time(best) < MOST_GAIN_FROM_BANDS * sparse:
            best = min(best, *(self.blocks(LONG, looked_up) for looked_up in kinds), key=time)
        if tier != USUAL_TIER:
            nearer = self.chart(tier - 1 if tier > USUAL_TIER else tier + 1, sums_only)
            if time(nearer) < WORTH_ANOTHER_PLAN * min(time(best), sparse):
                return nearer
        return self.sparse if sparse < time(best) else best

    @cached_property
    def _sparse_cost(self) -> tuple[float, float, float]:
        """Without making that plan."""
        return sparse_cost(self._nonempty[0], self.blocks(TYPICAL).closed.cycles)

    @cached_property
    def _nonempty(self) -> tuple[Rules, Rules]:
        return _without_empty(self._rules)

    @cached_property
    def _looked_up(self) -> tuple[Rules, Contexts] | None:
        return look_up_contexts(self._rules, self._words)

    @property
    def has_lookups(self) -> bool:
        return self._looked_up is not None

    def blocks(self, setting: Setting, looked_up: bool = False) -> Plan:
        if (setting, looked_up) not in self._block_plans:
            (full, empty), contexts = self._nonempty, None
            if looked_up and self._looked_up:
                rules, contexts = self._looked_up
                full, empty = _without_empty(rules)
            binary = binarize_by_prefix(full)
            closed = close_cycles(binary)
            laid_out = lay_out_blocks(closed, self._words, setting, contexts)
            plan = Plan(self._table, empty, binary, closed, *laid_out)
            self._block_plans.setdefault((setting, looked_up), plan)
        return self._block_plans[setting, looked_up]

    @cached_property
    def sparse(self) -> Plan:
        full, empty = self._nonempty
        binary, rests, trie = binarize_by_first_symbol(full)
        closed = close_cycles(binary)
        cost = sparse_cost(full, closed.cycles)
        numbered = lay_out_sparse(closed, self._words, rests, trie, cost)
        return Plan(self._table, empty, binary, closed, *numbered)

    @cached_property
    def items_from_length(self) -> int:
        """The shortest sentence whose items are worth looking for."""
        cost = self.chart().cost
        worth = max(CHART_TIME_FOR_ITEMS * len(self._rules.rhs), CHART_TIME_FOR_A_TRIAL)
        if every_word_is_a_sentence(self._nonempty[0]):
            worth = max(worth, CHART_TIME_FOR_A_LONG_SHOT)
        return bisect_left(range(2**31), worth, key=lambda length: nanoseconds(cost, float(length)))

    @cached_property
    def items(self) -> Plan:
        """The plan for sentences whose parses have few items between them."""
        full, empty = self._nonempty
        binary = binarize_by_prefix(full)
        closed, zeros = with_root(close_cycles(binary))
        rival = self.chart(len(TIERS) - 1, sums_only=True)
        numbered = lay_out_items(closed, zeros, self._words, rival.cost)
        return Plan(self._table, empty, binary, closed, *numbered)


def _without_empty(rules: Rules) -> tuple[Rules, Rules]:
    return drop_empty(share_optional_pairs(wrap_terminals(rules)))
