"""A corpus whose trees are wanted whole, with their labels."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from kupiec.core.tree import Tree, as_tree, is_tree
from kupiec.errors import CorpusError, KupiecError, located
from kupiec.text import penn
from kupiec.text.corpus import Corpus, records, texts_of
from kupiec.text.decoding import lines_of, shorten
from kupiec.text.sentences import Record, read_count


def located_trees(trees: Any, raw: bool = False) -> Iterator[tuple[Tree, Record]]:
    """Each tree, with its weight and place in a record that has no tokens.

    Takes trees (ours or NLTK's), an NLTK treebank reader, a mapping of trees to their counts, or a
    `Corpus` of Penn brackets, which is read `raw` or not as by `read_trees`.
    """
    if isinstance(trees, Corpus):
        return _from_files(trees, raw)
    if hasattr(trees, "parsed_sents"):
        trees = trees.parsed_sents()
    is_path = isinstance(trees, str | os.PathLike)
    if is_path or is_tree(trees) or not isinstance(trees, Iterable):
        given = shorten(str(trees)) if is_path else type(trees).__name__
        raise CorpusError(f"expected a list of trees, as read_trees gives, not {given}")
    if isinstance(trees, Mapping):
        places = (record._replace(tokens=(), brackets=()) for record in records(trees))
        return zip(map(_numbered, enumerate(trees, 1)), places, strict=True)
    return ((_numbered(pair), Record((), line=pair[0])) for pair in enumerate(trees, 1))


def _numbered(pair: tuple[int, object]) -> Tree:
    try:
        return as_tree(pair[1])
    except KupiecError as error:
        raise CorpusError(f"tree {pair[0]}: {error}") from None


def _from_files(corpus: Corpus, raw: bool) -> Iterator[tuple[Tree, Record]]:
    for source, format, chunks in texts_of(corpus):
        if format != "penn":
            cause = f"labelled trees are needed, and this is read in the format '{format}'"
            raise CorpusError(located(cause, source))
        counts = corpus._counts
        entries = (
            penn.entries(lines_of(chunks), source) if counts else penn.tree_entries(chunks, source)
        )
        for entry in entries:
            counted = counts and entry.tokens
            weight = read_count(entry.tokens.pop(0), source, entry.line) if counted else 1.0
            for tree in penn.trees_in(entry, source, tags=corpus._tags, raw=raw):
                yield tree, Record((), weight, (), source, entry.line)
