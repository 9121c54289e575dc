"""Training one grammar with one estimator, and measuring what it learned."""

import time
from collections import Counter
from typing import NamedTuple

import numpy as np

import kupiec

ESTIMATORS = {
    "Viterbi": {"method": "viterbi"},
    "k = 3": {"method": "kbest", "k": 3},
    "k = 5": {"method": "kbest", "k": 5},
    "k = 7": {"method": "kbest", "k": 7},
    "inside-outside": {"method": "em"},
}
TOLERANCE = 1e-5


class Run(NamedTuple):
    """A training result, and the CPU seconds that it took."""

    result: kupiec.TrainingResult
    seconds: float

    @property
    def iterations(self):
        return len(self.result.history)


class Fit(NamedTuple):
    """How a model fits a task.

    `mass` is the total probability of the distinct training sentences, and `mass_in_ten` the share
    of it in their ten best derivations. `mean_in_ten` is that share for the average sentence.
    """

    likelihood: float
    mass: float
    mass_in_ten: float
    mean_in_ten: float
    test_log_probs: np.ndarray


def train(task, estimator, seed, max_iter, *, bracketed=False):
    """Every estimator starts from the same random grammar for a given seed."""
    grammar = kupiec.Grammar.random(task.terminals, task.nonterminals, seed=seed)
    corpus = task.train if bracketed else [tree.leaves() for tree in task.train]
    options = ESTIMATORS[estimator] | {"max_iter": max_iter, "tol": TOLERANCE, "threads": 1}
    start = time.process_time()
    result = kupiec.train(grammar, corpus, **options)
    return Run(result, time.process_time() - start)


def fit_of(model, task):
    counts = Counter(tuple(tree.leaves()) for tree in task.train)
    weights = np.array(list(counts.values()))
    log_probs = model.log_probs(list(counts), threads=1)
    best = model.parse_all(list(counts), k=10, threads=1)
    in_ten = np.array([np.logaddexp.reduce([one.log_prob for one in ten]) for ten in best])
    mass = np.exp(log_probs).sum()
    return Fit(
        float(weights @ log_probs),
        float(mass),
        float(np.exp(in_ten).sum() / mass),
        float(np.average(np.exp(in_ten - log_probs), weights=weights)),
        _log_probs(model, [tuple(tree.leaves()) for tree in task.test]),
    )


def perplexity(task, log_probs, chosen):
    """Over the chosen test sentences."""
    words = np.array([len(tree.leaves()) for tree in task.test])[chosen].sum()
    return float(np.exp(-log_probs[chosen].sum() / words)) if words else np.inf


def chain(leaves, *, rightwards):
    """The tree that branches to one side only: a baseline that takes no training."""
    first, *rest = leaves[::-1] if rightwards else leaves
    tree = kupiec.Tree("X", [first])
    for leaf in rest:
        tree = kupiec.Tree("X", [leaf, tree] if rightwards else [tree, leaf])
    return tree


def _log_probs(model, sentences):
    distinct = list(dict.fromkeys(sentences))
    scores = dict(zip(distinct, model.log_probs(distinct, threads=1), strict=True))
    return np.array([scores[sentence] for sentence in sentences])
