"""How latent grammars are loaded, and which commands they run their own way."""

from typing import Any

from kupiec.console.options import CORPUS_OPTIONS
from kupiec.errors import KupiecError, located
from kupiec.latent import commands
from kupiec.model.family import Family, Handler, ModelFile


def _read_document(contents: Any, file: ModelFile) -> object:
    from kupiec.latent import document
    from kupiec.latent.model import LatentGrammar

    try:
        return LatentGrammar(*document.read(contents))
    except KupiecError as error:
        raise type(error)(located(str(error), file.source)) from None


LATENT = Family(
    "latent grammars",
    "a latent grammar",
    documents={"kupiec-latent": _read_document},
    handlers={
        "parse": Handler(
            commands.parse,
            (CORPUS_OPTIONS, "threads", "memory", "log_probs", "ignore_brackets"),
            commands.add_parse_options,
        ),
        "score": Handler(commands.score, (CORPUS_OPTIONS, "threads", "memory")),
        "convert": Handler(commands.convert, ("output", "to")),
    },
    vocabulary_of=commands.vocabulary_of,
    grammar_of=lambda model: model.to_grammar(),
)
