"""Normalising the networks that a user wrote, and refusing those that cannot work."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kupiec.compiler.analysis import productive, reachable
from kupiec.core.arrays import Bools
from kupiec.errors import ModelError, located, warn
from kupiec.networks.lowering import symbols_of, table_of
from kupiec.networks.wiring import FINAL, INITIAL, NO_CALL, Wiring, describe
from kupiec.text.numbers import ROUNDING

_NAMED = 5


def checked(
    wiring: Wiring,
    normalize: bool,
    source: str | None = None,
    lines: Mapping[str, int] | None = None,
) -> Wiring:
    """The networks, once they are known to be usable. `lines` says where each is defined."""
    check = _Check(wiring, source, lines or {})
    check.weights()
    check.structure()
    return check.normalized() if normalize else wiring


class _Check:
    def __init__(self, wiring: Wiring, source: str | None, lines: Mapping[str, int]) -> None:
        self._wiring = wiring
        self._source = source
        self._lines = lines

    def weights(self) -> None:
        wiring, weights = self._wiring, self._wiring.weights
        faults = {"negative": weights < 0, "not finite": ~np.isfinite(weights)}
        if wiring.constraint:
            faults["not 0 or 1, as a constraint must be"] = (wiring.kinds == FINAL) & (weights != 1)
        for fault, faulty in faults.items():
            for entry in np.flatnonzero(faulty)[:1]:
                network, state, kind, target = wiring.entry_name(entry)
                what = repr(kind) if target is None else f"{target!r} in {kind!r}"
                cause = f"the weight {weights[entry]} for {what} of {describe(network, state)}"
                raise ModelError(self._at(network, f"{cause} is {fault}"))

    def structure(self) -> None:
        wiring, table = self._wiring, table_of(self._wiring)
        count = len(wiring.networks)
        finishes = productive(table)
        if not finishes[:count].all():
            raise ModelError(self._cannot_finish(finishes, np.ones(len(table), bool)))
        # Training can take weights to zero, and what it saves has to load again.
        positive = wiring.weights > 0
        in_effect = finishes if positive.all() else productive(table, positive)
        if not in_effect[wiring.top]:
            raise ModelError(self._cannot_finish(in_effect, positive, wiring.top))
        if not in_effect[:count].all():
            warn(self._cannot_finish(in_effect, positive))
        node, body, _ = symbols_of(wiring)
        reached = reachable(table)
        if not reached[:count].all():
            names = [wiring.networks[n] for n in np.flatnonzero(~reached[:count])]
            how = "the start option" if self._lines and self._source else "%start"
            how = how if self._lines else "'top'"
            cause = (
                f"the top {describe(wiring.networks[wiring.top])} never leads to "
                f"{', '.join(map(repr, names[:_NAMED]))}{_others(len(names) - _NAMED)}; "
                f"is it the right one? Name another with {how}"
            )
            warn(self._at(names[0], cause))
        self._doubt_states(~reached[node] & reached[wiring.owners], "is never entered")
        self._doubt_states(~finishes[node], "leads to no final state")
        self._doubt_states(~finishes[body], "emits no word")

    def normalized(self) -> Wiring:
        wiring = self._wiring
        totals = wiring.totals()
        wrong = np.flatnonzero(abs(totals - 1) > ROUNDING)
        if len(wrong):
            overflows = np.isinf(totals[wrong])
            first = wrong[overflows.argmax()]
            network, state, kind = wiring.distribution_name(first)
            kinds = "'next' and 'final'" if kind == "next" and not wiring.constraint else repr(kind)
            cause = f"the weights in {kinds} of {describe(network, state)} sum to {totals[first]:g}"
            if overflows.any():
                raise ModelError(self._at(network, cause))
            more = f", like {len(wrong) - 1} more" if len(wrong) > 1 else ""
            warn(self._at(network, f"{cause}; they are scaled to sum to 1{more}"))
        return replace(
            wiring, weights=wiring.weights / np.append(totals, 1.0)[wiring.distributions]
        )

    def _cannot_finish(self, finishes: Bools, using: Bools, network: int | None = None) -> str:
        """Follow calls down to a network that is itself at fault, and say what the fault is."""
        wiring = self._wiring
        below = int(np.argmin(finishes)) if network is None else network
        seen = set()
        while below not in seen:
            seen.add(network := below)
            first, end = wiring.first_states[network : network + 2]
            calls = wiring.calls[first:end]
            stuck = calls[(calls != NO_CALL) & ~finishes[calls]]
            below = int(next(iter(stuck[stuck != network]), network))
        assert network is not None
        own = using & (wiring.sources >= first) & (wiring.sources < end)
        if first == end:
            cause = "it has no states"
        elif not (using & (wiring.kinds == INITIAL) & (wiring.sources == network)).any():
            cause = "no state is initial"
        elif not (own & (wiring.kinds == FINAL)).any():
            cause = "no state is final"
        elif len(stuck):
            cause = f"its calls of {wiring.networks[stuck[0]]!r} never end, and it has no other way"
        else:
            cause = "no path that emits words leads from an initial state to a final one"
        name = wiring.networks[network]
        return self._at(name, f"{describe(name)} cannot finish: {cause}")

    def _doubt_states(self, doubtful: Bools, cause: str) -> None:
        states = np.flatnonzero(doubtful)
        if len(states):
            network, state = self._wiring.state_name(states[0])
            more = f", like {len(states) - 1} more" if len(states) > 1 else ""
            warn(self._at(network, f"{describe(network, state)} {cause}{more}"))

    def _at(self, network: str, cause: str) -> str:
        return located(cause, self._source, self._lines.get(network))


def _others(count: int) -> str:
    return f" and {count} more" if count > 0 else ""
