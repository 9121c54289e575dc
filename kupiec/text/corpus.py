"""Sentences and corpora, in memory or streamed from files."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import chain
from numbers import Real
from typing import Any

from kupiec.core.tree import Tree, as_tree, is_tree
from kupiec.errors import CorpusError, KupiecError, warn
from kupiec.text import bases
from kupiec.text.corpus_formats import FORMATS, format_of
from kupiec.text.decoding import (
    FilePath,
    is_stream,
    path_list,
    peek,
    read_chunks,
    shorten,
    source_name,
    split_tokens,
)
from kupiec.text.replay import Replay
from kupiec.text.sentences import Reading, Record, SentenceBlock, brackets_of, gather

__all__ = [
    "FORMATS",
    "Corpus",
    "Record",
    "Sentence",
    "SentenceBlock",
    "Sentences",
    "blocks",
    "read_corpus",
    "records",
    "tokens_of",
]

Sentence = Sequence[str | Mapping[str, float] | None] | str
Sentences = Iterable[Sentence | Tree | Record | bases.Record]

_SMALL_BYTES = 1 << 16


class Corpus:
    r"""The sentences of some files, read again on each pass. `read_corpus` makes one.

    Iteration gives lists of tokens. Training and scoring also see the weights and brackets.

    Memory does not grow with the files.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("corpus.txt").write_text("dogs bark\ncats sleep\n")
        >>> corpus = kupiec.read_corpus("corpus.txt")
        >>> len(corpus), next(iter(corpus))
        (2, ['dogs', 'bark'])
    """

    _column: str | None = None  # Pickles of the first release lack it.

    def __init__(
        self,
        paths: list[str],
        format: str | None,
        encoding: str | None,
        *,
        chars: bool,
        counts: bool,
        tags: bool,
        column: str | None = None,
    ) -> None:
        self._names = [source_name(path) for path in paths]
        self._format, self._encoding = format, encoding
        self._chars, self._counts, self._tags, self._column = chars, counts, tags, column
        self._inputs = [
            Replay(read_chunks(path, encoding)) if is_stream(path) else _anchored(path)
            for path in paths
        ]

    def __iter__(self) -> Iterator[Sequence[str]]:
        return chain.from_iterable(block.sentences for block in self._blocks())

    def __len__(self) -> int:
        """The number of sentences, which takes a pass over the files."""
        return sum(map(len, self._blocks()))

    def __bool__(self) -> bool:
        return any(self._blocks())

    def __repr__(self) -> str:
        more = f" and {len(self._names) - 1:,} more" if len(self._names) > 1 else ""
        return f"<Corpus from {self._names[0]}{more}>"

    def _blocks(self) -> Iterator[SentenceBlock]:
        for name, origin in zip(self._names, self._inputs, strict=True):
            yield from self._read(origin, name)

    def _check_start(self) -> None:
        """Fail now on a wrong file or option, and on any fault in a small file."""
        origin = self._inputs[0]
        if not isinstance(origin, Replay):
            blocks = self._read(origin, self._names[0])
            if os.path.getsize(origin) <= _SMALL_BYTES:
                next(blocks, None)

    def _open(self, origin: str | Replay, source: str) -> tuple[str, Iterator[str], Reading]:
        if isinstance(origin, Replay):
            chunks = iter(origin)
        else:
            chunks = read_chunks(source if _anchored(source) == origin else origin, self._encoding)
        head, chunks = peek(chunks)
        how = Reading(source, head, self._chars, self._counts, self._tags, self._column)
        return self._format_of(how), chunks, how

    def _format_of(self, how: Reading) -> str:
        return format_of(how, self._format)

    def _read(self, origin: str | Replay, source: str) -> Iterator[SentenceBlock]:
        format, chunks, how = self._open(origin, source)
        return FORMATS[format].read(chunks, how)


def read_corpus(
    path: FilePath | Iterable[FilePath],
    format: str | None = None,
    encoding: str | None = None,
    chars: bool = False,
    counts: bool = False,
    *,
    tags: bool = False,
    column: str | int | None = None,
) -> Corpus:
    r"""A corpus that streams from its files, which are read again on each pass over it.

    Args:
        path: one file or several, plain or in gzip, bzip2 or xz. `-` is standard input.
        format: "lines", "penn" (labelled brackets), "brackets" (unlabelled ones), "fasta",
            "conllu", "vertical" (one token a line), "csv", "tsv", "jsonl", or for RNA "stockholm",
            "vienna" (dot-bracket), "ct" or "bpseq"; by default told from each file's content.
        encoding: by default that of a byte-order mark, else UTF-8, else Windows-1252.
        chars: every character is a token.
        counts: each line starts with its weight.
        tags: the tags of trees, or of tokens in columns, are the tokens.
        column: the field that holds the sentences: its name, or its number from 1. By default the
            one called "text", "sentence", "tokens" or the like.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("words.txt").write_text("3 cat\n1 at\n")
        >>> list(kupiec.read_corpus("words.txt", chars=True, counts=True))
        [['c', 'a', 't'], ['a', 't']]
    """
    if format is not None and format not in FORMATS:
        raise KupiecError(f"a corpus format is one of {', '.join(FORMATS)}; not {format!r}")
    if column is not None and (type(column) not in (str, int) or column == ""):
        raise KupiecError(f"column must be a name or a number, not {column!r}")
    column = None if column is None else str(column)
    corpus = Corpus(
        path_list(path), format, encoding, chars=chars, counts=counts, tags=tags, column=column
    )
    corpus._check_start()
    return corpus


def tokens_of(sentence: Sentence | Tree) -> Sequence[Any]:
    """The tokens of a string, of a sequence of tokens, or of a tree."""
    if isinstance(sentence, str):
        return split_tokens(sentence)
    if type(sentence) is list or type(sentence) is tuple:
        return sentence
    if is_tree(sentence):
        return as_tree(sentence).leaves()
    given: object = sentence
    if isinstance(given, bases.Record):
        return bases.Bases(bases.tidied(given))
    if isinstance(given, bases.Bases):
        return given
    if isinstance(given, bytes | bytearray | Mapping | Set) or not isinstance(given, Iterable):
        kind = type(sentence).__name__
        raise CorpusError(f"a sentence is a string or a sequence of strings, not {kind}")
    return list(given)


def with_brackets(sentence: Sentence | Tree) -> Sequence[str] | Tree:
    """A lone sentence as an item of a corpus: its tokens, unless it is a tree."""
    return as_tree(sentence) if is_tree(sentence) else tokens_of(sentence)


def without_brackets(sentence: Sentence | Tree) -> Sequence[Any]:
    """The tokens of a lone sentence, for a method that cannot respect a tree's brackets."""
    if is_tree(sentence) and brackets_of(as_tree(sentence)):
        warn("the tree's brackets are ignored here; pass its leaves() to confirm that")
    return tokens_of(sentence)


