"""A model whose sentences are labelled trees, for `tree_log_prob` and `train(labels=True)`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from kupiec.core.arrays import Ints, offsets_of
from kupiec.core.batch import UNKNOWN, Batch
from kupiec.core.table import RuleTable
from kupiec.core.tree import Tree
from kupiec.errors import ModelError
from kupiec.inference import CompiledGrammar
from kupiec.inference.labelled import LabelledGrammar, as_child, as_parent
from kupiec.model.lowered import Lowered
from kupiec.text.penn import ROOT_LABELS, bare_label
from kupiec.text.sentences import Record, SentenceBlock, gather
from kupiec.text.trees import located_trees
from kupiec.text.vocabulary import Vocabulary


class Leaves(list[str]):
    """A tree's words, which is all that most of the trainer sees of it."""

    def __init__(self, tree: Tree) -> None:
        super().__init__(tree.leaves())
        self.tree = tree


class TreeVocabulary(Vocabulary):
    """Encodes `Leaves` as `LabelledGrammar` takes them."""

    def __init__(self, words: Vocabulary, table: RuleTable) -> None:
        super().__init__(words.terminals, words.classes, words.unknown)
        self._words, self._table = words, table
        shown = np.flatnonzero(table.shown).tolist()
        self._children = {table.nonterminals[one]: as_child(table, one) for one in shown}
        self._parents = {table.nonterminals[one]: as_parent(table, one) for one in shown}

    def __reduce__(self) -> tuple[Any, ...]:
        return TreeVocabulary, (self._words, self._table)

    def encode(self, records: Iterable[Record]) -> Batch:
        """The trees as arrays. One with an unknown word is left as its words."""
        trees = list(records)
        ids = [self._encoded(cast(Leaves, tree.tokens)) for tree in trees]
        offsets = offsets_of(np.array([len(tokens) for tokens in ids]))
        return Batch(np.concatenate(ids), offsets, np.array([tree.weight for tree in trees]))

    def _encoded(self, leaves: Leaves) -> Ints:
        words = self._words.ids(leaves)
        if (words == UNKNOWN).any():
            return words
        terminals = dict(zip(leaves, words.tolist(), strict=True))
        no_label = as_parent(self._table, self._table.symbol_count)
        tokens, nodes = [], [leaves.tree]
        for node in nodes:  # The list grows as it is read.
            tokens.append(self._parents.get(node.label, no_label))
            for child in node.children:
                if isinstance(child, str):
                    tokens.append(terminals[child])
                else:
                    tokens.append(self._children.get(child.label, no_label))
                    nodes.append(child)
        return np.array(tokens, np.int32)


def labelled(model: Lowered) -> Lowered:
    """The model with trees for its sentences. It can only be scored and counted."""
    if model.blocks_of is not None:
        raise ModelError("labels are for grammars and networks, whose derivations are trees")
    return replace(
        model,
        vocabulary=TreeVocabulary(model.vocabulary, model.table),
        compiled=cast(CompiledGrammar, LabelledGrammar(model.table)),
        blocks_of=partial(_blocks_of, model.table),
    )


def tree_log_prob(model: Lowered, tree: Tree) -> float:
    """The log weight of one tree, under a model from `labelled`."""
    batch = model.vocabulary.encode([Record(Leaves(tree))])
    if (batch.tokens == UNKNOWN).any():
        return -np.inf
    return float(model.evaluator.log_probs(batch).log_probs[0])


def _blocks_of(table: RuleTable, corpus: Any) -> Iterator[SentenceBlock]:
    labels = {table.nonterminals[symbol] for symbol in np.flatnonzero(table.shown).tolist()}
    # A model that has such labels as NP-SBJ is one of the treebank as it is written.
    trees = located_trees(corpus, raw=any(bare_label(label) != label for label in labels))
    start = table.nonterminals[table.start]
    return gather(
        place._replace(tokens=Leaves(_rooted(tree, start, labels))) for tree, place in trees
    )


def _rooted(tree: Tree, start: str, labels: set[str]) -> Tree:
    """Treebanks differ in whether they have an outer bracket, and in what they call it."""
    wrapped = tree.label in ROOT_LABELS and tree.label not in labels
    if start.rstrip("_") in ROOT_LABELS and tree.label != start:
        return Tree(start, tree.children if wrapped else [tree])
    if wrapped and len(tree.children) == 1 and isinstance(tree.children[0], Tree):
        return tree.children[0]
    return tree
