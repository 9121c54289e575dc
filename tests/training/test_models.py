"""Networks and HMMs go through the same loop as grammars."""

import warnings

import numpy as np
import pytest

import kupiec
from kupiec.hmm import ArcHMM, CategoricalHMM
from kupiec.model import lower
from tests.training.helpers import METHODS, assert_never_falls, grammar, sentences

SEQUENCES = [[0, 1, 1], [1, 0], [0, 0, 1, 1, 1, 0], [1], [0, 1, 1]]


def hmm(kind=CategoricalHMM, **options):
    model = kind(n_components=2, init_params="", **options)
    model.startprob_ = np.array([0.6, 0.4])
    model.transmat_ = np.array([[0.7, 0.3], [0.2, 0.8]])
    model.emissionprob_ = np.array([[0.9, 0.1], [0.3, 0.7]])
    return model


def tables(model):
    return np.vstack([model.startprob_, model.transmat_, model.emissionprob_])


def networks():
    return kupiec.NetworkGrammar.from_ebnf(
        "S -> (X | Y)+ ('c' S)?\nX -> 'a' | 'b'\nY -> 'a' 'b'? | 'c'"
    )


def arcs():
    return ArcHMM.from_grammar(grammar("S -> S S [0.4] | 'a' [0.3] | 'b' [0.3]"))


def test_one_update_of_an_hmm_gives_the_known_values():
    start = hmm()
    result = kupiec.train(start, [[0, 1, 1]], max_iter=1)
    assert isinstance(result.model, CategoricalHMM)
    assert np.exp(result.history) == pytest.approx([0.116004])
    assert result.model.startprob_ == pytest.approx([0.658219, 0.341781], abs=1e-6)
    assert result.model.transmat_[0] == pytest.approx([0.152924, 0.847076], abs=1e-6)
    assert (tables(start) == tables(hmm())).all()


@pytest.mark.parametrize("options", [{}, {"params": "se"}, {"transmat_prior": 2.5}], ids=str)
def test_an_hmm_trains_as_in_hmmlearn(options):
    theirs = hmm(
        pytest.importorskip("hmmlearn.hmm").CategoricalHMM, n_iter=4, tol=-np.inf, **options
    )
    theirs.fit(np.concatenate(SEQUENCES)[:, None], list(map(len, SEQUENCES)))
    ours = kupiec.train(hmm(**options), SEQUENCES, max_iter=4, tol=0).model
    assert tables(ours) == pytest.approx(tables(theirs), rel=1e-9)


def test_sequences_can_be_arrays_columns_or_text():
    expected = kupiec.train(hmm(), SEQUENCES, max_iter=2).history
    for spell in (np.array, lambda s: np.array(s)[:, None], lambda s: " ".join(map(str, s))):
        assert kupiec.train(hmm(), map(spell, SEQUENCES), max_iter=2).history == expected


@pytest.mark.parametrize(
    ("corpus", "message"),
    [
        ([[0, 1], [0.5]], "sentence 2: expected a sequence of integers"),
        ([0, 1, 1], "sentence 1: expected a sequence"),
        (np.array([[0], [1], [1]]), "hmmlearn's X"),
        ([[0, 2]], "unknown word '2'"),
    ],
)
def test_other_things_than_sequences_of_symbols_are_refused(corpus, message):
    with pytest.raises(kupiec.KupiecError, match=message):
        kupiec.train(hmm(), corpus)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["networks", "arcs", "hmm"])
def test_every_model_takes_every_method_and_resumes_to_the_same_bits(tmp_path, kind, method):
    if kind == "arcs":
        start = arcs()
        corpus = start.sample(60, seed=0, max_length=20)
    else:
        start, corpus = (networks(), sentences(60, 5)) if kind == "networks" else (hmm(), SEQUENCES)
    values = tables if kind == "hmm" else lambda model: lower(model).parameters.values
    options = METHODS[method] | {"tol": 0}
    with warnings.catch_warnings(action="ignore"):
        unbroken = kupiec.train(start, corpus, max_iter=4, **options)
        kupiec.train(start, corpus, max_iter=2, checkpoint=tmp_path, **options)
        resumed = kupiec.train(start, corpus, max_iter=4, checkpoint=tmp_path, **options)
    assert type(resumed.model) is type(start)
    assert values(resumed.model).tobytes() == values(unbroken.model).tobytes()
    assert (values(unbroken.model) != values(start)).any()
    if method != "stepwise":
        # The rows of a grammar's HMM sum to more than 1 until the first update.
        assert_never_falls(unbroken.history[kind == "arcs" :])
