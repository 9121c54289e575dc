"""Which sentences a pass left out, and why."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from kupiec.text.corpus import Record
from kupiec.text.decoding import shorten
from kupiec.training.state import Tally
from kupiec.training.store import TOO_LONG_SLOT, UNKNOWN_SLOT, Store

TOO_LARGE = "its chart does not fit in the memory budget"
_EXAMPLES = 10


class Skip(NamedTuple):
    """Sentence number `number` of the corpus, from 0."""

    number: int
    source: str | None
    line: int
    cause: str

    def __str__(self) -> str:
        return f"{Record((), source=self.source, line=self.line).place}: {self.cause}"


def skips(store: Store, tally: Tally) -> Iterator[Skip]:
    """The sentences that were excluded and those that failed in the pass, in input order."""
    if not store.excluded and not tally.skipped:
        return
    failed, too_large = np.sort(tally.failed), set(tally.too_large.tolist())
    for origins in store.origins():
        slots, unknown = origins.slots, iter(origins.unknown)
        has_failed = np.searchsorted(failed, slots) != np.searchsorted(failed, slots, "right")
        for index in np.flatnonzero((slots < 0) | has_failed).tolist():
            if slots[index] == TOO_LONG_SLOT:
                cause = f"longer than {store.max_length:,} tokens"
            elif slots[index] == UNKNOWN_SLOT:
                cause = f"unknown word {shorten(next(unknown))}"
            else:
                cause = TOO_LARGE if slots[index] in too_large else "no derivation"
            yield Skip(origins.first + index, origins.source, int(origins.lines[index]), cause)


def describe(store: Store, tally: Tally) -> str:
    """The first few skipped sentences, each on a new line, and why so many words are unknown."""
    lines = [str(skip) for skip in islice(skips(store, tally), _EXAMPLES)]
    more = store.excluded + tally.skipped - len(lines)
    if more:
        lines.append(f"and {more:,} more")
    if 2 * store.unknown > store.sentences:
        lines.append(store.vocabulary.explain_unknown(store.unknown_examples) or "")
    return "".join(f"\n  {line}" for line in lines if line)
