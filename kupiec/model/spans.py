"""The span posteriors and consensus trees of a corpus, a few sentences at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, Indexes, Longs
from kupiec.core.table import RuleTable
from kupiec.core.tree import Tree
from kupiec.errors import KupiecError, ModelError, warn
from kupiec.inference import Resources
from kupiec.inference.results import chart_too_large
from kupiec.inference.spans import posterior_bytes
from kupiec.model.lowered import Lowered, likeliest_words
from kupiec.text.corpus import SentenceBlock

# Results are made about this many bytes at a time. Large ones come a few at once, for the threads
# to share, as long as they stay within a share of the budget.
BYTES_AT_ONCE = 1 << 24
SENTENCES_AT_ONCE = 4
SHARE_OF_MEMORY = 1 / 4
# What the search for a consensus tree takes for each span, and for each label on it.
DECODER_BYTES, DECODER_BYTES_A_LABEL = 64, 1


class Spans(NamedTuple):
    """The posteriors of `block[sentence]`, which are all zero unless it is `parsed`."""

    block: SentenceBlock
    sentence: int
    posteriors: Floats
    parsed: bool


def symbols_of(table: RuleTable, labels: Iterable[str] | None) -> Longs:
    """The symbols with these names; by default, all that trees show."""
    shown = np.flatnonzero(table.shown)
    if labels is None:
        return shown
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise KupiecError(f"labels must be a list of names, not {labels!r:.40}")
    symbols, found = {table.nonterminals[symbol]: symbol for symbol in shown.tolist()}, []
    for label in labels:
        if not isinstance(label, str) or label not in symbols:
            raise ModelError(f"the model has no nonterminal or network {label!r:.40}")
        found.append(symbols[label])
    return np.array(found, np.int64)


def spans_in(
    model: Lowered,
    blocks: Iterable[SentenceBlock],
    symbols: Indexes,
    resources: Resources,
    spare: int = 0,
    strict: bool = False,
) -> Iterator[Spans]:
    """A sentence that does not fit in memory is skipped with a warning, or refused if `strict`."""
    for block in blocks:
        batch = model.vocabulary.encode(block)
        for first, end in _slices(posterior_bytes(batch.lengths, len(symbols)), resources.memory):
            part = batch if end - first == len(batch) else batch.take(np.arange(first, end))
            log_probs, spans, too_large = model.evaluator.posteriors(
                part, symbols, resources, spare
            )
            for index in too_large.tolist():
                record = block[first + index]
                error = chart_too_large(len(record.tokens))
                if strict:
                    raise error
                warn(f"{record.place}: skipped: {error}")
            spans.reverse()  # Each is let go once it has been handed over.
            for index, parsed in enumerate((log_probs > -np.inf).tolist(), first):
                yield Spans(block, index, spans.pop(), parsed)


def consensus_trees(
    model: Lowered,
    blocks: Iterable[SentenceBlock],
    threshold: float,
    labelled: bool,
    threads: int | None = None,
    strict: bool = False,
) -> Iterator[Tree | None]:
    """Each sentence's tree with the most expected correct brackets, or None."""
    decoder = model.consensus_decoder
    spare = DECODER_BYTES + DECODER_BYTES_A_LABEL * len(decoder.symbols)
    for found in spans_in(model, blocks, decoder.symbols, Resources(threads), spare, strict):
        if not found.parsed:
            yield None
            continue
        record = found.block[found.sentence]
        tokens = record.tokens
        if not all(isinstance(token, str) for token in tokens):
            tokens = likeliest_words(model, tokens, model.vocabulary.encode([record]))
        yield decoder.tree(tokens, found.posteriors, threshold, labelled)


def _slices(sizes: Floats, memory: int) -> Iterator[tuple[int, int]]:
    """Runs of sentences whose results are held together."""
    first, held = 0, 0.0
    for index, size in enumerate(sizes.tolist()):
        held += size
        enough = held > BYTES_AT_ONCE and index - first >= SENTENCES_AT_ONCE
        if index > first and (enough or held > SHARE_OF_MEMORY * memory):
            yield first, index
            first, held = index, size
    yield first, len(sizes)
