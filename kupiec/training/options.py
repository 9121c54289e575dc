"""The arguments of `train`, checked."""

import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sized
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from kupiec.core.arguments import NUMBER, check_callback, float_array, real_number, whole_number
from kupiec.core.arrays import Bools, Floats
from kupiec.core.table import Parameters, RuleTable
from kupiec.errors import CorpusError, KupiecError, ModelError, warn
from kupiec.model import Trainable
from kupiec.text.corpus import SentenceBlock
from kupiec.training.estimators import Groups
from kupiec.training.reports import Iteration

METHODS = ("em", "viterbi", "kbest", "vb", "stepwise")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


@dataclass
class Options:
    """See `train`; `max_length` and `ignore_structures` are the command's.

    The functions below check what needs the model or the corpus.
    """

    method: str = "em"
    max_iter: int = 100
    tol: float = 1e-6
    threads: int | None = None
    k: int | None = None
    labels: bool = False
    prior: Any = None
    frozen: Any = None
    anneal: Iterable[float] = ()
    prune: float = 0.0
    batch_size: int | None = None
    decay: float = 0.7
    restarts: int = 0
    seed: int | None = 0
    patience: int = 3
    progress: bool = False
    callback: Callable[[Iteration], object] | None = None
    log: str | os.PathLike[str] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    max_time: float | str | None = None
    memory: int | str | None = None
    max_length: int | None = None
    ignore_structures: bool = False
    client: Any = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise KupiecError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}")
        for name, least in (("max_iter", 0), ("restarts", 0), ("patience", 1)):
            setattr(self, name, whole_number(getattr(self, name), name, least))
        for name, least in (
            ("threads", 1),
            ("k", 1),
            ("batch_size", 1),
            ("seed", 0),
            ("max_length", 1),
        ):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(getattr(self, name), name, least))
        self.tol = real_number(self.tol, "tol", 0)
        self.prune = real_number(self.prune, "prune", 0, 1)
        self.decay = real_number(self.decay, "decay", 0.5, 1)
        if not isinstance(self.anneal, Iterable) or isinstance(self.anneal, str):
            raise KupiecError(f"anneal must be a sequence of exponents, not {self.anneal!r}")
        self.anneal = tuple(real_number(power, "each of anneal", 0.001, 1) for power in self.anneal)
        check_callback(self.callback)
        for name in ("log", "checkpoint"):
            path = getattr(self, name)
            if path is not None and not (isinstance(path, str | os.PathLike) and os.fspath(path)):
                raise KupiecError(f"{name} must be a path, not {path!r}")
        if self.client is not None and not hasattr(self.client, "scatter"):
            raise KupiecError(f"client must be a dask.distributed.Client, not {self.client!r}")
        if self.method == "kbest" and self.k is None:
            raise KupiecError("the method kbest needs k, the number of derivations to count")
        if self.labels and self.method == "kbest":
            raise KupiecError("the method kbest does not go with labels; em and viterbi do")
        for name, method in (("k", "kbest"), ("batch_size", "stepwise"), ("decay", "stepwise")):
            default = getattr(Options, name)
            if getattr(self, name) != default and self.method != method:
                warn(f"{name} is ignored, as the method is {self.method} and not {method}")
                setattr(self, name, default)


def duration(value: float | str) -> float:
    """Seconds, from a number of them or from a text such as `90m` or `1h30m`."""
    if isinstance(value, str):
        text = value.replace(" ", "").lower()
        text += "s" if re.fullmatch(NUMBER, text) else ""
        if not re.fullmatch(f"({NUMBER}[smhd])+", text):
            raise KupiecError(f"a time must look like 45s, 90m, 8h or 1d12h, not {value!r}")
        value = sum(float(n) * _SECONDS[unit] for n, unit in re.findall(NUMBER + "(.)", text))
    return real_number(value, "max_time", 0.001)


def with_frozen(parameters: Parameters, frozen: Any, table: RuleTable) -> Parameters:
    """The pooled parameters, with these ones (indexes or a mask) frozen beside the model's own."""
    if frozen is not None:
        mask = _mask(frozen, len(parameters.values))
        if parameters.frozen is not None:
            mask |= parameters.frozen
        parameters = replace(parameters, frozen=mask)
    parameters = parameters.pooled()
    if parameters.frozen is not None:
        _check_room(parameters, table)
    return parameters


def _mask(frozen: Any, count: int) -> Bools:
    try:
        chosen = np.array(list(frozen))
    except (TypeError, ValueError):
        chosen = np.array(None)
    if chosen.dtype == bool and chosen.shape == (count,):
        return chosen
    if chosen.ndim != 1 or (len(chosen) and chosen.dtype.kind not in "iu"):
        raise KupiecError(f"frozen must be rule indexes, or a mask of {count} truth values")
    outside = chosen[(chosen < 0) | (chosen >= count)]
    if len(outside):
        raise KupiecError(f"frozen names rule {outside[0]}, but the rules are 0 to {count - 1}")
    mask = np.zeros(count, bool)
    mask[chosen.astype(np.intp)] = True
    return mask


def _check_room(parameters: Parameters, table: RuleTable) -> None:
    """Unnormalised frozen weights can leave nothing, and so silently remove the other rules."""
    groups = Groups(parameters)
    values = parameters.values[groups.free]
    crowded = (groups.room == 0) & (groups.totals(values) > 1e-9)
    if crowded.any():
        of_rule = np.arange(len(table)) if parameters.of_rule is None else parameters.of_rule
        rule = np.argmax(parameters.groups[of_rule] == np.argmax(crowded))
        raise ModelError(
            f"the frozen rules of {table.nonterminals[table.lhs[rule]]} weigh 1 or more together, "
            "which leaves nothing for its other rules; normalise the model first"
        )


def pseudo_counts(prior: Any, groups: Groups, given: Parameters, method: str) -> Floats | None:
    """A pseudo-count for each pooled parameter, or None if they are all zero.

    `prior` is aligned with the `given` parameters. Tied ones have the mean of theirs.
    """
    if prior is None and method != "vb":
        return None
    prior, count = 1.0 if prior is None else prior, len(given.values)
    shape = (count,) if isinstance(prior, Sized) and getattr(prior, "ndim", None) != 0 else ()
    amounts = np.broadcast_to(float_array(prior, "prior", shape), count).copy()
    if not (np.abs(amounts) < 1e100).all():
        raise KupiecError("prior must be finite, and under 1e100")
    amounts = given.pooled_means(amounts)
    if method == "vb" and not (amounts[groups.free] > 1e-100).all():
        raise KupiecError(
            "variational Bayes needs a prior above zero for every rule that is trained, "
            f"not {amounts[groups.free].min():g}"
        )
    return amounts if amounts.any() else None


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
