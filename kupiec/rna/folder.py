"""A grammar made ready to fold, and the choice of a way for each sequence."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from kupiec.compiler.weights import RuleWeights
from kupiec.core.arrays import Floats, Longs
from kupiec.core.outline import Outliner
from kupiec.core.table import RuleTable
from kupiec.engine.layouts import Automaton
from kupiec.engine.nesting import most_accurate
from kupiec.errors import KupiecError, LimitError, ModelError
from kupiec.inference import CompiledGrammar, Evaluator, Resources
from kupiec.inference.job import awaited
from kupiec.model import Lowered, Model, lower
from kupiec.rna.charts import PairRouter, from_pair_probs
from kupiec.rna.exterior import exterior_of, outer_pairs
from kupiec.rna.pairing import PairedTable, marked, why_not_rna
from kupiec.rna.windows import Windows, window_count
from kupiec.text.bases import sentences_of

Result = TypeVar("Result")

MOST_SPANS_KEPT = 4


class Shape:
    """All that depends on the rules alone, and so outlasts training."""

    def __init__(self, table: RuleTable) -> None:
        self.paired = PairedTable.of(table)
        self.pieces = outer_pairs(self.paired)
        self._parsers = {table.start: CompiledGrammar(self.paired.table)}
        self._plain = self._parsers[table.start].router
        self.router = PairRouter(self._plain, self.paired.pairs)
        self._limited: dict[int, PairRouter] = {}
        self._outliner = Outliner(marked(self.paired.table))
        self._blanks = [""] * self.paired.table.symbol_count

    def parser(self, start: int) -> CompiledGrammar:
        """The grammar from this symbol down."""
        if start not in self._parsers:
            self._parsers[start] = CompiledGrammar(replace(self.paired.table, start=start))
        return self._parsers[start]

    def limited(self, span: int) -> PairRouter:
        """The router for windows."""
        if (router := self._limited.get(span)) is None:
            if len(self._limited) >= MOST_SPANS_KEPT:
                self._limited.clear()
            router = PairRouter(self._plain, self.paired.pairs, self.pieces, span + 1)
            self._limited[span] = router
        return router

    def structure(self, rules: Any) -> str:
        """That of a derivation."""
        return "".join(self._outliner.outline(rules, None, self._blanks, str, ""))


_SHAPES = WeakKeyDictionary[RuleTable, Shape]()
_FOLDERS: "WeakKeyDictionary[Lowered, Folder]" = WeakKeyDictionary()


def folder_of(grammar: object) -> "Folder":
    """It is kept for as long as the grammar is."""
    if not isinstance(grammar, Model):
        raise ModelError(f"folding takes a grammar of RNA first, not {type(grammar).__name__}")
    model = lower(grammar)
    if model not in _FOLDERS:
        if cause := why_not_rna(model.table):
            raise ModelError(f"this is no grammar of RNA: {cause}")
        if model.table not in _SHAPES:
            _SHAPES[model.table] = Shape(model.table)
        _FOLDERS[model] = Folder(_SHAPES[model.table], model)
    return _FOLDERS[model]


class Folder:
    """Sequences are tidy. One that cannot be folded has, as its result, the error that says why."""

    def __init__(self, shape: Shape, model: Lowered) -> None:
        table = shape.paired.table
        self._shape, self._vocabulary = shape, model.vocabulary
        self._values = np.append(model.weights, np.ones(len(table) - len(model.weights)))
        self._weights = RuleWeights(table, self._values)
        self._parsers: dict[int, Evaluator] = {}
        self._exteriors: dict[bool, Automaton] = {}

    def structures(
        self, sequences: Sequence[str], gamma: float | None, span: int | None, resources: Resources
    ) -> list[str | KupiecError]:
        """Those of the best derivations or, with `gamma`, those of the most expected accuracy."""
        if gamma is not None:
            return self.from_pair_probs(sequences, span, resources, partial(_accurate, gamma))
        best = partial(self._best, self._shape.paired.table.start)
        return self._each(sequences, span, resources, best, self._best_in_windows, lambda: "")

    def from_pair_probs(
        self,
        sequences: Sequence[str],
        span: int | None,
        resources: Resources,
        use: Callable[[Floats, int, int], Result],
    ) -> list[Result | KupiecError]:
        """`use(probs, length, reach)` of each, where the pair (i, j) is at i * reach + j."""

        def whole(texts: Sequence[str], resources: Resources) -> tuple[list[Any], Longs]:
            batch = self._vocabulary.encode(sentences_of(texts))
            return from_pair_probs(
                self._shape.router, self._weights, batch, resources, lambda p, n: use(p, n, n)
            )

        def limited(text: str, span: int, resources: Resources) -> Result | None:
            probs = self._windows(text, span, False, resources).pair_probs()
            return None if probs is None else use(probs.ravel(), len(text), span)

        return self._each(
            sequences, span, resources, whole, limited, lambda: use(np.zeros(0), 0, 0)
        )

    def _each(
        self,
        sequences: Sequence[str],
        span: int | None,
        resources: Resources,
        whole: Callable[[Sequence[str], Resources], tuple[list[Any], Longs]],
        limited: Callable[[str, int, Resources], Result | None],
        empty: Callable[[], Result],
    ) -> list[Result | KupiecError]:
        """Sequences in which the limit cannot bind go as a batch, and the others one by one."""
        found: list[Any] = [None if text else empty() for text in sequences]
        most = np.inf if span is None else span + 1
        if short := [index for index, text in enumerate(sequences) if 0 < len(text) <= most]:
            results, too_large = whole([sequences[index] for index in short], resources)
            for index, result in zip(short, results, strict=True):
                found[index] = result
            for index in (short[place] for place in too_large):
                cause = f"the chart of {len(sequences[index]):,} bases does not fit in memory"
                found[index] = LimitError(f"{cause}; a lower limit on the span of pairs needs less")
        if span is not None:
            long = {index: text for index, text in enumerate(sequences) if len(text) > most}
            for index, result in _shared(long, span, resources, limited).items():
                found[index] = result
        return [
            self._failure(text, span) if result is None else result
            for text, result in zip(sequences, found, strict=True)
        ]

    def _failure(self, sequence: str, span: int | None) -> KupiecError:
        cause = "the grammar cannot derive the sequence"
        if lacking := sorted(set("ACGU").intersection(sequence) - {*self._vocabulary.terminals}):
            return ModelError(f"{cause}: it has no rule for {lacking[0]}")
        binds = span is not None and len(sequence) > span + 1
        return ModelError(cause + (f" with pairs at most {span:,} apart" if binds else ""))

    def _best(
        self, start: int, sequences: Sequence[str], resources: Resources
    ) -> tuple[list[str | None], Longs]:
        if start not in self._parsers:
            self._parsers[start] = self._shape.parser(start).bind(self._values)
        batch = self._vocabulary.encode(sentences_of(sequences))
        found = self._parsers[start].kbest(batch, 1, resources)
        rules, offsets = found.rules, found.offsets.tolist()
        structures = [
            self._shape.structure(rules[offsets[first] : offsets[end]]) if first < end else None
            for first, end in pairwise(found.first.tolist())
        ]
        return structures, found.too_large

    def _best_in_windows(self, sequence: str, span: int, resources: Resources) -> str | None:
        """Each outer pair is parsed again on its own, as no pair inside it can be too wide."""
        if (outer := self._windows(sequence, span, True, resources).outer_pairs()) is None:
            return None
        marks = ["."] * len(sequence)
        for piece, symbol in enumerate(self._shape.pieces.tolist()):
            if spans := [slice(start, end) for which, start, end in outer if which == piece]:
                structures, _ = self._best(symbol, [sequence[one] for one in spans], resources)
                for one, structure in zip(spans, structures, strict=True):
                    if structure is None:
                        raise LimitError(f"pairs up to {span:,} apart do not fit in memory")
                    marks[one] = structure
        return "".join(marks)

    def _windows(self, sequence: str, span: int, best: bool, resources: Resources) -> Windows:
        shape = self._shape
        if best not in self._exteriors:
            self._weights.on(shape.router.chart_route().plan, best)  # It refuses divergent cycles.
            try:
                self._exteriors[best] = exterior_of(shape.paired, self._values, best)
            except LimitError as error:  # This one is about the grammar, and not the sequence.
                raise ModelError(str(error)) from None
        return Windows(
            shape.limited(span),
            self._weights,
            self._exteriors[best],
            len(shape.pieces),
            self._vocabulary,
            sequence,
            resources,
        )


def _accurate(gamma: float, probs: Floats, length: int, reach: int) -> str:
    return most_accurate(probs, length, reach, gamma)


def _shared(
    sequences: dict[int, str],
    span: int,
    resources: Resources,
    work: Callable[[str, int, Resources], Result],
) -> dict[int, Result | LimitError]:
    """Threads share the windows of a long sequence, and take short ones whole."""

    def attempt(index: int, resources: Resources) -> Result | LimitError:
        try:
            return work(sequences[index], span, resources)
        except LimitError as error:
            return error

    found: dict[int, Result | LimitError] = {}
    if len(sequences) > 1 and (threads := resources.threads) > 1:
        total = sum(map(len, sequences.values()))
        short = [index for index, text in sequences.items() if len(text) * threads <= total]
        short = [i for i in short if window_count(len(sequences[i]), span) < 4 * threads]
        alone = Resources(1, max(resources.memory // threads, 1))
        alone.stop = resources.stop
        pool = ThreadPoolExecutor(threads, "kupiec")
        try:
            futures = {index: pool.submit(attempt, index, alone) for index in short}
            found = {index: awaited(future) for index, future in futures.items()}
        except BaseException:
            resources.interrupt()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
    for index in sequences:  # One that a thread's share of the memory could not hold gets it all.
        if index not in found or isinstance(found[index], LimitError):
            found[index] = attempt(index, resources)
    return found
