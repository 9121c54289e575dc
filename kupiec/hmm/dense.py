"""A fully connected HMM's three tables, as one network and as the rules that the engine runs."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Bools, Floats, Ints, Longs, log_of, offsets_of
from kupiec.core.batch import Batch, soft_tokens
from kupiec.core.table import Parameters, RuleTable
from kupiec.errors import LimitError
from kupiec.inference import BoundBatch, CompiledGrammar, Evaluator, Resources
from kupiec.inference.resources import default_memory
from kupiec.model import Lowered, lower
from kupiec.networks import NetworkGrammar
from kupiec.networks.wiring import EMIT, FINAL, INITIAL, NEXT, NO_CALL, NO_TARGET, Entries, Wiring
from kupiec.training.estimators import Groups

_NARROWEST = 64
_BYTES_A_PARAMETER = 200  # The tables, the rules, their plan and their counts together.


class Tables(NamedTuple):
    """Start `[state]`, transition `[state, state]` and emission `[state, symbol]` values."""

    start: Floats
    transitions: Floats
    emissions: Floats

    def joined(self, final: float) -> Floats:
        """One value for each parameter of the network, with this one for its final states."""
        start, transitions, emissions = self
        return np.concatenate([start, transitions, [final] * len(start), emissions], axis=None)

    def rule_weights(self) -> Floats:
        """The weights of the rules that the engine runs."""
        start, transitions, emissions = self
        return np.concatenate([start, transitions, start, transitions, emissions], axis=None)

    def evaluator(self) -> Evaluator:
        """The engine, with these weights."""
        return _compiled(*self.emissions.shape).bind(self.rule_weights())

    def bind(self, batch: Batch, resources: Resources, counting: bool) -> BoundBatch:
        """The batch, for any tables of this shape."""
        return BoundBatch(_compiled(*self.emissions.shape), batch, resources, counting)

    def joined_counts(self, counts: Floats) -> Floats:
        """The counts of the `evaluator`'s rules, laid out as `joined`."""
        states = len(self.start)
        moves = states * (states + 1)
        entering = counts[:moves] + counts[moves : 2 * moves]
        return np.concatenate([entering, np.zeros(states), counts[2 * moves :]])

    def log_prob(self, batch: Batch, states: Longs) -> float:
        """Of the sequences together with these states."""
        count, symbols = self.emissions.shape
        firsts = batch.offsets[:-1]
        entering = states.copy()  # Places among the starts and, after them, the transitions.
        entering[1:] += (states[:-1] + 1) * count
        entering[firsts] = states[firsts]
        moves = np.append(self.start, self.transitions)
        emitting = states * symbols + batch.tokens
        return _sum_of_logs(moves, entering) + _sum_of_logs(self.emissions.ravel(), emitting)

    @classmethod
    def split(cls, values: Floats, states: int) -> "Tables":
        """The inverse of `joined`, as views."""
        finals = states * (states + 1)
        moves, emissions = values[states:finals], values[finals + states :]
        return cls(values[:states], moves.reshape(states, states), emissions.reshape(states, -1))


def _sum_of_logs(values: Floats, places: Longs) -> float:
    logs = log_of(values)[places] if len(values) < len(places) else log_of(values[places])
    return float(logs.sum())


def check_size(states: int, symbols: int) -> None:
    """Refuse tables that cannot fit, before they are made."""
    parameters = states * (states + symbols)
    if parameters >= 2**31 or parameters * _BYTES_A_PARAMETER > default_memory():
        raise LimitError(
            f"{states:,} states and {symbols:,} symbols make {parameters:,} parameters, which "
            "exceed the memory; are the symbols numbered from 0 without gaps?"
        )


def wiring_of(tables: Tables, name: str, states: Iterable[str], words: Iterable[str]) -> Wiring:
    """A network in which every state is final, as a constraint. Zeros are entries too."""
    count, symbols = tables.emissions.shape
    each = np.arange(count, dtype=np.int32)
    entries = Entries()
    entries.add(INITIAL, 0, each, tables.start)
    entries.add(NEXT, each[:, None], each, tables.transitions)
    entries.add(FINAL, each, NO_TARGET, 1.0)
    entries.add(EMIT, each[:, None], np.arange(symbols, dtype=np.int32), tables.emissions)
    owners, calls = np.zeros(count, np.int32), np.full(count, NO_CALL, np.int32)
    return Wiring(
        (name,), 0, tuple(states), owners, calls, tuple(words), *entries.arrays(), constraint=True
    )


