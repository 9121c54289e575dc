import copy
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hmmlearn import hmm as hmmlearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import kupiec
from kupiec import KupiecError, KupiecWarning
from kupiec.hmm import CategoricalHMM, ConvergenceMonitor

pytestmark = pytest.mark.filterwarnings("error::kupiec.KupiecWarning")

TABLES = ("startprob_", "transmat_", "emissionprob_")
BOTH = (CategoricalHMM, hmmlearn.CategoricalHMM)


def column(*symbols):
    return np.array(symbols)[:, None]


def made(kind=CategoricalHMM, start=(0.6, 0.4), emissions=((0.9, 0.1), (0.3, 0.7)), **settings):
    model = kind(2, **{"init_params": "", "n_iter": 1} | settings)
    model.startprob_, model.emissionprob_ = np.array(start), np.array(emissions)
    model.transmat_ = np.array([[0.7, 0.3], [0.2, 0.8]])
    return model


def sequences(seed):
    rng = np.random.default_rng(seed)
    lengths = [1, *rng.integers(1, 40, 20)]
    return rng.integers(5, size=(sum(lengths), 1)), lengths


def path_log_prob(model, X, lengths, states):
    entering = model.transmat_[np.roll(states, 1), states]
    firsts = np.cumsum(lengths) - lengths
    entering[firsts] = model.startprob_[states[firsts]]
    return np.log(entering * model.emissionprob_[states, X[:, 0]]).sum()


def assert_same_tables(ours, theirs):
    for name in TABLES:
        assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-8, 1e-13, err_msg=name)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"implementation": "scaling", "n_features": 8},
        {"n_iter": 200, "tol": 0.1},
        {"params": "te"},
        {"params": "s", "init_params": "e"},
        {"params": ""},
        {"startprob_prior": 2.0, "transmat_prior": 1.5, "emissionprob_prior": 3.0},
        {"transmat_prior": 1 + np.eye(3), "emissionprob_prior": np.arange(1, 6)},
        {"emissionprob_prior": 0.9, "n_iter": 3},
        {"n_components": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(2))
def test_every_number_is_hmmlearns(settings, seed):
    X, lengths = sequences(seed)
    settings = {"n_components": 3, "random_state": seed} | settings
    ours, theirs = (kind(**settings).fit(X, lengths) for kind in BOTH)
    assert_same_tables(ours, theirs)
    assert_allclose(ours.monitor_.history, theirs.monitor_.history, 1e-11)
    assert (ours.monitor_.iter, ours.monitor_.converged, ours.n_features) == (
        theirs.monitor_.iter,
        theirs.monitor_.converged,
        theirs.n_features,
    )
    for method in ("score", "aic", "bic", "predict_proba"):
        assert_allclose(
            getattr(ours, method)(X, lengths), getattr(theirs, method)(X, lengths), 1e-8, 1e-13
        )
    assert ours.score_samples(X)[0] == pytest.approx(theirs.score_samples(X)[0])
    (score, states), expected = (model.decode(X, lengths, "map") for model in (ours, theirs))
    assert score == pytest.approx(expected[0])
    assert_array_equal(states, expected[1], strict=True)
    # Paths that use the same moves in another order tie, and rounding picks among them.
    score, states = ours.decode(X, lengths)
    assert score == pytest.approx(theirs.decode(X, lengths)[0], rel=1e-10)
    assert score == pytest.approx(path_log_prob(theirs, X, lengths, states), rel=1e-10)
    assert_allclose(
        ours.get_stationary_distribution(), theirs.get_stationary_distribution(), atol=1e-9
    )
    for options in ({}, {"random_state": 5}, {"currstate": 0}, {}):
        for mine, expected in zip(
            ours.sample(50, **options), theirs.sample(50, **options), strict=True
        ):
            assert_array_equal(mine, expected, strict=True)


@pytest.mark.parametrize("shared", [True, False])
def test_generators_are_drawn_from_as_hmmlearn_does(shared):
    X, lengths = sequences(0)
    models = []
    for kind in BOTH:
        np.random.seed(3)  # noqa: NPY002
        state = None if shared else np.random.RandomState(3)
        models.append(kind(3, random_state=state, n_iter=2).fit(X, lengths))
    assert_same_tables(*models)


