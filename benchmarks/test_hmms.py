"""`CategoricalHMM` on one sequence, beside hmmlearn. Each call is timed whole, as users make it."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import machine
from benchmarks.report import speed_up
from benchmarks.timing import timed
from kupiec.hmm import CategoricalHMM

SYMBOLS = 6
CALLS = ("fit", "score", "predict", "predict_proba")
# States and lengths. hmmlearn's time limits the longest for each number of states.
GRID = [
    *((2, length) for length in (400, 10_000, 1_000_000, 10_000_000)),
    *((8, length) for length in (400, 10_000, 1_000_000)),
    *((32, length) for length in (400, 10_000, 100_000)),
    *((256, length) for length in (400, 10_000)),
]
QUICK_LENGTH = 3000


def model_of(kind, states, **options):
    """A model whose states persist for about five symbols."""
    rng = np.random.default_rng(states)
    model = kind(states, init_params="", tol=-np.inf, **options)
    model.startprob_ = rng.dirichlet(np.ones(states))
    model.transmat_ = 0.8 * np.eye(states) + 0.2 * rng.dirichlet(np.ones(states), states)
    model.emissionprob_ = rng.dirichlet(np.ones(SYMBOLS), states)
    return model


def calling(make, call, symbols):
    return lambda: timed(getattr(make(), call), symbols)


def answer_of(call, run, model, symbols):
    """What must agree. Best paths may tie, so they are compared by their probability."""
    if call == "fit":
        return np.hstack([run.answer.transmat_, run.answer.emissionprob_])
    if call != "predict":
        return run.answer
    path = run.answer
    moves = np.append(model.startprob_[path[0]], model.transmat_[path[:-1], path[1:]])
    return np.log(moves * model.emissionprob_[path, symbols[:, 0]]).sum()


def workload(inputs, call, states, length):
    """Its name, its sequence, and the settings of its models."""
    length = min(length, QUICK_LENGTH) if inputs.quick else length
    iterations = 10 if length * states**2 < 1e6 else 1
    name = f"HMM {call}, {states} states, {length:,} symbols"
    name += f", {iterations} iterations" * (call == "fit" and iterations > 1)
    symbols = np.random.default_rng(length).integers(SYMBOLS, size=(length, 1))
    return name, symbols, {"states": states, "n_iter": iterations}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("states", "length"), GRID)
def test_one_sequence_hmmlearn(states, length, call, inputs, meter, add_row):
    hmmlearn = pytest.importorskip("hmmlearn.hmm", reason="hmmlearn is not installed")
    name, symbols, settings = workload(inputs, call, states, length)
    make = partial(model_of, CategoricalHMM, threads=1, **settings)
    make_peer = partial(model_of, hmmlearn.CategoricalHMM, implementation="scaling", **settings)
    runs = meter.compare(
        calling(make, call, symbols),
        calling(make_peer, call, symbols),
        rounds=21 if length * states <= 100_000 else 2,
    )
    ours, theirs = (answer_of(call, run, make(), symbols) for run in runs)
    assert_allclose(ours, theirs, 1e-8, 1e-12)
    add_row(speed_up(name, runs[0], "hmmlearn", runs[1]))


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("states", "length"), [(2, 10_000_000), (32, 300_000)])
def test_one_sequence_two_threads(states, length, call, inputs, meter, add_row):
    if len(machine.CORES) < 2:
        pytest.skip("there is only one core")
    name, symbols, settings = workload(inputs, call, states, length)
    two, one = (partial(model_of, CategoricalHMM, threads=count, **settings) for count in (2, 1))
    with machine.pinned(machine.CORES[:2]):
        runs = meter.compare(calling(two, call, symbols), calling(one, call, symbols))
    assert np.array_equal(*(answer_of(call, run, one(), symbols) for run in runs))
    add_row(speed_up(f"{name}, two threads", runs[0], "one thread", runs[1]))