@lru_cache(maxsize=8)
def template(states: int, symbols: int) -> Lowered:
    """The network that all HMMs of one shape share, so that it is planned once."""
    check_size(states, symbols)
    ones = Tables(np.ones(states), np.ones((states, states)), np.ones((states, symbols)))
    return lower(NetworkGrammar(wiring_of(ones, "HMM", numerals(states), numerals(symbols))))


@lru_cache(maxsize=16)
def _compiled(states: int, symbols: int) -> CompiledGrammar:
    """The network's rules with its empty ones worked in, so that binding weights only copies them.

    The start and each state enter a state and go on; then each enters a state and ends.
    """
    check_size(states, symbols)
    emitters = np.array(outputs(states), np.int32)
    sources = np.repeat(np.arange(states + 1, dtype=np.int32), states)
    entered = np.tile(emitters, states + 1)
    words = np.tile(~np.arange(symbols, dtype=np.int32), states)
    table = RuleTable(
        tuple(numerals(2 * states + 1)),
        tuple(numerals(symbols)),
        0,
        np.concatenate([sources, sources, np.repeat(emitters, symbols)]),
        offsets_of(np.repeat([2, 1], [len(sources), len(sources) + len(words)])),
        np.concatenate([np.column_stack([entered, entered - states]).ravel(), entered, words]),
    )
    return CompiledGrammar(table)


def groups_of(tables: Tables, frozen: Bools | None) -> Groups:
    """The distributions among the `joined` values."""
    shape = tables.emissions.shape
    if frozen is None:
        return _free_groups(*shape)
    return Groups(Parameters(tables.joined(1.0), _group_numbers(*shape), frozen))


@lru_cache(maxsize=16)
def _free_groups(states: int, symbols: int) -> Groups:
    numbers = _group_numbers(states, symbols)
    return Groups(Parameters(np.ones(len(numbers)), numbers))


def _group_numbers(states: int, symbols: int) -> Ints:
    groups = [*range(states + 1), -1, *range(states + 1, 2 * states + 1)]
    return np.repeat(np.array(groups, np.int32), [states] * (states + 2) + [symbols] * states)


def narrowed(tables: Tables, batch: Batch) -> tuple[Tables, Batch]:
    """Tables that are enough to score the batch, and the batch in their terms.

    A short batch gets the columns of its own tokens only, so that a call for one sentence does
    not pay for the whole vocabulary.
    """
    width = _NARROWEST
    while width < len(batch.tokens):
        width *= 4  # Few widths mean few plans.
    if width < tables.emissions.shape[1]:
        columns = tables.emissions[:, np.resize(batch.tokens, width)]
        tables = tables._replace(emissions=columns)
        batch = replace(batch, tokens=np.arange(len(batch.tokens), dtype=np.int32))
    return tables, batch


def with_states(batch: Batch, known: Longs, states: int, symbols: int) -> Batch:
    """The batch in which only a token's known state may emit it. Others have a negative one.

    It names the rules of `Tables.evaluator`.
    """
    is_known = known >= 0
    rules = 2 * states * (states + 1) + known[is_known] * symbols + batch.tokens[is_known]
    return replace(
        batch,
        tokens=np.where(is_known, soft_tokens(np.ones(1, int)), batch.tokens),
        choices=(symbols + rules).astype(np.int32),
        choice_weights=np.ones(len(rules)),
        choice_offsets=offsets_of(is_known.view(np.int8))[batch.offsets],
    )


def outputs(states: int) -> range:
    """The nonterminal that emits for each state: they come after the start and the states."""
    return range(1 + states, 1 + 2 * states)


def numerals(count: int) -> list[str]:
    """The names of states or symbols that have only numbers."""
    return list(map(str, range(count)))
