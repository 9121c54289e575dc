"""Grammars of many shapes, and slow answers straight from the definitions."""

from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np

from kupiec import Grammar, Terminal, rna

PAIRS = ["GC", "CG", "AU", "UA", "GU", "UG", "AA"]
CODES = {"N": "ACGU", "R": "AG", "Y": "CU"}


def paired(inside):
    return " | ".join(f"'{a}' {inside.format(a + b)} '{b}'" for a, b in PAIRS)


BASE = "B -> 'A' | 'C' | 'G' | 'U'"
TEXTS = {
    # The pair rules stand among others.
    "flat": f"S -> L S | L\nL -> B | {paired('F')}\nF -> L S | {paired('F')}\n{BASE}",
    "flat stacking": "\n".join(
        [f"S -> L S | L\nL -> B | {paired('F{}')}\n{BASE}"]
        + [f"F{pair} -> L S | {paired('F{}')}" for pair in PAIRS]
    ),
    # Each length of a hairpin loop, a bulge and an interior loop has a rule.
    "loop lengths": f"""S -> B S | P S | B | P
        P -> {paired("I")}
        I -> P | B B B | B B B B | B B B B B | B P | B B P | P B | P B B | B P B | B B P B | M N
        M -> P | B M
        N -> P | B N | N2 B | M N
        N2 -> P | N2 B
        {BASE}""",
    # Dowell and Eddy's G3 and G4: empty rules, and recursion on either side.
    "g3": f"S -> {paired('S')} | B L | R B | L S\nL -> {paired('S')} | B L\nR -> R B | \n{BASE}",
    "g4": f"S -> B S | T | \nT -> T B | P | T P\nP -> {paired('S')}\n{BASE}",
    "ambiguous": f"""S -> X S | X | X X S | 'A' 'C' S | 'A' 'G'
        X -> B | P | Q
        P -> {paired("X S")}
        Q -> {paired("S")} | B B
        {BASE}""",
    "one outer pair": f"S -> {paired('T')}\nT -> B | B T | S\n{BASE}",
}
NUSSINOV = f"S -> S S | B | {paired('S')}\n{BASE}"
NAMES = [*TEXTS, "g6", "g6s"]


def weighted(name, rng, spread=1.0):
    """The grammar with random weights, under which pairs are common."""
    text = TEXTS.get(name, name)
    grammar = Grammar.from_string(text if "->" in text else untied(rna.grammar(name)))
    boosts = [8.0 if is_pair(rule.rhs) else 0.5 for rule in grammar.rules]
    return grammar.with_probs(np.exp(spread * rng.normal(size=len(boosts))) * boosts)


def untied(grammar):
    return "\n".join(line for line in str(grammar).splitlines() if not line.startswith("%tie"))


def random_sequence(rng, length, letters="ACGUGC"):
    return "".join(rng.choice(list(letters), length))


def is_pair(rhs):
    kinds = [isinstance(symbol, Terminal) for symbol in rhs]
    return len(rhs) > 2 and kinds == [True, *[False] * (len(rhs) - 2), True]


def pairs_in(structure):
    opened, pairs = [], []
    for position, mark in enumerate(structure):
        if mark == "(":
            opened.append(position)
        elif mark == ")":
            pairs.append((opened.pop(), position))
    assert not opened
    return pairs


def fits(structure, max_span):
    return max_span is None or all(j - i <= max_span for i, j in pairs_in(structure))


