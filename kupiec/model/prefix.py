"""Prefix probabilities, as the sentence probabilities of a transformed grammar.

Each nonterminal A gets a copy A' that derives the non-empty beginnings of what A derives. For a
rule A -> X1 ... Xn and each k, the last word of the beginning may lie in Xk:

    A' -> X1 ... X(k-1) Xk'     where a terminal is its own copy

What follows Xk is left out, since in a proper grammar it weighs 1. Left recursion becomes a unary
cycle among the copies, which the compiler sums like any other.
"""

from dataclasses import replace

import numpy as np

from kupiec.compiler.analysis import productive
from kupiec.core.arrays import Floats, offsets_of, ranges
from kupiec.core.batch import Batch, Single
from kupiec.core.table import RuleTable
from kupiec.inference import CompiledGrammar
from kupiec.model.next_words import next_log_weights
from kupiec.model.proper import require_proper

# Writing out every beginning of a long rule would take quadratic space, so the rule is cut into
# blocks of this many symbols, and a new nonterminal stands for "it ends in this block or later".
BLOCK = 8
# The log of a factor that is well within the range of a float.
LOG_FACTOR = -600.0


class PrefixScorer:
    """Scores all the prefixes of a sentence from one chart.

    `log_total` is the log weight of all sentences: that of the empty prefix.
    """

    def __init__(self, table: RuleTable, weights: Floats) -> None:
        self.log_total, self._evaluator = -np.inf, None
        self._terminals = len(table.terminals)
        if not productive(table, weights > 0)[table.start]:
            return
        table, weights, self.log_total = prefix_weights(table, weights)
        self._evaluator = CompiledGrammar(table).bind(weights)

    def log_probs(self, sentence: Single) -> Floats:
        """For each i, the log weight of all the sentences that start with tokens 0 to i."""
        batch = Batch.single(sentence)
        if self._evaluator is None or not len(batch.tokens):
            return np.full(len(batch.tokens), -np.inf)
        return self._evaluator.prefix_scores(batch) + self.log_total

    def next_log_weights(self, prefixes: Batch) -> Floats:
        """[prefix, terminal]: the log weight of all the sentences that start with the two."""
        if self._evaluator is None:
            return np.full((len(prefixes), self._terminals), -np.inf)
        return next_log_weights(self._evaluator, prefixes, self._terminals) + self.log_total


def prefix_weights(table: RuleTable, weights: Floats) -> tuple[RuleTable, Floats, float]:
    """The grammar of prefixes with its weights, and the log weight of all sentences."""
    proper = require_proper(table, weights, "prefixes have no probabilities")
    return *_in_range(*prefix_grammar(proper.table, proper.log_probs)), proper.log_total


def prefix_grammar(table: RuleTable, log_probs: Floats) -> tuple[RuleTable, Floats]:
    """The grammar, with log weights, in which a string weighs as all the sentences it begins."""
    symbols = len(table.nonterminals)
    rules = table.rule_of_position
    positions = np.arange(len(rules))
    in_rule = positions - table.offsets[rules]
    in_block = in_rule % BLOCK
    later_blocks = np.flatnonzero((in_block == 0) & (in_rule > 0))
    block_symbols = np.zeros(len(rules), np.int64)
    block_symbols[later_blocks] = 2 * symbols + np.arange(len(later_blocks))

    first = in_rule < BLOCK
    parents = np.where(first, symbols + table.lhs[rules], block_symbols[positions - in_block])
    weights = np.where(first, log_probs[rules], 0.0)

    # One new rule ends at each position, and one more passes from each block to the next.
    ends = np.append(positions, later_blocks)
    like = np.append(positions, later_blocks - 1)
    lengths = np.append(in_block, np.full(len(later_blocks), BLOCK)) + 1
    rhs = table.rhs[ranges(ends + 1 - lengths, lengths)]
    copies = np.where(table.rhs < 0, table.rhs, table.rhs + symbols)
    rhs[offsets_of(lengths)[1:] - 1] = np.append(copies, block_symbols[later_blocks])

    names = [f"{name}..." for name in table.nonterminals]
    names += [names[parent] for parent in table.lhs[rules[later_blocks]].tolist()]
    prefix_table = RuleTable(
        nonterminals=(*table.nonterminals, *names),
        terminals=table.terminals,
        start=symbols + table.start,
        lhs=np.append(table.lhs, parents[like]).astype(np.int32),
        offsets=offsets_of(np.append(table.lengths, lengths)),
        rhs=np.append(table.rhs, rhs),
    )
    return prefix_table, np.append(log_probs, weights[like])


def _in_range(table: RuleTable, logs: Floats) -> tuple[RuleTable, Floats]:
    """The same grammar with plain weights, however small the logs are.

    A tiny rule gives its factors to new symbols that derive nothing, which the compiler sums in
    logs. Symbol j holds 2^j factors.
    """
    tiny = np.flatnonzero((logs < LOG_FACTOR) & (logs > -np.inf))
    if not len(tiny):
        return table, np.exp(logs)
    factors, rest = np.divmod(logs[tiny], LOG_FACTOR)
    first, levels = len(table.nonterminals), int(factors.max()).bit_length()
    owners, bits = np.nonzero(factors[:, None] // 2.0 ** np.arange(levels) % 2)
    rhs = np.insert(table.rhs, table.offsets[tiny[owners] + 1], first + bits)
    lengths = table.lengths + np.bincount(tiny[owners], minlength=len(table))
    helpers = first + np.arange(levels, dtype=np.int32)
    logs = np.concatenate([logs, [LOG_FACTOR], np.zeros(levels - 1)])
    logs[tiny] = rest
    wider = replace(
        table,
        nonterminals=(*table.nonterminals, *(f"factor {level}" for level in range(levels))),
        lhs=np.append(table.lhs, helpers),
        offsets=offsets_of(np.concatenate([lengths, [0], np.full(levels - 1, 2)])),
        rhs=np.append(rhs, np.repeat(helpers[:-1], 2)),
    )
    return wider, np.exp(logs)
