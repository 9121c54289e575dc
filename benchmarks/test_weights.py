"""Soft tokens, other weights and next words, each against the plain call that it extends."""

import numpy as np
import pytest

import kupiec
from benchmarks import work
from benchmarks.inputs import HMM_STATES, sample
from benchmarks.report import speed_up, time_ratio
from benchmarks.timing import timed
from kupiec.hmm import CategoricalHMM


@pytest.mark.parametrize(
    ("name", "step"), [("dense14", 4), ("treebank", 8)], ids=["dense14", "treebank"]
)
def test_soft_tokens(inputs, meter, add_row, name, step):
    """Each token gets two rivals, and no two positions have the same weights."""
    grammar, corpus = (inputs.dense14_distinct if name == "dense14" else inputs.treebank).sample(
        step
    )
    rng = np.random.default_rng(0)

    def blurred(token):
        rivals = rng.choice(len(grammar.terminals), 2, replace=False)
        return {grammar.terminals[rival]: rng.uniform(0, 0.2) for rival in rivals} | {token: 1.0}

    soft = [[*map(blurred, sentence)] for sentence in corpus]
    ours, certain = meter.compare(work.em(grammar, soft), work.em(grammar, corpus))
    assert ours.answer.log_likelihood > certain.answer.log_likelihood
    add_row(time_ratio(f"{name} EM, three terminals a token", ours, "certain tokens", certain))


def test_known_states(inputs, meter, add_row):
    hmm, rng = inputs.hmm, np.random.default_rng(0)
    known = rng.integers(HMM_STATES, size=len(hmm.symbols))
    known[rng.random(len(known)) < 0.5] = -1

    class HalfLabelled(CategoricalHMM):
        def fit(self, X, lengths):
            return super().fit(X, lengths, known)

    ours, other = meter.compare(
        work.hmm_fit(HalfLabelled, hmm, threads=1), work.hmm_fit(CategoricalHMM, hmm, threads=1)
    )
    assert ours.answer.log_likelihood < other.answer.log_likelihood
    add_row(time_ratio("HMM EM, half the states known", ours, "none", other))


def test_with_probs(inputs, meter, add_row):
    """Both sides end with a sentence's score, so that neither can leave work for later."""
    grammar, corpus = inputs.treebank
    text, sentence = str(grammar), min(corpus, key=len)
    ours, rebuilt = meter.compare(
        lambda: timed(lambda: grammar.with_probs(grammar.probs).log_prob(sentence)),
        lambda: timed(lambda: kupiec.Grammar.from_string(text).log_prob(sentence)),
        rounds=5,
    )
    assert ours.answer == pytest.approx(rebuilt.answer)
    add_row(speed_up("treebank, `with_probs` and a score", ours, "`from_string`", rebuilt))


@pytest.mark.parametrize("name", ["treebank", "dense90"])
def test_next_words(inputs, meter, add_row, name):
    if name == "treebank":
        grammar = kupiec.Grammar.from_trees(inputs.trees)
        corpus = [tree.leaves() for tree in inputs.trees[:200]]
    else:
        grammar, corpus = inputs.dense90
    long = [sentence for sentence in corpus if len(sentence) >= 20]
    prefixes = [sentence[:20] for sentence in sample(long, len(long) // 4 + 1)]
    ours, other = meter.compare(
        lambda: timed(lambda: [grammar.next_log_probs(p[:-1]) for p in prefixes]).per(
            len(prefixes)
        ),
        lambda: timed(lambda: [*map(grammar.prefix_log_probs, prefixes)]).per(len(prefixes)),
    )
    for prefix, words, logs in zip(prefixes, ours.answer, other.answer, strict=True):
        assert words[grammar.terminals.index(prefix[-1])] == pytest.approx(logs[-1] - logs[-2])
    workload = f"{name}, all {len(grammar.terminals):,} next words after 19"
    add_row(time_ratio(workload, ours, "one prefix of 20", other))
