"""Grammars between the fully dense and the very sparse: networks, and RNA's."""

import numpy as np
import pytest

from benchmarks import generators, work
from benchmarks.machine import at_peak
from benchmarks.peers import numpy_networks
from benchmarks.report import share_of_peak, speed_up, time_ratio
from benchmarks.timing import timed


def networks_on_tags(inputs, shape):
    dense14, corpus = inputs.dense14_distinct
    return generators.networks(*shape, dense14.terminals), corpus


def test_networks_em_peak(inputs, meter, add_row):
    count, emitting, calling = shape = 10, 12, 10
    networks, corpus = networks_on_tags(inputs, shape)
    ours, peak = meter.compare(work.em(networks.model(), corpus), at_peak, rounds=7)
    n, states = np.array([len(sentence) for sentence in corpus], float), emitting + calling
    each = 3 * count * (n * (n + 1) / 2 * states * (states + 1) + (n**3 - n) / 6 * calling)
    add_row(share_of_peak(f"networks {shape} EM", ours, each.mean(), peak))


@pytest.mark.parametrize("shape", [(10, 12, 10), (6, 8, 6), (3, 5, 3)], ids=str)
def test_networks_scoring_numpy(inputs, meter, add_row, shape):
    networks, corpus = networks_on_tags(inputs, shape)
    model = networks.model()
    ours, theirs = meter.compare(
        lambda: timed(model.log_probs, corpus, 1).per(len(corpus)),
        lambda: timed(numpy_networks.log_probs, networks, corpus).per(len(corpus)),
    )
    np.testing.assert_allclose(ours.answer, theirs.answer, rtol=1e-9)
    add_row(speed_up(f"networks {shape}, scoring", ours, "NumPy", theirs))


def test_short_rna_em_peak(inputs, meter, add_row):
    grammar, corpus = inputs.rna_pieces(120, 400)
    ours, peak = meter.compare(work.em(grammar, corpus), at_peak, rounds=21)
    add_row(share_of_peak("RNA EM, 120 bases", ours, work.rna_multiply_adds(corpus), peak))


@pytest.mark.parametrize(("length", "count"), [(120, 400), (400, 24)], ids=["120", "400"])
def test_stacking(inputs, meter, add_row, length, count):
    g6, corpus = inputs.rna_pieces(length, count)
    ours, plain = meter.compare(work.em(inputs.g6s, corpus), work.em(g6, corpus), rounds=7)
    add_row(time_ratio(f"RNA with stacking, EM, {length} bases", ours, "G6", plain))


def test_ring(inputs, meter, add_row):
    g6, corpus = inputs.rna_pieces(400, 24)
    ours, plain = meter.compare(
        work.em(generators.ring(g6, 7), corpus), work.em(g6, corpus), rounds=5
    )
    np.testing.assert_allclose(ours.answer.log_likelihood, plain.answer.log_likelihood, rtol=1e-9)
    add_row(time_ratio("seven copies of G6 in a ring, EM, 400 bases", ours, "G6", plain))
