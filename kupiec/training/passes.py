"""One iteration: a pass over the corpus with its updates, and a pass over the development set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.core.batch import Batch
from kupiec.errors import CorpusError, ModelError
from kupiec.model import Lowered
from kupiec.training.counting import Counter, Want
from kupiec.training.estimators import Estimator, blend, weighted_logs
from kupiec.training.options import Options
from kupiec.training.skips import describe
from kupiec.training.state import Run, Tally
from kupiec.training.store import Store

_HALVINGS = 10


def require_some(store: Store, tally: Tally, name: str, note: str = "") -> None:
    """Refuse to go on with a corpus of which every sentence is skipped."""
    if store.excluded + tally.skipped == store.sentences:
        verb = "can be used" if len(tally.too_large) or store.max_length else "has a derivation"
        raise CorpusError(
            f"none of the {store.sentences:,} sentences of the {name} {verb}{note}:"
            + describe(store, tally)
        )


@dataclass
class Passes:
    """Each pass picks up where the run stands, and yields the run's state after every shard."""

    model: Lowered
    estimator: Estimator
    counter: Counter
    options: Options
    seed: int

    def order(self, store: Store, restart: int, iteration: int) -> Sequence[int]:
        """The order in which a pass takes the steps."""
        if store.steps == 1:
            return [0]
        random = np.random.default_rng([self.seed, restart, iteration + 1])
        return random.permutation(store.steps).tolist()  # type: ignore[no-any-return]

    def train(self, run: Run, store: Store, order: Sequence[int]) -> Iterator[Run]:
        """The last state has one more entry in its history."""
        options = self.options
        want: Want = 1 if options.method == "viterbi" else options.k or "all"
        iteration, schedule = len(run.history), tuple(options.anneal)
        for position in range(run.tally.step, len(order)):
            exponent, weights = 1.0, run.values
            if iteration < len(schedule):
                exponent, weights = self._flattened(run.values, schedule[iteration])
            shards = store.shards_of(order[position])[run.tally.shard :]
            for sums in self.counter.count(store, shards, weights, want):
                run = replace(run, tally=run.tally.plus(sums))
                yield run
            run = self._updated(run, store, exponent)
        yield run

    def score(self, run: Run, store: Store, values: Floats) -> Iterator[Run]:
        """The last state's tally is that of the whole store."""
        shards = range(run.tally.shard, len(store.costs))
        for sums in self.counter.count(store, shards, values, "scores"):
            run = replace(run, tally=run.tally.plus(sums))
            yield run

    def _updated(self, run: Run, store: Store, exponent: float) -> Run:
        tally, counts, averages = run.tally, run.tally.counts, run.averages
        assert counts is not None
        if exponent != 1:
            # Entropy plus expected log weight: a lower bound on the true log-likelihood.
            lost = (1 - exponent) * weighted_logs(counts, run.values)
            tally = replace(tally, log_likelihood=tally.log_likelihood + lost)
        tally = tally.next_step()
        if tally.step == store.steps:
            require_some(store, tally, "corpus", " any longer" if run.history else "")
            objective = self.estimator.objective(tally.log_likelihood, run.values, counts)
            run, tally = replace(run, history=(*run.history, objective), last=tally), Tally()
        if self.options.method == "stepwise":
            # Scaled up to the corpus, the counts stand to a prior as they do in batch EM.
            rate = (run.updates + 2) ** -self.options.decay
            groups = self.estimator.groups
            counts = averages = blend(groups, averages, run.values, counts * store.steps, rate)
        values = self.estimator.update(run.values, counts)
        return replace(run, values=values, updates=run.updates + 1, averages=averages, tally=tally)

    def _flattened(self, values: Floats, exponent: float) -> tuple[float, Floats]:
        """The values to this power, or to one nearer 1 if sums over cycles would diverge."""
        probe = Batch.single(np.zeros(min(len(self.model.table.terminals), 1), np.int32))
        for _ in range(_HALVINGS):
            if exponent == 1:
                break
            weights = values**exponent
            try:
                self.model.with_values(weights).evaluator.log_probs(probe)
            except ModelError:
                exponent = (1 + exponent) / 2
            else:
                return exponent, weights
        return 1.0, values
