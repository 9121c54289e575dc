"""`evaluate` and `bracket_scores`."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

from kupiec.core.arguments import whole_number
from kupiec.core.derivations import Parse
from kupiec.core.tree import Tree, as_tree, is_tree
from kupiec.errors import CorpusError, KupiecError, ModelError
from kupiec.evaluation.brackets import (
    Bracketing,
    BracketScores,
    bracketing_of,
    compare,
    paired,
)
from kupiec.text.corpus import Corpus, Sentences


@runtime_checkable
class Parser(Protocol):
    """What `evaluate` needs of a model."""

    def parse_all(
        self, corpus: Sentences, k: int = 1, threads: int | None = None
    ) -> Iterator[list[Parse]]: ...

    def perplexity(self, corpus: Sentences, threads: int | None = None) -> float: ...


class Evaluation(NamedTuple):
    """The perplexity of the gold trees' words, and the scores of their most probable parses.

    `perplexity` is a number, and `brackets` a `BracketScores`.

    Example:
        >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
        >>> perplexity, brackets = kupiec.evaluation.evaluate(g, [g.parse("a a").tree])
        >>> round(perplexity, 4), brackets.sentences
        (2.6352, 1)
    """

    perplexity: float
    brackets: BracketScores


def evaluate(
    model: Parser,
    gold: Iterable[Tree],
    *,
    tags: bool = False,
    punctuation: bool = False,
    trivial: bool = True,
    max_length: int | None = None,
    threads: int | None = None,
) -> Evaluation:
    """Score and parse the words of the gold trees, which costs two passes over each sentence.

    Args:
        model: a grammar, networks, an `ArcHMM` or a `LatentGrammar`.
        gold: trees, ours or NLTK's.
        threads: by default every core.

    `tags`, `punctuation`, `trivial` and `max_length` are as in `bracket_scores`.

    Example:
        >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
        >>> kupiec.evaluation.evaluate(g, [g.parse("a a").tree]).brackets.labelled.f1
        1.0
    """
    if not isinstance(model, Parser):
        raise ModelError(f"evaluate takes a grammar or networks, not a {type(model).__name__}")
    longest = _longest(max_length)
    wanted = [one for one in _gold(gold, tags) if len(one.tokens) <= longest]
    sentences = [one.sentence for one in wanted]
    parses = model.parse_all(sentences, threads=threads)
    found = (bracketing_of(best[0].tree, tags) if best else None for best in parses)
    scores = compare(paired(wanted, found), punctuation=punctuation, trivial=trivial)
    return Evaluation(model.perplexity(sentences, threads), scores)


def bracket_scores(
    gold: Iterable[Tree],
    test: Iterable[Tree | Parse | None],
    *,
    tags: bool = False,
    punctuation: bool = False,
    trivial: bool = True,
    max_length: int | None = None,
) -> BracketScores:
    """Compare parses with gold trees, as EVALB does with Collins's parameters.

    The trees are streamed, a pair at a time.

    Args:
        gold: trees, ours or NLTK's.
        test: a tree or `Parse` for each of them, or None where there is none.
        tags: the leaves on both sides are tags, so a node over one leaf is a bracket.
        punctuation: count punctuation as words; by default it is deleted first.
        trivial: if false, count each span once, and none of one word or of the whole sentence.
            The scores then include the sentence-level F1 and the branching baselines.
        max_length: leave out the sentences of more words than this.

    Example:
        >>> gold = kupiec.Tree("S", [kupiec.Tree("NP", ["old", "dogs"]), "bark"])
        >>> test = kupiec.Tree("S", ["old", kupiec.Tree("VP", ["dogs", "bark"])])
        >>> scores = kupiec.evaluation.bracket_scores([gold], [test])
        >>> scores.labelled.f1, scores.crossing
        (0.5, 1)
    """
    longest = _longest(max_length)
    trees = (one.tree if isinstance(one, Parse) else one for one in _items(test, "test"))
    found = (
        None if tree is None else _bracketing(tree, tags, "test", number)
        for number, tree in enumerate(trees, 1)
    )
    pairs = (pair for pair in paired(_gold(gold, tags), found) if len(pair[0].tokens) <= longest)
    return compare(pairs, punctuation=punctuation, trivial=trivial)


def _longest(max_length: int | None) -> float:
    return float("inf") if max_length is None else whole_number(max_length, "max_length", least=1)


def _gold(gold: object, tags: bool) -> Iterator[Bracketing]:
    trees = enumerate(_items(gold, "gold"), 1)
    return (_bracketing(tree, tags, "gold", number) for number, tree in trees)


def _items(trees: Any, name: str) -> Iterable[object]:
    if hasattr(trees, "parsed_sents"):
        trees = trees.parsed_sents()
    if is_tree(trees) or isinstance(trees, str | Corpus | Parse) or not isinstance(trees, Iterable):
        kind = type(trees).__name__
        raise CorpusError(f"{name} must be a list of trees, as read_trees gives, not a {kind}")
    return trees


def _bracketing(tree: object, tags: bool, name: str, number: int) -> Bracketing:
    try:
        return bracketing_of(as_tree(tree), tags, line=number)
    except KupiecError as error:
        raise CorpusError(f"{name}, item {number}: {error}") from None
