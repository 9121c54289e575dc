"""Kupiec's four stages of verification, with hmmlearn as the Forward/Backward algorithm."""

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM
from numpy.testing import assert_allclose

import kupiec
from kupiec import Grammar, NetworkGrammar

WORDS = ["0", "1", "2"]


def rows(rng, *shape):
    return rng.dirichlet(np.ones(shape[-1]), shape[:-1])


def forward_backward(start, transitions, emissions, corpus, updates=1):
    """hmmlearn's model after the updates, and its expected counts before them."""
    hmm = CategoricalHMM(len(start), n_iter=updates, tol=-np.inf, init_params="")
    hmm.startprob_, hmm.transmat_, hmm.emissionprob_ = start, transitions, emissions
    hmm.n_features = emissions.shape[1]
    X, lengths = np.concatenate(corpus)[:, None], list(map(len, corpus))
    counts, _ = hmm._do_estep(X, lengths)
    return hmm.fit(X, lengths), counts


def train(model, corpus, updates=1):
    return kupiec.train(model, [list(map(str, s)) for s in corpus], max_iter=updates, tol=0)


def matrices(model, network):
    """I, A and B of a trained network."""
    states = model.to_dict()["networks"][network]
    return (
        np.array([s.get("initial", 0) for s in states.values()]),
        np.array([[s.get("next", {}).get(r, 0) for r in states] for s in states.values()]),
        np.array([[s.get("emit", {}).get(w, 0) for w in WORDS] for s in states.values()]),
    )


def normalized(counts):
    return counts / counts.sum(axis=-1, keepdims=True)


@pytest.mark.parametrize("seed", range(3))
def test_stage_1_terminal_states_only(seed):
    rng = np.random.default_rng(seed)
    start, transitions, emissions = rows(rng, 4), rows(rng, 4, 4), rows(rng, 4, 3)
    corpus = [rng.integers(3, size=n) for n in (1, 5, 9, 30)]
    top = {"initial": start, "transitions": transitions, "emissions": emissions, "final": [1] * 4}
    result = train(NetworkGrammar.from_arrays({"S": top}, WORDS, final="constraint"), corpus, 5)
    hmm, _ = forward_backward(start, transitions, emissions, corpus, 5)
    assert_allclose(result.history, hmm.monitor_.history, 1e-12)
    expected = hmm.startprob_, hmm.transmat_, hmm.emissionprob_
    for ours, theirs in zip(matrices(result.model, "S"), expected, strict=True):
        assert_allclose(ours, theirs, 1e-9)


def phrase(rng):
    """Two states that may follow each other, then a last state; only that one is final."""
    return {
        "initial": np.append(rows(rng, 2), 0),
        "transitions": np.vstack([rows(rng, 2, 3), np.zeros(3)]),
        "emissions": rows(rng, 3, 3),
        "final": [0, 0, 1],
    }


def chain(calls):
    """A top network that makes the calls in turn, and then emits the end mark "3"."""
    count = len(calls) + 1
    emissions = np.zeros((count, 4))
    emissions[-1, 3] = 1
    return {
        "initial": np.eye(count)[0],
        "transitions": np.eye(count, k=1),
        "emissions": emissions,
        "final": np.eye(count)[-1],
        "calls": [*calls, None],
    }


def networks(calls, phrases):
    padded = {
        name: p | {"emissions": np.pad(p["emissions"], ((0, 0), (0, 1)))}
        for name, p in phrases.items()
    }
    arrays = {"S": chain(calls), **padded}
    return NetworkGrammar.from_arrays(arrays, [*WORDS, "3"], final="constraint")


def flattened(phrases):
    """The finite-state equivalent: a copy of a phrase for each call, then the end mark's state."""
    count = 3 * len(phrases) + 1
    start, transitions, emissions = np.zeros(count), np.zeros((count, count)), np.zeros((count, 4))
    for copy, p in enumerate(phrases):
        own = slice(3 * copy, 3 * copy + 3)
        (transitions[3 * copy - 1] if copy else start)[own] = p["initial"]
        transitions[own, own], emissions[own, :3] = p["transitions"], p["emissions"]
    transitions[-2:, -1] = emissions[-1, 3] = 1
    return start, transitions, emissions


