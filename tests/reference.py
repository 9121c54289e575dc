"""Slow answers from the definitions, on the user's own rules, sharing no code with the package.

A grammar is a list of (lhs, rhs, weight); symbols that start in upper case are nonterminals, and
the first left side is the start symbol. Weights may be floats, Decimals or arrays.
"""

import heapq
import itertools
import math
from collections import defaultdict
from decimal import Decimal
from functools import cache

import numpy as np

import kupiec


def is_nonterminal(symbol):
    return symbol[0].isupper()


def as_grammar(rules):
    lines = [
        f"{lhs} -> {' '.join(s if is_nonterminal(s) else repr(s) for s in rhs)} [{float(weight)!r}]"
        for lhs, rhs, weight in rules
    ]
    return kupiec.Grammar.from_string("\n".join(lines), normalize=False)


def random_rules(rng, nonterminals=4, words="ab", rules=4, longest=4, empty=True, linear=False):
    """A proper grammar with long, unary, cyclic, empty and repeated rules."""
    names = [f"N{index}" for index in range(nonterminals)]
    made = []
    for name in names:
        sides = [(str(rng.choice(list(words))),)]
        for _ in range(rules):
            length = rng.integers(0 if empty else 1, longest + 1)
            side = [str(rng.choice([*names, *words])) for _ in range(length)]
            if linear:
                side[:-1] = [str(rng.choice(list(words))) for _ in side[:-1]]
            sides.append(tuple(side))
        weights = rng.uniform(0.3, 1, len(sides))
        made += [(name, s, float(w)) for s, w in zip(sides, weights / weights.sum(), strict=True)]
    return made


def crosses(start, end, brackets):
    return any(a < start < b < end or start < a < end < b for a, b in brackets)


def inside_chart(rules, tokens, brackets=(), hidden=()):
    """{(nonterminal, start, end): weight}, iterating each span until it stops changing."""
    chart = defaultdict(int)
    tolerance = Decimal("1e-45") if isinstance(rules[0][2], Decimal) else 1e-16

    def sequence(symbols, start, end):
        """The weight of the symbols side by side over the span, or None."""
        if not symbols:
            return 1 if start == end else None
        total = None
        for middle in range(start, end + 1):
            if is_nonterminal(symbols[-1]):
                last = chart.get((symbols[-1], middle, end))
            else:
                last = 1 if middle + 1 == end and tokens[middle] == symbols[-1] else None
            if last is not None:
                before = (sequence if middle == end else shorter)(symbols[:-1], start, middle)
                if before is not None:
                    total = before * last if total is None else total + before * last
        return total

    shorter = cache(sequence)  # Narrower spans have stopped changing.

    for width in range(len(tokens) + 1):
        for start in range(len(tokens) - width + 1):
            end, settled = start + width, 0
            while settled < 3:
                totals = defaultdict(int)
                for lhs, rhs, weight in rules:
                    below = sequence(tuple(rhs), start, end)
                    if below is not None and (lhs in hidden or not crosses(start, end, brackets)):
                        totals[lhs, start, end] = totals[lhs, start, end] + weight * below
                same = all(
                    np.all(abs(value - chart[key]) <= 4 * tolerance * abs(value))
                    for key, value in totals.items()
                )
                settled = settled + 1 if same else 0
                chart.update(totals)
    return chart


def weight_of(rules, tokens, brackets=(), hidden=()):
    return inside_chart(rules, tokens, brackets, hidden)[rules[0][0], 0, len(tokens)]


def log_prob_and_counts(rules, tokens, brackets=(), hidden=()):
    """Counts are weight * d log P / d weight, here by a complex step in each weight."""
    step = 1e-30
    nudges = 1 + 1j * step * np.eye(len(rules))
    nudged = [(lhs, rhs, w * nudge) for (lhs, rhs, w), nudge in zip(rules, nudges, strict=True)]
    total = weight_of(nudged, tokens, brackets, hidden) + np.zeros(len(rules))
    if not total[0].real:
        return -math.inf, np.zeros(len(rules))
    return math.log(total[0].real), total.imag / total.real / step


def best_derivations(rules, tokens, least):
    """[(probability, rule indexes)] of all leftmost derivations above `least`, best first."""
    found, order = [], itertools.count()
    agenda = [(-1.0, next(order), 0, (rules[0][0],), ())]
    while agenda:
        negative, _, position, stack, used = heapq.heappop(agenda)
        while stack and position < len(tokens) and stack[0] == tokens[position]:
            position, stack = position + 1, stack[1:]
        if not stack and position == len(tokens):
            found.append((-negative, used))
        words = sum(not is_nonterminal(symbol) for symbol in stack)
        if not stack or not is_nonterminal(stack[0]) or position + words > len(tokens):
            continue
        for index, (lhs, rhs, weight) in enumerate(rules):
            if lhs == stack[0] and -negative * weight >= least:
                item = (negative * weight, next(order), position, rhs + stack[1:], (*used, index))
                heapq.heappush(agenda, item)
    return found
