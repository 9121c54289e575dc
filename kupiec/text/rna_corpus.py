"""Corpora that are known to be of RNA, so that FASTA is read as the other RNA formats are."""

from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar, cast

from kupiec.errors import CorpusError, located
from kupiec.text.bases import Bases
from kupiec.text.corpus import Corpus
from kupiec.text.corpus_formats import FORMATS, RNA_FORMATS, format_of
from kupiec.text.decoding import FilePath, path_list
from kupiec.text.replay import Replay
from kupiec.text.sentences import Reading, SentenceBlock
from kupiec.text.vienna import read_vienna

Given = TypeVar("Given")


class RnaCorpus(Corpus):
    """For a grammar of RNA. Files of sentences or trees are read as ever."""

    def __init__(self, corpus: Corpus) -> None:
        vars(self).update(vars(corpus))

    def _read(self, origin: str | Replay, source: str) -> Iterator[SentenceBlock]:
        format, chunks, how = self._open(origin, source)
        if format == "fasta":  # A stray letter costs its sequence only, as an unknown word does.
            return read_vienna(chunks, how, strict=False)
        return FORMATS[format].read(chunks, how)


class RnaFiles(RnaCorpus):
    """Files of nothing but RNA. Iteration gives records; training also sees their lines."""

    @classmethod
    def opened(
        cls, path: FilePath | Iterable[FilePath], format: str | None, encoding: str | None
    ) -> Self:
        """As `read_corpus` would."""
        paths = path_list(path)
        files = cls(Corpus(paths, format, encoding, chars=False, counts=False, tags=False))
        files._check_start()
        return files

    def __iter__(self) -> Iterator[Any]:
        return (cast(Bases, bases).record for bases in super().__iter__())

    def _format_of(self, how: Reading) -> str:
        if self._format not in (None, "fasta", *RNA_FORMATS):
            cause = f"RNA is in the format fasta, {', '.join(RNA_FORMATS)}; not {self._format}"
            raise CorpusError(located(cause, how.source))
        found = (name for name in RNA_FORMATS if how.filled and _shows(name, how))
        name = format_of(how, self._format or next(found, "vienna"))
        return "vienna" if name == "fasta" else name


def as_rna(corpus: Given) -> Given | RnaCorpus:
    """Any other corpus than one of files is left as it is."""
    return RnaCorpus(cast(Corpus, corpus)) if type(corpus) is Corpus else corpus


def _shows(format: str, how: Reading) -> bool:
    """A damaged file gets its reader's message if its name tells the format."""
    recognise = FORMATS[format].recognise
    return bool(recognise and recognise(how)) or how.suffix in RNA_FORMATS[format]
