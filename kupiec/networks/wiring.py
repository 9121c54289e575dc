"""A set of networks in flat arrays: their states, and one entry for each weight."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kupiec.core.arrays import Bools, Floats, Ints, Longs, group_by, offsets_of, sum_by

KINDS = ("initial", "next", "final", "emit", "empty")
INITIAL, NEXT, FINAL, EMIT, EMPTY = range(len(KINDS))
NO_TARGET = -1
NO_CALL = -1
LEXICON = "word"  # The name of a state that stands for several one-word alternatives.
_EXACT = 1e-11  # Sums this close to 1 are left alone, so that saved weights keep every bit.


@dataclass(frozen=True, eq=False)
class Wiring:
    """State q belongs to network `owners[q]` (ascending), and calls `calls[q]` or emits words.

        kind      source    target    in Kupiec's terms
        INITIAL   network   state     I(target)
        NEXT      state     state     a(source, target)
        FINAL     state     none      F(source)
        EMIT      state     word      b(source, target)
        EMPTY     network   none      (the network matches no words)

    Entries that sum to one form a distribution. With N networks and Q states, distribution n
    starts network n, N + q leaves state q, and N + Q + q is the output of state q. Each of
    `ties` lists distributions that are one and the same, in ascending order.
    """

    networks: tuple[str, ...]
    top: int
    states: tuple[str, ...]
    owners: Ints
    calls: Ints
    words: tuple[str, ...]
    kinds: Ints
    sources: Ints
    targets: Ints
    weights: Floats
    constraint: bool = False
    frozen: Bools | None = None
    ties: tuple[tuple[int, ...], ...] = ()
    classes: Mapping[str, str] = field(default_factory=dict)
    unknown: str | None = None

    @cached_property
    def distributions(self) -> Ints:
        """The distribution of each entry; -1 for a final constraint, which is a constant."""
        leave, output = len(self.networks), len(self.networks) + len(self.states)
        first = np.array([0, leave, leave, output, 0], np.int32)
        found: Ints = first[self.kinds] + self.sources
        if self.constraint:
            found[self.kinds == FINAL] = -1
        return found

    @cached_property
    def first_states(self) -> Longs:
        """Where each network's states start, and where the last one's end."""
        return offsets_of(np.bincount(self.owners, minlength=len(self.networks)))

    @cached_property
    def _by_distribution(self) -> tuple[Longs, Longs]:
        return group_by(self.distributions + 1, len(self.networks) + 2 * len(self.states) + 1)

    def totals(self) -> Floats:
        """What to divide each distribution by: its sum, or 1 if that is 0 or as good as 1."""
        free, count = self.distributions >= 0, len(self.networks) + 2 * len(self.states)
        totals = sum_by(self.distributions[free], self.weights[free], count)
        totals[(totals == 0) | (abs(totals - 1) <= _EXACT)] = 1.0
        return totals

    def entries_of(self, distribution: int) -> Longs:
        """The entries of one distribution, in order."""
        order, offsets = self._by_distribution
        return order[offsets[distribution + 1] : offsets[distribution + 2]]

    def distribution(self, kind: int, source: int) -> int:
        """The distribution that holds a source's entries of this kind."""
        if kind in (INITIAL, EMPTY):
            return source
        return len(self.networks) + source + (len(self.states) if kind == EMIT else 0)

    def state_name(self, state: int) -> tuple[str, str]:
        """A state's network and its own name."""
        return self.networks[self.owners[state]], self.states[state]

    def entry_name(self, entry: int) -> tuple[str, str | None, str, str | None]:
        """The network, state, kind and target under which a file holds an entry."""
        kind, source, target = self.kinds[entry], self.sources[entry], self.targets[entry]
        if kind == EMPTY:
            return self.networks[source], None, KINDS[kind], None
        if kind in (INITIAL, FINAL):
            return *self.state_name(target if kind == INITIAL else source), KINDS[kind], None
        names = self.words if kind == EMIT else self.states
        return *self.state_name(source), KINDS[kind], names[target]

    def distribution_name(self, distribution: int) -> tuple[str, str | None, str]:
        """The network, state and main kind of a distribution."""
        if distribution < len(self.networks):
            return self.networks[distribution], None, KINDS[INITIAL]
        emits, state = divmod(distribution - len(self.networks), len(self.states))
        return *self.state_name(state), KINDS[EMIT if emits else NEXT]

    def in_order(self) -> "Wiring":
        """The same networks with entries and words in the one order that survives a file."""
        starts = np.where(self.kinds == INITIAL, self.targets, 0)
        order = np.lexsort((starts, self.sources, self.kinds))
        kinds, targets = self.kinds[order], self.targets[order]
        emits = kinds == EMIT
        used, first_use = np.unique(targets[emits], return_index=True)
        used = used[np.argsort(first_use)]
        numbers = np.zeros(len(self.words), np.int32)
        numbers[used] = np.arange(len(used))
        targets[emits] = numbers[targets[emits]]
        return replace(
            self,
            words=tuple(self.words[word] for word in used.tolist()),
            kinds=kinds,
            sources=self.sources[order],
            targets=targets,
            weights=self.weights[order],
            frozen=None if self.frozen is None else self.frozen[order],
        )


class Entries:
    """Collects a `Wiring`'s entries, a block of one kind at a time."""

    def __init__(self) -> None:
        self._blocks: list[tuple[np.ndarray, ...]] = []

    def add(self, kind: int, sources: object, targets: object, weights: object) -> None:
        """Add entries; the three arguments broadcast against each other."""
        columns = (np.asarray(column) for column in (kind, sources, targets, weights))
        self._blocks.append(tuple(block.ravel() for block in np.broadcast_arrays(*columns)))

    def arrays(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The kinds, sources, targets and weights."""
        kinds, sources, targets, weights = map(np.concatenate, zip(*self._blocks, strict=True))
        return (
            kinds.astype(np.int32),
            sources.astype(np.int32),
            targets.astype(np.int32),
            weights.astype(np.float64),
        )


def describe(network: str, state: str | None = None) -> str:
    """How messages name a network or one of its states."""
    return f"network {network!r}" if state is None else f"state {state!r} of network {network!r}"


def name_states(symbols: Iterable[str]) -> list[str]:
    """Names for one network's states: each one's symbol, numbered from its second use."""
    uses: dict[str, int] = {}
    names = []
    for symbol in symbols:
        name = symbol
        while name in uses:
            uses[symbol] += 1
            name = f"{symbol}#{uses[symbol]}"
        uses[name] = 1
        names.append(name)
    return names
