import math
import random
from dataclasses import replace

import numpy as np
import pytest

from kupiec import KupiecError
from kupiec.hpsg import TypeHierarchy
from tests.hpsg.enumeration import BREW, LISTS, MODELS, agreeing, random_toy, sentence, text_of

CORPUS = [agreeing("sing")] * 2 + [agreeing("pl")] * 3
WORDS = "bot sub [word]. word intro [phon:(a_ _)]."


def prob(hierarchy, structure):
    return math.exp(hierarchy.log_prob(structure))


def test_the_paper_s_corpus_without_reentrancy():
    start = TypeHierarchy.from_ale(BREW).replace(refinements={"phrase": {"np": 0.3, "vp": 0.7}})
    trained = start.fit(CORPUS)
    assert trained.refinements("num") == pytest.approx({"sing": 0.4, "pl": 0.6})
    assert trained.refinements("bot") == {"sign": 1, "num": 0}
    assert trained.refinements("sign") == {"sentence": 1, "phrase": 0}
    assert trained.refinements("phrase") == {"np": 0.3, "vp": 0.7}
    assert trained.history[-1] == pytest.approx(-6.730, abs=5e-4)
    assert trained.converged
    assert trained.equality_prob("num") == 0
    assert prob(trained, sentence("sing", "pl")) == pytest.approx(0.24)
    assert prob(trained, sentence("sing", "sing")) == pytest.approx(0.16)
    assert start.refinement_prob("num", "sing") == 0.5


@pytest.mark.parametrize("reentrancy", MODELS[1:])
def test_the_paper_s_corpus_with_reentrancy(reentrancy):
    trained = TypeHierarchy.from_ale(BREW, reentrancy).fit(iter(CORPUS))
    assert trained.equality_prob("num") == 1
    assert trained.equality_prob("np") == 0.5
    assert prob(trained, agreeing("sing")) == pytest.approx(0.4)
    assert prob(trained, agreeing("pl")) == pytest.approx(0.6)
    assert trained.log_prob(sentence("sing", "pl")) == -math.inf


@pytest.mark.parametrize("reentrancy", MODELS[1:])
def test_smoothing(reentrancy):
    trained = TypeHierarchy.from_ale(BREW, reentrancy).fit(CORPUS, smoothing=1)
    assert trained.refinement_prob("num", "sing") == pytest.approx(3 / 7)
    assert trained.refinements("bot") == pytest.approx({"sign": 6 / 7, "num": 1 / 7})
    assert trained.equality_prob("num") == pytest.approx(6 / 7)


def test_one_update_shares_a_count_among_hidden_chains():
    diamond = TypeHierarchy.from_ale("bot sub [a, b]. a sub [x, y]. b sub [y, z, w].")
    trained = diamond.fit(["y", "x"], max_iter=1)
    # y is reached through a with 1/4 and through b with 1/6.
    assert trained.refinements("bot") == pytest.approx({"a": 0.8, "b": 0.2})
    assert trained.refinements("a") == pytest.approx({"x": 1 / 1.6, "y": 0.6 / 1.6})
    assert trained.history == pytest.approx([math.log(5 / 12 / 4)])
    assert not trained.converged
    best = diamond.fit(["x", "y", "y", "y", "z"])
    assert [best.refinement_prob("bot", t) for t in "xyz"] == pytest.approx([0.2, 0.6, 0.2], 1e-4)


def test_an_underspecified_type_is_shared_among_its_subtypes():
    cases = TypeHierarchy.from_ale("bot sub [direct, gen]. direct sub [nom, acc].")
    trained = cases.fit(["nom", "acc", "acc", "acc", "direct", "(acc; gen)", "gen"], tol=1e-15)
    # With n = P(nom) and so on, the likelihood is n a^3 (n + a) (a + g) g.
    n, a, g = (prob(trained, case) for case in ("nom", "acc", "gen"))
    gradient = [1 / n + 1 / (n + a), 3 / a + 1 / (n + a) + 1 / (a + g), 1 / (a + g) + 1 / g]
    assert gradient == pytest.approx([7, 7, 7], rel=1e-6)


