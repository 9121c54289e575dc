"""hmmlearn's `X` and `lengths` as a batch, and sequences of integers as a corpus."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kupiec.core.arrays import Bools, Indexes, Longs, offsets_of
from kupiec.core.batch import Batch
from kupiec.errors import CorpusError, LimitError, warn
from kupiec.hmm.checks import copy_symbols
from kupiec.text.corpus import Corpus, Record, SentenceBlock, blocks

MAX_SYMBOL = 2**31 - 2
_NAMED = 5


def batch_of(samples: ArrayLike, lengths: ArrayLike | None, symbols: int | None) -> Batch:
    """The sequences, checked against the number of symbols if that is known."""
    rows = _integers(samples, "X")
    if rows.ndim not in (1, 2):
        raise CorpusError(f"X must have the shape (n_samples, 1), not {rows.shape}")
    given = rows.ravel()
    tokens = np.empty(len(given), np.int32)
    if given.dtype != np.int64:
        check_symbols(given, symbols)
        tokens[:] = given
    elif not copy_symbols(tokens, given, min(symbols or MAX_SYMBOL + 1, MAX_SYMBOL + 1)):
        check_symbols(given, symbols)
    if lengths is None:
        return Batch.single(tokens)
    sizes = _lengths(lengths, len(rows))
    return Batch(tokens, offsets_of(sizes) * (len(tokens) // len(rows)), np.ones(len(sizes)))


def check_symbols(tokens: Indexes, symbols: int | None) -> None:
    """Refuse a token that is no symbol."""
    low, high = int(tokens.min()), int(tokens.max())
    if low < 0:
        raise CorpusError(f"symbols must be nonnegative, but X has {low} at {tokens.argmin()}")
    if symbols is not None and high >= symbols:
        raise CorpusError(
            f"X has the symbol {high} at {tokens.argmax()}, but the model only emits symbols up "
            f"to {symbols - 1}; n_features sets their number"
        )
    if high > MAX_SYMBOL:
        raise LimitError(f"X has the symbol {high}; number the symbols from 0")


def known_states(states: ArrayLike, samples: int, count: int) -> Longs:
    """One of `count` states for each sample, or -1 where it is not known."""
    known = _integers(states, "states")
    if known.shape not in ((samples,), (samples, 1)):
        raise CorpusError(f"states must have the shape ({samples},), not {known.shape}")
    known = known.ravel()
    for bad in np.flatnonzero((known < -1) | (known >= count))[:1]:
        raise CorpusError(
            f"states has {known[bad]} at {bad}, but they go from 0 to {count - 1}, with -1 for none"
        )
    return known.astype(np.int64)


def report_impossible(possible: Bools, outcome: str) -> None:
    """Warn of the sequences that have probability zero."""
    if np.count_nonzero(possible) < len(possible):
        impossible = np.flatnonzero(~possible)
        named = ", ".join(map(str, impossible[:_NAMED])) + ", ..." * (len(impossible) > _NAMED)
        warn(
            f"{len(impossible)} of {len(possible)} sequences have probability zero and {outcome} "
            f"(index {named})"
        )


def numbered_blocks(corpus: Any) -> Iterator[SentenceBlock]:
    """A corpus whose sentences may be sequences of integers, with those spelled as numerals."""
    if not isinstance(corpus, Iterable) or isinstance(corpus, Corpus | str):
        return blocks(corpus)
    if isinstance(corpus, np.ndarray) and corpus.shape[1:] == (1,) and len(corpus) > 1:
        raise CorpusError(
            "this looks like hmmlearn's X, but train takes a list of sequences: "
            "pass [X], or numpy.split(X, numpy.cumsum(lengths)[:-1])"
        )
    return blocks(map(_spelled, enumerate(corpus, 1)))


def _spelled(numbered: tuple[int, Any]) -> Any:
    number, sequence = numbered
    if isinstance(sequence, str | Record):
        return sequence
    try:
        symbols = np.asarray(sequence)
    except ValueError:
        symbols = np.array(None)
    if symbols.shape[1:] == (1,):
        symbols = symbols[:, 0]
    if symbols.ndim != 1 or (len(symbols) and symbols.dtype.kind not in "iuU"):
        raise CorpusError(
            f"sentence {number}: expected a sequence of integers, not {sequence!r:.60}"
        )
    return list(map(str, symbols.tolist()))


def _lengths(lengths: ArrayLike, samples: int) -> Longs:
    sizes = _integers(lengths, "lengths").ravel()
    for faulty in np.flatnonzero((sizes < 1) | (sizes > samples))[:1]:
        raise CorpusError(
            f"sequence {faulty} has the length {sizes[faulty]}; lengths must be at least 1 "
            f"and sum to the {samples} samples of X"
        )
    if (total := int(sizes.sum(dtype=np.int64))) != samples:
        raise CorpusError(f"lengths sum to {total}, but X has {samples} samples")
    return sizes.astype(np.int64)


def _integers(values: ArrayLike, name: str) -> Indexes:
    try:
        array = np.asarray(values)
    except ValueError:
        raise CorpusError(
            f"{name} is ragged; join the sequences into one X and give their lengths"
        ) from None
    if not array.size:
        raise CorpusError(f"{name} is empty: it has a length of 0")
    if array.dtype.kind == "O" and all(isinstance(item, int | np.integer) for item in array.flat):
        array = np.array(array.tolist())
    if array.dtype.kind not in "iu":
        example = array.flat[np.argmax(array != np.floor(array)) if array.dtype.kind == "f" else 0]
        raise CorpusError(f"{name} must hold integers, not {array.dtype} such as {example!s:.40}")
    return array
