"""The formats of corpus files. A new one is an entry in `FORMATS`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from kupiec.errors import CorpusError, located
from kupiec.text import fasta, pair_tables, stockholm, tables, vertical, vienna
from kupiec.text.sentences import Reading, SentenceBlock, read_bracketed, read_plain
from kupiec.text.sniff_corpus import bracket_format, warn_of_structure


class CorpusFormat(NamedTuple):
    """`read` takes text in pieces of whole lines. `options` are the fields of `Reading` it heeds.

    `recognise` says whether a file's head is surely in this format.
    """

    read: Callable[[Iterable[str], Reading], Iterator[SentenceBlock]]
    options: tuple[str, ...]
    recognise: Callable[[Reading], bool] | None = None


def _bracketed(chunks: Iterable[str], how: Reading, labelled: bool) -> Iterator[SentenceBlock]:
    return read_bracketed(chunks, how.source, labelled=labelled, tags=how.tags, counts=how.counts)


def _table(delimiters: str) -> CorpusFormat:
    return CorpusFormat(
        partial(tables.read_table, delimiters=delimiters),
        ("chars", "counts", "column"),
        partial(tables.is_table, delimiters=delimiters),
    )


# The first to recognise a file gets it. If none does, its parentheses choose among the first three.
FORMATS = {
    "lines": CorpusFormat(read_plain, ("chars", "counts")),
    "penn": CorpusFormat(partial(_bracketed, labelled=True), ("counts", "tags")),
    "brackets": CorpusFormat(partial(_bracketed, labelled=False), ("counts",)),
    "stockholm": CorpusFormat(stockholm.read_stockholm, ("chars",), stockholm.is_stockholm),
    "ct": CorpusFormat(pair_tables.read_ct, ("chars",), pair_tables.is_ct),
    "bpseq": CorpusFormat(pair_tables.read_bpseq, ("chars",), pair_tables.is_bpseq),
    "vienna": CorpusFormat(vienna.read_vienna, ("chars",), vienna.is_vienna),
    "fasta": CorpusFormat(fasta.read_fasta, ("chars",), fasta.is_fasta),
    "conllu": CorpusFormat(vertical.read_conllu, ("tags", "column"), vertical.is_conllu),
    "jsonl": CorpusFormat(tables.read_jsonl, ("chars", "counts", "column"), tables.is_jsonl),
    "vertical": CorpusFormat(vertical.read_vertical, ("tags", "column"), vertical.is_vertical),
    "tsv": _table("\t"),
    "csv": _table(",;|"),
}
# Those that hold structures, with the endings of their files' names.
RNA_FORMATS = {
    "stockholm": (".sto", ".stk", ".sth"),
    "ct": (".ct",),
    "bpseq": (".bpseq",),
    "vienna": (),
}


def format_of(how: Reading, given: str | None) -> str:
    """The format that was given, or else the one that the head shows. Refuses unfit options."""
    name = given or _recognised(how)
    for option in ("tags", "chars", "counts", "column"):
        if getattr(how, option) and option not in FORMATS[name].options and how.filled:
            cause = f"the {option} option does not apply to a corpus in the format '{name}'"
            raise CorpusError(located(cause, how.source))
    return name


def _recognised(how: Reading) -> str:
    if not how.filled:
        return "lines"
    for name, format in FORMATS.items():
        if format.recognise and format.recognise(how):
            return name
    name = "lines" if how.chars else bracket_format(how.head, how.source, how.counts)
    warn_of_structure(how, name)
    return name
