"""Training by expectation maximisation. What is hidden is whatever a circuit sums over."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Ints, log_of, sum_by
from kupiec.core.table import Parameters
from kupiec.hpsg.events import Counts, Decisions, Events
from kupiec.hpsg.probabilities import Probabilities
from kupiec.hpsg.signature import members
from kupiec.training.estimators import Groups

_LARGEST_LOG_ODDS = 600.0
_HALVINGS = 64


class Estimate(NamedTuple):
    """The trained probabilities, and the objective before each update."""

    model: Probabilities
    history: list[float]
    converged: bool


class Likelihood:
    """The likelihood of a corpus: the product of circuit nodes, each to some power."""

    def __init__(
        self, start: Probabilities, events: Events, powers: Counter[int], bot_has_atoms: bool
    ) -> None:
        new = sorted(events.atom.keys() - start.atom_index.keys())
        # The new atoms share what the model leaves for those that it has not seen.
        atom_probs = np.concatenate([start.atom_probs, np.zeros(len(new))])
        atom_probs[0] = atom_probs[len(start.atoms) :] = atom_probs[0] / (len(new) + 1)
        self._given = start
        self._start = replace(start, atoms=(*start.atoms, *new), atom_probs=atom_probs)
        self._events = events
        self._powers = np.zeros(len(events.circuit))
        self._powers[list(powers)] = list(powers.values())
        self._used = np.flatnonzero(self._powers)
        self._even = start.even_refinements(bot_has_atoms or start.bot_makes_atoms())

    def maximise(
        self, smoothing: float, max_iter: int, tol: float, report: Callable[[float], None] | None
    ) -> Estimate:
        """Update until the relative gain is at most `tol`, or `max_iter` times."""
        model = self._start
        history: list[float] = []
        while len(history) < max_iter:
            values = self._events.log_values(model)
            objective = self._objective(model, values, smoothing)
            guess = model
            if objective == -math.inf:
                # EM cannot raise a zero, so the first counts come from a model that has none.
                guess = self._without_zeros(model)
                values = self._events.log_values(guess)
                objective = self._objective(guess, values, smoothing)
            if tol and history and objective - history[-1] <= tol * abs(history[-1]):
                return Estimate(model, history, True)
            history.append(objective)
            if report:
                report(objective)
            model = self._update(model, self._events.counts(guess, values, self._powers), smoothing)
        return Estimate(model if history else self._given, history, False)

    def _objective(self, model: Probabilities, values: Floats, smoothing: float) -> float:
        objective = float((values[self._used] * self._powers[self._used]).sum())
        if smoothing:
            smoothed = [model.refinements[self._even > 0], model.atom_probs]
            if model.reentrancy:
                equal = model.equalities[list(members(model.signature.declared))]
                smoothed += [equal, 1 - equal]
            objective += smoothing * float(log_of(np.concatenate(smoothed)).sum())
        return objective

    def _without_zeros(self, model: Probabilities) -> Probabilities:
        return replace(
            model,
            refinements=(model.refinements + self._even) / 2,
            equalities=(model.equalities + 0.5) / 2,
            atom_probs=(model.atom_probs + 1 / len(model.atoms)) / 2,
        )

    def _update(self, model: Probabilities, counts: Counts, smoothing: float) -> Probabilities:
        refinements = counts.refinements + smoothing * (self._even > 0)
        one_group = np.zeros(len(model.atoms), np.int32)
        return replace(
            model,
            refinements=_frequencies(model.refinements, model.owners, refinements),
            equalities=_equalities(model, self._events.decisions, counts.decisions, smoothing),
            atom_probs=_frequencies(model.atom_probs, one_group, counts.atoms + smoothing),
        )


def _frequencies(old: Floats, groups: Ints, counts: Floats) -> Floats:
    return Groups(Parameters(old, groups)).share(old, counts)


def _equalities(
    model: Probabilities, decisions: Decisions, counts: Floats, smoothing: float
) -> Floats:
    """The most likely equality probabilities. Smoothing adds that many equal and unequal pairs."""
    if model.reentrancy is None:
        return model.equalities
    declared, earlier, joined = decisions
    size = len(model.equalities)
    pseudo = np.zeros(size)
    pseudo[list(members(model.signature.declared))] = smoothing
    pairwise = model.reentrancy == "pairwise"
    equal = pseudo + sum_by(declared, counts * (joined if pairwise else joined > 0), size)
    apart = pseudo + sum_by(
        declared, counts * (earlier - joined if pairwise else joined == 0), size
    )
    seen = equal + apart > 0
    probs = np.divide(equal, equal + apart, out=model.equalities.copy(), where=seen)
    if pairwise:
        return probs
    # The likelihood is concave in the log odds x, and greatest where the expected number of joins
    # is the counted one. A place with n earlier nodes joins one with odds n e^x.
    low, high = np.full(size, -_LARGEST_LOG_ODDS), np.full(size, _LARGEST_LOG_ODDS)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        odds = np.exp(middle)
        crowd = earlier * odds[declared]
        expected = sum_by(declared, counts * (crowd / (1 + crowd)), size)
        too_many = expected + 2 * pseudo * (odds / (1 + odds)) > equal
        low, high = np.where(too_many, low, middle), np.where(too_many, middle, high)
    return np.where((equal > 0) & (apart > 0), 1 / (1 + np.exp(-low)), probs)
