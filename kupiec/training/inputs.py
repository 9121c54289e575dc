"""The models and corpora that `train` takes, in the form that the loop works on."""

import math
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any

from kupiec.errors import CorpusError, ModelError
from kupiec.model import Trainable
from kupiec.text.corpus import SentenceBlock


def trainable(model: Any) -> Trainable:
    """The model as it is, or an NLTK grammar as ours."""
    if isinstance(model, Trainable) and not isinstance(model, type):
        return model
    if "nltk" in sys.modules and isinstance(model, sys.modules["nltk"].CFG):
        from kupiec.grammar import Grammar

        return Grammar.from_nltk(model)
    hint = "; use its own fit method" if hasattr(model, "fit") else ""
    if isinstance(model, Iterable):
        hint = "; the model comes first, and kupiec.load reads one from a file"
    raise ModelError(f"train takes a grammar, networks or an HMM, not {type(model).__name__}{hint}")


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