def test_a_prior_revives_no_start_or_transition_but_does_an_emission():
    priors = dict.fromkeys(["startprob_prior", "transmat_prior", "emissionprob_prior"], 2.0)
    models = [made(kind, (1, 0), ((1, 0), (0.3, 0.7)), n_iter=3, **priors) for kind in BOTH]
    for model in models:
        model.transmat_ = np.array([[0.5, 0.5], [0, 1]])
        model.fit(column(0, 0, 1, 0, 1))
    assert_same_tables(*models)
    assert models[0].transmat_[1, 0] == 0 < models[0].emissionprob_[0, 1]


def test_the_worked_example():
    model, X = made(), column(0, 1, 1)
    assert math.exp(model.score(X)) == pytest.approx(0.116004)
    paths = model.to_network().state_paths("0 1 1", 3)
    assert ["".join(state for _, state in path.states) for path in paths] == ["011", "111", "001"]
    assert_allclose([math.exp(path.log_prob) for path in paths], [0.063504, 0.037632, 0.007938])
    assert list(model.predict(X)) == [0, 1, 1]
    model.fit(X)
    assert_allclose(model.startprob_, [0.658219, 0.341781], atol=1e-6)
    assert_allclose(model.transmat_[0], [0.152924, 0.847076], atol=1e-6)


@pytest.mark.parametrize("method", ["fit", "score", "decode", "predict_proba"])
@pytest.mark.parametrize(
    ("X", "lengths", "message"),
    [
        (column(0, -1), None, "has -1"),
        (column(0, 2), None, "symbol 2"),
        (column(0, 2**40), None, str(2**40)),
        (column(0, 1), [2, 0], "length 0"),
        (column(0, 1), [3, -1], "length 3"),
        (column(0, 1), [1], "sum to 1"),
        (column(0, 1.5), None, "1.5"),
        (column("a"), None, "integers"),
        ([[0, 1], [0]], None, "ragged"),
        ([], None, "empty"),
        (None, None, "integers"),
    ],
)
def test_bad_sequences_are_named(method, X, lengths, message):
    with pytest.raises(KupiecError, match=message):
        getattr(made(), method)(X, lengths)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("startprob_", [0.5, 0.6], "startprob_ must sum to 1"),
        ("startprob_", [1.5, -0.5], "-0.5"),
        ("startprob_", [math.nan, 1], "nan"),
        ("transmat_", [[1, 0], [0.5, 0.2]], "row 1 sums to 0.7"),
        ("transmat_", np.eye(3), "shape"),
        ("emissionprob_", [], "shape"),
        ("n_components", 0, "n_components"),
        ("n_iter", 1.5, "n_iter"),
        ("tol", None, "tol"),
        ("params", "stm", "'m'"),
        ("transmat_prior", [1, 2, 3], "transmat_prior"),
        ("transmat_prior", math.inf, "finite"),
        ("implementation", "fast", "'fast'"),
        ("random_state", "seed", "random_state"),
        ("threads", 0, "threads"),
    ],
)
def test_bad_settings_are_named(name, value, message):
    model = made()
    setattr(model, name, value)
    with pytest.raises(KupiecError, match=message):
        model.fit(column(0, 1))


def test_huge_symbol_numbers_are_refused_before_any_table_is_made():
    with pytest.raises(KupiecError, match="numbered from 0"):
        CategoricalHMM(50).fit(column(0, 2_000_000_000))


def test_an_unfitted_model_says_so():
    with pytest.raises(KupiecError, match="not fitted"):
        CategoricalHMM(2).score(column(0))


def test_a_state_that_is_never_left_keeps_its_row():
    model = made(emissions=np.eye(2)).fit(column(0, 0, 1))
    assert_allclose(model.transmat_, [[0.5, 0.5], [0.2, 0.8]])


def test_an_impossible_sequence_is_skipped_and_reported():
    model, X = made(start=(1, 0), emissions=np.eye(2)), column(0, 1, 1, 0, 1, 0)
    assert model.score(X, [4, 2]) == -math.inf
    for algorithm in ("viterbi", "map"):
        with pytest.warns(KupiecWarning, match="1 of 2.*index 1"):
            score, states = model.decode(X, [4, 2], algorithm)
        assert (score, list(states)) == (-math.inf, [0, 1, 1, 0, -1, -1])
    with pytest.warns(KupiecWarning, match="1 of 2"):
        assert_allclose(model.predict_proba(X, [4, 2]).sum(axis=1), [1, 1, 1, 1, 0, 0])
    with pytest.warns(KupiecWarning, match="1 of 2.*skipped.*index 1"):
        model.fit(X, [4, 2])
    assert_allclose(model.transmat_, [[0, 1], [0.5, 0.5]])
    with pytest.raises(KupiecError, match="every sequence"):
        model.fit(column(1))


