"""The training loop: restarts, iterations, when to stop and when to save."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from kupiec.core.arguments import size
from kupiec.core.arrays import Floats
from kupiec.core.display import counted
from kupiec.errors import CorpusError, ModelError, warn
from kupiec.inference import Interrupted, Resources
from kupiec.model import lower, restore
from kupiec.model.labelled import labelled
from kupiec.rna.known import reads_bases, with_structures
from kupiec.text.corpus import Corpus, SentenceBlock, blocks
from kupiec.training import stopping
from kupiec.training.counting import Counter, LocalCounter
from kupiec.training.estimators import Estimator, Groups, VariationalBayes, random_values
from kupiec.training.journal import Journal, identity_of
from kupiec.training.log import Log
from kupiec.training.monitor import Monitor
from kupiec.training.options import (
    Options,
    duration,
    pseudo_counts,
    trainable,
    weighted,
    with_frozen,
)
from kupiec.training.passes import Passes, require_some
from kupiec.training.progress import progress_for
from kupiec.training.reports import TrainingResult
from kupiec.training.skips import TOO_LARGE, Skip, skips
from kupiec.training.state import Run, Tally
from kupiec.training.store import Store


class Trainer(ExitStack):
    """One call of `train`. Within its `with` block, the best model so far is always at hand.

    A model with an update of its own gives an `estimator`, in place of the method's.
    """

    def __init__(
        self, model: Any, options: Options, estimator: Callable[[Groups], Estimator] | None = None
    ) -> None:
        super().__init__()
        self._given = trainable(model)
        given = lower(self._given)
        given = (
            labelled(given) if options.labels else with_structures(given, options.ignore_structures)
        )
        self._model = replace(given, parameters=given.parameters.pooled())
        self._options = options
        self._parameters = with_frozen(given.parameters, options.frozen, given.table)
        groups = Groups(self._parameters)
        prior = options.prior
        if prior is None and options.method == "vb":
            prior = self._model.dirichlet
        if prior is None:
            prior = self._model.prior
        self._prior = pseudo_counts(prior, groups, given.parameters, options.method)
        if estimator is not None:
            self._estimator = estimator(groups)
        elif options.method == "vb" and self._prior is not None:
            self._estimator = VariationalBayes(groups, self._prior, options.prune)
        else:
            self._estimator = Estimator(groups, self._prior, options.prune)
        self._max_time = None if options.max_time is None else duration(options.max_time)
        self._memory = None if options.memory is None else size(options.memory)
        self._resources = Resources(options.threads, self._memory)
        self._journal = Journal(Run(self._parameters.values))
        self._dev: Store | None = None
        self._monitor: Monitor | None = None

    def train(self, corpus: Any, dev: Any = None, weights: Any = None) -> TrainingResult[Any]:
        """Train to the end. Whatever cuts that short, the checkpoint is brought up to date."""
        options = self._options
        self._progress = progress_for(
            options.progress, self.objective_name, options.restarts + 1, options.max_iter
        )
        with (
            closing(self._progress),
            stopping.after(self._max_time, self._resources.interrupt),
            stopping.exit_on_sigterm(options.checkpoint is not None),
        ):
            try:
                self._prepare(corpus, dev, weights)
                with closing(self._counter()) as counter:
                    stopped_by = self._run(counter)
            except Interrupted:
                stopped_by = "max_time"
            except (CorpusError, ModelError):
                raise  # Saving would tie the folder to input that has to change.
            except BaseException:
                self._journal.save()
                raise
            self._journal.save()
        return self._result(stopped_by)

    @property
    def objective_name(self) -> str:
        """What the history holds."""
        method = self._options.method
        if method == "vb":
            return "lower bound"
        name = "log-likelihood" if self._prior is None else "log-posterior"
        return {"viterbi": "Viterbi ", "kbest": f"{self._options.k}-best "}.get(method, "") + name

    @property
    def best_run(self) -> Run:
        """The restart that has done best so far."""
        return max(self._journal.runs[: self._options.restarts + 1], key=lambda run: run.merit)

    def best_model(self) -> Any:
        """The model of the best restart, from its best iteration on the development set if any."""
        run = self.best_run
        return self._model_with(self._probabilities(run) if run.best is None else run.best)

    def skips(self) -> Iterator[Skip]:
        """The sentences that the best run's last pass left out."""
        return skips(self._store, self.best_run.last) if self._monitor else iter(())

    def _prepare(self, corpus: Any, dev: Any, weights: Any) -> None:
        """Whatever can be refused without reading the corpus is refused first."""
        options, journal = self._options, self._journal
        blocks_of = self._model.blocks_of or blocks
        sentences = blocks_of(corpus)
        dev_sentences = None if dev is None else blocks_of(dev)
        self._seed = int.from_bytes(os.urandom(7)) if options.seed is None else options.seed
        if options.checkpoint is not None:
            identity = identity_of(self._model, self._parameters, self._prior, options)
            self.enter_context(closing(journal))
            journal.open(options.checkpoint, identity)
            self._seed = journal.seed(self._seed, binding=options.seed is not None)
        log = None if options.log is None else Log(options.log)

        self._store = self._stored("corpus", corpus, sentences, weights)
        if dev_sentences is not None:
            self._dev = self._stored("dev", dev, dev_sentences)
        journal.begin(self._store, self._dev)
        if log:
            log.rewind([self._iterations(run) for run in journal.runs])
        self._monitor = Monitor(self._store, self._progress, log)
        if options.progress:
            self._resources.progress = self._monitor.sentences_done
        self._progress.say(
            f"read {counted(sentence=self._store.sentences)}{self._store.unknown_share}"
        )
        if journal.resumed:
            done = sum(map(self._iterations, journal.runs))
            self._progress.say(f"resuming from {journal.path}, with {counted(iteration=done)} done")

    def _stored(
        self, role: str, corpus: Any, sentences: Iterator[SentenceBlock], weights: Any = None
    ) -> Store:
        """A run that took FASTA's letters as they stand, as the first release did, goes on so."""
        store, journal = self._read(role, sentences, weights), self._journal
        if journal.disowns(role, store) and type(corpus) is Corpus and reads_bases(self._model):
            with suppress(CorpusError):
                letters = self._read(role, blocks(corpus), weights)
                if not journal.disowns(role, letters):
                    warn(f"{journal.path}: this run goes on reading FASTA as letters, not as bases")
                    return letters
        return store

    def _read(self, role: str, sentences: Iterator[SentenceBlock], weights: Any) -> Store:
        options, name = self._options, "development set" if role == "dev" else role
        stepwise = options.method == "stepwise" and role == "corpus"
        store = Store(
            self._model, self._journal.path, stepwise, options.batch_size, options.max_length
        )
        self.callback(store.close)
        for count in store.read(sentences if weights is None else weighted(sentences, weights)):
            self._progress.reading(count)
            self._check_time()
        if not store.weight:
            lack = "only sentences of weight 0" if store.sentences else "no sentences"
            raise CorpusError(f"the {name} has {lack}")
        require_some(store, Tally(), name)
        store.unknown_share.warn_if_large(name)
        return store

    def _counter(self) -> Counter:
        compiled, client = self._model.compiled, self._options.client
        if client is None:
            return LocalCounter(compiled, self._parameters, self._resources)
        from kupiec.training.cluster import ClusterCounter

        threads = self._options.threads
        return ClusterCounter(
            client, compiled, self._parameters, threads, self._memory, self._check_time
        )

    def _run(self, counter: Counter) -> str | None:
        """Take each restart as far as it goes. Says why, if something else stopped training."""
        options, runs = self._options, self._journal.runs
        passes = Passes(self._model, self._estimator, counter, options, self._seed)
        if any(len(run.history) > options.max_iter for run in runs):
            warn(f"the checkpoint is past iteration {options.max_iter}, and is not taken back")
        if not options.max_iter and not runs[0].history:
            *_, scored = passes.score(Run(runs[0].values), self._store, runs[0].values)
            require_some(self._store, scored.tally, "corpus")
            runs[0] = replace(runs[0], last=scored.tally)
            return None
        done = 0
        for restart in range(options.restarts + 1):
            if restart == len(runs):
                random = np.random.default_rng([self._seed, restart])
                groups, initial = self._estimator.groups, self._parameters.values
                runs.append(Run(random_values(groups, initial, random)))
            while not self._reason_to_stop(runs[restart]):
                if not self._iterate(passes, restart, done + self._iterations(runs[restart])):
                    return "callback"
            done += len(runs[restart].history)
            self._progress.skip(options.max_iter - len(runs[restart].history))
        return None

    def _iterate(self, passes: Passes, restart: int, done: int) -> bool:
        """Run or finish one iteration, and say whether the callback lets training go on."""
        journal, monitor = self._journal, self._monitor
        assert monitor is not None
        run = journal.runs[restart]
        if self._iterations(run) < len(run.history):
            self._progress.start(monitor.begin(done, [], Tally()))
        else:
            order = passes.order(self._store, restart, len(run.history))
            self._progress.start(monitor.begin(done, order, run.tally))
            states = passes.train(run, self._store, order)
            for run in states:
                # The last state is kept only below, so that the log never lacks its iteration.
                if run.tally.shard:
                    monitor.shard_done()
                    journal.keep(restart, run)
                    self._check_time()
        if self._dev is not None:
            run = self._scored_on_dev(passes, restart, run, self._dev, monitor)
        report = monitor.record(restart, run, lambda: self._model_with(self._probabilities(run)))
        journal.keep(restart, run)
        journal.save()
        monitor.show(report, run.last)
        callback = self._options.callback
        verdict = None if callback is None else callback(report)
        return not (isinstance(verdict, bool | np.bool_) and verdict)

    def _scored_on_dev(
        self, passes: Passes, restart: int, run: Run, dev: Store, monitor: Monitor
    ) -> Run:
        values = self._probabilities(run)
        self._journal.keep(restart, run)
        states = passes.score(run, dev, values)
        for run in states:
            self._journal.keep(restart, run)
            self._check_time()
        require_some(dev, run.tally, "development set")
        monitor.warn_of_dev(dev, run)
        return run.with_dev_score(dev.excluded, values)

    def _iterations(self, run: Run) -> int:
        """How many iterations are whole, which includes their score on the development set."""
        return len(run.history if self._dev is None else run.dev_history)

    def _reason_to_stop(self, run: Run) -> str | None:
        options, history = self._options, run.history
        annealed = len(tuple(options.anneal))
        if self._iterations(run) < len(history):
            return None
        if run.dev_history:
            stale = len(history) - max(run.best_iteration + 1, annealed)
            if stale >= options.patience:
                return "dev"
        # A fall counts like a gain: pruning and unnormalised starting weights cause large ones.
        comparable = options.tol and len(history) >= annealed + 2
        if comparable and abs(history[-1] - history[-2]) <= options.tol * abs(history[-2]):
            return "tol"
        return "max_iter" if len(history) >= options.max_iter else None

    def _check_time(self) -> None:
        if self._resources.stop[0]:
            raise Interrupted

    def _probabilities(self, run: Run) -> Floats:
        initial = self._parameters.values
        return self._estimator.probabilities(run.values, initial) if run.updates else run.values

    def _model_with(self, values: Floats) -> Any:
        given = lower(self._given)
        if given.parameters.leaders is not None:
            values = self._parameters.rule_weights(values)
        return restore(self._given, given.with_values(values))

    def _result(self, stopped_by: str | None) -> TrainingResult[Any]:
        run = self.best_run
        if self._monitor:
            self._monitor.warn_of_skipped(run.last)
        else:
            warn("the time ran out before the corpus was read")
        skipped, too_large = [], []
        for skip in self.skips():
            skipped.append(skip.number)
            if skip.cause == TOO_LARGE:
                too_large.append(skip.number)
        return TrainingResult(
            self.best_model(),
            list(run.history),
            skipped,
            too_large,
            list(run.dev_history),
            stopped_by or self._reason_to_stop(run) or "max_iter",
        )
