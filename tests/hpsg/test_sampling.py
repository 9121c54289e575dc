import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from benchmarks import hpsg as benchmark
from kupiec import KupiecError, KupiecWarning
from kupiec.hpsg import TypeHierarchy
from tests.hpsg.enumeration import BREW, LISTS, MODELS, random_toy, text_of


@pytest.mark.parametrize("reentrancy", MODELS)
@pytest.mark.parametrize("seed", [0, 3])
def test_frequencies_follow_the_enumerated_probabilities(seed, reentrancy):
    toy, n = random_toy(seed), 6000
    hierarchy = toy.hierarchy(reentrancy)
    probs = {hierarchy.canonical(text_of(graph)): p for graph, p in toy.structures(reentrancy)}
    drawn = Counter(hierarchy.sample(n, seed=seed))
    assert drawn.keys() <= probs.keys()
    # Impossible pairwise draws are made again, which shares their mass among the rest.
    expected = np.array(list(probs.values())) * n / sum(probs.values())
    observed = np.array([drawn[text] for text in probs])
    bins = np.where(expected < 5, expected.argmin(), np.arange(len(probs)))
    used = np.unique(bins)
    pooled = [np.bincount(bins, counts)[used] for counts in (observed, expected)]
    assert chisquare(*pooled).pvalue > 1e-3


def test_a_seed_repeats_the_draws():
    lists = TypeHierarchy.from_ale(LISTS, "partition")
    assert lists.sample(50, seed=1) == lists.sample(50, seed=1) != lists.sample(50, seed=2)
    assert lists.sample(50) != lists.sample(50)
    assert lists.sample(0) == []


def test_cycles_are_drawn_as_often_as_they_should_be():
    drawn = TypeHierarchy.from_ale(LISTS, "partition").sample(6000, seed=0)
    count = drawn.count("(X1, ne_list, hd:X1, tl:X1)")
    assert abs(count - 500) < 4 * math.sqrt(500)


def test_atoms_are_drawn():
    blank = TypeHierarchy.from_ale("word intro [phon:(a_ _)].")
    assert blank.sample(1) == ["(word, phon:(a_ _))"]
    drawn = blank.fit(["phon:a_ 'Kim'", "phon:a_ 7"]).sample(40, seed=0)
    assert set(drawn) == {"(word, phon:(a_ 'Kim'))", "(word, phon:(a_ 7))"}


def test_a_hierarchy_whose_structures_may_not_end():
    pairs = TypeHierarchy.from_ale("bot sub [pair, leaf]. pair intro [l:bot, m:bot, r:bot].")
    with pytest.warns(KupiecWarning, match="grew past 50 nodes and were drawn again"):
        drawn = pairs.sample(100, seed=0, max_nodes=50)
    assert max(text.count(":") + 1 for text in drawn) <= 50


def test_sampling_gives_up(monkeypatch):
    monkeypatch.setattr("kupiec.hpsg.sampling.MAX_WASTED_STEPS", 5000)
    with pytest.raises(KupiecError, match=r"cannot sample: .* grew past 10,000 nodes"):
        TypeHierarchy.from_ale("t intro [f:t].").sample(1)
    features = ", ".join(f"f{i}:v" for i in range(30))
    wide = TypeHierarchy.from_ale(f"bot sub [t, v]. t intro [{features}].", "pairwise")
    with pytest.raises(KupiecError, match="equalities that contradict one another"):
        wide.replace(refinements={"bot": {"t": 1}}).sample(1, seed=0)


@pytest.mark.parametrize("options", [{"n": -1}, {"n": 1, "seed": "a"}, {"n": 1, "max_nodes": 0}])
def test_bad_arguments(options):
    with pytest.raises(KupiecError, match="must be a whole number"):
        TypeHierarchy.from_ale(BREW).sample(**options)


@pytest.mark.parametrize(("reentrancy", "opened"), [(None, False), ("partition", True)])
def test_training_on_a_sample_recovers_a_large_hierarchy(reentrancy, opened):
    assert len(benchmark.generating_model(reentrancy, 0).types) > 100
    row = benchmark.measure(reentrancy, opened, structures=1500, seed=0)
    assert int(row["probabilities"]) > 130
    assert float(row["mean error"]) < 0.02
    assert float(row["worst error"]) < 0.12
