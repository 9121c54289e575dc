"""Batched span posteriors on each chart, against enumeration and closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kupiec import Grammar, KupiecError, KupiecWarning, Tree
from kupiec.inference import Interrupted, Resources
from kupiec.inference.resources import memory_budget
from kupiec.model import lower, spans
from tests.engine.routes import FULL_ROUTES, batch_of, forced, random_sentences
from tests.parsing.test_posteriors import constituents
from tests.reference import best_derivations

CATALAN = "S -> S S [0.4] | 'a' [0.6]"
# A and B form a unary cycle, so light that enumeration reaches nearly all the weight.
CYCLIC = [
    ("S", ("A", "B"), 0.7),
    ("S", ("A",), 0.3),
    ("A", ("B",), 0.02),
    ("A", ("a",), 0.6),
    ("B", ("A",), 0.01),
    ("B", ("b",), 0.5),
    ("B", ("a", "A"), 0.2),
]


def enumerated(rules, labels, sentence):
    exact, total = np.zeros((len(labels), len(sentence) + 1, len(sentence) + 1)), 0.0
    for weight, used in best_derivations(rules, sentence, 1e-19):
        total += weight
        for label, start, end in constituents(rules, used):
            if label in labels:
                exact[labels.index(label), start, end] += weight
    return exact / (total or 1)


def catalan_posteriors(length):
    """All binary trees are equally likely. Those with a span: its trees times those around it."""
    logs = [0.0] + [math.log(math.comb(2 * n, n) // (n + 1)) for n in range(length)]
    exact = np.zeros((1, length + 1, length + 1))
    for width in range(1, length + 1):
        starts = np.arange(length - width + 1)
        exact[0, starts, starts + width] = math.exp(
            logs[width] + logs[length - width + 1] - logs[length]
        )
    return exact


@pytest.mark.parametrize("route", FULL_ROUTES)
@pytest.mark.parametrize(("wide", "hidden"), [(False, ""), (True, ""), (False, "B")])
def test_a_batch_with_unary_cycles(route, wide, hidden, monkeypatch):
    sentences = ["ab", "a", "", "aab", "bb", "ba", "aaa", "bbb", "ac", "b"]
    grammar, evaluator = forced(CYCLIC, route, monkeypatch, [*hidden], wide)
    labels = [label for label in "BSA" if label != hidden]
    symbols = [*map(grammar.nonterminals.index, labels)]
    found = evaluator.posteriors(batch_of(grammar, sentences, range(len(sentences))), symbols)
    for sentence, ours in zip(sentences, found.spans, strict=True):
        assert_allclose(ours, enumerated(CYCLIC, labels, sentence), atol=1e-10)


@pytest.mark.parametrize("route", FULL_ROUTES)
@pytest.mark.parametrize("weights", [(0.4, 0.6), (1e-200, 1e-200), (1e200, 1e100)])
def test_any_weights_and_lengths(route, weights, monkeypatch):
    rules = [("S", ("S", "S"), weights[0]), ("S", ("a",), weights[1])]
    grammar, evaluator = forced(rules, route, monkeypatch)
    lengths = [1, 130, 2, *range(17, 29), 3]
    found = evaluator.posteriors(batch_of(grammar, ["a" * n for n in lengths]), [0])
    for length, ours in zip(lengths, found.spans, strict=True):
        assert_allclose(ours, catalan_posteriors(length), rtol=1e-9)


def test_threads_give_the_same_bits_and_slices_the_same_values(monkeypatch):
    monkeypatch.setattr("kupiec.inference.job.SHORTEST_CHUNK", 1e4)
    monkeypatch.setattr("kupiec.inference.job.LONGEST_INLINE", 0)
    grammar, rng = Grammar.random("a b", 5, seed=0), np.random.default_rng(0)
    corpus = [[*words] for words in random_sentences(rng, rng.integers(1, 20, 40))]
    one = [*grammar.posteriors(corpus, threads=1)]
    for ours, other in zip(grammar.posteriors(corpus, threads=3), one, strict=True):
        assert_array_equal(ours, other)
    monkeypatch.setattr(spans, "BYTES_AT_ONCE", 50_000)
    for ours, other in zip(grammar.posteriors(corpus), one, strict=True):
        assert_allclose(ours, other, rtol=1e-13)
    for (label, start, end), value in grammar.span_posteriors(corpus[0]).items():
        assert value == pytest.approx(one[0][grammar.nonterminals.index(label), start, end], 1e-13)


def test_brackets_and_soft_tokens():
    grammar = Grammar.from_string("S -> A A [0.5] | S S [0.5]\nA -> 'a' [0.5] | B [0.5]\nB -> 'b'")
    (soft,) = grammar.posteriors([[{"a": 1, "b": 3}, None]], ["B"])
    assert_allclose(soft[0], [[0, 0.75, 0], [0, 0, 0.5], [0, 0, 0]])
    tree = Tree("X", [Tree("X", ["a", "a", "a"]), "a"])
    bracketed, free = Grammar.from_string(CATALAN).posteriors([tree, tree.leaves()])
    assert_allclose(free, catalan_posteriors(4))
    assert_allclose(bracketed[:, :4, :4], catalan_posteriors(3))
    assert_allclose(bracketed[0, :, 4], [1, 0, 0, 1, 0])


@pytest.mark.parametrize("length", [330, 2000], ids=["chart", "result"])
def test_a_sentence_that_does_not_fit_loses_no_other(length):
    with memory_budget(1 << 20), pytest.warns(KupiecWarning, match="sentence 2: skipped"):
        first, large, last = Grammar.from_string(CATALAN).posteriors(["a", "a " * length, "a a a"])
    assert large.shape == (1, length + 1, length + 1) and not large.any()
    assert_allclose(first, catalan_posteriors(1))
    assert_allclose(last, catalan_posteriors(3))


def test_results_are_made_as_they_are_asked_for(monkeypatch):
    grammar, sizes = Grammar.from_string(CATALAN), []
    evaluator = lower(grammar).evaluator
    run = evaluator.posteriors
    monkeypatch.setattr(evaluator, "posteriors", lambda *a: sizes.append(len(a[0])) or run(*a))
    monkeypatch.setattr(spans, "BYTES_AT_ONCE", 10 * 8 * 4**2)
    next(grammar.posteriors(["a a a"] * 100))
    assert sizes == [10]


def test_interruption():
    grammar, resources = Grammar.from_string(CATALAN), Resources()
    resources.interrupt()
    with pytest.raises(Interrupted):
        lower(grammar).evaluator.posteriors(batch_of(grammar, ["aaa"]), [0], resources)


def test_labels():
    grammar = Grammar.from_string(CATALAN)
    assert [next(grammar.posteriors(["a"], given)).shape[0] for given in ([], ["S", "S"])] == [0, 2]
    for labels, cause in (("S", "a list of names"), (3, "a list of names"), (["T"], "'T'")):
        with pytest.raises(KupiecError, match=cause):
            grammar.posteriors(["a"], labels)
