"""Networks as context-free rules, one rule for each entry."""

from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Indexes, Ints, offsets_of
from kupiec.core.table import Parameters, RuleTable
from kupiec.networks.ties import shared_entries
from kupiec.networks.wiring import EMIT, EMPTY, FINAL, INITIAL, NEXT, NO_CALL, Wiring

_ABSENT = np.iinfo(np.int32).min


class StateSymbols(NamedTuple):
    """Nonterminal numbers for each state. Network n is nonterminal n."""

    node: Ints  # what follows the state or, in the trellis, what leads up to its end
    body: Ints  # what the state itself matches: the network that it calls, or its output
    entry: Ints  # in the trellis only: what leads up to the start of a call


def symbols_of(wiring: Wiring) -> StateSymbols:
    """Number the hidden nonterminals: every node, then every output, then every entry."""
    networks, states = len(wiring.networks), len(wiring.states)
    emits = wiring.calls == NO_CALL
    output = networks + states + np.cumsum(emits) - 1
    entry = networks + states + np.count_nonzero(emits) + np.cumsum(~emits) - 1
    return StateSymbols(
        np.arange(networks, networks + states, dtype=np.int32),
        np.where(emits, output, wiring.calls).astype(np.int32),
        np.where(emits, _ABSENT, entry).astype(np.int32),
    )


def table_of(wiring: Wiring) -> RuleTable:
    """The right-branching rules on which networks are scored and trained.

    Network  -> body(r) After(r)   [initial r]   |  nothing  [empty]
    After(q) -> body(r) After(r)   [next q r]    |  nothing  [final q]
    Emit(q)  -> word               [emit q word]
    """
    after, body, _ = symbols_of(wiring)
    rules = _shared_rules(wiring, body)
    enters = np.isin(wiring.kinds, (INITIAL, NEXT))
    leaves = np.isin(wiring.kinds, (NEXT, FINAL))
    rules[leaves, 0] = after[wiring.sources[leaves]]
    rules[enters, 1] = body[wiring.targets[enters]]
    rules[enters, 2] = after[wiring.targets[enters]]
    return _table(wiring, rules, _names(wiring, "after"))


def lower_for_trellis(wiring: Wiring) -> tuple[RuleTable, Floats]:
    """Left-branching rules and weights, whose inside and outside are Kupiec's alpha and beta.

    Alpha(j) -> Emit(j)  [initial j]  |  Alpha(i) Emit(j)  [next i j]     j emits
    Start(p) -> nothing  [initial p]  |  Alpha(i)          [next i p]     p calls
    Alpha(p) -> Start(p) body(p)  [1]
    Network  -> Alpha(i)  [final i]
    """
    alpha, body, start = symbols_of(wiring)
    rules = _shared_rules(wiring, body)
    enters = np.isin(wiring.kinds, (INITIAL, NEXT))
    leaves = np.isin(wiring.kinds, (NEXT, FINAL))
    finals = wiring.kinds == FINAL
    emits, entered = wiring.calls == NO_CALL, wiring.targets[enters]
    rules[enters, 0] = np.where(emits, alpha, start)[entered]
    rules[finals, 0] = wiring.owners[wiring.sources[finals]]
    rules[leaves, 1] = alpha[wiring.sources[leaves]]
    rules[enters, 2] = np.where(emits, body, _ABSENT)[entered]
    calls = np.column_stack([alpha, start, body])[~emits]
    names = _names(wiring, "end of") + _named(wiring, "start of", np.flatnonzero(~emits))
    # The chart has outside values only on spans that a symbol could cover. A rule of weight zero
    # that reads two words gives every node its beta everywhere, as the paper does.
    nodes = np.concatenate([np.arange(len(wiring.networks)), alpha, start[~emits]], dtype=np.int32)
    wide = np.full((len(nodes) if wiring.words else 0, 3), ~0, np.int32)
    wide[:, 0] = nodes[: len(wide)]
    table = _table(wiring, np.concatenate([rules, calls, wide]), names)
    return table, np.concatenate([wiring.weights, np.ones(len(calls)), np.zeros(len(wide))])


def parameters_of(wiring: Wiring) -> Parameters:
    """What training re-estimates: the entries, with those of a tie counted once."""
    leaders = shared_entries(wiring).astype(np.int32) if wiring.ties else None
    return Parameters(wiring.weights, wiring.distributions, wiring.frozen, leaders=leaders).pooled()


def _shared_rules(wiring: Wiring, body: Ints) -> Ints:
    """A row (parent, left, right) for each entry, filled in as far as both shapes agree."""
    rules = np.full((len(wiring.kinds), 3), _ABSENT, np.int32)
    starts, emits = np.isin(wiring.kinds, (INITIAL, EMPTY)), wiring.kinds == EMIT
    rules[starts, 0] = wiring.sources[starts]
    rules[emits, 0] = body[wiring.sources[emits]]
    rules[emits, 1] = ~wiring.targets[emits]
    return rules


def _named(wiring: Wiring, role: str, states: Indexes) -> tuple[str, ...]:
    return tuple("{} {}/{}".format(role, *wiring.state_name(state)) for state in states.tolist())


def _names(wiring: Wiring, node_role: str) -> tuple[str, ...]:
    return (
        wiring.networks
        + _named(wiring, node_role, np.arange(len(wiring.states)))
        + _named(wiring, "output of", np.flatnonzero(wiring.calls == NO_CALL))
    )


def _table(wiring: Wiring, rules: Ints, names: tuple[str, ...]) -> RuleTable:
    children = rules[:, 1:]
    present = children != _ABSENT
    return RuleTable(
        nonterminals=names,
        terminals=wiring.words,
        start=wiring.top,
        lhs=np.ascontiguousarray(rules[:, 0]),
        offsets=offsets_of(present[:, 0].astype(np.int64) + present[:, 1]),
        rhs=children[present],
        hidden=np.arange(len(names)) >= len(wiring.networks),
    )
