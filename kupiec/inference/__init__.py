"""Runs the engine on batches: picks kernels, shares out the work and certifies the results."""

from kupiec.inference.bound_batch import BoundBatch
from kupiec.inference.compiled import CompiledGrammar, Evaluator
from kupiec.inference.resources import Interrupted, Resources
from kupiec.inference.results import Chart, Derivations, Scores

__all__ = [
    "BoundBatch",
    "Chart",
    "CompiledGrammar",
    "Derivations",
    "Evaluator",
    "Interrupted",
    "Resources",
    "Scores",
]
