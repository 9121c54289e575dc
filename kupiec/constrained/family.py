"""How constrained grammars are loaded, and which commands they run their own way."""

from typing import Any

from kupiec.console.options import CORPUS_OPTIONS
from kupiec.constrained import commands
from kupiec.model import lower
from kupiec.model.family import Family, Handler, ModelFile


def _read_document(contents: Any, file: ModelFile) -> object:
    from kupiec.constrained.model import ConstrainedGrammar

    return ConstrainedGrammar._from_json(contents, file.source)


CONSTRAINED = Family(
    "n-gram constraints",
    "a constrained grammar",
    documents={"kupiec-constrained": _read_document},
    handlers={
        "train": Handler(
            commands.train,
            (CORPUS_OPTIONS, "method", "max_iter", "tol", "seed", "threads", "memory", "quiet"),
            commands.add_train_options,
            commands.check_train_options,
            methods=commands.METHODS,
            wanted=commands.wanted,
            subject="fitting n-gram constraints",
        ),
        "score": Handler(
            commands.score,
            (CORPUS_OPTIONS, "threads", "memory"),
            commands.add_score_options,
            elsewhere="is for n-gram constraints; did you mean --no-normalize?",
        ),
        "sample": Handler(
            commands.sample, ("n", "seed", "max_length", "memory"), commands.add_sample_options
        ),
    },
    vocabulary_of=lambda model: lower(model.grammar).vocabulary,
    parses=False,
)
