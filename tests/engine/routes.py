"""Runs a reference grammar on a chosen trellis. conftest.py checks that it really ran there."""

import warnings
from dataclasses import replace

import numpy as np

from kupiec.compiler import block_costs
from kupiec.compiler.planner import LONG, TYPICAL
from kupiec.compiler.weights import PlanWeights
from kupiec.core.batch import Batch
from kupiec.engine.blocks.layout import Block, BlockLayout, Lookup, Pairs
from kupiec.engine.items.layout import Budget, ItemLayout
from kupiec.engine.layouts import ChainLayout, SparseLayout
from kupiec.inference import CompiledGrammar, router
from tests.reference import as_grammar

FULL_ROUTES = ["dense", "pairs", "banded", "sparse"]  # These hold every span.
CHART_ROUTES = [*FULL_ROUTES, "items"]
# Costs under which all rules that can be go into blocks and matrices, or none do.
ALL_BLOCKS, NO_BLOCKS = {"MULTIPLY_ADD": -1e9}, {"STEP": 1e9}
AMPLE = Budget((2.0**40, 0.0, 0.0), 2.0**16, 2.0**30)
FORCED = {}  # The route that each router has been told to take.


def forced(rules, route, monkeypatch, hidden=(), wide=False):
    """The grammar, and an evaluator that must take this route."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grammar = as_grammar(rules)
    table = replace(grammar._table, hidden=np.isin(grammar.nonterminals, list(hidden)))
    compiled = CompiledGrammar(table)
    planner = compiled.router.planner
    if route == "chain":
        assert planner.chain is not None
        planner.right_linear = True
    elif route == "items":
        planner.right_linear, planner.chain, planner.items_from_length = False, None, np.inf
        plan = replace(planner.items, layout=planner.items.layout._replace(budget=AMPLE))
        planner.chart = lambda *_, **__: plan
    elif route != "chosen":
        planner.items_from_length = np.inf
        planner.right_linear, planner.chain = False, None
        with monkeypatch.context() as patch:
            for name, cost in (ALL_BLOCKS if route in ("dense", "packed") else NO_BLOCKS).items():
                patch.setattr(block_costs, name, cost)
            setting = LONG if route == "banded" else TYPICAL
            plan = (
                planner.sparse if route == "sparse" else planner.blocks(setting, route == "lookups")
            )
        object.__setattr__(plan, "cost", (100.0, 100.0, 1.0))
        planner.chart = lambda *_, **__: plan
        monkeypatch.setattr(router, "WORDS_FOR_A_BRACKET", 10**6 if route == "packed" else 0)
    if wide:
        monkeypatch.setattr(PlanWeights, "overflows", True)
    if route != "chosen":
        FORCED[compiled.router] = route
    return grammar, compiled.bind(grammar.probs)


def names_of(route):
    """Every name that is true of the route."""
    layout = route.plan.layout
    if not isinstance(layout, BlockLayout):
        return {{SparseLayout: "sparse", ChainLayout: "chain", ItemLayout: "items"}[type(layout)]}
    kinds = set(map(type, layout.steps))
    lists_phrases = any(
        isinstance(step, Pairs) and min(step.left[0], step.right[0]) >= layout.word_symbols
        for step in layout.steps
    )
    truths = {
        "dense": not lists_phrases and not route.packing,
        "packed": route.packing,
        "pairs": Block not in kinds and not layout.banded,
        "banded": Block not in kinds and layout.banded,
        "lookups": Lookup in kinds,
    }
    return {name for name, true in truths.items() if true}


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
