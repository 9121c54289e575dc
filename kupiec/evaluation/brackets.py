"""Comparing the brackets of parses with those of gold trees, by the conventions of EVALB."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, zip_longest
from typing import NamedTuple

from kupiec.core.tree import Tree, walk
from kupiec.errors import CorpusError
from kupiec.text.corpus import Record
from kupiec.text.decoding import shorten
from kupiec.text.penn import ROOT_LABELS, bare_label
from kupiec.text.treebanks import EMPTY_ELEMENT

PUNCTUATION = frozenset({",", ":", "``", "''", "."})
SAME_LABEL = {"PRT": "ADVP"}

Bracket = tuple[str, int, int]
Span = tuple[int, int]


class Bracketing(NamedTuple):
    """A sentence's words, their tags, and its brackets. A word without a tag is its own."""

    tokens: Sequence[str]
    tags: Sequence[str]
    brackets: list[Bracket]
    source: str | None = None
    line: int = 1

    @property
    def sentence(self) -> Record:
        """The words and their place, without the brackets, which a parser must not see."""
        return Record(self.tokens, source=self.source, line=self.line)


class Accuracy(NamedTuple):
    """How many brackets of the parses match, out of how many. A share of nothing is 0.

    `matched` is how many are in both, `gold` in the gold trees and `test` in the parses.

    Example:
        >>> accuracy = kupiec.evaluation.Accuracy(matched=3, gold=4, test=6)
        >>> accuracy.precision, accuracy.recall, accuracy.f1
        (0.5, 0.75, 0.6)
    """

    matched: int
    gold: int
    test: int

    @property
    def precision(self) -> float:
        """The share of the parses' brackets that match."""
        return self.matched / max(self.test, 1)

    @property
    def recall(self) -> float:
        """The share of the gold brackets that are matched."""
        return self.matched / max(self.gold, 1)

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall."""
        return 2 * self.matched / max(self.gold + self.test, 1)


@dataclass(frozen=True)
class BracketScores:
    """Totals over the `sentences` that were scored. The `unparsed` ones are not among them.

    `crossing` counts the parses' brackets that cross a gold one, and `complete` the sentences whose
    labelled brackets all match.

    `labelled` and `unlabelled` are each an `Accuracy`.

    The rest are None unless trivial spans were left out. `sentence_f1` is the mean unlabelled F1 of
    the sentences of two words or more. Trees that only ever branch to one side would have the
    `left_branching_sentence_f1` or `right_branching_sentence_f1`, and in place of `unlabelled.f1`
    the `left_branching_f1` or `right_branching_f1`.

    Example:
        >>> tree = kupiec.Tree("S", [kupiec.Tree("NP", ["old", "dogs"]), "bark"])
        >>> scores = kupiec.evaluation.bracket_scores([tree], [tree])
        >>> scores.labelled, scores.complete
        (Accuracy(matched=2, gold=2, test=2), 1)
    """

    sentences: int
    unparsed: int
    labelled: Accuracy
    unlabelled: Accuracy
    crossing: int
    complete: int
    sentence_f1: float | None = None
    left_branching_sentence_f1: float | None = None
    right_branching_sentence_f1: float | None = None
    left_branching_f1: float | None = None
    right_branching_f1: float | None = None

    @property
    def non_crossing(self) -> float:
        """The share of the parses' brackets that are compatible with every gold one."""
        return (self.labelled.test - self.crossing) / max(self.labelled.test, 1)


class _SpanTally:
    """Sets of spans against the gold ones, as Kim, Dyer and Rush score induced trees."""

    def __init__(self) -> None:
        self._sentences = self._matched = self._spans = 0
        self._f1_sum = 0.0

    def add(self, gold: set[Span], test: set[Span]) -> None:
        matched, spans = len(gold & test), len(gold) + len(test)
        self._sentences += 1
        self._matched += matched
        self._spans += spans
        # A sentence of two words has no span to get wrong.
        self._f1_sum += 2 * matched / spans if spans else 1.0

    @property
    def sentence_f1(self) -> float:
        return self._f1_sum / max(self._sentences, 1)

    @property
    def f1(self) -> float:
        return 2 * self._matched / max(self._spans, 1)


def bracketing_of(tree: Tree, tags: bool, source: str | None = None, line: int = 1) -> Bracketing:
    """With `tags` the leaves are tags, so a node over one leaf is a bracket like any other."""
    tokens: list[str] = []
    token_tags: list[str] = []
    brackets: list[Bracket] = []
    opened: list[tuple[Tree, int]] = []
    silenced = 0
    for item in walk(tree):
        if isinstance(item, Tree):
            opened.append((item, len(tokens)))
            silenced += item.label == EMPTY_ELEMENT
        elif item is None:
            node, start = opened.pop()
            silenced -= node.label == EMPTY_ELEMENT
            if start == len(tokens) or (node.label in ROOT_LABELS and (node.label or not opened)):
                continue
            label = bare_label(node.label)
            if not tags and len(node.children) == 1 and isinstance(node.children[0], str):
                token_tags[start] = label
            else:
                brackets.append((SAME_LABEL.get(label, label), start, len(tokens)))
        elif not silenced:
            tokens.append(item)
            token_tags.append(item)
    return Bracketing(tokens, token_tags, brackets, source, line)


