"""Soft tokens, from the mappings that users write to a batch's choices."""

from array import array
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np

from kupiec.core.arrays import Ints, Longs, offsets_of
from kupiec.core.batch import ANY, UNKNOWN, soft_tokens
from kupiec.errors import CorpusError
from kupiec.text.decoding import shorten
from kupiec.text.sentences import Record, SentenceBlock

_EVERY = object()
# What stands for None, and for a mapping with nothing in it: a soft token has at least one choice.
_ANY_TERMINAL, _NO_TERMINAL = {_EVERY: 1.0}, {_EVERY: 0.0}
_NAMED = 3


def encode_soft(
    records: SentenceBlock | list[Record], offsets: Longs, look_up: Callable[[str], int]
) -> tuple[Ints, dict[str, Any]]:
    """A batch's tokens, and the fields that hold its choices.

    A token's choices are sorted, and words that are read as one terminal add up their weights.
    """
    given: list[Any] = [token for record in records for token in record.tokens]
    tokens = np.array([look_up(one) if isinstance(one, str) else ANY for one in given], np.int32)
    positions = np.flatnonzero(tokens == ANY)
    try:
        soft = [_as_mapping(given[position]) for position in positions.tolist()]
        words = chain.from_iterable(soft)
        terminals = np.array([ANY if word is _EVERY else look_up(word) for word in words], np.int32)
        weights = np.array(array("d", [weight for one in soft for weight in one.values()]))
        if not 0 <= weights.min(initial=0) <= weights.max(initial=0) < np.inf:
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        _find_fault(records)
        raise
    owners = np.repeat(positions, np.fromiter(map(len, soft), np.int64, len(soft)))
    keys = (owners << 32) + terminals
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=ANY - 1))
    with np.errstate(over="ignore"):
        weights = np.add.reduceat(weights[order], firsts) + 0.0  # No zero is left negative.
    owners, terminals = owners[firsts], terminals[order[firsts]]
    weights[terminals == UNKNOWN] = 0.0
    for position in owners[np.isinf(weights)][:1]:
        place = records[int(np.searchsorted(offsets, position, "right")) - 1].place
        raise CorpusError(f"{place}: the weights of one terminal in a soft token sum to infinity")
    sizes = np.bincount(owners, minlength=len(tokens))
    tokens[positions] = soft_tokens(sizes[positions])
    starts = offsets_of(sizes)[offsets]
    return tokens, {"choices": terminals, "choice_weights": weights, "choice_offsets": starts}


def words_in(tokens: Iterable[Any]) -> Iterable[str]:
    """The certain tokens, and the words that the soft ones name."""
    return chain.from_iterable([one] if isinstance(one, str) else one or () for one in tokens)


def spell_token(token: Any) -> str:
    """A short caption: the word, a soft token's heaviest words, or `?` for any word."""
    if isinstance(token, str) or token is None:
        return "?" if token is None else token
    heaviest = sorted(token, key=token.__getitem__, reverse=True)
    return "|".join(heaviest[:_NAMED] + ["…"] * (len(heaviest) > _NAMED))


def _as_mapping(token: object) -> Mapping[Any, float]:
    if token is None:
        return _ANY_TERMINAL
    if type(token) is not dict and not isinstance(token, Mapping):
        raise TypeError
    return token or _NO_TERMINAL


def _find_fault(records: Iterable[Record]) -> None:
    for record in records:
        for number, token in enumerate(record.tokens, 1):
            if fault := _fault_of(token, number):
                raise CorpusError(f"{record.place}: {fault}") from None


def _fault_of(token: object, number: int) -> str | None:
    if token is None or isinstance(token, str):
        return None
    if not isinstance(token, Mapping):
        return (
            f"tokens must be strings, but {token!r:.40} is a {type(token).__name__}; "
            "a soft token is a mapping from words to weights"
        )
    for word, weight in token.items():
        if not isinstance(word, str):
            return f"soft token {number} must map strings to weights, but has the key {word!r:.40}"
        try:
            fits = 0 <= array("d", [weight])[0] < np.inf
        except (TypeError, ValueError, OverflowError):
            fits = False
        if not fits:
            return (
                f"in soft token {number}, the weight of {shorten(word)} must be a finite number "
                f"of at least 0, not {weight!r:.40}"
            )
    return None
