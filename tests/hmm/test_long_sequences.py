"""One sequence, whole or in stretches, against the textbook's recurrences in logs."""

import threading
import tracemalloc
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kupiec
from kupiec.core.batch import Batch
from kupiec.engine.primitives import SUPPORTED
from kupiec.hmm import CategoricalHMM
from kupiec.hmm.dense import Tables, outputs
from kupiec.inference import Interrupted, Resources, summing
from kupiec.inference.job import Job

SYMBOLS = 4
KINDS = ["random", "sticky", "zeros", "tiny", "left to right", "periodic", "apart", "late turn"]


def normalised(rows):
    return rows / rows.sum(axis=-1, keepdims=True)


def case(kind, states, length):
    """Tables, and a sequence that they can emit."""
    rng = np.random.default_rng([KINDS.index(kind), states, length])
    start, moves = rng.random(states), rng.random((states, states))
    emissions, stay = rng.random((states, SYMBOLS)), np.eye(states)
    tokens = rng.integers(SYMBOLS, size=length)
    if kind == "sticky":  # It takes several stretches to forget its start.
        moves, emissions = stay + moves / (300 * states), emissions + 3
    elif kind in ("zeros", "tiny"):
        least = 0 if kind == "zeros" else 1e-300
        moves = np.where(rng.random(moves.shape) < 0.5, least, moves) + np.roll(stay, 1, 1)
        emissions[1:][rng.random((states - 1, SYMBOLS)) < 0.3] = least
        emissions[:, 0] += 0.1
        moves[:, 0] += 0.01
    elif kind == "left to right":
        start, moves = stay[0], stay + np.eye(states, k=1) / 500
    elif kind == "periodic":
        moves, emissions = np.roll(stay, 1, 1), emissions + 9
    elif kind == "apart":
        moves, emissions = stay, emissions + 9
    elif kind == "late turn":  # The state that wins is at first far below the range of doubles.
        moves, emissions = stay, np.tile([0.9, 0.1, 0, 0], (states, 1))
        emissions[0], tokens = [0.1, 0.9, 0, 0], (np.arange(length) > 0.45 * length).astype(int)
    return Tables(*map(normalised, (start, moves, emissions))), tokens


def log_sum(logs, axis=None):
    return np.logaddexp.reduce(logs, axis=axis)


@cache
def reference(kind, states, length):
    """The log probability, the posteriors, the counts, and the best path's log probability."""
    tables, tokens = case(kind, states, length)
    with np.errstate(divide="ignore"):
        start, moves, emissions = map(np.log, tables)
    words = emissions.T[tokens]
    forward, backward, shifts = np.zeros_like(words), np.zeros_like(words), np.zeros(length)
    best = entering = start
    for t in range(length):
        shifts[t] = log_sum(entering + words[t])
        forward[t] = entering + words[t] - shifts[t]
        entering = log_sum(forward[t, :, None] + moves, 0)
        best = ((best[:, None] + moves).max(0) if t else best) + words[t]
    pairs = np.zeros_like(moves)
    for t in range(length - 1, 0, -1):
        onward = moves + words[t] + backward[t] - shifts[t]
        backward[t - 1] = log_sum(onward, 1)
        pairs += np.exp(forward[t - 1, :, None] + onward)
    posteriors = np.exp(forward + backward)
    counts = Tables(posteriors[0], pairs, posteriors.T @ np.eye(SYMBOLS)[tokens])
    return shifts.sum(), posteriors, counts, best.max()


def model_of(tables, **settings):
    model = CategoricalHMM(len(tables.start), init_params="", n_iter=1, **settings)
    model.startprob_, model.transmat_, model.emissionprob_ = tables
    return model


def check(kind, states, length):
    tables, tokens = case(kind, states, length)
    log_prob, posteriors, counts, best = reference(kind, states, length)
    model = model_of(tables)
    assert model.score(tokens) == pytest.approx(log_prob, rel=1e-12)
    assert_allclose(model.predict_proba(tokens), posteriors, 1e-8, 1e-11)
    assert model.decode(tokens)[0] == pytest.approx(best, rel=1e-12)
    found = tables.evaluator().expected_counts(Batch.single(tokens.astype(np.int32))).counts
    for table, expected in zip(
        Tables.split(tables.joined_counts(found), states), counts, strict=True
    ):
        assert_allclose(table, expected, 1e-8, 1e-11)


@pytest.mark.parametrize("isa", SUPPORTED)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("states", "length"), [(2, 7000), (8, 300), (5, 3500), (11, 3500)])
def test_any_weights_on_every_instruction_set(isa, kind, states, length, monkeypatch):
    monkeypatch.setenv("KUPIEC_ISA", isa)
    check(kind, states, length)


@pytest.mark.parametrize("length", [1, 2, 3, 9, 10, 2048, 2049, 2050, 2305])
def test_lengths_around_the_edges(length):
    check("random", 3, length)


@pytest.mark.parametrize("isa", SUPPORTED)
@pytest.mark.parametrize("states", [1, 3, 4, 6, 7, 9, 16, 33, 260])
def test_numbers_of_states_around_the_vectors(isa, states, monkeypatch):
    monkeypatch.setenv("KUPIEC_ISA", isa)
    check("random", states, 20)


@pytest.mark.parametrize("kind", ["random", "sticky", "zeros", "left to right", "periodic"])
def test_ordinary_models_need_no_logs(kind, monkeypatch):
    semirings, score = [], summing.Summer._score

    def noting(self, batch, semiring, *more):
        semirings.append(semiring.name)
        return score(self, batch, semiring, *more)

    monkeypatch.setattr(summing.Summer, "_score", noting)
    model = model_of(case(kind, 4, 1)[0])
    model.predict_proba(model.sample(20_000, random_state=0)[0])
    assert set(semirings) <= {"SUM"}


