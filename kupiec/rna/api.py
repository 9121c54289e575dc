"""The public functions."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar, cast, overload

import numpy as np

from kupiec.core.arguments import real_number, whole_number
from kupiec.core.arrays import Floats
from kupiec.errors import CorpusError, KupiecError, warn
from kupiec.inference import Resources
from kupiec.model import Model
from kupiec.rna.folder import folder_of
from kupiec.text.bases import Bases, Record, tidied
from kupiec.text.corpus import Corpus, SentenceBlock, blocks
from kupiec.text.decoding import FilePath, shorten
from kupiec.text.rna_corpus import RnaFiles

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["Record", "fold", "fold_all", "folded", "pair_probs", "read"]

Result = TypeVar("Result")

LARGEST_GAMMA = 1e100


def read(
    path: FilePath | Iterable[FilePath], format: str | None = None, encoding: str | None = None
) -> Iterable[Record]:
    r"""The records of some files, which are read again on each pass. `kupiec.train` takes them.

    Memory holds one alignment at a time. Of pairs that cross, the pseudoknot's become unpaired.

    Args:
        path: one file or several, plain or compressed. `-` is standard input.
        format: "stockholm", "vienna" (dot-bracket), "ct", "bpseq" or "fasta"; by default told from
            each file's content.
        encoding: as in `kupiec.read_corpus`.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("known.db").write_text(">hairpin\ngg-gtttccc\n((.(...))) (-1.20)\n")
        >>> list(kupiec.rna.read("known.db"))
        [Record(name='hairpin', sequence='GGGUUUCCC', structure='(((...)))')]
    """
    return cast(Iterable[Record], RnaFiles.opened(path, format, encoding))


def fold(
    grammar: Model, sequence: str | Record, gamma: float | None = None, max_span: int | None = None
) -> str:
    """The structure in dot-bracket notation, with a mark for each base and none for a gap.

    For n bases, time grows as n³ and memory as n²; with `max_span`, as n max_span² and n max_span.
    A sequence that the grammar cannot derive raises a `KupiecError`.

    Args:
        grammar: any over A, C, G and U.
        sequence: in either case, with T for U, IUPAC codes and gaps; or a `Record`.
        gamma: by default the structure is that of the most probable derivation. With `gamma`, it
            has the most of 2 gamma P(pair) for its pairs plus P(unpaired) for its other bases.
        max_span: only structures whose pairs (i, j) all have j - i <= `max_span` count.

    Example:
        >>> g = kupiec.rna.grammar("g6")
        >>> kupiec.rna.fold(g, "GGGGCAAAGCCCC"), kupiec.rna.fold(g, "GGGGCAAAGCCCC", 2, max_span=8)
        ('(((((...)))))', '..(((...)))..')
    """
    folder, options = folder_of(grammar), (_checked_gamma(gamma), _checked_span(max_span))
    return _or_raise(*folder.structures([_record(sequence).sequence], *options, Resources()))


def fold_all(
    grammar: Model,
    sequences: Iterable[str | Record],
    gamma: float | None = None,
    max_span: int | None = None,
    threads: int | None = None,
) -> Iterator[str | None]:
    """`fold` of each, in order; or None, with a warning, for one that cannot be folded.

    `sequences` are read as the results are asked for, and shared among `threads` (by default all
    cores), so this is quicker than a loop. `grammar`, `gamma` and `max_span` are as in `fold`.

    Example:
        >>> list(kupiec.rna.fold_all(kupiec.rna.grammar("g6"), ["GGGGAAACCCC", "acgn"], gamma=2))
        ['((((...))))', '....']
    """
    if isinstance(sequences, str | Record) or not isinstance(sequences, Iterable):
        cause = "pass a list of them, or kupiec.rna.read(path) for a file"
        raise CorpusError(f"{sequences!r:.40} is not several sequences: {cause}")
    corpus = RnaFiles(sequences) if isinstance(sequences, Corpus) else map(_record, sequences)
    return (structure for _, structure in folded(grammar, corpus, gamma, max_span, threads))


def folded(
    grammar: Model, corpus: Any, gamma: float | None, max_span: int | None, threads: int | None
) -> Iterator[tuple[Record, str | None]]:
    """Each record of a corpus of RNA, with its predicted structure."""
    folder, resources = folder_of(grammar), Resources(threads)
    options = _checked_gamma(gamma), _checked_span(max_span)

    def of_block(block: SentenceBlock) -> Iterator[tuple[Record, str | None]]:
        records = [cast(Bases, bases).record for bases in block.sentences]
        results = folder.structures([record.sequence for record in records], *options, resources)
        for index, (record, result) in enumerate(zip(records, results, strict=True)):
            if not isinstance(result, str):
                name = f"{shorten(record.name)} is " if record.name else ""
                warn(f"{block[index].place}: {name}not folded: {result}")
            yield record, result if isinstance(result, str) else None

    return (pair for block in blocks(corpus) for pair in of_block(block))


@overload
def pair_probs(grammar: Model, sequence: str | Record, max_span: None = None) -> Floats: ...
@overload
def pair_probs(grammar: Model, sequence: str | Record, max_span: int) -> "csr_array": ...
def pair_probs(grammar: Model, sequence: str | Record, max_span: int | None = None) -> Any:
    """[i, j]: the probability that bases i and j pair, for i < j. The rest is zero.

    For n bases the shape is (n, n). With `max_span` it is a `scipy.sparse.csr_array`. `grammar`,
    `sequence`, `max_span` and the cost are as in `fold`.

    Example:
        >>> probs = kupiec.rna.pair_probs(kupiec.rna.grammar("g6"), "GGGGAAACCCC")
        >>> probs.shape, int(probs[1].argmax())
        ((11, 11), 9)
    """
    folder, span = folder_of(grammar), _checked_span(max_span)
    use = _dense if span is None else _sparse
    return _or_raise(*folder.from_pair_probs([_record(sequence).sequence], span, Resources(), use))


def _dense(probs: Floats, length: int, reach: int) -> Any:
    return probs.reshape(length, length)


def _sparse(probs: Floats, length: int, reach: int) -> Any:
    from scipy.sparse import csr_array

    if reach == length:
        return csr_array(probs.reshape(length, length))
    band = probs.reshape(length, reach + 1)
    kept, kind = band > 0, np.int32 if probs.size < 2**31 else np.int64
    offsets = np.append(0, np.cumsum(np.count_nonzero(kept, axis=1))).astype(kind)
    ends = np.lib.stride_tricks.sliding_window_view(
        np.arange(length + reach, dtype=kind), reach + 1
    )
    return csr_array((band[kept], ends[kept], offsets), shape=(length, length))


def _record(sequence: object) -> Record:
    """Folding does not look at a known structure."""
    name = ""
    if isinstance(sequence, Record):
        name, sequence = sequence[:2]
    elif isinstance(sequence, list | tuple) and all(isinstance(one, str) for one in sequence):
        sequence = "".join(sequence)
    if not isinstance(sequence, str):
        raise CorpusError(f"a sequence is a string or a Record, not {type(sequence).__name__}")
    return tidied(Record(name, "".join(sequence.split())))


def _checked_gamma(gamma: float | None) -> float | None:
    return None if gamma is None else real_number(gamma, "gamma", 0, LARGEST_GAMMA)


def _checked_span(max_span: int | None) -> int | None:
    return None if max_span is None else whole_number(max_span, "max_span", 1)


def _or_raise(result: Result | KupiecError) -> Result:
    if isinstance(result, KupiecError):
        raise result
    return result
