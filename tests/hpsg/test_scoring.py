import math
import random

import numpy as np
import pytest

from kupiec import KupiecError, KupiecWarning
from kupiec.errors import LimitError
from kupiec.hpsg import TypeHierarchy
from tests.hpsg.enumeration import BREW, LISTS, MODELS, agreeing, random_toy, sentence, text_of

TRIPLE = "bot sub [triple, v]. triple intro [f:v, g:v, h:v]."
PATTERNS = ["XXX", "XXY", "XYX", "XYY", "XYZ"]


def triples(reentrancy, equal):
    hierarchy = TypeHierarchy.from_ale(TRIPLE, reentrancy)
    hierarchy = hierarchy.replace(refinements={"bot": {"triple": 1}}, equalities={"v": equal})
    return np.exp(hierarchy.log_probs("f:{}, g:{}, h:{}".format(*p) for p in PATTERNS))


@pytest.mark.parametrize("reentrancy", MODELS)
@pytest.mark.parametrize("seed", range(6))
def test_complete_structures_agree_with_enumeration(seed, reentrancy):
    toy = random_toy(seed)
    runs = list(toy.runs(reentrancy))
    graphs, expected = zip(*[run for run in runs if run[0]], strict=True)
    probs = np.exp(toy.hierarchy(reentrancy).log_probs(map(text_of, graphs)))
    np.testing.assert_allclose(probs, expected, rtol=1e-12)
    lost = sum(prob for graph, prob in runs if not graph)
    assert reentrancy == "pairwise" or not lost
    assert probs.sum() == pytest.approx(1 - lost, abs=1e-12)
    assert math.exp(toy.hierarchy(reentrancy).log_prob("bot")) == pytest.approx(1 - lost, abs=1e-12)


@pytest.mark.parametrize("reentrancy", MODELS)
@pytest.mark.parametrize(("keep", "omitted"), [(0.65, "sum"), (1, "skip")])
@pytest.mark.parametrize("seed", range(12))
def test_underspecified_structures_sum_their_completions(seed, keep, omitted, reentrancy):
    toy, rng = random_toy(seed), random.Random(seed)
    structures = toy.structures(reentrancy)
    partials = [toy.thinned(rng.choice(structures)[0], rng, keep) for _ in range(25)]
    if omitted == "skip":  # leave out those whose more general types have further features
        partials = [part for part in partials if toy.omits_nothing(part, structures)]
    expected = [sum(p for graph, p in structures if toy.matches(part, graph)) for part in partials]
    probs = np.exp(toy.hierarchy(reentrancy).log_probs(map(text_of, partials), omitted=omitted))
    np.testing.assert_allclose(probs, expected, rtol=1e-11)


@pytest.mark.parametrize("equal", [0.1, 0.5, 2 / 3, 0.9])
def test_the_pairwise_model_loses_the_intransitive_triples(equal):
    assert triples("pairwise", equal).sum() == pytest.approx(1 - 3 * equal**2 * (1 - equal))


@pytest.mark.parametrize("equal", [0.1, 0.5, 0.9])
def test_the_partition_model_follows_ewens_s_formula(equal):
    alpha = (1 - equal) / equal
    expected = np.array([2, alpha, alpha, alpha, alpha**2]) / ((alpha + 1) * (alpha + 2))
    np.testing.assert_allclose(triples("partition", equal), expected, rtol=1e-12)


@pytest.mark.parametrize("reentrancy", MODELS[1:])
def test_certain_and_impossible_equality(reentrancy):
    assert triples(reentrancy, 1).tolist() == [1, 0, 0, 0, 0]
    assert triples(reentrancy, 0).tolist() == [0, 0, 0, 0, 1]


def test_skipping_scores_a_structure_as_if_the_omitted_features_were_not_there():
    for reentrancy in MODELS[1:]:
        whole = TypeHierarchy.from_ale(f"{TRIPLE} v sub [a, b].", reentrancy)
        pair = TypeHierarchy.from_ale(f"{TRIPLE.replace('f:v, ', '')} v sub [a, b].", reentrancy)
        for text in ["g:X, h:X", "g:a, h:v", "g:a, h:a"]:
            assert whole.log_prob(text, omitted="skip") == pytest.approx(pair.log_prob(text))


