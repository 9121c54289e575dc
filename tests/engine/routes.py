"""Runs a reference grammar on a chosen trellis."""

import warnings
from dataclasses import replace

import numpy as np

from kupiec.compiler.weights import PlanWeights
from kupiec.core.batch import Batch
from kupiec.inference import CompiledGrammar, router
from tests.reference import as_grammar

CHART_ROUTES = ["dense", "sparse", "banded", "tabled"]


def forced(rules, route, monkeypatch, hidden=(), wide=False):
    """The grammar, and an evaluator that must take this route."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grammar = as_grammar(rules)
    table = replace(grammar._table, hidden=np.isin(grammar.nonterminals, list(hidden)))
    compiled = CompiledGrammar(table)
    planner = compiled.router.planner
    if route == "chain":
        monkeypatch.setattr(router, "UNFOLD_FROM_LENGTH", 0)
        assert planner.chain is not None
    elif route != "chosen":
        planner.right_linear, planner.chain = False, None
        planner.chart = planner.sparse if route == "sparse" else planner.dense
        monkeypatch.setattr(router, "BANDS_FROM_LENGTH", 0 if route == "banded" else 10**9)
        monkeypatch.setattr(router, "MOST_BANDED_PAIRS", 10**9)
        monkeypatch.setattr(router, "FEWEST_TABLED_RULES", 1 if route == "tabled" else 10**9)
        monkeypatch.setattr(router, "WORDS_FOR_A_BRACKET", 10**6 if route == "packed" else 0)
    if wide:
        monkeypatch.setattr(PlanWeights, "overflows", True)
    return grammar, compiled.bind(grammar.probs)


def batch_of(grammar, sentences, weights=None, brackets=None):
    ids = [grammar._vocabulary.ids(list(sentence)) for sentence in sentences]
    offsets = np.cumsum([0, *map(len, ids)])
    weights = np.ones(len(ids)) if weights is None else np.array(weights, float)
    batch = Batch(np.concatenate(ids).astype(np.int32), offsets, weights)
    if brackets is None:
        return batch
    rows = np.array([span for spans in brackets for span in spans], np.int32).reshape(-1, 2)
    return replace(batch, brackets=rows, bracket_offsets=np.cumsum([0, *map(len, brackets)]))


def random_sentences(rng, lengths, words="ab"):
    return ["".join(rng.choice(list(words), length)) for length in lengths]
