"""The form that grammars, networks and HMMs lower to: rules in flat arrays, and parameters."""

from dataclasses import dataclass, replace

import numpy as np

from kupiec.core.arrays import Bools, Floats, Indexes, Ints, Longs, sum_by, take_runs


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
    """

    values: Floats
    groups: Ints
    frozen: Bools | None = None
    of_rule: Ints | None = None

    def rule_weights(self, values: Floats) -> Floats:
        """The weight of each rule when the parameters have these values."""
        return values if self.of_rule is None else values[self.of_rule]

    def gather_counts(self, rule_counts: Floats) -> Floats:
        """Each parameter's count, from the counts of the rules."""
        if self.of_rule is None:
            return rule_counts
        return sum_by(self.of_rule, rule_counts, len(self.values))