def records(corpus: Sentences) -> Iterator[Record]:
    """Each sentence with its weight, brackets and place, read as it is needed."""
    if isinstance(corpus, Corpus):
        return chain.from_iterable(corpus._blocks())
    if isinstance(corpus, SentenceBlock):
        return iter(corpus)
    if isinstance(corpus, Mapping):
        return map(_counted_record, enumerate(corpus.items(), 1))
    found = map(_record, enumerate(_sentences(corpus), 1))
    return map(_with_own_mappings, found) if isinstance(corpus, Iterator) else found


def blocks(corpus: Sentences) -> Iterator[SentenceBlock]:
    """The corpus in blocks of a few hundred thousand tokens, none of them empty.

    With `Vocabulary.encode` this is the quick way through a large corpus: it makes no records.
    """
    if isinstance(corpus, Corpus):
        return filter(None, corpus._blocks())
    if isinstance(corpus, SentenceBlock):
        return filter(None, [corpus])
    return gather(records(corpus))


def blocks_with_blanks(corpus: Corpus) -> Iterator[SentenceBlock]:
    """`blocks`, and also those of blank lines alone, for output that keeps in step with input."""
    return corpus._blocks()


def texts_of(corpus: Corpus) -> Iterator[tuple[str, str, Iterator[str]]]:
    """Each file's name, format and text, for readers that need more than sentences."""
    for name, origin in zip(corpus._names, corpus._inputs, strict=True):
        yield name, *corpus._open(origin, name)[:2]


def _anchored(path: str) -> str:
    """A path that still holds after the process has changed its folder."""
    return path if os.path.isabs(path) else os.path.join(os.getcwd(), path)


def _sentences(corpus: Any) -> Iterable[Any]:
    if isinstance(corpus, str | os.PathLike):
        raise CorpusError(
            f"{shorten(str(corpus))} is not a corpus: pass a list of sentences, "
            "or kupiec.read_corpus(path) for a file"
        )
    if hasattr(type(corpus), "columns") or hasattr(type(corpus), "column_names"):
        kind = type(corpus).__name__
        raise CorpusError(f"a {kind} is not a corpus: pass one column of it, as in table['text']")
    if "nltk" in sys.modules and hasattr(corpus, "sents"):
        return corpus.sents()  # type: ignore[no-any-return]
    if is_tree(corpus) or not (hasattr(corpus, "__iter__") or hasattr(corpus, "__getitem__")):
        raise CorpusError(f"a corpus is an iterable of sentences, not {type(corpus).__name__}")
    return corpus  # type: ignore[no-any-return]


def _counted_record(numbered: tuple[int, tuple[Any, Any]]) -> Record:
    """An item of a `Counter`, or of another mapping. `dict.fromkeys` gives None for a count."""
    number, (sentence, count) = numbered
    if count is not None and not (isinstance(count, Real) and 0 <= float(count) < math.inf):
        raise CorpusError(
            f"sentence {number}: a mapping as a corpus takes sentences to their counts, numbers "
            f"of 0 or more, not to {count!r:.40}; if its values are the sentences, pass those"
        )
    return _record((number, sentence))._replace(weight=1.0 if count is None else float(count))


def _with_own_mappings(record: Record) -> Record:
    """A generator may refill a soft token too."""
    try:
        "".join(record.tokens)  # The quickest way to see that all are strings.
    except TypeError:
        tokens: list[Any] = [dict(t) if isinstance(t, Mapping) else t for t in record.tokens]
        return record._replace(tokens=tokens)
    return record


def _record(numbered: tuple[int, Any]) -> Record:
    number, sentence = numbered
    if isinstance(sentence, Record):
        return sentence
    try:
        if isinstance(sentence, bases.Record):
            sentence = bases.Bases(bases.tidied(sentence))
        if type(sentence) is bases.Bases:
            return Record(sentence, 1.0, (), None, number)
        if type(sentence) is not list and is_tree(sentence):
            tree = as_tree(sentence)
            return Record(tree.leaves(), 1.0, brackets_of(tree), None, number)
        # A copy, because a generator may refill one list.
        return Record(tokens_of(sentence)[:], 1.0, (), None, number)
    except KupiecError as error:
        raise CorpusError(f"sentence {number}: {error}") from None
