"""Besag's pseudolikelihood: the probability of each word given the rest of its sentence.

With word i replaced by v, a sentence weighs beta(i, v) * exp(the alphas of the n-grams over i),
times a factor that cancels. One outside pass gives every beta(i, v), once and for all. The alphas
depend only on v and the words around i, so places with the same context share that work.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise

import numpy as np
from scipy.sparse import csr_array

from kupiec.constrained.ngrams import ABSENT, NgramTrie
from kupiec.constrained.optimize import Probe
from kupiec.core.arrays import Floats, Indexes, Ints, Longs, offsets_of, ranges, sum_by
from kupiec.core.batch import UNKNOWN, Batch
from kupiec.errors import LimitError
from kupiec.inference import Evaluator, Resources
from kupiec.inference.resources import default_memory

# Contexts are tried with every word this many pairs at a time.
CHUNK = 1 << 20
BYTES_PER_ENTRY = 64
SENTENCES_QUEUED = 1000


class Pseudolikelihood:
    """Minus the log pseudolikelihood of an average sentence, plus the penalty.

    The n-grams all have one length.
    A cell is a context and a word that forms a constrained n-gram in it. Each context also has a
    last cell, for all the other words together.
    """

    def __init__(
        self, evaluator: Evaluator, batch: Batch, ngrams: NgramTrie, l2: float, threads: int | None
    ) -> None:
        self._l2 = l2
        self._weights = np.repeat(batch.weights / batch.weights.sum(), batch.lengths)
        contexts, self._context_of = _contexts(batch, ngrams.order)
        uses = np.bincount(self._context_of, minlength=len(contexts))
        keys, self._ngrams_in_cells = _cells(contexts, uses, ngrams)
        self._cell_context, words = np.divmod(keys, ngrams.vocabulary + 1)
        self._first_cell = offsets_of(np.bincount(self._cell_context, minlength=len(contexts)))

        own_keys = self._context_of * (ngrams.vocabulary + 1) + batch.tokens
        found = np.searchsorted(keys, own_keys)
        last = self._first_cell[self._context_of + 1] - 1
        self._own_cells = np.where(keys[found] == own_keys, found, last)
        in_own_cells = sum_by(self._own_cells, self._weights, len(keys))
        self._observed: Floats = self._ngrams_in_cells.T @ in_own_cells
        self._betas = self._substitutions(evaluator, batch, words, threads)

    def __call__(self, alphas: Floats) -> Probe | None:
        """The value lacks a constant: the betas of the words that are there."""
        scores = self._ngrams_in_cells @ alphas
        tops = np.maximum.reduceat(scores, self._first_cell[:-1]) if len(scores) else scores
        scores -= tops[self._cell_context]
        factors = np.exp(scores)
        totals = self._betas @ factors
        if totals.min(initial=1) < 1e-300:
            return None
        value = float(self._weights @ (np.log(totals) - scores[self._own_cells]))
        expected = self._ngrams_in_cells.T @ (factors * (self._betas.T @ (self._weights / totals)))
        curvature = np.maximum(expected, self._observed)
        return Probe(alphas, value, expected - self._observed, curvature).penalized(self._l2)

    def _substitutions(
        self, evaluator: Evaluator, batch: Batch, words: Longs, threads: int | None
    ) -> csr_array:
        """[place, cell]: the grammar's weight with the cell's words there, up to a factor."""
        first, sizes = self._first_cell, np.diff(self._first_cell)[self._context_of]
        offsets = offsets_of(sizes)
        betas, cells = np.empty(offsets[-1]), np.empty(offsets[-1], np.int64)

        def fill(begin: int, end: int) -> None:
            logs = evaluator.substitutions(batch.tokens[begin:end])
            weights = np.zeros((end - begin, logs.shape[1] + 1))
            weights[:, :-1] = np.exp(logs - logs.max(axis=1, keepdims=True))
            entries = slice(offsets[begin], offsets[end])
            cells[entries] = ranges(first[self._context_of[begin:end]], sizes[begin:end])
            chosen = np.repeat(np.arange(end - begin), sizes[begin:end]), words[cells[entries]]
            betas[entries] = weights[chosen]
            weights[chosen] = 0
            betas[offsets[begin + 1 : end + 1] - 1] = weights.sum(axis=1)

        spans = (span for span in pairwise(batch.offsets.tolist()) if span[0] < span[1])
        with ThreadPoolExecutor(Resources(threads).threads) as pool:
            while some := list(islice(spans, SENTENCES_QUEUED)):
                list(pool.map(fill, *zip(*some, strict=True)))
        matrix = csr_array((betas, cells, offsets), shape=(len(sizes), len(words)))
        matrix.eliminate_zeros()
        return matrix


def _contexts(batch: Batch, order: int) -> tuple[Ints, Longs]:
    """The distinct windows of order - 1 words to each side of a place, and each place's window."""
    reach = order - 1
    sentences = np.repeat(np.arange(len(batch)), batch.lengths)
    places = np.arange(len(batch.tokens)) + reach * (sentences + 1)
    padded = np.full(len(batch.tokens) + reach * (len(batch) + 1), UNKNOWN, np.int32)
    padded[places] = batch.tokens
    windows = padded[places[:, None] + np.arange(-reach, reach + 1)]
    windows[:, reach] = UNKNOWN
    contexts, context_of = np.unique(windows, axis=0, return_inverse=True)
    return contexts, context_of.ravel()


