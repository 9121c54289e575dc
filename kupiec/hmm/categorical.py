"""`CategoricalHMM`: hmmlearn's class of that name, on kupiec's engine."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kupiec.core.arguments import distinct_names, whole_number
from kupiec.core.arrays import Bools, Floats, Longs
from kupiec.core.batch import Batch
from kupiec.errors import CorpusError, KupiecError, ModelError, warn
from kupiec.hmm.dense import (
    Tables,
    groups_of,
    narrowed,
    numerals,
    outputs,
    template,
    wiring_of,
    with_states,
)
from kupiec.hmm.draws import random_sequence
from kupiec.hmm.estimator import not_fitted, random_state_of
from kupiec.hmm.sequences import (
    batch_of,
    check_symbols,
    known_states,
    numbered_blocks,
    report_impossible,
)
from kupiec.hmm.settings import TABLES, Settings
from kupiec.inference import Resources
from kupiec.inference.results import require_room
from kupiec.model import Lowered
from kupiec.networks import NetworkGrammar
from kupiec.networks.wiring import FINAL, NEXT
from kupiec.training.estimators import Estimator

NO_STATE = -1


class CategoricalHMM(Settings):
    """A hidden Markov model over the symbols 0, 1, ..., with hmmlearn's interface and numbers.

    `X` has the shape (n_samples, 1) and holds sequences end to end; `lengths` has their lengths.
    The model is `startprob_[state]`, `transmat_[state, state]` and `emissionprob_[state, symbol]`.
    `threads` is the one extra setting, and results do not depend on it or on `implementation`.

    Scoring, decoding and an iteration of `fit` each take n_samples × n_components² steps.

    Args:
        n_components: the number of states.
        startprob_prior: Dirichlet parameters, as a number or in the shape of `startprob_`.
        transmat_prior: the same for `transmat_`.
        emissionprob_prior: the same for `emissionprob_`.
        n_features: the number of symbols; by default one more than the largest in `X`.
        algorithm: how `decode` and `predict` choose states: "viterbi" or "map".
        random_state: a seed or generator, for the first tables and for `sample`.
        n_iter: the most iterations of `fit`.
        tol: `fit` stops when the log likelihood gains less than this.
        verbose: print a line for each iteration on standard error.
        params: the tables that `fit` updates, by the letters s, t and e.
        init_params: the tables that it first draws at random.
        implementation: "log" or "scaling", which are the same here.
        threads: by default every core.

    Example:
        >>> hmm = kupiec.hmm.CategoricalHMM(2).set_params(init_params="")
        >>> hmm.startprob_, hmm.transmat_ = [0.5, 0.5], [[0.9, 0.1], [0.3, 0.7]]
        >>> hmm.emissionprob_ = [[0.9, 0.1], [0.1, 0.9]]
        >>> X = [[0], [0], [1], [1]]
        >>> round(hmm.score(X), 3), round(hmm.aic(X), 3), round(hmm.bic(X), 3)
        (-3.444, 16.887, 13.819)
        >>> hmm.predict(X), hmm.decode(X, algorithm="map")[1]
        (array([0, 0, 1, 1]), array([0, 0, 1, 1]))
        >>> hmm.predict_proba(X).shape, hmm.score_samples(X)[1].shape
        ((4, 2), (4, 2))
        >>> hmm.get_stationary_distribution().round(3), hmm.get_params()["n_features"]
        (array([0.75, 0.25]), 2)
        >>> [array.shape for array in hmm.sample(5, random_state=0)]
        [(5, 1), (5,)]
        >>> round(hmm.to_network(["a", "b"]).log_prob("a a b b"), 3)
        -3.444
        >>> hmm.score(X) < hmm.fit(X).score(X)
        True
    """

    def fit(
        self, X: ArrayLike, lengths: ArrayLike | None = None, states: ArrayLike | None = None
    ) -> Self:
        """Draw the tables in `init_params`, then re-estimate those in `params` by Baum-Welch.

        Sequences of probability zero are skipped with a warning.

        Args:
            X: the symbols, of the shape (n_samples, 1).
            lengths: divides it into sequences; by default one.
            states: each sample's state, or -1 where it is not known. Only paths through the known
                ones count, also in the likelihood.
        """
        redrawn, resources = self._letters("init_params"), Resources(self.threads)
        given_symbols = self._symbols
        batch = batch_of(X, lengths, given_symbols)
        known = None if states is None else known_states(states, len(batch.tokens), self._states)
        self._start_monitor()
        self._initialize(redrawn, int(batch.tokens.max()) + 1)
        tables, symbols = self._tables(), self._symbols
        if symbols != given_symbols:  # A table that was set may have fixed them.
            check_symbols(batch.tokens, symbols)
        labelled = known is not None and bool((known >= 0).any())
        frozen, prior = self._constraints(tables, labelled)
        if known is not None:
            batch = with_states(batch, known, *tables.emissions.shape)
        values, skipped = tables.joined(1.0), 0
        estimator = Estimator(groups_of(tables, frozen), prior, prune=0.0)
        bound = tables.bind(batch, resources, counting=True)
        for _ in range(self.n_iter):
            scores = bound.expected_counts(tables.rule_weights())
            require_room(scores.too_large, batch)
            total = float(np.add.reduce(scores.log_probs))
            if total == -math.inf:
                possible = scores.log_probs > -np.inf
                if not possible.any():
                    raise CorpusError(
                        "every sequence has probability zero, so there is nothing to fit"
                    )
                if (~possible).sum() != skipped:
                    report_impossible(possible, "are skipped")
                total, skipped = float(scores.log_probs[possible].sum()), (~possible).sum()
            values = estimator.update(values, tables.joined_counts(scores.counts))
            tables = self._take(values)
            self.monitor_.report(total)
            if self.monitor_.converged:
                break
        return self

    def score(self, X: ArrayLike, lengths: ArrayLike | None = None) -> float:
        """The log likelihood of all the sequences. `X` and `lengths` are as in `fit`."""
        tables, batch = narrowed(*self._prepared(X, lengths))
        bound = tables.bind(batch, Resources(self.threads), counting=False)
        scores = bound.log_probs(tables.rule_weights())
        require_room(scores.too_large, batch)
        return float(scores.log_probs.sum())

    def score_samples(self, X: ArrayLike, lengths: ArrayLike | None = None) -> tuple[float, Floats]:
        """The log likelihood, and `predict_proba`. `X` and `lengths` are as in `fit`."""
        _, log_probs, posteriors = self._posteriors(X, lengths)
        report_impossible(log_probs > -np.inf, "get posteriors of zero")
        return float(log_probs.sum()), posteriors

    def predict_proba(self, X: ArrayLike, lengths: ArrayLike | None = None) -> Floats:
        """`[sample, state]`: the probability of the state, given the sample's whole sequence.

        `X` and `lengths` are as in `fit`. The result has the shape (n_samples, n_components).
        """
        return self.score_samples(X, lengths)[1]

    def decode(
        self, X: ArrayLike, lengths: ArrayLike | None = None, algorithm: str | None = None
    ) -> tuple[float, Longs]:
        """A score and a state for each sample: the best path, or each best state for "map".

        The score is the paths' log probability or, for "map", the sum of the chosen posteriors.

        `X` and `lengths` are as in `fit`, and `algorithm` is by default the model's setting.
        """
        if _checked(algorithm or self.algorithm) == "viterbi":
            batch, states, possible = self._best_paths(X, lengths)
            tables = Tables(self.startprob_, self.transmat_, self.emissionprob_)
            score = tables.log_prob(batch, states) if possible.all() else -np.inf
        else:
            batch, log_probs, posteriors = self._posteriors(X, lengths)
            states, possible = posteriors.argmax(axis=1), log_probs > -np.inf
            score = np.take_along_axis(posteriors, states[:, None], 1).sum()
            if not possible.all():
                score, states[np.repeat(~possible, batch.lengths)] = -np.inf, NO_STATE
        report_impossible(possible, f"get the state {NO_STATE}")
        return float(score), states

    def predict(self, X: ArrayLike, lengths: ArrayLike | None = None) -> Longs:
        """The states that `decode` finds for `X` and `lengths`, of the shape (n_samples,)."""
        if _checked(self.algorithm) == "map":
            return self.decode(X, lengths)[1]
        _, states, possible = self._best_paths(X, lengths)
        report_impossible(possible, f"get the state {NO_STATE}")
        return states

    def sample(
        self, n_samples: int = 1, random_state: Any = None, currstate: int | None = None
    ) -> tuple[Longs, Longs]:
        """One random sequence as `X`, and its states. `currstate` fixes the first state.

        Their shapes are (`n_samples`, 1) and (`n_samples`,). `random_state` is by default the
        model's setting.
        """
        tables, length = self._tables(), whole_number(n_samples, "n_samples", 1)
        if currstate is not None and whole_number(currstate, "currstate", 0) >= self._states:
            raise KupiecError(f"currstate is {currstate}, but there are {self._states} states")
        generator = random_state_of(self.random_state if random_state is None else random_state)
        symbols, states = random_sequence(tables, generator, length, currstate)
        return symbols[:, None], states

    def aic(self, X: ArrayLike, lengths: ArrayLike | None = None) -> float:
        """Akaike's information criterion on `X` and `lengths`; lower is better."""
        return -2 * self.score(X, lengths) + 2 * self._free_parameters()

    def bic(self, X: ArrayLike, lengths: ArrayLike | None = None) -> float:
        """The Bayesian information criterion on `X` and `lengths`; lower is better."""
        return -2 * self.score(X, lengths) + math.log(np.shape(X)[0]) * self._free_parameters()

    def get_stationary_distribution(self) -> Floats:
        """A distribution over the states that a transition leaves unchanged."""
        values, vectors = np.linalg.eig(self._table("transmat_", (self._states,) * 2).T)
        # With several closed classes each one's part is stationary alone, whatever its sign.
        vector: Floats = abs(vectors[:, values.real.argmax()])
        return vector / float(vector.sum())

    def to_network(
        self,
        words: Iterable[str] | None = None,
        *,
        name: str = "HMM",
        states: Iterable[str] | None = None,
        stop: float | None = None,
    ) -> NetworkGrammar:
        """This HMM as one network, to save or to insert.

        Args:
            words: names for the symbols; by default their numerals.
            name: the network's.
            states: names for the states; by default their numerals.
            stop: the probability of ending in any state. By default ending is a constraint, which
                keeps `score`.
        """
        tables = self._tables()
        count, symbols = tables.emissions.shape
        wiring = wiring_of(
            tables,
            distinct_names([name], "networks")[0],
            distinct_names(numerals(count) if states is None else states, "states", count),
            distinct_names(numerals(symbols) if words is None else words, "words", symbols),
        )
        if stop is not None:
            if not isinstance(stop, Real) or not 0 < float(stop) <= 1:
                raise ModelError(f"stop must be a probability above 0, not {stop!r}")
            factors = np.select([wiring.kinds == NEXT, wiring.kinds == FINAL], [1 - stop, stop], 1)
            wiring = replace(wiring, weights=wiring.weights * factors, constraint=False)
        return NetworkGrammar(wiring)

    def __lower__(self) -> Lowered:
        """What `kupiec.train` trains: the tables as they stand, with any missing one drawn."""
        if self.n_features is None and not hasattr(self, "emissionprob_"):
            raise not_fitted("to train this HMM, set n_features or emissionprob_, or fit it")
        start = copy.deepcopy(self)
        start._initialize(set(), 0)
        tables = start._tables()
        frozen, prior = start._constraints(tables)
        model = template(*tables.emissions.shape).with_values(tables.joined(1.0))
        if frozen is not None:
            model = replace(model, parameters=replace(model.parameters, frozen=frozen))
        dirichlet = None if prior is None else prior + 1
        return replace(model, prior=prior, dirichlet=dirichlet, blocks_of=numbered_blocks)

    def __restore__(self, lowered: Lowered) -> Self:
        """A new HMM with these settings and the trained values."""
        result = copy.deepcopy(self)
        result._take(lowered.parameters.values.copy())
        result.monitor_._reset()
        return result

    def _constraints(
        self, tables: Tables, labelled: bool = False
    ) -> tuple[Bools | None, Floats | None]:
        """Which of the joined values must not change, and the priors as pseudo-counts, if any."""
        updated, prior = self._letters("params"), self._pseudo_counts(tables)
        if not labelled:
            _warn_if_inseparable(tables, updated, prior)
        moves = tables.start, tables.transitions
        pseudo_counts = None if prior is None else prior.joined(0.0)
        if len(updated) == len(TABLES) and all(np.count_nonzero(t) == t.size for t in moves):
            return None, pseudo_counts
        # A start or transition of zero is part of the topology, so no prior or restart revives it.
        frozen = Tables(
            *(
                ((table == 0) & (letter != "e")) | (letter not in updated)
                for letter, table in zip(TABLES, tables, strict=True)
            )
        )
        return frozen.joined(0) > 0, pseudo_counts

    def _take(self, values: Floats) -> Tables:
        tables = Tables.split(values, self._states)
        self.startprob_, self.transmat_, self.emissionprob_ = tables
        self.n_features = self.emissionprob_.shape[1]
        return tables

    def _prepared(self, X: ArrayLike, lengths: ArrayLike | None) -> tuple[Tables, Batch]:
        tables = self._tables()
        return tables, batch_of(X, lengths, tables.emissions.shape[1])

    def _posteriors(self, X: ArrayLike, lengths: ArrayLike | None) -> tuple[Batch, Floats, Floats]:
        tables, batch = narrowed(*self._prepared(X, lengths))
        bound = tables.bind(batch, Resources(self.threads), counting=True)
        scores, posteriors = bound.word_posteriors(tables.rule_weights(), outputs(self._states))
        require_room(scores.too_large, batch)
        return batch, scores.log_probs, posteriors

    def _best_paths(self, X: ArrayLike, lengths: ArrayLike | None) -> tuple[Batch, Longs, Bools]:
        tables, batch = self._prepared(X, lengths)
        tables, renumbered = narrowed(tables, batch)
        emitters = outputs(self._states)
        paths = tables.evaluator().best_paths(renumbered, emitters, Resources(self.threads))
        require_room(paths.too_large, batch)
        return batch, paths.labels, paths.possible

    def _free_parameters(self) -> int:
        states, symbols = self.emissionprob_.shape
        return int((states + 1) * (states - 1) + states * (symbols - 1))


def _checked(algorithm: str) -> str:
    if algorithm not in ("viterbi", "map"):
        raise KupiecError(f"algorithm is 'viterbi' or 'map', not {algorithm!r}")
    return algorithm


def _alike(values: Floats, others: Floats) -> bool:
    return not np.count_nonzero(abs(values - others) > 1e-12 * abs(others))


def _warn_if_inseparable(tables: Tables, updated: set[str], prior: Tables | None) -> None:
    """States that emit alike from a stationary start have the same posterior at every sample."""
    start, transitions, emissions = tables
    if len(start) == 1 or not updated or not _alike(start @ transitions, start):
        return
    alike = [emissions] if prior is None else [emissions, prior.emissions]
    if all(_alike(table, table[0]) for table in alike):
        warn(
            "the states cannot separate: they all emit alike, and nothing else tells them apart. "
            "Start from tables that are not uniform, or let init_params draw them"
        )
