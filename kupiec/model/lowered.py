"""The one interface between a model and whatever trains, draws or runs it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from kupiec.core.arrays import Floats, offsets_of
from kupiec.core.batch import Batch, choices_in
from kupiec.core.derivations import TreeBuilder
from kupiec.core.table import Parameters, RuleTable
from kupiec.errors import warn
from kupiec.inference import CompiledGrammar, Derivations, Evaluator, Resources, Scores
from kupiec.inference.results import require_room
from kupiec.model.next_words import normalised
from kupiec.text.corpus import SentenceBlock, Sentences, blocks
from kupiec.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from kupiec.model.consensus import ConsensusDecoder
    from kupiec.model.prefix import PrefixScorer


@dataclass(frozen=True, eq=False)
class Lowered:
    """A model as rules and parameters, with nothing left of its own notation.

    `prior` has a pseudo-count for each parameter. Variational Bayes reads those as its Dirichlet
    parameters, unless `dirichlet` gives others. `blocks_of` reads a corpus for training, where the
    model's sentences need not be tokens. Pickles name the fields, so a new one needs a default.
    """

    table: RuleTable
    parameters: Parameters
    vocabulary: Vocabulary
    compiled: CompiledGrammar
    prior: Floats | None = None
    dirichlet: Floats | None = None
    blocks_of: Callable[[Any], Iterator[SentenceBlock]] | None = None

    def with_values(self, values: Floats) -> "Lowered":
        """The same rules with new parameter values. It shares this one's plans."""
        return replace(self, parameters=replace(self.parameters, values=values))

    @cached_property
    def weights(self) -> Floats:
        """The weight of each rule of the table."""
        return self.parameters.rule_weights(self.parameters.values)

    @cached_property
    def evaluator(self) -> Evaluator:
        """The engine, with these weights."""
        return self.compiled.bind(self.weights)

    @cached_property
    def tree_builder(self) -> TreeBuilder:
        """What makes trees of the evaluator's derivations."""
        return TreeBuilder(self.table)

    @cached_property
    def consensus_decoder(self) -> "ConsensusDecoder":
        """What makes trees of its span posteriors."""
        from kupiec.model.consensus import ConsensusDecoder

        return ConsensusDecoder(self.table, self.weights)

    @cached_property
    def prefix_scorer(self) -> "PrefixScorer":
        """The grammar of prefixes."""
        from kupiec.model.prefix import PrefixScorer

        return PrefixScorer(self.table, self.weights)

    def next_log_probs(self, prefixes: Batch) -> Floats:
        """[prefix, terminal or end]: the distribution of what follows each prefix."""
        words = self.prefix_scorer.next_log_weights(prefixes)
        ends = self.evaluator.log_probs(prefixes)
        require_room(ends.too_large, prefixes)
        return normalised(np.column_stack([words, ends.log_probs]))

    def scores(
        self, corpus: Sentences, threads: int | None, counts: bool = False
    ) -> Iterator[tuple[Batch, Scores]]:
        """The corpus in batches, each with its log probabilities and perhaps its rule counts."""
        resources = Resources(threads)
        evaluate = self.evaluator.expected_counts if counts else self.evaluator.log_probs
        for block in blocks(corpus):
            batch = self.vocabulary.encode(block)
            scores = evaluate(batch, resources)
            warn_too_large(block, scores)
            yield batch, scores

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@runtime_checkable
class Trainable(Protocol):
    """What `train` takes. Every `Model` is one; call these through `lower` and `restore`."""

    def __lower__(self) -> Lowered: ...

    def __restore__(self, lowered: Lowered) -> Self: ...


T = TypeVar("T", bound=Trainable)


def lower(model: Trainable) -> Lowered:
    """The model as rules and parameters."""
    return model.__lower__()


def restore(model: T, lowered: Lowered) -> T:
    """A new model like this one, from `lower(model).with_values(...)`."""
    return model.__restore__(lowered)


def likeliest_words(model: Lowered, tokens: Sequence[Any], batch: Batch) -> list[str]:
    """The sentence with each soft token as its most probable terminal, given the whole."""
    terminals = model.table.terminals
    batch = batch.spelled_out(len(terminals))
    scores, posteriors = model.evaluator.choice_posteriors(batch, counts=False)
    require_room(scores.too_large, batch)
    assert batch.choices is not None
    bounds = pairwise(offsets_of(choices_in(batch.tokens)).tolist())
    return [
        terminals[batch.choices[first + posteriors[first:end].argmax()]] if first < end else token
        for token, (first, end) in zip(tokens, bounds, strict=True)
    ]


def warn_too_large(block: SentenceBlock, result: Scores | Derivations) -> None:
    """Name the sentences that the engine left out for lack of memory."""
    for index in result.too_large.tolist():
        record = block[index]
        cause = f"skipped a sentence of {len(record.tokens)} tokens: it needs too much memory"
        warn(f"{record.place}: {cause}")
