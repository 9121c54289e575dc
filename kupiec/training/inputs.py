"""The models and corpora that `train` takes, in the form that the loop works on."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.errors import CorpusError, ModelError
from kupiec.model import Model
from kupiec.text.corpus import Corpus, Record, SentenceBlock, blocks


def lowered(model: Any) -> tuple[Model, Callable[[Model], Any]]:
    """The model to train, and how to turn the trained one into the kind that was given."""
    if isinstance(model, Model):
        return model, lambda trained: trained
    if _is_estimator(model):
        return model._as_model(), model._from_model
    if "nltk" in sys.modules and isinstance(model, sys.modules["nltk"].CFG):
        from kupiec.grammar import Grammar

        return lowered(Grammar.from_nltk(model))
    hint = "; use its own fit method" if hasattr(model, "fit") else ""
    if isinstance(model, Iterable):
        hint = "; the model comes first, and kupiec.load reads one from a file"
    raise ModelError(f"train takes a grammar, networks or an HMM, not {type(model).__name__}{hint}")


def own_prior(given: Any, model: Model, method: str) -> Floats | None:
    """The model's prior, in the method's terms.

    An estimator keeps its Dirichlet parameters as pseudo-counts, which are one less.
    """
    if method == "vb" and model._prior is not None and _is_estimator(given):
        return model._prior + 1
    return model._prior


def _is_estimator(model: Any) -> bool:
    return not isinstance(model, Model) and hasattr(model, "_as_model")


def blocks_for(model: Any, corpus: Any) -> Iterator[SentenceBlock]:
    """The corpus. For an HMM over numbered symbols, its sentences can be sequences of integers."""
    numbered = _is_estimator(model)
    if numbered and isinstance(corpus, Iterable) and not isinstance(corpus, Corpus | str):
        if isinstance(corpus, np.ndarray) and corpus.shape[1:] == (1,) and len(corpus) > 1:
            raise CorpusError(
                "this looks like hmmlearn's X, but train takes a list of sequences: "
                "pass [X], or numpy.split(X, numpy.cumsum(lengths)[:-1])"
            )
        return blocks(map(_spelled, enumerate(corpus, 1)))
    return blocks(corpus)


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


def weighted(corpus: Iterable[SentenceBlock], weights: Any) -> Iterator[SentenceBlock]:
    """The blocks, with the weight of each sentence multiplied by its entry in `weights`."""
    if not isinstance(weights, Iterable):
        raise CorpusError(f"weights must have a number for each sentence, not be {weights!r}")
    remaining, seen = iter(weights), 0
    for block in corpus:
        factors = list(islice(remaining, len(block)))
        for number, factor in enumerate(factors, seen + 1):
            if not (isinstance(factor, Real) and 0 <= float(factor) < math.inf):
                raise CorpusError(f"sentence {number}: its weight is {factor!r}, not a number >= 0")
        seen += len(factors)
        if len(factors) < len(block):
            raise CorpusError(f"the corpus has more sentences than the {seen} weights")
        own = block.weights or [1.0] * len(block)
        yield replace(block, weights=[float(a) * b for a, b in zip(factors, own, strict=True)])
    if list(islice(remaining, 1)):
        raise CorpusError(f"there are more weights than the {seen} sentences of the corpus")
