"""Sums over the derivations that print as given trees, in time linear in the trees.

Labels fix the symbol at every node, so a tree's weight is a product over its local trees: a node
with the labels and words of its children. Each distinct local tree is weighed once. Where rules and
local trees are one to one, that is a look-up. Otherwise a local tree is a sentence of a grammar in
which the constituents have become words, and the engine sums over the hidden symbols.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from kupiec.core.arrays import Floats, Indexes, Longs, log_of, offsets_of, sum_by
from kupiec.core.batch import Batch
from kupiec.core.table import RuleTable
from kupiec.inference.compiled import CompiledGrammar
from kupiec.inference.resources import Resources
from kupiec.inference.results import Scores

_NANOSECONDS_A_TOKEN = 500.0


def as_child(table: RuleTable, symbols: Any) -> Any:
    """The token for a nonterminal among a node's children. A word is its terminal."""
    return len(table.terminals) + symbols


def as_parent(table: RuleTable, symbols: Any) -> Any:
    """The token that opens a local tree. A tree is its local trees, the root's first.

    The symbol after the last stands for a label that the table lacks.
    """
    return len(table.terminals) + table.symbol_count + symbols


class LabelledGrammar:
    """In place of a `CompiledGrammar`, for batches of trees."""

    def __init__(self, table: RuleTable) -> None:
        self.table = table

    def __reduce__(self) -> tuple[Any, ...]:
        return LabelledGrammar, (self.table,)

    def nanoseconds(self, batch: Batch) -> Floats:
        """A rough time to count each tree."""
        return _NANOSECONDS_A_TOKEN * batch.lengths.astype(np.float64)

    def bind(self, weights: Floats) -> "LabelledEvaluator":
        """Give each rule of the table a weight."""
        return LabelledEvaluator(self, weights)

    @cached_property
    def rule_of(self) -> dict[Any, int] | None:
        """The rule of each local tree, by its key in a batch; None if that is not one to one."""
        table = self.table
        if not table.shown.all():
            return None
        sides = np.where(table.rhs < 0, ~table.rhs, as_child(table, table.rhs))
        tokens = np.insert(sides, table.offsets[:-1], as_parent(table, table.lhs)).astype(np.int32)
        keys = Batch(tokens, offsets_of(table.lengths + 1), np.ones(len(table))).sentence_keys()
        rule_of = dict(zip(keys, range(len(keys)), strict=True))
        return rule_of if len(rule_of) == len(keys) else None

    @cached_property
    def local(self) -> CompiledGrammar:
        """The grammar of local trees: the table's rules, and every `start -> as_parent(A) A`."""
        table = self.table
        parents = np.flatnonzero(table.shown)
        is_shown = (table.rhs >= 0) & table.shown[np.maximum(table.rhs, 0)]
        sides = np.where(is_shown, ~as_child(table, table.rhs), table.rhs)
        openings = np.column_stack([~as_parent(table, parents), parents]).ravel()
        return CompiledGrammar(
            RuleTable(
                (*table.nonterminals, "a local tree"),
                (*table.terminals, *table.nonterminals, *table.nonterminals, "no label"),
                table.symbol_count,
                np.append(table.lhs, np.full(len(parents), table.symbol_count)).astype(np.int32),
                offsets_of(np.append(table.lengths, np.full(len(parents), 2))),
                np.append(sides, openings).astype(np.int32),
            )
        )


class LabelledEvaluator:
    """In place of an `Evaluator`. A tree with an impossible node gives no counts at all."""

    def __init__(self, grammar: LabelledGrammar, weights: Floats) -> None:
        self._table, self._rule_of, self._weights = grammar.table, grammar.rule_of, weights
        if self._rule_of is None:
            openings = len(grammar.local.table) - len(weights)
            self._local = grammar.local.bind(np.append(weights, np.ones(openings)))

    def log_probs(self, batch: Batch, resources: Resources | None = None) -> Scores:
        """The log of each tree's summed weight."""
        return self._sums(batch, resources, best=False, counting=False)

    def expected_counts(self, batch: Batch, resources: Resources | None = None) -> Scores:
        """Also the expected uses of each rule."""
        return self._sums(batch, resources, best=False, counting=True)

    def kbest_counts(self, batch: Batch, k: int, resources: Resources | None = None) -> Scores:
        """The same for each tree's best derivation. No larger `k` is a product over nodes."""
        assert k == 1
        return self._sums(batch, resources, best=True, counting=True)

    def _sums(self, batch: Batch, given: Resources | None, best: bool, counting: bool) -> Scores:
        table, resources = self._table, given or Resources()
        starts = np.flatnonzero(batch.tokens >= as_parent(table, 0))
        owners = np.searchsorted(batch.offsets, starts, "right") - 1
        nodes = Batch(batch.tokens, np.append(starts, len(batch.tokens)), np.ones(len(starts)))
        numbers: dict[Any, int] = {}
        kinds = np.array([numbers.setdefault(key, len(numbers)) for key in nodes.sentence_keys()])
        examples = np.empty(len(numbers), np.int64)
        examples[kinds] = np.arange(len(kinds))
        if self._rule_of is None:
            scores, count = self._summed(nodes.take(examples), resources, best)
        else:
            scores, count = self._looked_up(np.array([self._rule_of.get(k, -1) for k in numbers]))
        log_probs = sum_by(owners, scores.log_probs[kinds], len(batch))
        log_probs[batch.tokens[batch.offsets[:-1]] != as_parent(table, table.start)] = -np.inf
        uses = np.where(log_probs > -np.inf, batch.weights, 0.0)[owners]
        counts = count(sum_by(kinds, uses, len(numbers))) if counting else np.zeros(0)
        too_large: Longs = np.unique(owners[np.isin(kinds, scores.too_large)])
        return Scores(log_probs, counts, too_large)

    def _looked_up(self, rules: Indexes) -> tuple[Scores, Callable[[Floats], Floats]]:
        """The scores of the local trees, and what gives counts from how often each is used."""
        log_probs = log_of(np.where(rules < 0, 0.0, self._weights[rules]))
        scores = Scores(log_probs, np.zeros(0), np.zeros(0, np.int64))
        return scores, lambda uses: sum_by(np.maximum(rules, 0), uses, len(self._weights))

    def _summed(
        self, nodes: Batch, given: Resources, best: bool
    ) -> tuple[Scores, Callable[[Floats], Floats]]:
        # Progress is counted in trees, which the engine does not see.
        resources = Resources(given.threads, given.memory)
        resources.stop = given.stop

        def counted(uses: Floats) -> Scores:
            batch = Batch(nodes.tokens, nodes.offsets, uses)
            if best:
                return self._local.kbest_counts(batch, 1, resources)
            return self._local.expected_counts(batch, resources)

        scores = counted(nodes.weights) if best else self._local.log_probs(nodes, resources)
        return scores, lambda uses: counted(uses).counts[: len(self._weights)]
