"""The grammars and corpora of the workloads, from a data folder or from the generators."""

from collections import Counter
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

import kupiec
from benchmarks.generators import MAKERS
from kupiec.text.penn import stream_trees

WORDS, HMM_STATES = 10_000, 45
RARE = "<rare>"
QUICK_STEP, QUICK_RNA_DIVISOR, QUICK_TREES = 8, 4, 2_000


class Workload(NamedTuple):
    model: kupiec.Grammar
    corpus: list

    def sample(self, step):
        return self._replace(corpus=sample(self.corpus, step))


class Hmm(NamedTuple):
    start: np.ndarray
    transitions: np.ndarray
    emissions: np.ndarray
    symbols: np.ndarray
    lengths: np.ndarray


def sample(corpus, step):
    """One sentence in `step`, evenly through the lengths, so that the mean cost stays the same."""
    return sorted(corpus, key=len)[min(step, len(corpus)) // 2 :: step]


def distinct(corpus):
    return list(dict.fromkeys(map(tuple, corpus)))


class Inputs:
    """Each input is read, or generated in `scratch`, when first used. `quick` shrinks corpora."""

    def __init__(self, data, scratch, quick):
        self.data, self.quick = data, quick
        self._scratch = scratch

    def path(self, name):
        path = (self.data or self._scratch) / name
        if self.data is None and not path.exists():
            MAKERS[name](self._scratch)
        return path

    def size(self, count):
        return max(count // QUICK_STEP, 1) if self.quick else count

    @cached_property
    def dense14(self):
        return self._workload("craft/dense14.lt", "craft/short.tags")

    @cached_property
    def dense14_distinct(self):
        return Workload(self.dense14.model, distinct(self.dense14.corpus))

    @cached_property
    def treebank(self):
        return self._workload("craft/treebank.lt", "craft/treebank.yld")

    @cached_property
    def dense90(self):
        vocabulary, sentences = self._words
        corpus = []
        for length in (10, 20, 30, 40):
            corpus += distinct(s for s in sentences if len(s) == length)[: self.size(32)]
        return Workload(kupiec.Grammar.random(vocabulary, 30, 60), corpus)

    @cached_property
    def hmm(self):
        vocabulary, sentences = self._words
        sentences = sentences[:: QUICK_STEP if self.quick else 1]
        number = {word: index for index, word in enumerate(vocabulary)}
        symbols = np.array([number[word] for word in chain.from_iterable(sentences)])
        rng = np.random.default_rng(0)
        return Hmm(
            rng.dirichlet(np.ones(HMM_STATES)),
            rng.dirichlet(np.ones(HMM_STATES), HMM_STATES),
            rng.dirichlet(np.ones(len(vocabulary)), HMM_STATES),
            symbols[:, None],
            np.array([len(sentence) for sentence in sentences]),
        )

    @cached_property
    def hand_built(self):
        """With unit weights, so that a sentence's weight is its number of parses."""
        path = self.path("commandtalk/commandtalk.cfg")
        lines = self.path("commandtalk/commandtalk_sentences.txt").read_text("latin-1").splitlines()
        corpus = [line.rpartition(" : ")[2].split() for line in lines if not line.startswith("#")]
        grammar = kupiec.load(path, encoding="latin-1", normalize=False)
        return Workload(grammar, self._thinned([sentence for sentence in corpus if sentence]))

    @cached_property
    def rna(self):
        """The shorter sequence comes first."""
        sequences = sorted(kupiec.read_corpus(self.path("rna/long.fa")), key=len)
        divisor = QUICK_RNA_DIVISOR if self.quick else 1
        corpus = [sequence[: len(sequence) // divisor] for sequence in sequences]
        return Workload(kupiec.load(self.path("rna/g6.pcfg")), corpus)

    @cached_property
    def shorter_rna(self):
        return Workload(self.rna.model, self.rna.corpus[:1])

    @cached_property
    def g6s(self):
        return kupiec.load(self.path("rna/g6s.pcfg"))

    def rna_pieces(self, length, count):
        """Distinct stretches of the longer sequence."""
        g6, (_, sequence) = self.rna
        starts = np.linspace(0, len(sequence) - length, self.size(count), dtype=int)
        return Workload(g6, distinct(sequence[start : start + length] for start in starts))

    @cached_property
    def trees(self):
        """The treebank, with words for leaves."""
        return self._trees(tags=False)

    @cached_property
    def tag_trees(self):
        """The same trees, with tags for leaves."""
        return self._trees(tags=True)

    @cached_property
    def _words(self):
        """The commonest words and one that stands for the rest, and the sentences in those."""
        sentences = list(kupiec.read_corpus(self.path("craft/train.words")))
        counts = Counter(chain.from_iterable(sentences))
        common = {word: word for word, _ in counts.most_common(WORDS - 1)}
        return [*common, RARE], [[common.get(word, RARE) for word in s] for s in sentences]

    def _trees(self, tags):
        trees = stream_trees(self.path("craft/train.mrg"), tags)
        return list(islice(trees, QUICK_TREES if self.quick else None))

    def _workload(self, grammar, corpus):
        sentences = list(kupiec.read_corpus(self.path(corpus)))
        return Workload(kupiec.load(self.path(grammar)), self._thinned(sentences))

    def _thinned(self, corpus):
        return sample(corpus, QUICK_STEP) if self.quick else corpus
