"""From a treebank to a model, cycle by cycle."""

import os
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from kupiec.core.arguments import whole_number
from kupiec.core.display import counted
from kupiec.core.tree import Tree
from kupiec.errors import CorpusError, KupiecError
from kupiec.evaluation import bracket_scores
from kupiec.inference import Resources
from kupiec.latent.counting import Treebank
from kupiec.latent.document import Stored
from kupiec.latent.lexicon import Backoff
from kupiec.latent.parsing import PRUNE, Parser
from kupiec.latent.skeleton import Skeleton, read_treebank
from kupiec.latent.split_merge import Schedule, SplitMerge
from kupiec.latent.subcategories import MOST_CYCLES, unrefined
from kupiec.text.sentences import Record
from kupiec.text.trees import located_trees
from kupiec.training.options import Options
from kupiec.training.progress import progress_for


@dataclass
class Settings:
    """See `LatentGrammar.fit`."""

    cycles: int
    seed: int | None
    threads: int | None
    grammars: int
    progress: bool
    checkpoint: str | os.PathLike[str] | None

    def __post_init__(self) -> None:
        Options(threads=self.threads, seed=self.seed, checkpoint=self.checkpoint)  # It checks them.
        self.grammars = whole_number(self.grammars, "grammars", least=1)
        self.cycles = whole_number(self.cycles, "cycles", least=0)
        if self.cycles > MOST_CYCLES:
            raise KupiecError(f"cycles must be at most {MOST_CYCLES}, not {self.cycles}")
        if self.seed is None and self.checkpoint is not None:
            raise KupiecError("a run with a checkpoint needs a seed, so that it can be resumed")


def best_cycles(
    trees: Any, dev: Any, settings: Settings
) -> Generator[tuple[int, Skeleton, list[Stored]], None, None]:
    """Each cycle that is the best so far, with its grammars. Without `dev`, that is every cycle."""
    schedule, cycles = Schedule(), settings.cycles
    seed = int.from_bytes(os.urandom(7)) if settings.seed is None else settings.seed
    gold = None if dev is None else [tree for tree, _ in located_trees(dev) if tree.leaves()]
    if gold == []:
        raise CorpusError("the development set has no trees")
    skeleton, steps = read_treebank(located_trees(trees), Backoff())
    states = [unrefined(skeleton)] * (settings.grammars if cycles else 1)
    if not cycles:
        yield 0, skeleton, [Stored.of(*states[0])]
        return
    iterations = cycles * len(states) * schedule.iterations
    with closing(progress_for(settings.progress, "log-likelihood", 1, iterations)) as progress:
        sizes = counted(tree=len(steps), symbol=len(skeleton.symbols), rule=len(skeleton.rules))
        progress.say(f"read {sizes}")
        treebank, best = Treebank(skeleton, steps), -1.0
        run = SplitMerge(treebank, schedule, seed, settings.threads, progress, settings.checkpoint)
        for cycle in range(1, cycles + 1):
            states = [run.cycle(*state, cycle, number) for number, state in enumerate(states, 1)]
            stored = [Stored.of(*state) for state in states]
            summary = f"cycle {cycle}: {stored[0].sizes.sum():,} subcategories"
            f1 = cycle if gold is None else _f1(skeleton, stored, gold, settings.threads)
            progress.say(summary + f", F1 {100 * f1:.2f} on the development set" * bool(gold))
            if f1 > best:
                best = f1
                yield cycle, skeleton, stored


def _f1(
    skeleton: Skeleton, grammars: Sequence[Stored], gold: list[Tree], threads: int | None
) -> float:
    parser = Parser(skeleton, [one.opened(skeleton) for one in grammars])
    sentences = [Record(tree.leaves(), line=line) for line, tree in enumerate(gold, 1)]
    return bracket_scores(gold, parser.parses(sentences, PRUNE, Resources(threads))).labelled.f1
