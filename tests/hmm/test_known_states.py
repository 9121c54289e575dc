"""`fit` with some or all of the states given."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kupiec import KupiecError, KupiecWarning
from kupiec.hmm import CategoricalHMM

pytestmark = pytest.mark.filterwarnings("error::kupiec.KupiecWarning")


def made(states, symbols, **settings):
    rng = np.random.default_rng(0)
    hmm = CategoricalHMM(states, **{"init_params": "", "n_iter": 1} | settings)
    hmm.startprob_ = rng.dirichlet(np.ones(states))
    hmm.transmat_ = rng.dirichlet(np.ones(states), states)
    hmm.emissionprob_ = rng.dirichlet(np.ones(symbols), states)
    return hmm


def tables(hmm):
    return hmm.startprob_, hmm.transmat_, hmm.emissionprob_


def count(counts, symbols, path, weight=1.0):
    counts[0][path[0]] += weight
    np.add.at(counts[1], (path[:-1], path[1:]), weight)
    np.add.at(counts[2], (path, symbols), weight)


def assert_proportional(hmm, counts):
    for table, expected in zip(tables(hmm), counts, strict=True):
        assert_allclose(table, expected / expected.sum(axis=-1, keepdims=True), 1e-9, 1e-13)


def test_only_the_paths_through_known_states_count():
    hmm = made(3, 4)
    start, moves, emissions = tables(hmm)
    sequences = [
        ([0, 1, 3, 1], [-1, 2, -1, 0]),
        ([2], [1]),
        ([1, 1, 0], [-1] * 3),
        ([3, 2], [0, -1]),
    ]
    counts, likelihood = [np.zeros_like(table) for table in tables(hmm)], 0.0
    for symbols, known in sequences:
        paths = [*map(np.array, itertools.product(*(range(3) if s < 0 else [s] for s in known)))]
        weights = [
            start[p[0]] * moves[p[:-1], p[1:]].prod() * emissions[p, symbols].prod() for p in paths
        ]
        likelihood += math.log(sum(weights))
        for path, weight in zip(paths, weights, strict=True):
            count(counts, symbols, path, weight / sum(weights))
    X, known = map(np.concatenate, zip(*sequences, strict=True))
    hmm.fit(X[:, None], [4, 1, 3, 2], states=known)
    assert hmm.monitor_.history[0] == pytest.approx(likelihood)
    assert_proportional(hmm, counts)


@pytest.mark.parametrize(("states", "symbols"), [(2, 3), (20, 500)])
@pytest.mark.parametrize("lengths", [[30_000], [10] * 3000])
def test_with_every_state_known_it_counts(states, symbols, lengths):
    rng, hmm = np.random.default_rng(1), made(states, symbols)
    X, known = rng.integers(symbols, size=30_000), rng.integers(states, size=30_000)
    counts = [np.zeros_like(table) for table in tables(hmm)]
    for sequence in zip(np.split(X, len(lengths)), np.split(known, len(lengths)), strict=True):
        count(counts, *sequence)
    assert_proportional(hmm.fit(X[:, None], lengths, known[:, None]), counts)


def test_with_none_known_nothing_changes():
    X = np.array([[0], [1], [1], [2]])
    plain, unknown = made(2, 3).fit(X), made(2, 3).fit(X, states=[-1] * 4)
    assert all((a == b).all() for a, b in zip(tables(plain), tables(unknown), strict=True))


def test_labels_separate_a_uniform_start():
    hmm = made(2, 2)
    hmm.startprob_, hmm.transmat_, hmm.emissionprob_ = np.full(2, 0.5), *np.full((2, 2, 2), 0.5)
    assert_allclose(hmm.fit([[0], [1], [1]], states=[1, 0, -1]).emissionprob_[0], [0, 1])


def test_a_sequence_whose_states_are_impossible_is_skipped():
    hmm = made(2, 2)
    hmm.startprob_ = np.array([1.0, 0.0])
    with pytest.warns(KupiecWarning, match=r"1 of 2 sequences .*index 1"):
        hmm.fit([[0], [1], [1]], [2, 1], [0, 1, 1])


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        ([0, 1], r"shape \(3,\)"),
        ([0, 2, 1], "has 2 at 1"),
        ([0, 1, -2], "has -2 at 2"),
        ([0, 0.5, 1], "states"),
        ([0, None, 1], "states"),
    ],
)
def test_bad_states_are_refused_before_anything_changes(states, cause):
    hmm = CategoricalHMM(2)
    with pytest.raises(KupiecError, match=cause):
        hmm.fit([[0], [1], [1]], states=states)
    assert not hasattr(hmm, "emissionprob_")