def _cells(contexts: Ints, uses: Indexes, ngrams: NgramTrie) -> tuple[Longs, csr_array]:
    """The cells, as context * (vocabulary + 1) + word, and the count of each n-gram in each."""
    width = ngrams.vocabulary + 1
    keys, cells, found = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0, np.int32)]
    count = entries = 0
    step = max(1, CHUNK // width)
    for first in range(0, len(contexts), step):
        chunk = contexts[first : first + step]
        places, formed = map(np.concatenate, zip(*_formed(chunk, ngrams), strict=True))
        is_cell = np.zeros(len(chunk) * width, bool)
        is_cell[places] = is_cell[width - 1 :: width] = True
        keys.append(first * width + np.flatnonzero(is_cell))
        cells.append(count + np.cumsum(is_cell)[places] - 1)
        found.append(formed)
        count += len(keys[-1])
        entries += len(places) + int(uses[keys[-1] // width].sum())
        if entries * len(contexts) // (first + len(chunk)) * BYTES_PER_ENTRY > default_memory():
            raise LimitError(
                "the word substitutions of this corpus do not fit in memory: use a part of it, "
                "or the method 'stochastic'"
            )
    rows, columns = np.concatenate(cells), np.concatenate(found)
    counts = csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, len(ngrams)))
    return np.concatenate(keys), counts


def _formed(contexts: Ints, ngrams: NgramTrie) -> Iterator[tuple[Longs, Ints]]:
    """Each context * (vocabulary + 1) + word whose word completes an n-gram, and that n-gram."""
    middle, width = ngrams.order - 1, ngrams.vocabulary + 1
    for start in range(ngrams.order):
        nodes = np.zeros(len(contexts), np.int64)
        for place in range(start, middle):
            nodes = ngrams.child(nodes, contexts[:, place])
        rows = np.flatnonzero(nodes != ABSENT)
        children = np.diff(ngrams.first_child)[nodes[rows]]
        nodes = ranges(ngrams.first_child[nodes[rows]], children)
        rows, words = np.repeat(rows, children), ngrams.words[nodes]
        for place in range(middle + 1, start + ngrams.order):
            nodes = ngrams.child(nodes, contexts[rows, place])
            going = nodes != ABSENT
            rows, words, nodes = rows[going], words[going], nodes[going]
        yield rows * width + words, ngrams.ngram_at(nodes)
