"""Times a task on the route that the planner chooses, and on each other that can run it."""

import threading
from dataclasses import replace

import numpy as np

from benchmarks.timing import fastest, timed
from kupiec.compiler.planner import LONG, TYPICAL
from kupiec.core.batch import Batch
from kupiec.engine.items.layout import Budget
from kupiec.engine.layouts import Task
from kupiec.errors import LimitError
from kupiec.inference import Evaluator, Resources
from kupiec.inference.job import Job
from kupiec.inference.resources import Interrupted
from kupiec.inference.router import Route, Router
from kupiec.model import lower
from kupiec.model.prefix import prefix_weights
from kupiec.model.spans import symbols_of

TASKS = {
    "score": Task.SCORING,
    "counts": Task.COUNTING,
    "best": Task.PARSING,
    "10-best": Task.PARSING,
    "posteriors": Task.INSPECTING,
    "prefixes": Task.SCORING,
}
LABELS = 8  # whose posteriors are asked for
MEMORY = 1 << 31
UNLIMITED = Budget((2.0**40, 0.0, 0.0), 2.0**40, 2.0**40)
ROUNDS, ENOUGH_SECONDS = 5, 0.1
# A route that takes this many times as long as the chosen one is stopped.
PATIENCE = 1.5


class FixedRouter(Router):
    def __init__(self, table, plan):
        super().__init__(table)
        self._route = Route(plan)

    def routes(self, batch, chosen, task, affords):
        yield self._route, chosen

    def prefix_route(self, sentence):
        return self._route


class Contest:
    """One model and task."""

    def __init__(self, model, task):
        lowered = lower(model)
        table, weights = lowered.table, lowered.weights
        if task == "prefixes":
            table, weights, _ = prefix_weights(table, weights)
        self._task, self._labels = task, symbols_of(table, None)[:LABELS]
        self._router = Router(table)
        self._plans = _plans(self._router.planner, task)
        self._chosen = Evaluator(self._router, weights)
        self._rivals = {
            name: Evaluator(FixedRouter(table, _unlimited(name, plan)), weights)
            for name, plan in self._plans.items()
        }

    def choice(self, batch):
        """The name of the first sentence's route."""
        router = self._router
        if self._task == "prefixes":
            route = router.prefix_route(batch)
        else:
            route = Job(router, batch, TASKS[self._task], Resources(1, MEMORY)).chunks[0].route
        return next(name for name, plan in self._plans.items() if plan is route.plan)

    def seconds(self, batch):
        """On the chosen route."""
        return self._best(self._chosen, batch).seconds

    def times(self, batch):
        """The seconds on the chosen route, and on each other route that is not far slower."""
        expected = self._run(self._chosen, batch, Resources(1, MEMORY))
        assert np.isfinite(expected).all(), "a sentence has no parse"
        chosen, choice, rivals = self.seconds(batch), self.choice(batch), {}
        for name, rival in self._rivals.items():
            if name != choice and self._keeps_up(rival, batch, chosen, expected):
                rivals[name] = self._best(rival, batch).seconds
        if min(rivals.values(), default=chosen) < chosen:  # The machine may have been busy.
            chosen = min(chosen, self.seconds(batch))
        return chosen, rivals

    def _keeps_up(self, rival, batch, seconds, expected):
        resources = Resources(1, MEMORY)
        self._run(rival, Batch.single(batch.tokens[:1]), resources)  # Lays out its weights.
        timer = threading.Timer(PATIENCE * seconds + 0.01, resources.interrupt)
        timer.start()
        try:
            found = self._run(rival, batch, resources)
        except (Interrupted, LimitError, MemoryError):
            return False
        finally:
            timer.cancel()
        np.testing.assert_allclose(found, expected, rtol=1e-9)
        return True

    def _best(self, evaluator, batch):
        runs = []
        while len(runs) < ROUNDS and sum(run.seconds for run in runs[1:]) < ENOUGH_SECONDS:
            runs.append(timed(self._run, evaluator, batch, Resources(1, MEMORY)))
        return fastest(runs)

    def _run(self, evaluator, batch, resources):
        """The scores that all routes must agree on."""
        if self._task == "prefixes":
            return evaluator.prefix_scores(batch, resources)
        if self._task == "posteriors":
            found = evaluator.posteriors(batch, self._labels, resources)
        elif self._task.endswith("best"):
            found = evaluator.kbest(batch, 1 if self._task == "best" else 10, resources)
        else:
            sums = evaluator.log_probs if self._task == "score" else evaluator.expected_counts
            found = sums(batch, resources)
        if len(found.too_large):
            raise MemoryError
        return found.log_probs


def _plans(planner, task):
    plans = {"sparse": planner.sparse}
    for name, setting in (("blocks", TYPICAL), ("bands", LONG)):
        plans[name] = planner.blocks(setting)
        if task in ("score", "counts") and planner.has_lookups:
            plans[f"{name} with lookups"] = planner.blocks(setting, looked_up=True)
    if task not in ("posteriors", "prefixes"):
        plans["items"] = planner.items
        if planner.chain:
            plans["chain"] = planner.chain
    if task == "prefixes" and planner.mirrored_chain:
        plans["chain"] = planner.mirrored_chain
    return plans


def _unlimited(name, plan):
    return replace(plan, layout=plan.layout._replace(budget=UNLIMITED)) if name == "items" else plan
