"""A batch's log potentials as arrays: checked, and shifted so that no weight is above 1.

Every tree of n words has one root, one term for each word, and n - 1 rules and spans. So a constant
that is taken off all of one kind changes no posterior, and is added back to the total.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kupiec.core.arrays import Bools, Floats, Longs
from kupiec.errors import CorpusError, ModelError

Reals = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Potentials:
    """Padding is -inf. The rules are too large to copy, so they come with their shifts."""

    lengths: Longs
    terms: Floats  # [sentence, position, preterminal]
    roots: Floats  # [sentence, nonterminal]
    spans: Floats | None  # [sentence, start, end]
    rules: Reals  # [sentence, parent, left, right], with one sentence if they are the same in all
    rule_shifts: Floats
    shifts: Floats  # by sentence: all that was taken off each of its trees
    identity: object = field(default_factory=object)  # Stands for these, and holds no memory.

    @property
    def shares_rules(self) -> bool:
        return len(self.rules) == 1

    def rules_row(self, sentence: int) -> int:
        return 0 if self.shares_rules else sentence


def checked_potentials(
    terms: Reals, rules: Reals, roots: Reals, lengths: NDArray[Any] | None, spans: Reals | None
) -> Potentials:
    """Raises an error that names the argument, and the place in it."""
    _check_shapes(terms, rules, roots, spans)
    batch, longest, _ = terms.shape
    lengths = _checked_lengths(lengths, batch, longest)
    words, term_shifts = _shifted("terms", terms, 2, _words(lengths, longest)[..., None])
    roots, shifts = _shifted("roots", roots, 1, np.array(True))
    if rules.ndim == 4 and batch > 1 and not rules.strides[0]:
        rules = rules[:1]
    rule_shifts = _largest("rules", rules, (-3, -2, -1)).reshape(-1)
    phrases, by_rule = None, rule_shifts
    with np.errstate(over="ignore", invalid="ignore"):
        if spans is not None:
            phrases, by_span = _shifted("span_scores", spans, (1, 2), _phrases(lengths, longest))
            by_rule = by_rule + by_span
        shifts = shifts + term_shifts.sum(axis=1) + (lengths - 1) * by_rule
    if not (shifts < np.inf).all():
        raise ModelError("the log potentials of a tree add up to more than a float64 holds")
    rules = rules if rules.ndim == 4 else rules[None]
    return Potentials(lengths, words, roots, phrases, rules, rule_shifts, shifts)


def _check_shapes(terms: Reals, rules: Reals, roots: Reals, spans: Reals | None) -> None:
    if terms.ndim != 3 or 0 in terms.shape[1:]:
        raise ModelError(
            f"terms must have the shape [batch, N, T], with N and T above 0, not {[*terms.shape]}"
        )
    batch, longest, preterminals = terms.shape
    if rules.ndim not in (3, 4) or not rules.shape[-3]:
        raise ModelError(
            "rules must have the shape [batch, NT, NT + T, NT + T], or [NT, NT + T, NT + T] if "
            f"they are shared, with NT above 0, not {[*rules.shape]}"
        )
    nonterminals = rules.shape[-3]
    symbols = nonterminals + preterminals
    of_rules = f"[{'batch, ' * (rules.ndim == 4)}NT, NT + T, NT + T]"
    for name, array, axes, shape in (
        ("rules", rules, of_rules, (batch, nonterminals, symbols, symbols)[-rules.ndim :]),
        ("roots", roots, "[batch, NT]", (batch, nonterminals)),
        ("span_scores", spans, "[batch, N + 1, N + 1]", (batch, longest + 1, longest + 1)),
    ):
        if array is not None and array.shape != shape:
            raise ModelError(
                f"{name} must have the shape {axes} = {[*shape]}, not {[*array.shape]}, as terms "
                f"is [batch, N, T] = {[*terms.shape]} and rules has NT = {nonterminals} parents"
            )


def _checked_lengths(lengths: NDArray[Any] | None, batch: int, longest: int) -> Longs:
    if lengths is None:
        return np.full(batch, longest, np.int64)
    if lengths.shape != (batch,):
        raise CorpusError(
            f"lengths must have the shape [batch] = [{batch}], not {[*lengths.shape]}"
        )
    if batch and lengths.dtype.kind not in "iu":
        raise CorpusError(f"lengths must be integers, not {lengths.dtype}")
    for index in np.flatnonzero((lengths < 1) | (lengths > longest))[:1]:
        raise CorpusError(
            f"lengths[{index}] is {lengths[index]}, but must be from 1 to the {longest} positions "
            "of terms"
        )
    return lengths.astype(np.int64)


def _words(lengths: Longs, longest: int) -> Bools:
    """[sentence, position]: is it no padding?"""
    return np.arange(longest) < lengths[:, None]


def _phrases(lengths: Longs, longest: int) -> Bools:
    """[sentence, start, end]: is it a span of two words or more?"""
    points = np.arange(longest + 1)
    return (points[:, None] + 2 <= points) & (points <= lengths[:, None, None])


def _shifted(
    name: str, logs: Reals, axes: int | tuple[int, ...], used: Bools
) -> tuple[Floats, Floats]:
    """A copy whose largest is 0 along the axes, and what that took."""
    shifted = np.where(used, logs.astype(np.float64), -np.inf)
    largest = _largest(name, shifted, axes)
    with np.errstate(over="ignore"):
        shifted -= np.expand_dims(largest, axes)
    return shifted, largest


def _largest(name: str, logs: Reals, axes: int | tuple[int, ...]) -> Floats:
    """Along the axes, with 0 where all are -inf."""
    largest = np.asarray(logs.max(axis=axes), np.float64)
    if not (largest < np.inf).all():
        place = np.unravel_index(np.argmin(logs < np.inf), logs.shape)
        raise ModelError(
            f"{name}[{', '.join(map(str, place))}] is {'NaN' if np.isnan(logs[place]) else 'inf'}, "
            "but a log potential must be finite or -inf"
        )
    return np.where(largest > -np.inf, largest, 0.0)
