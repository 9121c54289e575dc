"""Kupiec's alpha and beta trellises for one sentence."""

from dataclasses import dataclass

import numpy as np

from kupiec.core.arrays import Floats, log_of
from kupiec.core.batch import Batch
from kupiec.inference import CompiledGrammar
from kupiec.networks.lowering import lower_for_trellis, symbols_of
from kupiec.networks.wiring import INITIAL, NO_CALL, Wiring


@dataclass(frozen=True, eq=False, repr=False)
class AlphaBeta:
    """Natural logarithms, indexed `[state or network, x, y]` as in the paper.

    The network was entered at word x and has come to word y, both inclusive. Where y < x the
    entry is -inf.
    """

    states: tuple[tuple[str, str], ...]
    networks: tuple[str, ...]
    log_prob: float
    alpha: Floats  # alpha_t of a state that emits, alpha_nte of one that calls
    beta: Floats  # beta_t, beta_nte
    alpha_start: Floats  # alpha_nts: the call is about to read word y
    beta_start: Floats  # beta_nts
    alpha_total: Floats  # by network: the inner probability
    beta_above: Floats  # by network: the outer probability

    @property
    def posteriors(self) -> Floats:
        """How often each node is expected to be passed: alpha * beta / P, or 0 if P is 0."""
        if self.log_prob == -np.inf:
            return np.zeros_like(self.alpha)
        return np.exp(self.alpha + self.beta - self.log_prob)

    def __repr__(self) -> str:
        states, words, _ = self.alpha.shape
        return f"<Trellis: {states} states, {words} words, log_prob {self.log_prob:.6g}>"


class AlphaBetaReader:
    """Reads trellises off the chart of the left-branching rules."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        table, weights = lower_for_trellis(wiring)
        self._evaluator = CompiledGrammar(table).bind(weights)

    def trellis(self, batch: Batch) -> AlphaBeta:
        wiring = self._wiring
        networks, states, words = len(wiring.networks), len(wiring.states), len(batch.tokens)
        node, _, entry = symbols_of(wiring)
        callers = np.flatnonzero(wiring.calls != NO_CALL)
        symbols = np.concatenate([np.arange(networks), node, entry[callers]])
        log_prob, *charts = self._evaluator.chart(batch, symbols)
        totals, ends, starts = [], [], []
        for chart in charts:
            # Words x to y are the chart's span (x, y + 1); a start node has not read y yet.
            totals.append(chart[:networks, :words, 1:])
            ends.append(chart[networks : networks + states, :words, 1:])
            starts.append(np.full((states, words, words), -np.inf))
            starts[-1][callers] = chart[networks + states :, :words, :words]
        # The chart has no empty spans, so the start nodes at y = x come from equations 4 and 15.
        initial, is_initial = np.zeros(states), wiring.kinds == INITIAL
        initial[wiring.targets[is_initial]] = wiring.weights[is_initial]
        rows, diagonal = callers[:, None], np.arange(words)
        starts[0][rows, diagonal, diagonal] = log_of(initial)[rows]
        onward = totals[0][wiring.calls[callers]] + ends[1][callers]
        starts[1][rows, diagonal, diagonal] = np.logaddexp.reduce(onward, axis=2, initial=-np.inf)
        names = tuple(wiring.state_name(state) for state in range(states))
        return AlphaBeta(names, wiring.networks, float(log_prob), *ends, *starts, *totals)
