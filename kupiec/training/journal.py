"""The latest state of every restart, and its copy in a checkpoint folder if there is one."""

import os
import time
from dataclasses import replace
from typing import Any

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.core.packing import digest
from kupiec.core.table import Parameters
from kupiec.errors import KupiecError
from kupiec.model import Lowered
from kupiec.training.checkpoint import CheckpointFolder, Saved
from kupiec.training.options import Options
from kupiec.training.state import Run, Tally
from kupiec.training.store import Store

# Within an iteration, a checkpoint is written after the first shard that ends this many seconds on.
INTERVAL = 120.0


class Journal:
    """Call `open` and `seed` if there is a folder, and `begin` once the corpora have been read."""

    def __init__(self, first: Run) -> None:
        self.runs = [first]
        self.path: str | None = None
        self._folder: CheckpointFolder | None = None
        self._found: Saved | None = None
        self._identity: dict[str, Any] = {}
        self._layout: str | None = None
        self._saved: list[Run] = []
        self._saved_at = time.monotonic()

    @property
    def resumed(self) -> bool:
        """Whether the runs came from a checkpoint."""
        return self._found is not None

    def open(self, path: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        """Lock the folder, and take up the checkpoint in it unless it is another run's."""
        self._folder = CheckpointFolder(path)
        self.path = os.fspath(path)
        self._found = self._folder.load()
        self._claim(identity)
        if self._found:
            self.runs = list(self._found.runs)
            self._saved = self.runs.copy()

    def seed(self, seed: int, binding: bool) -> int:
        """The seed to use: the checkpoint's, unless the user has asked for this one."""
        if self._found and not binding:
            seed = self._found.identity["seed"]
        self._claim({"seed": seed})
        return seed

    def disowns(self, role: str, corpus: Store) -> bool:
        """Whether there is a checkpoint, and it was made with another "corpus" or "dev"."""
        return self._found is not None and self._found.identity.get(role) != corpus.fingerprint

    def begin(self, corpus: Store, dev: Store | None) -> None:
        """Check that the corpora are the checkpoint's too."""
        if self._folder is None:
            return
        self._claim({"corpus": corpus.fingerprint, "dev": dev and dev.fingerprint})
        layout = corpus.layout + (dev.layout if dev else "")
        if self._found and self._found.layout != layout:
            # Another release has cut the corpus elsewhere, so a pass under way starts again.
            self.runs = [replace(run, tally=Tally()) for run in self.runs]
        self._layout, self._saved_at = layout, time.monotonic()

    def keep(self, restart: int, run: Run) -> None:
        """Note a restart's new state, and save it if the last checkpoint is getting old."""
        self.runs[restart] = run
        if time.monotonic() - self._saved_at >= INTERVAL:
            self.save()

    def save(self) -> None:
        """Write a checkpoint, if there is anything new."""
        if self._folder is None or self._layout is None or self.runs == self._saved:
            return
        runs = self.runs.copy()
        try:
            self._folder.save(Saved(self._identity, self._layout, runs))
        except KupiecError as error:
            self._layout = None  # No second attempt on the way out.
            raise KupiecError(
                f"{error}; training has stopped, and the same call resumes from the last "
                "checkpoint that was written"
            ) from error
        self._saved, self._saved_at = runs, time.monotonic()

    def close(self) -> None:
        """Unlock the folder."""
        if self._folder:
            self._folder.close()

    def _claim(self, items: dict[str, Any]) -> None:
        if self._folder and self._found:
            self._folder.require_same(self._found.identity, items)
        self._identity |= items


def identity_of(
    model: Lowered, parameters: Parameters, prior: Floats | None, options: Options
) -> dict[str, Any]:
    """All that decides the updates, apart from the corpora and the seed.

    When to stop (`max_iter`, `tol`, `patience`, `restarts`) and where to compute may change.
    """
    table = model.table
    frozen = np.zeros(0, bool) if parameters.frozen is None else parameters.frozen
    return {
        "model": digest(
            nonterminals=table.nonterminals,
            terminals=table.terminals,
            start=int(table.start),
            lhs=table.lhs,
            offsets=table.offsets,
            rhs=table.rhs,
            hidden=table.hidden,
            values=parameters.values,
            groups=parameters.groups,
            of_rule=parameters.of_rule,
        ),
        "method": options.method,
        "k": options.k,
        "labels": options.labels or None,  # Older checkpoints lack it, which reads as None.
        "prior": digest(prior=prior),
        "frozen": digest(frozen=np.flatnonzero(frozen)),
        "anneal": list(options.anneal),
        "prune": options.prune,
        "batch_size": options.batch_size,
        "decay": options.decay if options.method == "stepwise" else None,
    }
