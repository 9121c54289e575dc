"""What the sparse trellis costs, from an estimate of how full its chart will be."""

from collections.abc import Sequence

import numpy as np

from kupiec.compiler.analysis import reachable
from kupiec.compiler.cycles import Cycle
from kupiec.compiler.numbering import symbols_above
from kupiec.compiler.rules import Rules
from kupiec.core.arrays import Floats, distinct_keys, sum_by

# Nanoseconds in a counting pass, fitted to the sweep's grammars. Only live things count.
WORD, WORD_AND_TAIL, WORD_AND_UNARY = 875.0, 7.5, 25.0
SPAN, SPAN_AND_SYMBOL, SPAN_AND_REST, SPAN_AND_NODE, SPAN_AND_UNARY = 100.0, 15.0, 35.0, 4.0, 6.0
SPLIT_AND_REST = 0.7
DEEPEST = 16
# Real input is no random string: much of it is covered by what could be a whole sentence.
LIVE_AS_A_SENTENCE = 0.5


def sparse_cost(rules: Rules, cycles: Sequence[Cycle]) -> tuple[float, float, float]:
    """As in `NumberedLayout`, from rules with no empty ones, before they are made binary."""
    inner, size = rules.where(~rules.lexical), rules.symbol_count
    if not len(inner):
        return WORD, SPAN, 0.0
    live, long, firsts = _liveness(rules, inner), inner.lengths > 1, inner.offsets[:-1]
    phrasal = symbols_above(rules, inner.lhs[long])
    live_phrases, in_tails = live * phrasal, live[inner.rhs]
    in_tails[firsts] = 1.0
    tails = np.multiply.reduceat(in_tails, firsts)[long]
    keys, rest_of = distinct_keys(inner.first[long].astype(np.int64) * size + inner.lhs[long])
    extended = np.minimum(sum_by(rest_of, tails, len(keys)), 1.0) * live_phrases[keys // size]
    phrases_in_tail = (np.add.reduceat(phrasal[inner.rhs], firsts) - phrasal[inner.first])[long]
    splitting = sum_by(rest_of, phrases_in_tail, len(keys)) > 0
    children = inner.first[~long]
    # A cycle is closed into a rule for each two of its symbols.
    closures = sum(len(c.rows) * live.take(c.symbols, mode="clip").sum() for c in cycles)
    by_word = WORD + WORD_AND_TAIL * tails.sum() + WORD_AND_UNARY * live[children].sum()
    by_span = SPAN + SPAN_AND_SYMBOL * live_phrases.sum() + SPAN_AND_REST * extended.sum()
    by_span += SPAN_AND_NODE * (tails * (inner.lengths[long] - 2)).sum()
    by_span += SPAN_AND_UNARY * (live_phrases[children].sum() + closures)
    return float(by_word), float(by_span), SPLIT_AND_REST * float(extended[splitting].sum())


def _liveness(rules: Rules, inner: Rules) -> Floats:
    """Roughly the chance that each symbol covers a span."""
    size, lexical = rules.symbol_count, rules.lexical
    words = int(np.count_nonzero(np.bincount(~rules.first[lexical])))
    of_words = np.bincount(rules.lhs[lexical], minlength=size) / max(words, 1)
    live: Floats = np.minimum(of_words, 1.0)
    for _ in range(DEEPEST):
        of_rules = np.multiply.reduceat(live[inner.rhs], inner.offsets[:-1])
        live, before = np.minimum(of_words + sum_by(inner.lhs, of_rules, size), 1.0), live
        if np.array_equal(live, before):
            break
    live[reachable(rules, rules.unary) & (live < LIVE_AS_A_SENTENCE)] = LIVE_AS_A_SENTENCE
    return live