def test_an_omitted_recursive_value_is_summed_only_if_nothing_depends_on_it():
    lists = TypeHierarchy.from_ale(LISTS, "partition")
    # ne_list 1/4; hd is not the root 1/2; a 1/4.
    assert lists.log_prob("hd:a") == pytest.approx(math.log(1 / 32))
    with pytest.raises(LimitError, match=r'at hd: this omitted bot can be of any size.*"skip"'):
        lists.log_prob("tl:e_list")
    assert lists.log_prob("tl:e_list", omitted="skip") == pytest.approx(math.log(1 / 16))
    apart = f"{LISTS.replace('hd:bot', 'hd:item')} bot sub [w, n]. w intro [f:list, g:n, h:n]."
    words = TypeHierarchy.from_ale(apart, "partition")
    assert words.log_prob("g:X, h:X") == pytest.approx(math.log(1 / 8))


def test_open_types_that_never_meet_are_summed_apart(monkeypatch):
    monkeypatch.setattr("kupiec.hpsg.open_types.MAX_TERMS", 2_000)

    def hierarchy(kinds):
        intro = [f"f{k}_{i}:v{k}" for k in range(kinds) for i in range(6)]
        intro += [f"z{k}:a{k}" for k in range(kinds)]
        values = " ".join(f"v{k} sub [a{k}, b{k}]." for k in range(kinds))
        blank = TypeHierarchy.from_ale(f"t intro [{', '.join(intro)}]. {values}", "partition")
        return blank.replace(refinements={"bot": {"t": 1}}), ", ".join(intro)

    (one, small), (ten, large) = hierarchy(1), hierarchy(10)
    assert ten.log_prob(large) == pytest.approx(10 * one.log_prob(small))
    monkeypatch.setattr("kupiec.hpsg.open_types.TERMS_PER_PLACE", -25)
    with pytest.raises(LimitError, match="give more of its nodes a maximal type"):
        ten.log_prob(large)


def test_a_sum_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr("kupiec.hpsg.completions.MAX_WORK", 20_000)
    features = ", ".join(f"f{i}:v" for i in range(40))
    wide = TypeHierarchy.from_ale(f"bot sub [t, v]. t intro [{features}].", "pairwise")
    with pytest.raises(LimitError, match=r"structure 2: at f\d+: .* too many completions"):
        wide.log_probs(["v", "t"])


@pytest.mark.parametrize("reentrancy", MODELS[1:])
def test_a_cycle_has_a_probability_with_reentrancy(reentrancy):
    lists = TypeHierarchy.from_ale(LISTS, reentrancy)
    assert lists.log_prob("X, hd:a, tl:X") == pytest.approx(math.log(1 / 64))
    # The tail may be either of the two places that the root fills, or new.
    partition = reentrancy == "partition"
    assert lists.log_prob("X, hd:X, tl:X") == pytest.approx(
        math.log(1 / 12 if partition else 1 / 32)
    )
    assert lists.log_prob("X, hd:item, tl:X") == pytest.approx(math.log(1 / 32))


def test_a_cycle_is_refused_without_reentrancy():
    with pytest.raises(KupiecError, match="at tl: this node contains itself"):
        TypeHierarchy.from_ale(LISTS).log_prob("hd:a, tl:(X, hd:b, tl:tl:X)")


def test_without_reentrancy_a_shared_value_counts_on_each_path():
    brew = TypeHierarchy.from_ale(BREW)
    assert brew.log_prob(agreeing("sing")) == pytest.approx(brew.log_prob(sentence("sing", "sing")))
    with pytest.warns(KupiecWarning, match="copies of a shared, underspecified value may differ"):
        assert brew.log_prob(agreeing("num")) == pytest.approx(math.log(1 / 4))


