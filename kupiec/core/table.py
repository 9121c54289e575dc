"""The form that grammars, networks and HMMs lower to: rules in flat arrays, and parameters."""

from dataclasses import dataclass, replace

import numpy as np

from kupiec.core.arrays import Bools, Floats, Indexes, Ints, Longs, sum_by, take_runs
from kupiec.core.ties import evened


@dataclass(frozen=True, eq=False)
class RuleTable:
    """Context-free rules of any shape, without weights.

    Rule r is `lhs[r] -> rhs[offsets[r]:offsets[r + 1]]`. On a right side, s >= 0 is nonterminal s
    and s < 0 is terminal ~s. A `hidden` nonterminal is no constituent: trees splice its children
    into its parent, and it may cross a bracket.
    """

    nonterminals: tuple[str, ...]
    terminals: tuple[str, ...]
    start: int
    lhs: Ints
    offsets: Longs
    rhs: Ints
    hidden: Bools | None = None

    def __len__(self) -> int:
        return len(self.lhs)

    @property
    def symbol_count(self) -> int:
        """How many nonterminals there are."""
        return len(self.nonterminals)

    @property
    def lengths(self) -> Longs:
        """The length of each right side."""
        return np.diff(self.offsets)

    @property
    def shown(self) -> Bools:
        """Which nonterminals are constituents."""
        return np.ones(self.symbol_count, bool) if self.hidden is None else ~self.hidden

    @property
    def rule_of_position(self) -> Longs:
        """The rule that each entry of `rhs` belongs to."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def take(self, chosen: Indexes) -> "RuleTable":
        """The chosen rules, in the order given, over the same symbols."""
        positions, offsets = take_runs(self.offsets, chosen)
        return replace(self, lhs=self.lhs[chosen], offsets=offsets, rhs=self.rhs[positions])


@dataclass(frozen=True, eq=False)
class Parameters:
    """What training re-estimates.

    Parameters with the same `groups` entry (>= 0) sum to one; group -1 holds constants. `frozen`
    ones keep their value, and the rest of their group shares what is left. Rule r has the weight
    `values[of_rule[r]]`, so rules can be tied; None means one parameter for each rule, in order.

    Where users see a value for each rule though some are tied, `leaders` has the parameter that
    each one must equal, and training works on the `pooled` ones.
    """

    values: Floats
    groups: Ints
    frozen: Bools | None = None
    of_rule: Ints | None = None
    leaders: Ints | None = None

    def pooled(self) -> "Parameters":
        """Only the leaders, in order. A tie is frozen if any of its members is."""
        if self.leaders is None:
            return self
        own, of_rule = np.unique(self.leaders, return_inverse=True)
        frozen = None
        if self.frozen is not None:
            frozen = np.bincount(of_rule[self.frozen], minlength=len(own)) > 0
        return Parameters(self.values[own], self.groups[own], frozen, of_rule.astype(np.int32))

    def pooled_means(self, amounts: Floats) -> Floats:
        """For each `pooled` parameter, the mean of its members' amounts."""
        if self.leaders is None:
            return amounts
        return evened(amounts, self.leaders)[np.unique(self.leaders)]

    def rule_weights(self, values: Floats) -> Floats:
        """The weight of each rule when the parameters have these values."""
        return values if self.of_rule is None else values[self.of_rule]

    def gather_counts(self, rule_counts: Floats) -> Floats:
        """Each parameter's count, from the counts of the rules."""
        if self.of_rule is None:
            return rule_counts
        return sum_by(self.of_rule, rule_counts, len(self.values))
