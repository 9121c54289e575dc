"""`LatentGrammar`: a treebank's grammar, refined by split-merge training."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from kupiec.core.arguments import real_number, whole_number
from kupiec.core.arrays import Floats
from kupiec.core.derivations import Parse
from kupiec.core.display import counted
from kupiec.core.table import Parameters
from kupiec.core.tree import Tree, as_tree
from kupiec.errors import KupiecError, ModelError
from kupiec.grammar import Grammar
from kupiec.grammar.formats.rules import renumbered
from kupiec.inference import CompiledGrammar, Resources
from kupiec.latent import document
from kupiec.latent.document import Stored
from kupiec.latent.export import Grammars, refined_rules
from kupiec.latent.lexicon import Spellings
from kupiec.latent.parsing import PRUNE, Parser
from kupiec.latent.skeleton import Skeleton
from kupiec.model import Lowered
from kupiec.model.perplexity import perplexity_of
from kupiec.text.atomic import write_atomically
from kupiec.text.corpus import Sentence, Sentences, blocks
from kupiec.text.vocabulary import Vocabulary


class LatentGrammar:
    """An immutable parser, whose symbols are a treebank's labels split into subcategories.

    Make one with `fit` or `kupiec.load`. Sentences and corpora are as for a `Grammar`. Any word has
    a probability: a new one counts as a new word of its shape and ending. If it holds several
    grammars, it parses with their product, and its probabilities are the means of theirs.

    Example:
        >>> from kupiec import Tree
        >>> pairs = [("dogs", "bark"), ("cats", "sleep")]
        >>> trees = [Tree("S", [Tree("N", [n]), Tree("V", [v])]) for n, v in pairs]
        >>> parser = kupiec.latent.LatentGrammar.fit(trees, cycles=0)
        >>> print(parser.parse("owls sleep").tree)
        (S (N owls) (V sleep))
        >>> [str(parses[0].tree) for parses in parser.parse_all(["cats bark"])]
        ['(S (N cats) (V bark))']
        >>> round(parser.tree_log_prob(trees[0]) - parser.log_prob("dogs bark"), 9) == 0
        True
        >>> float(parser.log_probs(["dogs bark", "dogs"])[1]), round(parser.perplexity(trees))
        (-inf, 5)
        >>> parser.to_grammar().rules[0]
        Rule(lhs='S', rhs=('N_0', 'V_0'), prob=1.0)
        >>> parser.save("parser.json")
    """

    def __init__(self, skeleton: Skeleton, grammars: Sequence[Stored]) -> None:
        if not isinstance(skeleton, Skeleton):
            raise ModelError("make a LatentGrammar with LatentGrammar.fit or kupiec.load")
        self._skeleton, self._stored = skeleton, tuple(grammars)

    @classmethod
    def fit(
        cls,
        trees: Iterable[Tree],
        cycles: int = 4,
        seed: int | None = 0,
        threads: int | None = None,
        *,
        grammars: int = 1,
        dev: Iterable[Tree] | None = None,
        progress: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Self:
        """Learn a parser from a treebank, which is held in memory.

        Time is linear in the trees and in `grammars`. A rule's block grows up to eightfold with
        each cycle. Any number of threads gives the same bits, however often the run is stopped and
        resumed.

        Args:
            trees: ours or NLTK's, one of its treebank readers, or a `read_corpus` of Penn brackets.
            cycles: how often to split and merge, up to 7. With 0 it is the treebank's own grammar.
            seed: makes the splits repeatable; None takes a new one.
            threads: by default every core.
            grammars: how many to train, each from other random splits, to parse with their product.
            dev: other trees; the cycle that has the best F1 on them is returned.
            progress: show progress on standard error.
            checkpoint: a folder in which to save the state, and from which to resume.
        """
        from kupiec.latent.fitting import Settings, best_cycles

        settings = Settings(cycles, seed, threads, grammars, progress, checkpoint)
        with closing(best_cycles(trees, dev, settings)) as found:
            for _, skeleton, stored in found:
                best = cls(skeleton, stored)
        return best

    def parse(self, sentence: Sentence, *, prune: float = PRUNE) -> Parse | None:
        """The tree with the greatest product of rule posteriors; None only for an empty `sentence`.

        The search is approximate: it leaves out each use of a rule whose posterior is under `prune`
        in the unrefined grammar. With 0 it is exact, and much slower. Time is cubic in the length.
        The parse's `log_prob` is the tree's. Where the grammar has no tree, it is -inf, and the
        tree is flat.
        """
        return next(iter(next(self.parse_all([sentence], prune=prune))), None)

    def parse_all(
        self, corpus: Sentences, k: int = 1, threads: int | None = None, *, prune: float = PRUNE
    ) -> Iterator[list[Parse]]:
        """`parse` of each sentence, in order, each in a list. Brackets in the corpus are respected.

        Args:
            corpus: read as the results are asked for.
            k: must be 1. The k best derivations are those of `to_grammar()`.
            threads: by default every core.
            prune: as in `parse`.
        """
        if whole_number(k, "k", least=1) > 1:
            raise KupiecError("a latent grammar gives one tree for a sentence, so k must be 1")
        prune, resources = real_number(prune, "prune", 0, 1), Resources(threads)
        found = (self._parser.parses(list(block), prune, resources) for block in blocks(corpus))
        return ([] if parse is None else [parse] for parse in chain.from_iterable(found))

    def tree_log_prob(self, tree: Tree) -> float:
        """The log probability of `tree`, summed over subcategories, in time linear in its size."""
        encoded = self._skeleton.encode(as_tree(tree))
        return -math.inf if encoded is None else self._parser.log_prob(*encoded)

    def log_prob(self, sentence: Sentence) -> float:
        """The log of the sum over all trees of `sentence`. It is exact, and slower than `parse`."""
        return float(self.log_probs([sentence])[0])

    def log_probs(self, corpus: Sentences, threads: int | None = None) -> Floats:
        """`log_prob` of each sentence of `corpus`, on `threads` (by default all cores)."""
        scored = self._exact.scores(corpus, threads)
        return np.concatenate([np.empty(0), *(scores.log_probs for _, scores in scored)])

    def perplexity(self, corpus: Sentences, threads: int | None = None) -> float:
        """As a `Grammar`'s, with `corpus` and `threads` as in `log_probs`."""
        scored = self._exact.scores(corpus, threads)
        return perplexity_of((batch, scores.log_probs) for batch, scores in scored)

    def to_grammar(self) -> Grammar:
        """The refined, binarised rules, for sampling, surprisal and all that a `Grammar` does.

        A sentence of known words keeps its probability. All new words become one, `<unk>`.
        """
        table, weights = refined_rules(self._skeleton, self._grammars, pooled=True)
        return Grammar(renumbered(table), weights, unknown=self._vocabulary.unknown)

    def save(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write JSON to `path`, atomically, so that it loads back bit for bit.

        `format` can only be "json". `to_grammar()` can be saved in the others.
        """
        if format not in (None, "json"):
            raise KupiecError(f"a latent grammar is saved as json, not as {format}")
        write_atomically(path, document.write(self._skeleton, self._stored))

    def __repr__(self) -> str:
        skeleton, sizes = self._skeleton, sum(int(one.sizes.sum()) for one in self._stored)
        parts = counted(
            grammar=len(self._stored),
            symbol=len(skeleton.symbols),
            word=len(skeleton.lexicon.words),
        )
        return f"<LatentGrammar: {parts}, {sizes:,} subcategories>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the file's text, and so has its version."""
        return _from_text, (document.write(self._skeleton, self._stored),)

    @property
    def _vocabulary(self) -> Vocabulary:
        return self._skeleton.lexicon.vocabulary

    @cached_property
    def _grammars(self) -> Grammars:
        return [one.opened(self._skeleton) for one in self._stored]

    @cached_property
    def _parser(self) -> Parser:
        return Parser(self._skeleton, self._grammars)

    @cached_property
    def _exact(self) -> Lowered:
        table, weights = refined_rules(self._skeleton, self._grammars, pooled=False)
        words = Spellings(self._skeleton.lexicon)
        return Lowered(table, Parameters(weights, table.lhs), words, CompiledGrammar(table))


def _from_text(text: str) -> LatentGrammar:
    """Pickles name this function."""
    return LatentGrammar(*document.read(json.loads(text)))