def test_a_graph_is_not_unfolded_to_be_scored():
    pairs = TypeHierarchy.from_ale("bot sub [pair, leaf]. pair intro [l:bot, r:bot].")

    def doubling(depth):
        opened = "".join(f"(r:X{i}, l:(X{i}, " for i in range(depth))
        return opened + "leaf" + "))" * depth

    assert pairs.log_prob(doubling(40)) == pytest.approx((2**41 - 1) * math.log(0.5))
    with pytest.raises(LimitError, match="a tree of more than"):
        pairs.log_prob(doubling(2000))


@pytest.mark.parametrize("item", ["a", "item"])
@pytest.mark.parametrize("reentrancy", MODELS)
def test_a_very_deep_structure(reentrancy, item):
    n = 3000
    lists = TypeHierarchy.from_ale(LISTS.replace("hd:bot", "hd:item"), reentrancy)
    expected = math.log(0.5) * (n + 2 + n * (item == "a"))
    if reentrancy == "pairwise":
        expected += math.log(0.5) * n * n
    elif reentrancy == "partition":
        expected -= math.lgamma(n + 1) + math.lgamma(n + 2)
    assert lists.log_prob(f"[{', '.join([item] * n)}]") == pytest.approx(expected, rel=1e-11)


def test_a_deep_structure_with_something_to_sum_at_every_level():
    text = "bot sub [t]. t sub [end, p, q]. p intro [f:t]. q intro [f:u]. u sub [p, q, end]."
    with pytest.warns(KupiecWarning, match="listed under no type"):
        hierarchy = TypeHierarchy.from_ale(text).replace(refinements={"bot": {"t": 1}})
    expected = 3000 * math.log(2 / 3) + math.log(1 / 3)
    assert hierarchy.log_prob("f:" * 3000 + "end") == pytest.approx(expected, rel=1e-11)


def test_a_deep_hierarchy_does_not_underflow():
    clauses = " ".join(f"t{i} sub [t{i + 1}, leaf{i}]." for i in range(2000))
    assert TypeHierarchy.from_ale(clauses).log_prob("t2000") == pytest.approx(-2000 * math.log(2))


def test_a_wide_hierarchy():
    words = [f"w{i}" for i in range(2000)]
    wide = TypeHierarchy.from_ale(f"bot sub [{', '.join(words)}, again]. again sub [w0].")
    np.testing.assert_allclose(np.exp(wide.log_probs(words)) * 2001, [2] + [1] * 1999)


def test_arcs_that_agree_only_one_by_one_have_no_completion():
    hierarchy = TypeHierarchy.from_ale(
        "bot sub [t, v]. v sub [a, b]. t sub [p, q]. p intro [f:a, g:b]. q intro [f:b, g:a].",
        "partition",
    )
    assert hierarchy.log_prob("f:X, g:X") == -math.inf
    with pytest.raises(KupiecError, match="structure 1: no choice of maximal types"):
        hierarchy.fit(["f:X, g:X"])


def test_scores_come_back_in_order_across_blocks(monkeypatch):
    monkeypatch.setattr("kupiec.hpsg.corpus.SCORING_BLOCK", 2)
    brew = TypeHierarchy.from_ale(BREW)
    texts = ["bot", "sign", "sing", "np, num:pl", "sentence"]
    np.testing.assert_allclose(np.exp(brew.log_probs(texts)), [1, 1 / 2, 1 / 4, 1 / 16, 1 / 4])
    assert brew.log_probs([]).shape == (0,)


def test_ranking():
    brew = TypeHierarchy.from_ale(BREW).fit([agreeing("sing")] * 2 + [agreeing("pl")] * 3)
    candidates = [sentence("sing", "sing"), "sing", sentence("pl", "pl"), sentence("sing", "sing")]
    ranked = brew.rank(iter(candidates))
    assert [candidate.position for candidate in ranked] == [2, 0, 3, 1]
    assert [candidate.structure for candidate in ranked] == [candidates[i] for i in (2, 0, 3, 1)]
    assert [c.share for c in ranked] == pytest.approx([9 / 17, 4 / 17, 4 / 17, 0])
    assert ranked[0].log_prob == pytest.approx(math.log(0.36))
    assert repr(brew.rank(["sing"])) == "[Candidate(0, 'sing', -inf, share=0)]"
    assert brew.rank([]) == []
