"""The sentences that a fit learns from."""

from collections import defaultdict

import numpy as np

from kupiec.core.arrays import offsets_of
from kupiec.core.batch import Batch
from kupiec.errors import CorpusError, warn
from kupiec.model import Lowered
from kupiec.text.corpus import Record, Sentences, blocks


def require_certain(batch: Batch) -> None:
    """Refuse soft tokens, over which the weight of a sentence's n-grams is not summed."""
    if batch.is_soft:
        raise CorpusError("a grammar with n-gram constraints takes no soft tokens")


def observe(grammar: Lowered, corpus: Sentences, threads: int | None) -> Batch:
    """The distinct sentences that the grammar derives, each weighted by how often it occurs.

    The others are left out with a warning: no alphas could give them any probability.
    """
    weights: defaultdict[bytes, float] = defaultdict(float)
    skipped: list[Record] = []
    total = missing = 0
    for block in blocks(corpus):
        # Brackets say nothing about n-grams, so only the words are scored.
        scored = grammar.scores(block.sentences, threads)
        derived = np.concatenate([scores.log_probs for _, scores in scored]) > -np.inf
        batch = grammar.vocabulary.encode(block)
        require_certain(batch)
        for index in np.flatnonzero(derived & (batch.weights > 0)).tolist():
            tokens = batch.tokens[batch.offsets[index] : batch.offsets[index + 1]]
            weights[tokens.tobytes()] += batch.weights[index]
        total, missing = total + len(block), missing + int(np.count_nonzero(~derived))
        skipped += [block[index] for index in np.flatnonzero(~derived)[: 100 - len(skipped)]]

    cause = ""
    if skipped:
        unknown = grammar.vocabulary.explain_unknown(skipped)
        cause = f" (the first is {skipped[0].place})" + (f"; {unknown}" if unknown else "")
    if not total:
        raise CorpusError("nothing to fit: the corpus is empty")
    if not weights:
        raise CorpusError(
            f"nothing to fit: none of {total:,} sentences has a derivation and a weight{cause}"
        )
    if skipped:
        warn(f"skipped {missing:,} of {total:,} sentences, which have no derivation{cause}")
    lengths = np.array([len(key) for key in weights]) // np.dtype(np.int32).itemsize
    tokens = np.frombuffer(bytearray().join(weights), np.int32)
    return Batch(tokens, offsets_of(lengths), np.array(list(weights.values())))
