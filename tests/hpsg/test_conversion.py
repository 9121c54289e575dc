import numpy as np
import pytest

import kupiec
from kupiec import KupiecError
from kupiec.hpsg import TypeHierarchy
from tests.hpsg.enumeration import BREW, LISTS, random_toy, sentence, text_of


@pytest.mark.parametrize("seed", range(4))
def test_the_grammar_gives_every_structure_its_probability(seed):
    toy = random_toy(seed)
    hierarchy = toy.hierarchy(None)
    graphs, probs = zip(*toy.structures(None), strict=True)
    sentences = [hierarchy.to_sentence(text_of(graph)) for graph in graphs]
    np.testing.assert_allclose(hierarchy.to_grammar().log_probs(sentences), np.log(probs))


def test_recursion_atoms_and_a_saved_grammar(tmp_path):
    corpus = ["[a, [b, a_ 'New York'], a_ x]", "[]", "[a_ x, a_ f(y)]"]
    hierarchy = TypeHierarchy.from_ale(LISTS).fit(corpus, smoothing=0.5)
    structures = [*corpus, "[a_ unseen]", *(s for s in hierarchy.sample(60, 0) if "a_ _" not in s)]
    hierarchy.to_grammar().save(tmp_path / "lists.pcfg")
    lines = [" ".join(hierarchy.to_sentence(structure)) for structure in structures]
    grammar = kupiec.load(tmp_path / "lists.pcfg")
    np.testing.assert_allclose(grammar.log_probs(lines), hierarchy.log_probs(structures))


def test_both_train_alike():
    hierarchy = random_toy(1).hierarchy(None)
    corpus = random_toy(1).hierarchy(None).sample(200, seed=0)
    sentences = [hierarchy.to_sentence(structure) for structure in corpus]
    result = kupiec.train(hierarchy.to_grammar(), sentences, max_iter=5, tol=0)
    trained = hierarchy.fit(corpus, max_iter=5, tol=0)
    np.testing.assert_allclose(result.history, trained.history, rtol=1e-9)
    np.testing.assert_allclose(result.model.log_probs(sentences), trained.log_probs(corpus))


def test_what_has_no_equivalent():
    brew = TypeHierarchy.from_ale(BREW)
    assert brew.to_sentence(sentence("pl", "sing")) == ["sentence", "np", "pl", "vp", "sing"]
    with pytest.raises(KupiecError, match="at right:num: this value is underspecified"):
        brew.to_sentence(sentence("pl", "num"))
    with pytest.raises(KupiecError, match="contains itself"):
        TypeHierarchy.from_ale(LISTS).to_sentence("X, [a | X]")
    with pytest.raises(KupiecError, match="no context-free grammar equals"):
        brew.replace(reentrancy="pairwise").to_grammar()