def thinned_corpus(toy, reentrancy, rng, size):
    graphs, weights = zip(*toy.structures(reentrancy), strict=True)
    return [toy.thinned(graph, rng, 0.8) for graph in rng.choices(graphs, np.sqrt(weights), k=size)]


@pytest.mark.parametrize("reentrancy", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_one_update_agrees_with_finite_differences(seed, reentrancy):
    toy = random_toy(seed)
    corpus = thinned_corpus(toy, reentrancy, random.Random(seed), 12)
    # A structure that says nothing at all is counted nowhere.
    corpus = [part for part in corpus if part[0] != ("bot", {})]
    graphs = [graph for graph, _ in toy.structures(reentrancy)]
    matching = np.array([[toy.matches(part, graph) for graph in graphs] for part in corpus])

    def likelihood(t, sub, factor):
        row = {**toy.subtypes[t], sub: toy.subtypes[t][sub] * factor}
        moved = replace(toy, subtypes={**toy.subtypes, t: row})
        return np.log(matching @ [p for _, p in moved.structures(reentrancy)]).sum()

    trained = toy.hierarchy(reentrancy).fit(map(text_of, corpus), max_iter=1)
    assert trained.history[0] == pytest.approx(likelihood("bot", "top", 1))
    counts = [
        likelihood("bot", s, 1.0001) - likelihood("bot", s, 0.9999) for s in toy.subtypes["bot"]
    ]
    expected = np.array(counts) / sum(counts)
    np.testing.assert_allclose(list(trained.refinements("bot").values()), expected, atol=1e-7)


@pytest.mark.parametrize("smoothing", [0, 0.5])
@pytest.mark.parametrize("reentrancy", MODELS)
@pytest.mark.parametrize("seed", range(2))
def test_the_objective_rises_to_a_maximum(seed, reentrancy, smoothing):
    toy, rng = random_toy(seed), random.Random(seed)
    corpus = [text_of(part) for part in thinned_corpus(toy, reentrancy, rng, 30)]
    trained = toy.hierarchy(reentrancy).fit(corpus, smoothing=smoothing, tol=1e-9)
    assert np.diff(trained.history).min() > -1e-9

    def objective(hierarchy):
        return hierarchy.fit(corpus, smoothing=smoothing, max_iter=1).history[0]

    best = objective(trained)
    assert smoothing or best == pytest.approx(trained.log_probs(corpus).sum())
    for step in (0.98, 1.02):
        for t in ("value", "low", "box"):
            row = trained.refinements(t)
            row[next(iter(row))] *= step
            assert objective(trained.replace(refinements={t: row})) < best + 1e-4
            p = trained.equality_prob(t)
            moved = trained.replace(equalities={t: p * step / (p * step + 1 - p)})
            assert objective(moved) < best + 1e-4


def test_equality_has_its_closed_form_estimates():
    triple = "bot sub [triple, v]. triple intro [f:v, g:v, h:v]."
    corpus = ["f:X, g:X, h:Y"]
    pairwise = TypeHierarchy.from_ale(triple, "pairwise").fit(corpus)
    assert pairwise.equality_prob("v") == pytest.approx(1 / 3)
    # p (1 - p) / (1 + p) is greatest at the square root of 2, less 1.
    partition = TypeHierarchy.from_ale(triple, "partition").fit(corpus)
    assert partition.equality_prob("v") == pytest.approx(math.sqrt(2) - 1, rel=1e-12)


@pytest.mark.parametrize("reentrancy", MODELS)
def test_training_again_recovers_from_zeros_and_leaves_unseen_types_alone(reentrancy):
    start = TypeHierarchy.from_ale(BREW, reentrancy).fit([agreeing("sing")])
    start = start.replace(refinements={"phrase": {"np": 1}})
    trained = start.fit([sentence("sing", "pl"), sentence("pl", "pl")])
    assert trained.refinement_prob("num", "pl") == pytest.approx(0.75)
    assert trained.refinements("phrase") == {"np": 1, "vp": 0}
    assert np.isfinite(trained.history).all()


def test_a_recursive_type():
    trained = TypeHierarchy.from_ale(LISTS).fit(["[a, b, a]", "[]"])
    assert trained.refinement_prob("list", "ne_list") == pytest.approx(3 / 5)
    assert trained.refinement_prob("bot", "item") == pytest.approx(3 / 5)


@pytest.mark.parametrize("reentrancy", MODELS)
def test_atoms(reentrancy):
    blank = TypeHierarchy.from_ale(WORDS, reentrancy)
    corpus = ["phon:(a_ bus)", "phon:a_ 'bus'", "phon:(a_ car)", "phon:(a_ _)"]
    trained = blank.fit(corpus)
    assert [prob(trained, text) for text in corpus] == pytest.approx([2 / 3, 2 / 3, 1 / 3, 1])
    assert prob(trained, "phon:(a_ bike)") == 0
    smoothed = blank.fit(corpus, smoothing=1)
    assert prob(smoothed, "phon:(a_ bike)") == pytest.approx(1 / 6)
    assert smoothed.refinements("bot") == {"word": 1}


def test_bot_comes_to_make_atoms_when_the_corpus_has_them():
    blank = TypeHierarchy.from_ale(LISTS)
    assert blank.refinements("bot") == {"list": 0.5, "item": 0.5}
    trained = blank.fit(["[a_ the, a_ bus]"])
    assert trained.refinements("bot") == pytest.approx({"list": 1 / 3, "item": 0, "a_ _": 2 / 3})
    assert prob(trained, "[a_ bus]") == pytest.approx(1 / 3 * 2 / 3 * (2 / 3 * 1 / 2) * 1 / 3)


def test_an_atom_that_the_signature_names():
    text = f"{WORDS} word sub [the, noun]. the intro [phon:(a_ the)]."
    trained = TypeHierarchy.from_ale(text).fit(["the", "noun, phon:a_ the", "noun, phon:a_ bus"])
    assert prob(trained, "phon:a_ the") == pytest.approx(2 / 3)
    with pytest.raises(KupiecError, match="at phon: the phon of the is a_ the, not a_ bus"):
        trained.log_prob("the, phon:a_ bus")


def test_iterations():
    seen = []
    trained = TypeHierarchy.from_ale(BREW).fit(CORPUS, max_iter=7, tol=0, callback=seen.append)
    assert len(seen) == 7
    assert seen == trained.history
    assert TypeHierarchy.from_ale(BREW).fit(CORPUS, max_iter=0).refinement_prob("num", "pl") == 0.5


@pytest.mark.parametrize(
    ("corpus", "options", "message"),
    [
        ([], {}, "no structures"),
        (["", " \n"], {}, "no structures"),
        ("sing", {}, "expected a list of structures, not str"),
        (None, {}, "expected a list of structures"),
        ([["sing"]], {}, "structure 1: a structure is a string"),
        (["sing", "", "np, num:np"], {}, "structure 3: at num: the num of np is num, not np"),
        (CORPUS, {"smoothing": -1}, "smoothing must be"),
        (CORPUS, {"smoothing": math.nan}, "smoothing must be"),
        (CORPUS, {"tol": "0"}, "tol must be"),
        (CORPUS, {"max_iter": 1.5}, "max_iter must be"),
        (CORPUS, {"omitted": "guess"}, "omitted must be"),
        (CORPUS, {"callback": 3}, "callback must be"),
    ],
)
def test_bad_arguments(corpus, options, message):
    with pytest.raises(KupiecError, match=message):
        TypeHierarchy.from_ale(BREW).fit(corpus, **options)


def test_new_atoms_start_from_the_probability_of_unseen_ones():
    start, corpus = TypeHierarchy.from_ale(WORDS), ["phon:a_ kim"]
    assert start.fit(corpus, max_iter=0).log_prob(corpus[0]) == start.log_prob(corpus[0])
    trained = start.fit(corpus)
    assert trained.history[0] == pytest.approx(start.log_prob(corpus[0]) + math.log(1 / 2))
    assert prob(trained, corpus[0]) == pytest.approx(1)


def test_a_blank_among_structures_to_score_is_an_error():
    with pytest.raises(KupiecError, match="structure 2"):
        TypeHierarchy.from_ale(BREW).log_probs(["sing", "", "pl"])
