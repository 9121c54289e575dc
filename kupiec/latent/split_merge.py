"""Split-merge training: Petrov, Barrett, Thibaux and Klein, "Learning Accurate, Compact, and
Interpretable Tree Annotation".

Each phase of EM is one run of the shared trainer, with a checkpoint folder of its own. What lies
between two phases follows from the first one's result and the seed, so resuming does that again.
"""

import os
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kupiec.core.arrays import Floats, aligned
from kupiec.inference import Resources
from kupiec.latent import subcategories
from kupiec.latent.counting import Smoother, Trainee, Treebank
from kupiec.latent.subcategories import Layout
from kupiec.training.loop import Trainer
from kupiec.training.options import Options
from kupiec.training.progress import Progress
from kupiec.training.reports import Iteration


class Schedule(NamedTuple):
    """What a cycle does."""

    noise: float = 0.1
    after_split: int = 40  # Iterations of EM.
    after_merge: int = 20
    merged: float = 0.5  # The share of the splits that is undone.
    smoothing: float = 0.01  # As in `Layout.estimate`.

    @property
    def iterations(self) -> int:
        """In one cycle."""
        return self.after_split + self.after_merge


@dataclass
class SplitMerge:
    """Takes refinements through cycles. `done` counts the iterations, for the progress."""

    treebank: Treebank
    schedule: Schedule
    seed: int
    threads: int | None
    progress: Progress
    checkpoint: str | os.PathLike[str] | None
    done: int = 0

    def cycle(
        self, layout: Layout, values: Floats, cycle: int, grammar: int
    ) -> tuple[Layout, Floats]:
        """Split, train, merge and train again. Cycles and grammars are counted from 1."""
        schedule, name = self.schedule, f"cycle-{cycle}-grammar-{grammar}"
        random = np.random.default_rng([self.seed, grammar, cycle])
        layout, values = subcategories.split(layout, values, schedule.noise, random)
        values = self._train(layout, values, schedule.after_split, f"{name}-split")
        layout, values = self._merged(layout, values)
        return layout, self._train(layout, values, schedule.after_merge, f"{name}-merged")

    def _train(self, layout: Layout, values: Floats, iterations: int, name: str) -> Floats:
        def show(report: Iteration) -> None:
            done, pace = (
                self.done + report.iteration,
                self.treebank.size / max(report.seconds, 1e-9),
            )
            self.progress.start(done - 1)
            self.progress.move(done)
            self.progress.iteration(replace(report, iteration=done, sentences_per_second=pace))

        folder = None if self.checkpoint is None else os.path.join(self.checkpoint, name)
        options = Options(
            max_iter=iterations,
            tol=0,
            threads=self.threads,
            seed=self.seed,
            callback=show,
            checkpoint=folder,
        )
        smoother = partial(Smoother, layout=layout, smoothing=self.schedule.smoothing)
        trainee = Trainee(layout, _coarsened(values), self.treebank)
        with Trainer(trainee, options, smoother) as trainer:
            trained: Trainee = trainer.train([[name] for name in self.treebank.names]).model
        self.done += iterations
        return trained.values

    def _merged(self, layout: Layout, values: Floats) -> tuple[Layout, Floats]:
        counts, losses = self.treebank.merge_losses(layout, values, Resources(self.threads))
        exists = np.arange(losses.shape[1]) < layout.sizes[:, None] // 2
        order = np.argsort(np.where(exists, losses.round(6), np.inf), axis=None, kind="stable")
        chosen = np.zeros(losses.shape, bool)
        chosen.flat[order[: int(self.schedule.merged * np.count_nonzero(exists))]] = True
        layout, counts = subcategories.merge(layout, counts, chosen)
        return layout, layout.estimate(counts, self.schedule.smoothing)


def _coarsened(values: Floats) -> Floats:
    """A phase's first values name its checkpoint, so they must not show how a processor rounds."""
    fractions, exponents = np.frexp(values)
    rounded = aligned(values.shape)
    np.ldexp(np.round(fractions * 2**12) / 2**12, exponents, out=rounded)
    return rounded
