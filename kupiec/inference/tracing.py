"""The best path of an HMM as a label for each token, which needs no forest."""

from contextlib import closing
from functools import lru_cache

import numpy as np

from kupiec.compiler.plan import Plan
from kupiec.compiler.weights import RuleWeights
from kupiec.core.arrays import Floats, Longs
from kupiec.core.batch import Batch
from kupiec.engine.chain.markov import MarkovTrellis
from kupiec.engine.layouts import ChainLayout, Semiring, Task
from kupiec.inference.job import Job
from kupiec.inference.resources import Resources
from kupiec.inference.results import Paths
from kupiec.inference.router import Route, Router


def trace_batch(
    router: Router,
    weights: RuleWeights,
    batch: Batch,
    symbols: range,
    resources: Resources | None,
) -> Paths:
    """Label each token by the place in `symbols` of the one that emits it on the best path."""
    job = Job(router, batch, Task.TRACING, resources)
    logs = {route.plan: weights.best_logs(route.plan) for route, _ in job.routes}

    def trace(route: Route, part: Batch) -> tuple[Floats, Longs]:
        labels = _labels(route.plan, symbols)
        with job.trellis(route, part, Semiring.MAX, logs[route.plan]) as trellis:
            assert isinstance(trellis, MarkovTrellis)
            return trellis.trace(part, labels)

    if job.whole:
        log_probs, labels = job.whole_result(trace)
        return Paths(labels, log_probs > -np.inf, job.too_large([]))
    possible, paths = np.zeros(len(batch), bool), None
    with closing(job.results(trace)) as results:
        for chunk, (log_probs, labels) in results:
            possible[chunk.sentences] = log_probs > -np.inf
            paths = batch.scattered(paths, chunk.sentences, labels, -1)
    paths = np.full(len(batch.tokens), -1) if paths is None else paths
    return Paths(paths, possible, job.too_large([]))


@lru_cache(maxsize=16)
def _labels(plan: Plan, symbols: range) -> Longs:
    if not isinstance(plan.layout, ChainLayout) or plan.layout.arcs is not None:
        raise ValueError("only a fully connected HMM is traced")
    labels = np.full(plan.layout.word_symbols, -1)
    labels[plan.numbers[symbols]] = np.arange(len(symbols))
    return labels
