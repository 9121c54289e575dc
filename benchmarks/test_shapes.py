"""Neighbours of the main workloads, none of which should be much slower than its shape says."""

import numpy as np
import pytest

import kupiec
from benchmarks import work
from benchmarks.machine import at_peak
from benchmarks.report import share_of_peak, time_ratio
from kupiec.engine.primitives import supported_sets

needs_wider_than_avx2 = pytest.mark.skipif(
    "avx2" not in supported_sets()[1:], reason="AVX2 is absent, or is what the other rows use"
)


@pytest.mark.parametrize(
    ("nonterminals", "step"), [(7, 1), (19, 2), (50, 16)], ids=["7", "19", "50"]
)
def test_dense_size(inputs, meter, add_row, nonterminals, step):
    dense14, corpus = inputs.dense14_distinct.sample(step)
    grammar = kupiec.Grammar.random(dense14.terminals, nonterminals)
    ours, peak = meter.compare(work.em(grammar, corpus), at_peak, rounds=11)
    count = work.dense_multiply_adds(corpus, nonterminals)
    add_row(share_of_peak(f"dense{nonterminals} EM", ours, count, peak))


def test_half_pruned(inputs, meter, add_row):
    whole, corpus = inputs.dense14_distinct.sample(2)
    draws = np.random.default_rng(0).random(len(whole.rules))
    kept = [
        rule for rule, r in zip(whole.rules, draws, strict=True) if len(rule.rhs) < 2 or r < 0.5
    ]
    pruned = kupiec.Grammar.from_string("\n".join(map(str, kept)))
    ours, other = meter.compare(work.em(pruned, corpus), work.em(whole, corpus))
    add_row(time_ratio("dense14 EM, half the binary rules", ours, "all the rules", other))


def test_treebank_over_words(inputs, meter, add_row):
    def em(trees):
        sentences = [leaves for tree in trees[:2000] if len(leaves := tree.leaves()) <= 40]
        return work.em(kupiec.Grammar.from_trees(trees), sentences[: inputs.size(100)])

    words, tags = meter.compare(em(inputs.trees), em(inputs.tag_trees))
    add_row(time_ratio("treebank EM, over words", words, "over tags", tags))


@pytest.mark.parametrize(
    ("name", "step", "iterations"),
    [("dense14", 40, 300), ("treebank", 16, 30)],
    ids=["dense14", "treebank"],
)
def test_converged(inputs, meter, add_row, name, step, iterations):
    """A small corpus is soon overfitted, which leaves weights all the way down to zero."""
    fresh, trained_on = getattr(inputs, name).sample(step)
    trained = kupiec.train(fresh, trained_on, max_iter=iterations, tol=0, threads=1).model
    late, first = meter.compare(work.em(trained, trained_on), work.em(fresh, trained_on), rounds=7)
    tiny = np.mean(trained.probs < 1e-100)
    workload = f"{name} EM after {iterations} iterations ({tiny:.0%} of weights under 1e-100)"
    add_row(time_ratio(workload, late, "first iteration", first))


def test_bracketed(inputs, meter, add_row):
    short = {leaves: tree for tree in inputs.tag_trees if len(leaves := (*tree.leaves(),)) < 24}
    grammar = kupiec.Grammar.random(sorted(set().union(*short)), nonterminals=14)
    bracketed, raw = meter.compare(work.em(grammar, [*short.values()]), work.em(grammar, [*short]))
    assert bracketed.answer.log_likelihood < raw.answer.log_likelihood
    add_row(time_ratio("dense14 EM, bracketed", bracketed, "raw", raw))


@needs_wider_than_avx2
def test_avx2_dense14_peak(inputs, meter, add_row, monkeypatch):
    grammar, corpus = inputs.dense14_distinct
    expected = work.em(grammar, corpus)().answer
    monkeypatch.setenv("KUPIEC_ISA", "avx2")
    ours, peak = meter.compare(work.em(grammar, corpus), at_peak, rounds=2)
    ours.answer.check(expected)
    count = work.dense_multiply_adds(corpus, len(grammar.nonterminals))
    add_row(share_of_peak("dense14 EM, AVX2 against its own peak", ours, count, peak))


@needs_wider_than_avx2
@pytest.mark.parametrize("name", ["treebank", "HMM", "RNA"])
def test_avx2(inputs, meter, add_row, monkeypatch, name):
    iteration, best = work.named_em(inputs, name), supported_sets()[0]

    def using(instruction_set):
        monkeypatch.setenv("KUPIEC_ISA", instruction_set)
        return iteration()

    narrow, wide = meter.compare(lambda: using("avx2"), lambda: using(best), rounds=2)
    narrow.answer.check(wide.answer)
    add_row(time_ratio(f"{work.EM_WORKLOADS[name]}, AVX2", narrow, best, wide))