def phrase_counts(counts, copy):
    own = slice(3 * copy, 3 * copy + 3)
    entering = counts["trans"][3 * copy - 1] if copy else counts["start"]
    return entering[own], counts["trans"][own, own][:2], counts["obs"][own, :3]


def assert_reestimated(model, network, counts):
    start, transitions, emissions = matrices(model, network)
    for ours, theirs in zip((start, transitions[:2], emissions), counts, strict=True):
        assert_allclose(ours, normalized(theirs), 1e-9)


def marked_corpus(rng):
    return [np.append(rng.integers(3, size=n), 3) for n in (6, 7, 9, 14)]


@pytest.mark.parametrize("seed", range(3))
def test_stage_2_calls_with_a_finite_state_equivalent(seed):
    rng = np.random.default_rng(seed)
    phrases, corpus = {"A": phrase(rng), "B": phrase(rng)}, marked_corpus(rng)
    result = train(networks(["A", "B"], phrases), corpus)
    hmm, counts = forward_backward(*flattened(list(phrases.values())), corpus)
    assert result.history[0] == pytest.approx(hmm.monitor_.history[0], rel=1e-12)
    for copy, name in enumerate(phrases):
        assert_reestimated(result.model, name, phrase_counts(counts, copy))


@pytest.mark.parametrize("seed", range(3))
def test_stage_3_several_calls_of_one_network_against_tied_copies(seed):
    rng = np.random.default_rng(seed)
    shared, corpus = phrase(rng), marked_corpus(rng)
    hmm, counts = forward_backward(*flattened([shared] * 3), corpus)
    by_copy = [phrase_counts(counts, copy) for copy in range(3)]
    pooled = [sum(tables) for tables in zip(*by_copy, strict=True)]
    called = networks(["A"] * 3, {"A": shared})
    copied = networks(list("ABC"), dict.fromkeys("ABC", shared)).tie("A", "B", "C")
    for model in (called, copied):
        result = train(model, corpus)
        assert result.history[0] == pytest.approx(hmm.monitor_.history[0], rel=1e-12)
        for name in model.networks[1:]:
            assert_reestimated(result.model, name, pooled)


def baker_counts(binary, lexical, words):
    """The Inside/Outside algorithm on arrays [parent, left, right] and [parent, word]."""
    n, m = len(words), len(binary)
    inside, outside = np.zeros((2, n + 1, n + 1, m))
    splits = [
        (i, k, i + w)
        for w in range(2, n + 1)
        for i in range(n - w + 1)
        for k in range(i + 1, i + w)
    ]
    for i, word in enumerate(words):
        inside[i, i + 1] = lexical[:, word]
    for i, k, j in splits:
        inside[i, j] += binary @ inside[k, j] @ inside[i, k]
    outside[0, n, 0] = 1 / inside[0, n, 0]
    pairs, leaves = np.zeros_like(binary), np.zeros_like(lexical)
    for i, k, j in reversed(splits):
        weighted = outside[i, j][:, None, None] * binary
        outside[i, k] += weighted.sum(axis=0) @ inside[k, j]
        outside[k, j] += inside[i, k] @ weighted.sum(axis=0)
        pairs += weighted * np.outer(inside[i, k], inside[k, j])
    for i, word in enumerate(words):
        leaves[:, word] += outside[i, i + 1] * inside[i, i + 1]
    return np.hstack([pairs.reshape(m, -1), leaves])


@pytest.mark.parametrize("seed", range(3))
def test_stage_4_chomsky_normal_form_against_inside_outside(seed):
    rng = np.random.default_rng(seed)
    probs, corpus = rows(rng, 3, 12), [rng.integers(3, size=n) for n in (1, 2, 4, 7)]
    sides = [f"N{b} N{c}" for b in range(3) for c in range(3)] + [f"'{w}'" for w in WORDS]
    text = "\n".join(f"N{a} -> {sides[s]} [{float(p)!r}]" for (a, s), p in np.ndenumerate(probs))
    model = train(NetworkGrammar.from_grammar(Grammar.from_string(text)), corpus).model
    binary, lexical = probs[:, :9].reshape(3, 3, 3), probs[:, 9:]
    expected = normalized(sum(baker_counts(binary, lexical, words) for words in corpus))
    for parent in range(3):
        start, _, emissions = matrices(model, f"N{parent}")
        ours = np.append(start[:-1:2], start[-1] * emissions[-1])
        assert_allclose(ours, expected[parent], 1e-9)
