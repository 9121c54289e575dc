"""`kupiec.train`."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Protocol

from kupiec.training.reports import Iteration, TrainingResult

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import TypeVar

    from kupiec.grammar import Grammar
    from kupiec.model import Trainable

    # An NLTK grammar leaves it open, and comes back as one of ours.
    M = TypeVar("M", bound=Trainable, default=Grammar)


class NltkGrammar(Protocol):
    """An `nltk.CFG` or `nltk.PCFG`."""

    def productions(self) -> Any: ...


def train(
    model: "M | NltkGrammar",
    corpus: Iterable[Any],
    method: str = "em",
    max_iter: int = 100,
    tol: float = 1e-6,
    threads: int | None = None,
    *,
    k: int | None = None,
    labels: bool = False,
    weights: Iterable[float] | None = None,
    prior: "ArrayLike | None" = None,
    frozen: Iterable[int] | None = None,
    anneal: Iterable[float] = (),
    prune: float = 0.0,
    batch_size: int | None = None,
    decay: float = 0.7,
    restarts: int = 0,
    seed: int | None = 0,
    dev: Iterable[Any] | None = None,
    patience: int = 3,
    progress: bool = False,
    callback: Callable[[Iteration], object] | None = None,
    log: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_time: float | str | None = None,
    memory: int | str | None = None,
    client: Any = None,
) -> "TrainingResult[M]":
    """Re-estimate a model's probabilities from a corpus, which is read once.

    Sentences without a derivation are skipped, with a warning. The result is the same, bit for bit,
    on any number of threads, on a cluster, and however often the run was stopped and resumed.

    An iteration costs one `expected_counts` of the distinct sentences. A large corpus is kept on
    disk, so memory does not grow with it. The result's `model` is of the kind that was given, or a
    `Grammar` for one of NLTK's.

    Args:
        model: a Grammar, NetworkGrammar, ArcHMM, CategoricalHMM, nltk.CFG or nltk.PCFG.
        corpus: sentences, trees (whose brackets no constituent may cross) or a `read_corpus`.
        method: "em" (inside-outside), "viterbi", "kbest", "vb" or "stepwise".
        max_iter: the most passes over the corpus, for each restart.
        tol: stop once the objective changes by no more than this share; 0 never stops.
        threads: by default every core; on a cluster, for each worker.
        k: how many derivations of a sentence "kbest" counts.
        labels: count only the derivations that print as the corpus's trees, in linear time.
        weights: how many times each sentence counts.
        prior: pseudo-counts, as a number or one for each rule; by default those of the model's
            file. For "vb" they are the Dirichlet parameters, and 1 by default.
        frozen: indexes of rules that keep their probabilities.
        anneal: exponents, from 0.001 to 1, that flatten the weights in the first iterations.
        prune: after each update, set probabilities under this to zero.
        batch_size: sentences in a mini-batch of "stepwise"; by default at most 1,000.
        decay: update t of "stepwise" has the step size (t + 2) ** -decay.
        restarts: further runs from random probabilities; the best run is returned.
        seed: for restarts and the order of mini-batches; None takes a new one.
        dev: a development set; the model that scores best on it is returned.
        patience: stop after this many iterations without a better score on `dev`.
        progress: show progress on standard error.
        callback: called with a report after each iteration; returning True stops training.
        log: a file for those reports, as JSON Lines.
        checkpoint: a folder in which to save the state, and from which to resume.
        max_time: stop after this many seconds, or a time such as "8h".
        memory: the budget for charts, in bytes or as in "4G"; on a cluster, for each worker.
        client: a `dask.distributed.Client` whose workers do the counting.

    Example:
        >>> grammar = kupiec.Grammar.from_string("S -> S S [0.9] | 'a' [0.1]")
        >>> print(kupiec.train(grammar, ["a", "a a a"]).model.rules)
        S -> S S [0.333333]
        S -> 'a' [0.666667]
    """
    # Imported here, so that `import kupiec` does not pay for the machinery of long runs.
    from kupiec.training.loop import Trainer
    from kupiec.training.options import Options

    options = Options(
        method=method,
        max_iter=max_iter,
        tol=tol,
        threads=threads,
        k=k,
        labels=labels,
        prior=prior,
        frozen=frozen,
        anneal=anneal,
        prune=prune,
        batch_size=batch_size,
        decay=decay,
        restarts=restarts,
        seed=seed,
        patience=patience,
        progress=progress,
        callback=callback,
        log=log,
        checkpoint=checkpoint,
        max_time=max_time,
        memory=memory,
        client=client,
    )
    with Trainer(model, options) as trainer:
        return trainer.train(corpus, dev, weights)