def test_uniform_tables_get_a_warning():
    model = made(start=(0.5, 0.5), emissions=np.full((2, 2), 0.5))
    model.transmat_ = np.full((2, 2), 0.5)
    with pytest.warns(KupiecWarning, match="cannot separate"):
        model.fit(column(0, 1, 1))


def test_tables_that_init_params_overwrites_get_a_warning():
    with pytest.warns(KupiecWarning, match="transmat_ is set"):
        made(init_params="t").fit(column(0, 1, 1))


def test_fitting_leaves_the_callers_arrays_alone():
    model = made()
    given = model.transmat_
    model.fit(column(0, 1, 1))
    assert given.tolist() == [[0.7, 0.3], [0.2, 0.8]] != model.transmat_.tolist()


def test_other_shapes_and_types_of_x():
    model = made()
    expected = model.score(column(0, 1, 1, 0))
    for X in (
        [0, 1, 1, 0],
        [[0, 1, 1, 0]],
        np.uint8([[0, 1], [1, 0]]),
        column(0, 1, 1, 0).astype(object),
    ):
        assert model.score(X) == expected
    assert model.score([[0, 1], [1, 0]], [1, 1]) == model.score(column(0, 1, 1, 0), [2, 2])


@pytest.mark.parametrize("length", [2, 64, 65, 400])
def test_short_sequences_over_many_symbols(length):
    rng = np.random.default_rng(length)
    emissions, X = rng.dirichlet(np.ones(300), 2), rng.integers(300, size=(length, 1))
    ours, theirs = (made(kind, emissions=emissions) for kind in BOTH)
    for method in ("score", "predict", "predict_proba"):
        found, expected = (getattr(model, method)(X, [1, length - 1]) for model in (ours, theirs))
        assert_allclose(found, expected, 1e-9)


def test_a_long_sequence_does_not_underflow():
    X, _ = made().sample(100_000, random_state=0)
    ours, theirs = (made(kind, implementation="scaling").fit(X) for kind in BOTH)
    assert_same_tables(ours, theirs)
    assert ours.decode(X)[0] == pytest.approx(theirs.decode(X)[0], rel=1e-10)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), 1e-8)


def test_threads_do_not_change_a_bit():
    X = np.random.default_rng(0).integers(9, size=(60_000, 1))
    one, two = (
        CategoricalHMM(5, random_state=0, n_iter=2, threads=n).fit(X, [20] * 3000) for n in (1, 2)
    )
    for name in TABLES:
        assert_array_equal(getattr(one, name), getattr(two, name))


def test_scikit_learn_clones_and_searches_it():
    model = CategoricalHMM(3, transmat_prior=np.ones((3, 3)), random_state=0, threads=1)
    assert model.get_params().keys() == hmmlearn.CategoricalHMM().get_params().keys() | {"threads"}
    assert repr(clone(model)) == (
        "CategoricalHMM(n_components=3, random_state=0, threads=1, transmat_prior=<array (3, 3)>)"
    )
    X, _ = made().sample(2000, random_state=0)
    assert not hasattr(clone(model.fit(X)), "startprob_")
    assert pickle.loads(pickle.dumps(model)).score(X) == model.score(X)
    grid = {"n_components": [1, 2]}
    ours, theirs = (GridSearchCV(kind(random_state=1), grid, cv=2).fit(X) for kind in BOTH)
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])
    with pytest.raises(KupiecError, match="'states' is not a setting"):
        model.set_params(states=2)


def test_the_monitor_follows_settings_prints_and_can_be_replaced(capsys):
    X, _ = sequences(0)
    model = CategoricalHMM(2, random_state=0).set_params(n_iter=15, tol=-math.inf, verbose=True)
    assert model.fit(X).monitor_.iter == len(capsys.readouterr().err.splitlines()) == 15

    class Impatient(ConvergenceMonitor):
        @property
        def converged(self):
            return self.iter == 2

    model = CategoricalHMM(2, random_state=0)
    model.monitor_ = Impatient(0, 10, False)
    assert model.fit(X).monitor_.iter == 2
    assert capsys.readouterr().err == ""


