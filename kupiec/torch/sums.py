"""Log partitions and expected counts, under the first and third certificates of `summing.py`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from kupiec.core.arrays import Floats, Longs
from kupiec.engine.layouts import Semiring, Status
from kupiec.inference.resources import Resources
from kupiec.inference.summing import bound_agrees
from kupiec.torch.chart import Chart
from kupiec.torch.chunks import run_chunks
from kupiec.torch.potentials import Potentials, Reals


@dataclass
class Counts:
    """How often each potential is used, in its shape. `rules` may be a total over the sentences.

    `spans` is [sentence, start, end, label], and may have one label for all.
    """

    terms: Reals
    rules: Reals | None
    roots: Reals
    spans: Reals | None

    @classmethod
    def zeros(
        cls, potentials: Potentials, dtype: DTypeLike, *, rule_axes: int, span_labels: int
    ) -> "Counts":
        """`rule_axes` is 4 for each sentence's rules, 3 for their total, and 0 for neither."""
        batch, longest, _ = potentials.terms.shape
        rules, spans = None, None
        if rule_axes:
            shape = (batch, *potentials.rules.shape[1:])[-rule_axes:]
            rules = np.zeros(shape, dtype)
        if span_labels:
            spans = np.zeros((batch, longest + 1, longest + 1, span_labels), dtype)
        terms, roots = (
            np.zeros(like.shape, dtype) for like in (potentials.terms, potentials.roots)
        )
        return cls(terms, rules, roots, spans)


def log_partitions(
    potentials: Potentials, threads: int, counts: Counts | None = None, uses: Floats | None = None
) -> Floats:
    """Fills the `counts`, in which a sentence stands `uses` times: from 0 to 1, by default 1."""
    logs = np.full(len(potentials.lengths), -np.inf)
    times = np.ones(len(logs)) if uses is None else uses
    rules = None if counts is None else counts.rules
    tables = int(potentials.spans is not None)
    if counts is not None and counts.spans is not None:
        tables = counts.spans.shape[-1]

    def work(chart: Chart, chunk: Longs, resources: Resources) -> list[Reals]:
        """Returns what is to be added to the total of the rules."""
        counted = None if counts is None else times[chunk]
        found = _certified(chart, potentials, chunk, resources, counted)
        if found is None and len(chunk) > 1:
            return [part for alone in chunk[:, None] for part in work(chart, alone, resources)]
        if found is None:
            chart.load(potentials, chunk, Semiring.LOG_SUM)
            found, _ = chart.score(resources, counted)
        logs[chunk] = found
        return [] if counts is None else _read_counts(chart, potentials, chunk, counts)

    def collect(parts: list[Reals]) -> None:
        for part in parts:
            assert rules is not None
            np.add(rules, part, out=rules)

    together = potentials.shares_rules and (rules is None or rules.ndim == 3)
    sentences = np.flatnonzero(times)
    run_chunks(potentials, sentences, work, collect, threads, together=together, span_tables=tables)
    with np.errstate(over="ignore"):
        logs += potentials.shifts
    return logs


def weighted_rule_counts(potentials: Potentials, threads: int, factors: Floats) -> Floats:
    """The sum over the sentences of their rules' counts times finite factors of any sign."""
    total, largest = np.zeros(potentials.rules.shape[1:]), np.abs(factors).max()
    for sign in (1, -1):
        # The certificates hold only for sums of terms of one sign.
        if (uses := np.maximum(sign * factors / largest, 0.0)).any():
            counts = Counts.zeros(potentials, np.float64, rule_axes=3, span_labels=0)
            log_partitions(potentials, threads, counts, uses)
            assert counts.rules is not None
            total += sign * largest * counts.rules
    return total


def _certified(
    chart: Chart, potentials: Potentials, chunk: Longs, resources: Resources, uses: Floats | None
) -> Floats | None:
    """The log weights in plain arithmetic, or None if one of them cannot be trusted."""
    chart.load(potentials, chunk, Semiring.SUM)
    logs, status = chart.score(resources, uses)
    if (status > Status.UNDERFLOW).any():
        return None
    if status.any() or chart.drops_weights:
        chart.load(potentials, chunk, Semiring.SUM, bound=True)
        upper, status = chart.score(resources)
        if (status > Status.UNDERFLOW).any() or not bound_agrees(logs, upper).all():
            return None
        if uses is not None:
            chart.load(potentials, chunk, Semiring.SUM)
    return logs


def _read_counts(chart: Chart, potentials: Potentials, chunk: Longs, counts: Counts) -> list[Reals]:
    """Writes what belongs to each sentence, and returns the rules' counts if those do not."""
    found, size, longest = chart.finish_counts(), len(chunk), potentials.lengths[chunk[0]]
    counts.terms[chunk, :longest] = found.terms[:size, :longest]
    counts.roots[chunk] = found.roots[:size]
    if counts.spans is not None:
        counts.spans[chunk, :longest, 1 : longest + 1] = found.spans[:size, :longest, :longest]
    if counts.rules is None:
        return []
    if counts.rules.ndim == 4:
        found.take_rules(counts.rules[chunk[0]])
        return []
    found.take_rules(part := np.empty_like(counts.rules))
    return [part]
