"""A block trellis with weights of its own, which take the potentials of a few sentences."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kupiec.core.arrays import Floats, Ints, Longs, aligned, offsets_of, ranges
from kupiec.core.batch import Batch
from kupiec.engine.blocks.trellis import BlockTrellis
from kupiec.engine.layouts import Semiring, Task
from kupiec.errors import LimitError
from kupiec.inference.resources import Interrupted, Resources
from kupiec.inference.summing import FLOOR
from kupiec.torch.layout import Sections, Shape, lay_out
from kupiec.torch.potentials import Potentials, Reals

# Weights below this are dropped. It is just above the least normal double.
LEAST_LOG = -708.0
LEAST_FLOAT32_LOG = -87.0
# Idle charts are kept up to this size in all: a new one costs as much as a sentence.
KEPT_BYTES = 256 << 20
# The trellis numbers the entries of a lookup in 32 bits.
MOST_POSITIONS = 46_336


class Chart:
    """`load` some sentences, longest first, and then `score` them or `read` their values."""

    def __init__(self, shape: Shape) -> None:
        layout, self._nonterminals = lay_out(shape)
        self.shape, self._trellis = shape, BlockTrellis(layout)
        self._weights = Sections(shape, aligned((shape.starts[-1],), 0.0))
        self.counts = Sections(shape, aligned((shape.starts[-1],), 0.0))
        self.bytes = _weight_bytes(shape)
        self.drops_weights = self._drops_rules = False
        self._rules_held: object = None
        self._bound_weights = self._weights.flat

    def load(
        self, potentials: Potentials, sentences: Longs, semiring: Semiring, bound: bool = False
    ) -> None:
        """With `bound`, whatever is too small for plain arithmetic is rounded up, not down."""
        self._semiring, self._floor = semiring, FLOOR * bound
        self._lengths = potentials.lengths[sentences]
        count, longest, weights = len(sentences), self._lengths[0], self._weights
        row = potentials.rules_row(sentences[0])
        if self._rules_held != (wanted := (potentials.identity, row, semiring, bound)):
            self._rules_held, self.drops_weights = None, False
            rules = self._converted(potentials.rules[row], float(potentials.rule_shifts[row]))
            weights.put_rules(rules)
            # The trellis packs its blocks again only for another array.
            self._bound_weights = weights.flat[:]
            self._rules_held, self._drops_rules = wanted, self.drops_weights
        self.drops_weights = self._drops_rules
        weights.of_sentences.fill(1.0 if semiring == Semiring.SUM else 0.0)
        weights.terms[:count, :longest] = self._converted(potentials.terms[sentences, :longest])
        weights.roots[:count] = self._converted(potentials.roots[sentences])
        if potentials.spans is not None:
            spans = potentials.spans[sentences, :longest, 1 : longest + 1, None]
            weights.spans[:count, :longest, :longest] = self._converted(spans)

    def _converted(self, logs: Reals, shift: float = 0.0) -> Reals:
        """The weights of `logs - shift` in the semiring."""
        plain = self._semiring == Semiring.SUM
        least = float(logs.min()) - shift
        if plain and logs.dtype == np.float32 and least > LEAST_FLOAT32_LOG:
            shifted: Reals = logs - np.float32(shift)
            np.exp(shifted, out=shifted)
            return shifted
        with np.errstate(over="ignore"):
            shifted = np.subtract(logs, shift, dtype=np.float64)
        if not plain:
            return shifted
        if least < LEAST_LOG:
            small = (shifted < LEAST_LOG) & (logs > -np.inf)
            self.drops_weights |= bool(small.any())
            shifted[small] = LEAST_LOG if self._floor else -np.inf
        np.exp(shifted, out=shifted)
        return shifted

    def score(self, resources: Resources, uses: Floats | None = None) -> tuple[Floats, Ints]:
        """Each sentence's log weight and status. It is counted `uses` times, if they are given."""
        counting = uses is not None
        if counting:
            self.counts.flat.fill(0.0 if self._semiring == Semiring.SUM else -np.inf)
        with self._ready(Task.COUNTING if counting else Task.SCORING, resources, uses) as batch:
            logs, status, _ = self._trellis.score(batch, self.counts.flat if counting else None)
        return logs, status

    def finish_counts(self) -> Sections:
        """Turn the gradient that `score` left into expected counts."""
        counts, weights = self.counts.flat, self._weights.flat
        if self._semiring == Semiring.SUM:
            counts *= weights
        else:
            # Beside a mask such as -1e30 a log has no digits left, and a count could overflow.
            with np.errstate(over="ignore"):
                np.minimum(counts + weights, math.log(self._lengths.sum()), out=counts)
            np.exp(counts, out=counts)
        return self.counts

    def read(self, resources: Resources) -> Floats:
        """The first sentence's log values, as [start, end, nonterminal]."""
        points, labels = self._lengths[0] + 1, self._nonterminals
        starts, ends = np.triu_indices(points, 2)
        wanted = np.empty((len(starts), len(labels), 3), np.int32)
        wanted[..., 0], wanted[..., 1], wanted[..., 2] = labels, starts[:, None], ends[:, None]
        with self._ready(Task.PARSING, resources) as batch:
            _, logs, _ = self._trellis.inspect(batch, wanted.reshape(-1, 3))
        values = np.full((points, points, len(labels)), -np.inf)
        values[starts, ends] = logs.reshape(-1, len(labels))
        return values

    @contextmanager
    def _ready(
        self, task: Task, resources: Resources, uses: Floats | None = None
    ) -> Iterator[Batch]:
        lengths, trellis = self._lengths, self._trellis
        words = ranges(np.arange(len(lengths)) * self.shape.positions, lengths).astype(np.int32)
        batch = Batch(words, offsets_of(lengths), np.ones(len(lengths)) if uses is None else uses)
        trellis.bind(self._semiring, self._bound_weights, resources.stop, self._floor)
        needed = _weight_bytes(self.shape) + trellis.request(batch, task, resources.memory)
        _check_fits(needed, lengths[0], resources)
        self.bytes = max(self.bytes, needed)
        try:
            yield batch
        finally:
            trellis.release()
        if resources.stop[0]:
            raise Interrupted


def _weight_bytes(shape: Shape) -> int:
    """The weights, their packed copy and their gradient."""
    return 3 * 8 * shape.starts[-1]


def _check_fits(needed: int, length: int, resources: Resources) -> None:
    if needed > resources.memory:
        raise LimitError(
            f"a sentence of {length:,} words needs {needed / 1e6:,.0f} MB with these rules, and "
            f"the memory budget is {resources.memory / 1e6:,.0f} MB"
        )


_idle: list[Chart] = []
_idle_lock = threading.Lock()


@contextmanager
def borrowed_chart(shape: Shape, length: int, resources: Resources) -> Iterator[Chart]:
    """A chart that no other thread has, for sentences of up to this length."""
    if shape.span_tables and length > MOST_POSITIONS:
        raise LimitError(f"spans are limited to sentences of {MOST_POSITIONS:,} words")
    _check_fits(_weight_bytes(shape), length, resources)
    with _idle_lock:
        places = [place for place, chart in enumerate(_idle) if chart.shape == shape]
        chart = _idle.pop(places[-1]) if places else None
    chart = chart or Chart(shape)
    yield chart
    with _idle_lock:
        _idle.append(chart)
        while sum(idle.bytes for idle in _idle) > KEPT_BYTES:
            del _idle[0]