def test_it_needs_neither_hmmlearn_nor_scikit_learn():
    script = (
        "import sys; sys.modules.update(hmmlearn=None, sklearn=None)\n"
        "from kupiec.hmm import CategoricalHMM\n"
        "print(CategoricalHMM(1).fit([[0], [1]]).emissionprob_)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout == "[[0.5 0.5]]\n"


@pytest.mark.parametrize("settings", [{}, {"params": "te"}, {"transmat_prior": 2.5}], ids=str)
def test_kupiec_train_gives_a_new_model_with_the_numbers_of_fit(settings):
    model = made(n_iter=4, tol=-math.inf, **settings)
    trained = kupiec.train(model, ["0 1 1 0 0", "1 1"], max_iter=4, tol=0).model
    assert isinstance(trained, CategoricalHMM)
    assert_same_tables(model, made())
    assert_same_tables(trained, model.fit(column(0, 1, 1, 0, 0, 1, 1), [5, 2]))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "viterbi"},
        {"method": "kbest", "k": 3},
        {"method": "vb", "prior": 0.5},
        {"method": "stepwise"},
        {"restarts": 3, "seed": 0},
        {"prior": 1.0},
    ],
    ids=str,
)
def test_every_estimator_keeps_the_topology(options, tmp_path):
    model, corpus = made(start=(1, 0)), ["0 0 0 1 1", "0 1 1 1"]
    model.transmat_ = np.array([[0.5, 0.5], [0, 1]])
    trained = kupiec.train(model, corpus, max_iter=5, checkpoint=tmp_path, **options).model
    assert trained.startprob_[1] == trained.transmat_[1, 0] == 0
    assert trained.score(column(0, 0, 1, 1)) > trained.score(column(1, 1, 0, 0))


def test_kupiec_train_draws_missing_tables():
    model = CategoricalHMM(2, n_features=3, random_state=0, n_iter=2, tol=-math.inf)
    trained = kupiec.train(model, ["0 1 2 2 0"], max_iter=2, tol=0).model
    assert_same_tables(trained, model.fit(column(0, 1, 2, 2, 0)))
    with pytest.raises(KupiecError, match="n_features"):
        kupiec.train(CategoricalHMM(2), ["0 1"])


def test_as_a_network_it_saves_and_scores_the_same(tmp_path):
    made().to_network(["no", "yes"], states=["sad", "glad"]).save(tmp_path / "hmm.json")
    network = kupiec.load(tmp_path / "hmm.json")
    assert network.log_prob("no yes yes") == pytest.approx(made().score(column(0, 1, 1)))
    assert_allclose(network.state_posteriors("no yes"), made().predict_proba(column(0, 1)))
    for options, message in [({"words": ["a"]}, "2 names"), ({"stop": 0}, "stop")]:
        with pytest.raises(KupiecError, match=message):
            made().to_network(**options)


@pytest.mark.parametrize("prior", [0.5, 2.0])
def test_variational_bayes_takes_the_priors_as_dirichlet_parameters(prior):
    def trained(own, **options):
        priors = {f"{table}prior": own for table in TABLES}
        model = CategoricalHMM(2, n_features=3, random_state=0, **priors)
        return kupiec.train(model, [[0, 1, 2, 2], [1, 0]], "vb", max_iter=3, **options).history

    assert_allclose(trained(prior), trained(1.0, prior=prior), rtol=1e-12)


def test_not_fitted_is_scikit_learn_s_error_too():
    exceptions = pytest.importorskip("sklearn.exceptions")
    with pytest.raises(exceptions.NotFittedError) as caught:
        CategoricalHMM(2).score([[0]])
    again = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(again, exceptions.NotFittedError) and isinstance(again, KupiecError)
    assert str(again) == str(caught.value)


def test_numpy_s_own_generator_does_not_stop_a_copy():
    model = CategoricalHMM(2, random_state=np.random).fit([[0], [1], [1]])
    for same in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert same.score([[1], [0]]) == model.score([[1], [0]])
    assert model.random_state is np.random