def compare(
    pairs: Iterable[tuple[Bracketing, Bracketing | None]], *, punctuation: bool, trivial: bool
) -> BracketScores:
    """Score each gold bracketing against its parse, which is None or wordless if there is none."""
    sentences = unparsed = wanted = found = labelled = unlabelled = crossing = complete = 0
    parses, leftwards, rightwards = _SpanTally(), _SpanTally(), _SpanTally()
    for gold, test in pairs:
        if test is None or (gold.tokens and not test.tokens):
            unparsed += 1
            continue
        _check_words(gold, test)
        # The gold tags decide what is punctuation, so that a wrong tag cannot shift the words.
        kept = (punctuation or tag not in PUNCTUATION for tag in gold.tags)
        positions = list(accumulate(kept, initial=0))
        right, given = (_counted(one.brackets, positions, trivial) for one in (gold, test))
        right_spans, given_spans = _spans(right), _spans(given)
        sentences += 1
        wanted += right.total()
        found += given.total()
        labelled += (right & given).total()
        unlabelled += (right_spans & given_spans).total()
        crossing += _crossing(right_spans, given_spans, positions[-1])
        complete += right == given
        if not trivial and (length := positions[-1]) > 1:
            spans = set(right_spans)
            parses.add(spans, set(given_spans))
            leftwards.add(spans, {(0, end) for end in range(2, length)})
            rightwards.add(spans, {(start, length) for start in range(1, length - 1)})
    if not sentences:
        cause = f"none of {unparsed:,} sentences has a parse" if unparsed else "there are no trees"
        raise CorpusError(f"no brackets to score: {cause}")
    accuracies = (Accuracy(matched, wanted, found) for matched in (labelled, unlabelled))
    scores = BracketScores(
        sentences, unparsed, next(accuracies), next(accuracies), crossing, complete
    )
    if trivial:
        return scores
    return replace(
        scores,
        sentence_f1=parses.sentence_f1,
        left_branching_sentence_f1=leftwards.sentence_f1,
        right_branching_sentence_f1=rightwards.sentence_f1,
        left_branching_f1=leftwards.f1,
        right_branching_f1=rightwards.f1,
    )


def paired(
    gold: Iterable[Bracketing], test: Iterable[Bracketing | None]
) -> Iterable[tuple[Bracketing, Bracketing | None]]:
    """Each gold tree with its parse, and an error where one side runs out first."""
    for number, (right, given) in enumerate(zip_longest(gold, ([one] for one in test))):
        if right is None:
            raise CorpusError(f"there are more parses than the {number:,} gold trees")
        if given is None:
            raise CorpusError(f"{right.sentence.place}: the parses have ended, after {number:,}")
        yield right, given[0]


def _check_words(gold: Bracketing, test: Bracketing) -> None:
    if gold.tokens == test.tokens:
        return
    for position, words in enumerate(zip_longest(gold.tokens, test.tokens), 1):
        if None not in words and len({unicodedata.normalize("NFC", word) for word in words}) == 1:
            continue
        right, given = ("missing" if word is None else shorten(word) for word in words)
        parse = f"the parse ({test.sentence.place})" if test.source else "the parse"
        hint = "is a parse missing? Write (()) for a sentence that has none"
        if gold.tags == test.tokens:
            hint = "the parse is over tags, so the gold trees need the tags option"
        raise CorpusError(
            f"{gold.sentence.place}: word {position} is {right} in the gold tree and {given} in "
            f"{parse}; {hint}"
        )


def _counted(brackets: list[Bracket], positions: list[int], trivial: bool) -> Counter[Bracket]:
    """The brackets that count, over the words that count."""
    moved = [(label, positions[start], positions[end]) for label, start, end in brackets]
    if trivial:
        return Counter(bracket for bracket in moved if bracket[1] < bracket[2])
    # Children come first, so a span with several labels keeps the highest.
    labels = {(start, end): label for label, start, end in moved if 1 < end - start < positions[-1]}
    return Counter((label, *span) for span, label in labels.items())


def _spans(brackets: Counter[Bracket]) -> Counter[Span]:
    return Counter((start, end) for _, start, end in brackets.elements())


def _crossing(gold: Iterable[Span], test: Counter[Span], length: int) -> int:
    """A span crosses if a gold one starts inside it and ends after it, or the reverse."""
    last_end, first_start = [0] * (length + 1), [length] * (length + 1)
    for start, end in gold:
        last_end[start], first_start[end] = max(last_end[start], end), min(first_start[end], start)
    return sum(
        count
        for (start, end), count in test.items()
        if end - start > 1
        and (max(last_end[start + 1 : end]) > end or min(first_start[start + 1 : end]) < start)
    )
