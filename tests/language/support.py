"""Slow, plain references for the language-model tests. They share no code with the package."""

import math
import signal
import warnings
from collections import Counter, defaultdict

import numpy as np
import pytest

from kupiec import Grammar
from kupiec.cli import main

# Long, mixed, unary, cyclic, empty and left-recursive rules, and a symbol that leads nowhere.
AWKWARD = """
S -> A 'b' B A [0.2] | A [0.3] | S 'a' [0.1] | 'b' [0.3] | Dead 'a' [0.1]
A -> S [0.2] | 'a' [0.4] | [0.3] | B B [0.1]
B -> 'b' 'a' [0.5] | [0.4] | 'a' B 'b' [0.1]
Dead -> Dead 'a'
"""


def grammar(text, normalize=True):
    """A grammar with ` ; ` between lines, read without the loader's doubts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Grammar.from_string(text.replace(" ; ", "\n"), normalize=normalize)


def random_grammar(seed, longest=4):
    """Rules of every shape over `a` and `b`, whose derivations are mostly short."""
    rng = np.random.default_rng(seed)
    symbols = ["S", "A", "B", "'a'", "'b'", "'a'", "'b'"]
    lines = []
    for parent in "SAB":
        lines.append(f"{parent} -> '{rng.choice(['a', 'b'])}' [{rng.uniform(1.5, 3)}]")
        for _ in range(3):
            rhs = " ".join(rng.choice(symbols, rng.integers(0, longest + 1)))
            lines.append(f"{parent} -> {rhs} [{rng.uniform(0.1, 1)}]")
    lines.append("S -> A 'a' B 'b' [0.2]")
    return grammar("\n".join(lines))


def least_fixed_point(model, word, join, sweeps=2000):
    """The total weight of each summary of a sentence, by plain iteration.

    `word(token)` gives a token's summary and a factor, and `join(left, right)` those of two
    neighbours, or None to drop them. The empty string's summary is ().
    """
    table = model._table
    rules = [
        (table.lhs[r], table.rhs[table.offsets[r] : table.offsets[r + 1]].tolist(), weight)
        for r, weight in enumerate(model._weights.tolist())
    ]
    totals = defaultdict(dict)
    for _ in range(sweeps):
        updated = defaultdict(Counter)
        for parent, rhs, weight in rules:
            partial = {(): weight}
            for symbol in rhs:
                parts = totals[symbol] if symbol >= 0 else dict([word(table.terminals[~symbol])])
                longer = Counter()
                for left, left_weight in partial.items():
                    for right, right_weight in parts.items():
                        if joined := join(left, right):
                            longer[joined[0]] += left_weight * right_weight * joined[1]
                partial = longer
            updated[parent].update(partial)
        if all(
            math.isclose(value, totals[symbol].get(key, 0), rel_tol=1e-14)
            for symbol in updated
            for key, value in updated[symbol].items()
        ):
            return dict(updated[table.start])
        totals = updated
    raise AssertionError("the reference did not converge")


def sentence_weights(model, longest):
    """The weight of every sentence of at most this length."""

    def join(left, right):
        return (left + right, 1.0) if len(left) + len(right) <= longest else None

    return least_fixed_point(model, lambda token: ((token,), 1.0), join)


def beginnings(model, length):
    """The weight of all sentences, by their first `length` words."""
    return least_fixed_point(
        model, lambda token: ((token,), 1.0), lambda left, right: ((left + right)[:length], 1.0)
    )


def assert_frequencies(drawn, probs, slack=1.0):
    """Every outcome's count is within five standard deviations of what `probs` expects."""
    counts = Counter(item if isinstance(item, str) else tuple(item) for item in drawn)
    assert probs
    for outcome, prob in probs.items():
        expected = len(drawn) * prob
        allowed = 5 * slack * math.sqrt(max(expected * (1 - prob), 0)) + 3
        assert abs(counts[outcome] - expected) <= allowed, (outcome, counts[outcome], expected)


def shares(weights):
    """The weights divided by their sum."""
    total = sum(weights.values())
    return {key: weight / total for key, weight in weights.items()}


def run(capsys, *arguments):
    """A command's exit status, standard output and standard error."""
    try:
        status = main([str(argument) for argument in arguments])
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def assert_interrupted(work):
    """A signal's exception gets out of work that would otherwise run for very long."""

    def interrupt(*_):
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
