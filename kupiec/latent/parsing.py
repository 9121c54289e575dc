"""Coarse-to-fine parsing: Petrov and Klein, "Improved Inference for Unlexicalized Parsing"."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kupiec.core.arrays import Floats, Ints, log_of
from kupiec.core.derivations import Parse
from kupiec.core.tree import Tree, deferred_tree
from kupiec.engine.latent.coarse import CoarseChart, arrange
from kupiec.engine.latent.decoder import Decoder
from kupiec.engine.latent.hypergraph import Refinement
from kupiec.engine.latent.trees import log_weight
from kupiec.errors import warn
from kupiec.inference import Resources
from kupiec.latent.binarize import ROOT, TAG
from kupiec.latent.skeleton import Skeleton
from kupiec.latent.subcategories import Layout
from kupiec.latent.threads import in_order
from kupiec.text.sentences import Record

PRUNE = 1e-4
# A thread takes about this much at a time, in cubed lengths. A smaller job needs no thread.
_WORK_A_CHUNK = 150_000


class _Search:
    """Each thread has a decoder with its share of the memory. One at a time may have all of it."""

    def __init__(
        self, coarse: Any, grammars: list[Refinement], threshold: float, resources: Resources
    ) -> None:
        self._coarse, self._grammars = coarse, grammars
        self._threshold, self._resources = threshold, resources
        self._own, self._large = threading.local(), threading.Lock()

    def best(self, sentence: Record, scores: Floats, scales: Floats, rows: Ints) -> Ints | None:
        """The steps of the sentence's tree, if it has one that can be found."""
        resources = self._resources
        if not hasattr(self._own, "decoder"):
            self._own.decoder = self._decoder(resources.memory // resources.threads)
        decoder: Decoder = self._own.decoder
        with suppress(MemoryError):
            return decoder.parse(scores, scales, rows, _crossing(sentence), self._threshold)
        del self._own.decoder, decoder
        with self._large, suppress(MemoryError):
            decoder = self._decoder(resources.memory)
            return decoder.parse(scores, scales, rows, _crossing(sentence), self._threshold)
        if not resources.stop[0]:
            cause = f"its {len(sentence.tokens):,} tokens need too much memory"
            warn(f"{sentence.place}: the sentence gets a flat tree, as {cause}")
        return None

    def _decoder(self, memory: int) -> Decoder:
        return Decoder(CoarseChart(self._coarse, self._resources.stop), self._grammars, memory)


class Parser:
    """Parses with the product of some refinements of one skeleton. Threads may share it."""

    def __init__(self, skeleton: Skeleton, grammars: Sequence[tuple[Layout, Floats]]) -> None:
        self._skeleton, self._lexicon = skeleton, skeleton.lexicon
        self._grammars = [layout.bind(values) for layout, values in grammars]
        tags = skeleton.lexicon.tag_count
        self._coarse = arrange(skeleton.rules, skeleton.probs, tags, skeleton.shown)

    def log_prob(self, steps: Ints, terminals: Ints) -> float:
        """Of a tree, summed over subcategories, and averaged over the grammars."""
        each = [log_weight(grammar, steps) for grammar in self._grammars]
        scales = self._lexicon.joint[terminals, self._skeleton.tags_of(steps)]
        return float(np.logaddexp.reduce(each) - math.log(len(each)) + log_of(scales).sum())

    def parses(
        self, sentences: Sequence[Record], threshold: float, resources: Resources
    ) -> Iterator[Parse | None]:
        """The parse of each sentence. Only an empty one has none."""
        search = _Search(self._coarse, self._grammars, threshold, resources)

        def work(chunk: Sequence[Record]) -> list[Parse | None]:
            return [self._parse(sentence, search) for sentence in chunk]

        costs = np.cumsum([(len(one.tokens) + 5.0) ** 3 for one in sentences]) // _WORK_A_CHUNK
        if not costs.any():
            yield from work(sentences)
            return
        cuts = [0, *(np.flatnonzero(np.diff(costs)) + 1).tolist(), len(sentences)]
        chunks = [sentences[part] for part in map(slice, cuts, cuts[1:])]
        for parses in in_order(work, chunks, resources):
            yield from parses

    def _parse(self, sentence: Record, search: _Search) -> Parse | None:
        tokens, lexicon = tuple(sentence.tokens), self._lexicon
        if not tokens:
            return None
        terminals = lexicon.terminals(tokens)
        tables = lexicon.coarse[terminals], lexicon.joint[terminals], lexicon.rows[terminals]
        steps = search.best(sentence, *tables)
        if steps is None:
            return Parse(self._flat(tokens, terminals), -math.inf)
        tree = deferred_tree(self._skeleton, (steps, tokens))
        return Parse(tree, self.log_prob(steps, terminals))

    def _flat(self, tokens: Sequence[str], terminals: Ints) -> Tree:
        """Each word under its likeliest tag, and those under the commonest root."""
        skeleton = self._skeleton
        tags = [skeleton.symbols[tag] for tag in self._lexicon.joint[terminals].argmax(axis=1)]
        top = skeleton.symbols[-1]
        if top[0] != ROOT:
            is_top = skeleton.rules[:, 0] == len(skeleton.symbols) - 1
            top = skeleton.symbols[skeleton.rules[np.argmax(is_top * skeleton.counts), 2]]
        pairs = zip(tags, tokens, strict=True)
        return Tree(
            top[1], [Tree(tag[1], [word]) if tag[0] == TAG else word for tag, word in pairs]
        )


def _crossing(sentence: Record) -> Any:
    """[start, end]: whether that span crosses one of the sentence's brackets; None with none."""
    if not sentence.brackets:
        return None
    crossing = np.zeros((len(sentence.tokens) + 1,) * 2, np.uint8)
    for start, end in sentence.brackets:
        crossing[:start, start + 1 : end] = crossing[start + 1 : end, end + 1 :] = 1
    return crossing
