"""How type hierarchies are loaded, and which commands they run their own way."""

from kupiec.hpsg import commands
from kupiec.model.family import Family, Format, Handler, ModelFile


def _looks_like_signature(text: str) -> bool:
    from kupiec.hpsg.formats import ale

    return ale.looks_like(text)


def _read_signature(file: ModelFile) -> object:
    from kupiec.hpsg.hierarchy import TypeHierarchy

    return TypeHierarchy._from_signature(file.text, file.source)


def _read_document(document: object, file: ModelFile) -> object:
    from kupiec.hpsg.hierarchy import TypeHierarchy

    return TypeHierarchy._from_json(document, file.source)


HIERARCHIES = Family(
    "type hierarchies",
    "a type hierarchy",
    formats={"ale": Format(_read_signature, _looks_like_signature)},
    documents={"kupiec-hpsg": _read_document},
    handlers={
        "train": Handler(
            commands.train,
            ("encoding", "method", "prior", "max_iter", "tol", "seed", "threads", "quiet"),
            commands.add_train_options,
            commands.check_train_options,
        ),
        "score": Handler(commands.score, ("encoding", "threads"), commands.add_score_options),
        "sample": Handler(commands.sample, ("n", "seed"), commands.add_sample_options),
    },
    vocabulary_of=None,
    parses=False,
)
