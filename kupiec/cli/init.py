"""`kupiec init`: a grammar to start training from."""

import argparse
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from kupiec.cli.outputs import check_outputs
from kupiec.console.options import (
    Subparsers,
    add_corpus_arguments,
    at_least,
    given,
    open_corpus,
    refuse,
)
from kupiec.console.printing import report
from kupiec.core.display import counted
from kupiec.core.tree import Tree
from kupiec.errors import CorpusError, UsageError, located
from kupiec.grammar import Grammar
from kupiec.grammar.formats.saving import GRAMMAR_FORMATS
from kupiec.grammar.induction import rare_words
from kupiec.rna import grammars
from kupiec.text.corpus import Corpus, blocks
from kupiec.text.decoding import source_name
from kupiec.text.penn import Changes, stream_trees

UNKNOWN_TOKEN = "<unk>"

_RANDOM_OPTIONS = ("nonterminals", "preterminals", "seed")
_CORPUS_OPTIONS = (
    *("from_trees", "raw", "unknown", "rare"),
    *("format", "encoding", "chars", "counts", "tags", "column"),
)
_SHOWN = 3


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "make a random grammar over a corpus's words, one from a treebank, or one of RNA"
    parser = subparsers.add_parser("init", help=summary, description=summary)
    add_corpus_arguments(parser, "sentences, or trees with --from-trees", optional=True)
    parser.add_argument("-o", "--output", metavar="OUT", required=True, help="the grammar file")
    parser.add_argument(
        "--to", choices=GRAMMAR_FORMATS, help="default: io for .lt, bitpar for .gram, else kupiec"
    )
    parser.add_argument("--nonterminals", type=at_least(1), metavar="N", help="default: 14")
    parser.add_argument(
        "--preterminals",
        type=at_least(0),
        metavar="N",
        help="symbols that alone rewrite to words; default: none",
    )
    parser.add_argument("--seed", type=at_least(0), metavar="S", help="default: 0")
    parser.add_argument(
        "--from-trees", action="store_true", help="use the rules and frequencies of a treebank"
    )
    parser.add_argument(
        "--rna", choices=grammars.NAMES, help="a grammar of RNA, which needs no corpus"
    )
    parser.add_argument(
        "--raw", action="store_true", help="keep the trees' labels and empty elements as written"
    )
    parser.add_argument(
        "--unknown",
        nargs="?",
        const=UNKNOWN_TOKEN,
        metavar="TOKEN",
        help=f"let TOKEN ({UNKNOWN_TOKEN} if left out) stand for rare and unseen words",
    )
    parser.add_argument(
        "--rare",
        type=at_least(0),
        metavar="N",
        help="words seen at most N times are rare; implies --unknown; default: 1",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Make the grammar and save it."""
    shape = given(args, *_RANDOM_OPTIONS)
    unknown = UNKNOWN_TOKEN if args.unknown is None and args.rare is not None else args.unknown
    rare = 1 if args.rare is None else args.rare
    check_outputs(args)
    changes, frequencies = Changes(), dict[str, float]()
    if args.rna:
        refuse(args, _CORPUS_OPTIONS + _RANDOM_OPTIONS, "does not go with --rna")
        if args.corpus:
            raise UsageError("--rna takes no corpus; kupiec train does")
        grammar = grammars.grammar(args.rna)
    elif not args.corpus:
        raise UsageError("the following arguments are required: CORPUS, or else --rna")
    elif args.from_trees:
        clashes = [*shape, *given(args, "chars", "counts", "column")]
        clashes += [] if args.format in (None, "penn") else [f"format {args.format}"]
        if clashes:
            raise UsageError(f"--{clashes[0]} does not go with --from-trees")
        trees = stream_trees(
            args.corpus, args.tags, encoding=args.encoding, raw=args.raw, changes=changes
        )
        if unknown is not None:
            trees = _counting_words(trees, frequencies)
        grammar = Grammar.from_trees(trees, unknown=unknown, rare=rare)
    else:
        refuse(args, ("raw",), "goes with --from-trees")
        frequencies = _word_frequencies(open_corpus(args))
        if not frequencies:
            raise CorpusError(located("there are no words", source_name(args.corpus[0])))
        words = frequencies.keys() - rare_words(frequencies, unknown, rare).keys()
        grammar = Grammar.random(words or [unknown], **shape, unknown=unknown)
    grammar.save(args.output, args.to)
    report(f"wrote {args.output}: {repr(grammar).removeprefix('<Grammar: ').removesuffix('>')}")
    _report_changes(changes)
    if replaced := rare_words(frequencies, unknown, rare):
        share = sum(map(frequencies.__getitem__, replaced)) / (sum(frequencies.values()) or 1)
        report(f"{100 * share:.3g}% of the tokens are rare, and became {unknown}")


def _counting_words(trees: Iterator[Tree], frequencies: dict[str, float]) -> Iterator[Tree]:
    for tree in trees:
        for word in tree.leaves():
            frequencies[word] = frequencies.get(word, 0) + 1
        yield tree


def _report_changes(changes: Changes) -> None:
    if dropped := +changes.dropped:
        report(f"dropped {counted(**dropped)}; --raw keeps them")
    if merged := changes.merged:
        shown = [
            f"{', '.join(labels[:_SHOWN])}{', ...' * (len(labels) > _SHOWN)} into {bare}"
            for bare, labels in list(merged.items())[:_SHOWN]
        ]
        more = f"; and others into {len(merged) - _SHOWN:,} more" * (len(merged) > _SHOWN)
        report(f"merged labels: {'; '.join(shown)}{more}; --raw keeps them")


def _word_frequencies(corpus: Corpus) -> dict[str, float]:
    """How often each word occurs. Spellings that differ only in their Unicode form are one word."""
    counts: Counter[str] = Counter()
    frequencies: dict[str, float] = {}
    for block in blocks(corpus):
        counts.update(chain.from_iterable(block.sentences))
        for tokens, weight in zip(block.sentences, block.weights, strict=False):
            for token in tokens if weight != 1 else ():
                frequencies[token] = frequencies.get(token, 0) + weight - 1
    merged: dict[str, float] = {}
    for word, count in counts.items():
        composed = unicodedata.normalize("NFC", word)
        merged[composed] = merged.get(composed, 0) + count + frequencies.get(word, 0)
    return merged
