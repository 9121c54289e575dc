"""Training on known structures.

A nested structure is the sequence over an alphabet of unpaired, opening and closing bases, and its
derivations are those of the same rules over that alphabet. Such a sentence is nearly unambiguous,
so the item trellis counts it in linear time. Bare sequences keep the grammar's own plans.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from kupiec.core.arrays import Bools, Floats, Longs
from kupiec.core.batch import Batch, choices_in
from kupiec.core.table import RuleTable
from kupiec.errors import warn
from kupiec.inference import CompiledGrammar, Evaluator, Resources, Scores
from kupiec.model import Lowered
from kupiec.rna.pairing import MARKS, marked, why_not_rna
from kupiec.text.bases import structure_of
from kupiec.text.corpus import Record, SentenceBlock, blocks
from kupiec.text.rna_corpus import as_rna
from kupiec.text.vocabulary import Vocabulary

_KINDS = np.zeros(128, np.int32)
_KINDS[list(MARKS.encode())] = 1 + np.arange(len(MARKS))


def with_structures(model: Lowered, ignored: bool = False) -> Lowered:
    """The model for training: a grammar of RNA then counts only derivations of known structures."""
    if model.blocks_of is not None:
        return model
    if cause := why_not_rna(model.table):
        return model if ignored else replace(model, blocks_of=partial(_warning_blocks, cause))
    model = replace(model, blocks_of=_rna_blocks)
    if ignored:
        return model
    compiled = cast(CompiledGrammar, StructuredGrammar(model.compiled))
    return replace(model, vocabulary=MarkingVocabulary(model.vocabulary), compiled=compiled)


def reads_bases(model: Lowered) -> bool:
    """Whether `with_structures` found it to be a grammar of RNA."""
    return model.blocks_of is _rna_blocks


def _rna_blocks(corpus: Any) -> Iterator[SentenceBlock]:
    return blocks(as_rna(corpus))


def _warning_blocks(cause: str, corpus: Any) -> Iterator[SentenceBlock]:
    def checked(found: Iterator[SentenceBlock]) -> Iterator[SentenceBlock]:
        for block in found:
            known = isinstance(block.sentences, list) and any(map(structure_of, block.sentences))
            if known:
                warn(f"the structures are ignored, as the model is no grammar of RNA: {cause}")
            yield block
            if known:
                yield from found

    return checked(blocks(corpus))


class MarkingVocabulary(Vocabulary):
    """Of T terminals, t is (1 + m) * T + t where a structure gives it the mark m."""

    def __init__(self, words: Vocabulary) -> None:
        super().__init__(words.terminals, words.classes, words.unknown)
        self._words = words

    def __reduce__(self) -> tuple[Any, ...]:
        return MarkingVocabulary, (self._words,)

    def encode(self, records: Iterable[Record]) -> Batch:
        """The sentences as arrays."""
        if not isinstance(records, SentenceBlock):
            records = list(records)
        batch = super().encode(records)
        structures = [structure_of(record.tokens) for record in records]
        if not any(structures):
            return batch
        sized = zip(structures, batch.lengths.tolist(), strict=True)
        marks = "".join([structure or " " * length for structure, length in sized])
        kinds = _KINDS[np.frombuffer(marks.encode(), np.uint8)]
        return _shifted(batch, kinds * len(self.terminals))


class StructuredGrammar:
    """In place of a `CompiledGrammar`, for batches from a `MarkingVocabulary`."""

    def __init__(self, bare: CompiledGrammar) -> None:
        self.table: RuleTable = bare.table
        self._grammars = bare, CompiledGrammar(marked(bare.table))

    def __reduce__(self) -> tuple[Any, ...]:
        return StructuredGrammar, (self._grammars[0],)

    def nanoseconds(self, batch: Batch) -> Floats:
        """A rough time to count each sentence."""
        times = np.zeros(len(batch))
        for kind, chosen, part in _parts(batch, len(self.table.terminals)):
            times[chosen] = self._grammars[kind].nanoseconds(part)
        return times

    def bind(self, weights: Floats) -> "StructuredEvaluator":
        """Give each rule of the table a weight."""
        evaluators = [grammar.bind(weights) for grammar in self._grammars]
        return StructuredEvaluator(evaluators, len(self.table.terminals))


class StructuredEvaluator:
    """In place of an `Evaluator`."""

    def __init__(self, evaluators: list[Evaluator], terminals: int) -> None:
        self._evaluators, self._terminals = evaluators, terminals

    def log_probs(self, batch: Batch, resources: Resources | None = None) -> Scores:
        """The log of each sequence's summed weight, with its structure if it has one."""
        return self._joined(batch, lambda one, part: one.log_probs(part, resources))

    def expected_counts(self, batch: Batch, resources: Resources | None = None) -> Scores:
        """Also the expected uses of each rule."""
        return self._joined(batch, lambda one, part: one.expected_counts(part, resources))

    def kbest_counts(self, batch: Batch, k: int, resources: Resources | None = None) -> Scores:
        """The same within the k best derivations."""
        return self._joined(batch, lambda one, part: one.kbest_counts(part, k, resources))

    def _joined(self, batch: Batch, score: Callable[[Evaluator, Batch], Scores]) -> Scores:
        log_probs, counts, too_large = np.empty(len(batch)), [], []
        for kind, chosen, part in _parts(batch, self._terminals):
            scores = score(self._evaluators[kind], part)
            log_probs[chosen] = scores.log_probs
            counts.append(scores.counts)
            too_large.append(chosen[scores.too_large])
        return Scores(log_probs, sum(counts[1:], counts[0]), np.sort(np.concatenate(too_large)))


def _parts(batch: Batch, terminals: int) -> Iterator[tuple[int, Longs, Batch]]:
    """The bare sentences (0) and the marked ones (1), each in its own grammar's terminals."""
    known: Bools = np.zeros(len(batch), bool)
    for values, offsets in ((batch.tokens, batch.offsets), (batch.choices, batch.choice_offsets)):
        if values is not None and offsets is not None:
            known[np.searchsorted(offsets, np.flatnonzero(values >= terminals), "right") - 1] = True
    if not known.any():
        yield 0, np.arange(len(batch)), batch
        return
    if not known.all():
        yield 0, np.flatnonzero(~known), batch.take(np.flatnonzero(~known))
    part = batch.take(np.flatnonzero(known))
    yield 1, np.flatnonzero(known), _shifted(part, np.full(len(part.tokens), -terminals, np.int32))


def _shifted(batch: Batch, shifts: Any) -> Batch:
    """With a shift added to the terminal of each token, or to those that it chooses among."""
    tokens, choices = batch.tokens, batch.choices
    if choices is not None:
        choices = choices + (choices >= 0) * np.repeat(shifts, choices_in(tokens))
    return replace(batch, tokens=tokens + (tokens >= 0) * shifts, choices=choices)