def structures(grammar, sequence, max_span=None):
    """Each structure's summed weight, and that of its best derivation. No unary cycles."""
    rules, shortest = defaultdict(list), defaultdict(lambda: 99)
    for rule in grammar.rules:
        rules[rule.lhs].append(rule)

    def least(rhs):
        return sum(1 if isinstance(symbol, Terminal) else shortest[symbol] for symbol in rhs)

    for _, rule in product(rules, grammar.rules):
        shortest[rule.lhs] = min(shortest[rule.lhs], least(rule.rhs))

    def gathered(entries):
        found = {}
        for marks, total, best in entries:
            before = found.get(marks, (0.0, 0.0))
            found[marks] = before[0] + total, max(before[1], best)
        return [(marks, *weights) for marks, weights in found.items()]

    def of_symbol(symbol, i, j):
        if not isinstance(symbol, Terminal):
            return of_nonterminal(symbol, i, j)
        return [(".", 1.0, 1.0)] * (j == i + 1 and symbol in CODES.get(sequence[i], sequence[i]))

    def of_row(rhs, i, j):
        if not rhs:
            return [("", 1.0, 1.0)] * (i == j)
        return gathered(
            (a[0] + b[0], a[1] * b[1], a[2] * b[2])
            for k in range(i + least(rhs[:1]), j - least(rhs[1:]) + 1)
            for a in of_symbol(rhs[0], i, k)
            for b in of_row(rhs[1:], k, j)
        )

    @cache
    def of_nonterminal(name, i, j):
        return gathered(
            (f"({marks[1:-1]})" if is_pair(rhs) else marks, prob * total, prob * best)
            for _, rhs, prob in rules[name]
            for marks, total, best in of_row(rhs, i, j)
        )

    whole = of_nonterminal(grammar.start, 0, len(sequence))
    return {marks: (total, best) for marks, total, best in whole if total and fits(marks, max_span)}


def pair_probs(found, length):
    probs, whole = np.zeros((length, length)), sum(total for total, _ in found.values())
    for structure, (total, _) in found.items():
        for pair in pairs_in(structure):
            probs[pair] += total / whole
    return probs


@cache
def nestings(length):
    """Every nested structure."""
    if not length:
        return [""]
    return ["." + rest for rest in nestings(length - 1)] + [
        f"({inside}){rest}"
        for size in range(length - 1)
        for inside in nestings(size)
        for rest in nestings(length - 2 - size)
    ]


def accuracy(structure, probs, gamma):
    alone = 1 - probs.sum(axis=0) - probs.sum(axis=1)
    of_pairs = sum(probs[pair] for pair in pairs_in(structure))
    return 2 * gamma * of_pairs + sum(p for p, m in zip(alone, structure, strict=True) if m == ".")


def g6_pair_probs(grammar, sequence, max_span):
    """Inside and outside for the shipped G6 on a full chart, in extended precision."""
    p = {(rule.lhs, *rule.rhs): rule.prob for rule in grammar.rules}
    n = len(sequence)
    S, L, F, LS, dS, dL, dF = np.zeros((7, n + 1, n + 1), np.longdouble)
    probs = np.zeros((n, n))

    def pair(parent, child, i, j):
        allowed = 2 < j - i <= max_span + 1
        return (
            allowed * p[parent, child] * np.longdouble(p[child, sequence[i], "F", sequence[j - 1]])
        )

    spans = [(i, i + width) for width in range(1, n + 1) for i in range(n + 1 - width)]
    for i, j in spans:
        LS[i, j] = L[i, i + 1 : j] @ S[i + 1 : j, j]
        L[i, j] = pair("L", "Open", i, j) * F[i + 1, j - 1]
        L[i, j] += (j == i + 1) * p["L", "Base"] * p["Base", sequence[i]]
        F[i, j] = pair("F", "Stack", i, j) * F[i + 1, j - 1] + p["F", "L", "S"] * LS[i, j]
        S[i, j] = p["S", "L", "S"] * LS[i, j] + p["S", "L"] * L[i, j]
    dS[0, n] = 1 / S[0, n]
    for i, j in reversed(spans):
        dL[i, j] += p["S", "L"] * dS[i, j]
        joined = p["S", "L", "S"] * dS[i, j] + p["F", "L", "S"] * dF[i, j]
        dL[i, i + 1 : j] += joined * S[i + 1 : j, j]
        dS[i + 1 : j, j] += joined * L[i, i + 1 : j]
        inward = pair("L", "Open", i, j) * dL[i, j] + pair("F", "Stack", i, j) * dF[i, j]
        dF[i + 1, j - 1] += inward
        probs[i, j - 1] = inward * F[i + 1, j - 1]
    return probs
