"""A `CategoricalHMM`'s settings and tables, and the checks on them."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kupiec.core.arguments import float_array, whole_number
from kupiec.core.arrays import Floats
from kupiec.errors import KupiecError, ModelError, warn
from kupiec.hmm.checks import first_faulty_row
from kupiec.hmm.dense import Tables, check_size
from kupiec.hmm.draws import random_emissions, random_rows
from kupiec.hmm.estimator import SklearnEstimator, not_fitted, random_state_of
from kupiec.hmm.monitor import ConvergenceMonitor

# The letter of `params` and `init_params` for each table, in the order of `Tables`.
TABLES = {"s": "startprob_", "t": "transmat_", "e": "emissionprob_"}
_SUM_TOLERANCE = 1.001e-5


class Settings(SklearnEstimator):
    """Holds what users set. Nothing is checked until it is used, as scikit-learn requires."""

    startprob_: Floats
    transmat_: Floats
    emissionprob_: Floats

    def __init__(
        self,
        n_components: int = 1,
        startprob_prior: ArrayLike = 1.0,
        transmat_prior: ArrayLike = 1.0,
        *,
        emissionprob_prior: ArrayLike = 1.0,
        n_features: int | None = None,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "ste",
        init_params: str = "ste",
        implementation: str = "log",
        threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.startprob_prior = startprob_prior
        self.transmat_prior = transmat_prior
        self.emissionprob_prior = emissionprob_prior
        self.n_features = n_features
        self.algorithm = algorithm
        self.random_state = random_state
        self.n_iter = n_iter
        self.tol = tol
        self.verbose = verbose
        self.params = params
        self.init_params = init_params
        self.implementation = implementation
        self.threads = threads
        self.monitor_ = ConvergenceMonitor(tol, n_iter, verbose)
        self._given_to_monitor = {"tol": tol, "n_iter": n_iter, "verbose": verbose}

    def __sklearn_is_fitted__(self) -> bool:
        return all(hasattr(self, name) for name in TABLES.values())

    @property
    def _states(self) -> int:
        return whole_number(self.n_components, "n_components", 1)

    @property
    def _symbols(self) -> int | None:
        return None if self.n_features is None else whole_number(self.n_features, "n_features", 1)

    def _tables(self) -> Tables:
        """The three tables, checked. As in hmmlearn, the attributes become arrays."""
        if self.implementation not in ("log", "scaling"):
            raise KupiecError(f"implementation is 'log' or 'scaling', not {self.implementation!r}")
        states = self._states
        self.startprob_ = self._table("startprob_", (states,))
        self.transmat_ = self._table("transmat_", (states, states))
        self.emissionprob_ = self._table("emissionprob_", (states, self._symbols))
        self.n_features = self.emissionprob_.shape[1]
        return Tables(self.startprob_, self.transmat_, self.emissionprob_)

    def _table(self, name: str, shape: tuple[int | None, ...]) -> Floats:
        if not hasattr(self, name):
            raise not_fitted(f"this HMM is not fitted yet: call fit, or set {name}")
        table: Floats = getattr(self, name)
        is_array = type(table) is np.ndarray and table.dtype == np.float64
        if not (is_array and shape in (table.shape, (*table.shape[:-1], None))):
            table = float_array(table, name, None)
            table = float_array(np.atleast_2d(table) if len(shape) == 2 else table, name, shape)
        row = first_faulty_row(table if table.ndim == 2 else table[None], _SUM_TOLERANCE)
        if row < 0:
            return table
        if not table.min(initial=0) >= 0:
            raise ModelError(f"{name} has the value {table.min()}, which is not a probability")
        with np.errstate(over="ignore"):
            total = np.atleast_2d(table)[row].sum()
        what = f"{name} rows must sum to 1, but row {row}" if len(shape) == 2 else None
        raise ModelError(f"{what or f'{name} must sum to 1, but it'} sums to {total:g}")

    def _letters(self, name: str) -> set[str]:
        letters = getattr(self, name)
        if not isinstance(letters, str | list | tuple | set | frozenset):
            raise KupiecError(f"{name} must be a string of the letters s, t and e, not {letters!r}")
        # hmmlearn passes over other letters in init_params, so scripts have them there.
        unknown = [letter for letter in letters if letter not in tuple(TABLES)]
        if unknown and name == "params":
            raise KupiecError(f"params has the letter {unknown[0]!r}; its letters are s, t and e")
        return {letter for letter in TABLES if letter in letters}

    def _pseudo_counts(self, tables: Tables) -> Tables | None:
        """The Dirichlet priors less one, or None if they are all flat."""
        counts = []
        priors = [getattr(self, f"{attribute}prior") for attribute in TABLES.values()]
        if all(type(prior) is float and prior == 1 for prior in priors):
            return None
        for attribute, table in zip(TABLES.values(), tables, strict=True):
            name = f"{attribute}prior"
            prior = float_array(getattr(self, name), name, None)
            if not np.isfinite(prior).all():
                raise ModelError(f"{name} must be finite")
            try:
                counts.append(np.broadcast_to(prior - 1, table.shape))
            except ValueError:
                cause = f"must be a number or fit the shape {table.shape}, not {prior.shape}"
                raise ModelError(f"{name} {cause}") from None
        return Tables(*counts) if any(table.any() for table in counts) else None

    def _initialize(self, redrawn: set[str], symbols_seen: int) -> None:
        """Draw the tables whose letters are given, and any that is missing."""
        states, symbols = self._states, self._symbols
        for letter in sorted(redrawn):
            if hasattr(self, TABLES[letter]):
                warn(f"{TABLES[letter]} is set, but is drawn anew as init_params has {letter!r}")
        needed = redrawn | {letter for letter, name in TABLES.items() if not hasattr(self, name)}
        if "e" in needed:
            symbols = self.n_features = symbols or symbols_seen
            check_size(states, symbols)
        generator = random_state_of(self.random_state)
        if "s" in needed:
            self.startprob_ = random_rows(generator, states)
        if "t" in needed:
            self.transmat_ = random_rows(generator, states, states)
        # hmmlearn seeds again here, and keeps that generator for later calls.
        generator = random_state_of(self.random_state)
        if generator is not np.random:
            self.random_state = generator
        if "e" in needed and symbols:
            self.emissionprob_ = random_emissions(generator, states, symbols)

    def _start_monitor(self) -> None:
        """Pass on the settings that have changed, and leave what was set on the monitor itself."""
        whole_number(self.n_iter, "n_iter", 0)
        if not isinstance(self.tol, Real) or math.isnan(self.tol):
            raise KupiecError(f"tol must be a number, not {self.tol!r}")
        current = {name: getattr(self, name) for name in self._given_to_monitor}
        for name, value in current.items():
            if value != self._given_to_monitor[name]:
                setattr(self.monitor_, name, value)
        self._given_to_monitor = current
        self.monitor_._reset()