@pytest.mark.parametrize("kind", ["random", "sticky", "left to right", "late turn"])
def test_threads_share_one_sequence_and_change_no_bit(kind, monkeypatch):
    shared, share = [], Job._share
    monkeypatch.setattr(Job, "_share", lambda *given: (shared.append(given[2]), share(*given)))
    tables, tokens = case(kind, 3, 220_000)
    results = []
    for threads in (1, 2, 3):
        model = model_of(tables, threads=threads)
        found = [model.score(tokens), model.predict(tokens), model.predict_proba(tokens)]
        results.append([*found, model.fit(tokens).transmat_, model.emissionprob_])
        assert max(shared, default=1) == threads
    for one, *others in zip(*results, strict=True):
        for other in others:
            assert_array_equal(one, other)
    # The parts' counts, summed, are the posteriors' own.
    emitted = results[0][2].T @ np.eye(SYMBOLS)[tokens]
    used = emitted.sum(axis=1) > 1e-100
    assert_allclose(results[0][4][used], normalised(emitted[used]), 1e-9, 1e-12)


def test_a_sequence_has_the_same_bits_in_any_company():
    tables, tokens = case("random", 5, 9000)
    model, lengths = model_of(tables), [30, 5000, 1, 29, 3000, 28, 912]
    parts = np.split(tokens, np.cumsum(lengths)[:-1])
    for method in (model.predict, model.predict_proba):
        assert_array_equal(method(tokens, lengths), np.concatenate(list(map(method, parts))))


def test_a_long_impossible_sequence():
    tables, tokens = case("late turn", 2, 9000)
    tokens[4000] = 3
    model = model_of(tables)
    assert model.score(tokens) == -np.inf
    with pytest.warns(kupiec.KupiecWarning, match="probability zero"):
        assert set(model.predict(tokens)) == {-1}
    with pytest.warns(kupiec.KupiecWarning, match="probability zero"):
        assert not model.predict_proba(tokens).any()


def test_ties_go_to_the_first_state():
    model = model_of(Tables(np.full(3, 1 / 3), np.full((3, 3), 1 / 3), np.ones((3, 1))))
    assert not model.predict(np.zeros(9000, int)).any()


@pytest.mark.parametrize("length", [1, 7, 7000])
@pytest.mark.parametrize("size", [1, 1e-200])
def test_unary_rules_and_words_that_few_states_emit(length, size):
    """A grammar whose states reach their arcs through unary rules is the HMM of their products."""
    rng = np.random.default_rng(length)
    start, hops, arcs = rng.random(3), rng.random((3, 3)), rng.random((3, 3))
    emissions = rng.random((3, 2)) * [[1, 0], [size, 1], [1, size]]
    lines = [f"S -> T{i} [{start[i]}]" for i in range(3)]
    for i, j in np.ndindex(3, 3):
        lines += [f"S{i} -> T{j} [{hops[i, j]}]", f"T{i} -> E{j} S{j} [{arcs[i, j]}]"]
        lines += [f"T{i} -> E{j} [{arcs[i, j]}]"]
    lines += [f"E{i} -> '{w}' [{p}]" for (i, w), p in np.ndenumerate(emissions) if p]
    grammar = kupiec.Grammar.from_string("\n".join(lines), normalize=False)
    assert grammar._evaluator._router.planner.chain.layout.arcs is None
    tokens = list(map(str, rng.integers(2, size=length)))
    values, log_prob = start @ arcs, 0.0
    for token in tokens:
        values = values * emissions[:, int(token)]
        log_prob += np.log(values.sum())
        values = normalised(values) @ hops @ arcs
    assert grammar.log_prob(tokens) == pytest.approx(log_prob, rel=1e-12)
    direction = rng.normal(size=len(grammar.probs))
    table, batch = grammar._table, Batch.single(grammar._vocabulary.ids(tokens))
    compiled = kupiec.inference.CompiledGrammar(table)
    up, down = (
        compiled.bind(grammar.probs * np.exp(step * direction)).log_probs(batch).log_probs[0]
        for step in (1e-5, -1e-5)
    )
    slope = grammar.expected_counts([tokens]) @ direction
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-6)


def test_counting_keeps_no_chart_of_the_whole_sequence():
    tables, tokens = case("random", 16, 200_000)
    evaluator, batch = tables.evaluator(), Batch.single(tokens.astype(np.int32))
    tracemalloc.start()
    scores = evaluator.expected_counts(batch, Resources(2, memory=1_500_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(tokens) * 16 * 8 / 4
    assert_array_equal(scores.counts, evaluator.expected_counts(batch).counts)
    paths = evaluator.best_paths(batch, outputs(16), Resources(memory=1_500_000))
    assert (list(paths.too_large), list(paths.possible)) == ([0], [False])


@pytest.mark.parametrize("method", ["log_probs", "expected_counts", "best_paths"])
def test_a_long_sequence_can_be_interrupted(method):
    tables, tokens = case("random", 200, 2_000_000)
    evaluator, resources = tables.evaluator(), Resources(2)
    arguments = [Batch.single(tokens.astype(np.int32))] + [outputs(200)] * (method == "best_paths")
    threading.Timer(0.3, resources.interrupt).start()
    with pytest.raises(Interrupted):
        getattr(evaluator, method)(*arguments, resources)
