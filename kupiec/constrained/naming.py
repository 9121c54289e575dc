"""N-grams as users write them, and as a trie over a grammar's terminals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from kupiec.constrained.ngrams import MAX_ORDER, NgramTrie
from kupiec.core.arrays import Floats
from kupiec.core.batch import UNKNOWN
from kupiec.errors import KupiecError, ModelError
from kupiec.model.sampling import spell
from kupiec.text.corpus import Sentence, tokens_of
from kupiec.text.decoding import shorten
from kupiec.text.vocabulary import Vocabulary

# Sums of values this large are still far from overflow.
MAX_VALUE = 1e100

Ngram = tuple[str, ...]
# The keys are tuples of any length or strings; Mapping is invariant in them.
NgramValues = Mapping[Any, Any]


def read_ngrams(ngrams: Iterable[Sentence], terminals: Sequence[str]) -> NgramTrie:
    """A trie of distinct n-grams, each a sequence of terminals or one string of them."""
    if isinstance(ngrams, str) or not isinstance(ngrams, Iterable):
        raise ModelError(f"expected a collection of n-grams, not {ngrams!r:.40}")
    # No word classes and no unknown word: an alpha belongs to the terminal that it names.
    vocabulary = Vocabulary(terminals)
    found: dict[tuple[int, ...], None] = {}
    for ngram in ngrams:
        try:
            tokens = tokens_of(ngram)
            ids = tuple(vocabulary.ids(tokens).tolist())
        except KupiecError:
            raise ModelError(f"an n-gram is a tuple of strings, not {ngram!r:.40}") from None
        if not 0 < len(ids) <= MAX_ORDER:
            raise ModelError(f"an n-gram has from 1 to {MAX_ORDER} words, not {len(ids)}")
        if UNKNOWN in ids:
            raise ModelError(
                f"the n-gram {quote(tokens)} has {shorten(tokens[ids.index(UNKNOWN)])}, "
                "which is not a terminal of the grammar"
            )
        if ids in found:
            raise ModelError(f"the n-gram {quote(tokens)} is given twice")
        found[ids] = None
    return NgramTrie.from_lists(list(found), len(terminals))


def read_values(
    values: NgramValues, terminals: Sequence[str], noun: str
) -> tuple[NgramTrie, Floats]:
    """The n-grams of a mapping, and their values, which must be finite numbers."""
    if not isinstance(values, Mapping):
        raise ModelError(f"expected a mapping from n-gram to {noun}, not {type(values).__name__}")
    ngrams = read_ngrams(values, terminals)
    for ngram, value in values.items():
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not abs(value) <= MAX_VALUE:
            hint = "; -100 forbids it in effect" if noun == "alpha" and value == -math.inf else ""
            raise ModelError(
                f"the {noun} of {quote(tokens_of(ngram))} must be a number between "
                f"{-MAX_VALUE:g} and {MAX_VALUE:g}, not {value!r:.40}{hint}"
            )
    return ngrams, np.array(list(values.values()), np.float64)


def names_of(ngrams: NgramTrie, terminals: Sequence[str]) -> list[Ngram]:
    """Each n-gram's tokens."""
    return list(map(tuple, spell(ngrams.tokens, ngrams.offsets, terminals)))


def quote(tokens: Sequence[str]) -> str:
    """An n-gram for a message."""
    return shorten(" ".join(tokens))
