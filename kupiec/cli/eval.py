"""`kupiec eval`: perplexity, and scores against gold trees or known RNA structures."""

import argparse
import math
from collections.abc import Iterable, Iterator
from typing import Any

from kupiec.cli.fold import add_folding_options, rna_grammar
from kupiec.cli.models import (
    add_family_options,
    add_model_arguments,
    choose_handler,
    corpus_for,
    load_model,
)
from kupiec.cli.parse import add_consensus_options, check_consensus_options, consensus_of
from kupiec.console.options import (
    Subparsers,
    add_corpus_arguments,
    add_memory_option,
    add_threads_option,
    at_least,
    given,
    open_corpus,
    refuse,
)
from kupiec.console.printing import ScoreTotals
from kupiec.core.tree import Tree
from kupiec.errors import CorpusError, ModelError, UsageError, located, warn
from kupiec.evaluation.brackets import Bracketing, BracketScores, bracketing_of, compare, paired
from kupiec.loading import Opened
from kupiec.model import Model
from kupiec.rna.accuracy import PairCounts
from kupiec.text import penn
from kupiec.text.bases import structure_of
from kupiec.text.corpus import Corpus, Sentences, blocks, records, texts_of
from kupiec.text.decoding import read_chunks, source_name
from kupiec.text.rna_corpus import RnaCorpus
from kupiec.text.sentences import read_bracketed
from kupiec.text.vocabulary import Vocabulary

_BRACKET_OPTIONS = ("consensus", "punctuation", "nontrivial")
_FOLDING_OPTIONS = ("gamma", "max_span")
_NONTRIVIAL_ROWS = (
    "sentence_f1",
    "left_branching_sentence_f1",
    "right_branching_sentence_f1",
    "left_branching_f1",
    "right_branching_f1",
)

Rows = dict[str, object]


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "print a model's perplexity and, given gold trees or RNA structures, its accuracy"
    parser = subparsers.add_parser("eval", help=summary, description=summary)
    add_model_arguments(parser)
    add_corpus_arguments(
        parser, "gold trees, RNA with structures, or sentences for the perplexity alone"
    )
    parser.add_argument(
        "--parses", action="store_true", help="MODEL is no model, but a file of trees to score"
    )
    parser.add_argument(
        "--max-length", type=at_least(1), metavar="N", help="leave out longer sentences"
    )
    parser.add_argument("--punctuation", action="store_true", help="count punctuation as words")
    parser.add_argument(
        "--nontrivial",
        action="store_true",
        help="count each span once, and none of one word or of the whole sentence; adds the "
        "sentence-level F1, and the left- and right-branching baselines",
    )
    add_consensus_options(parser)
    add_folding_options(parser)
    add_threads_option(parser)
    add_memory_option(parser)
    add_family_options(parser, "eval")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Print a name, a tab and a value on each line."""
    check_consensus_options(args)
    if args.parses:
        rows = _judge_parses(args)
    elif handler := choose_handler(opened := load_model(args), args):
        handler.run(opened.model, args)
        return
    else:
        rows = _judge_model(opened, args)
    print("\n".join(f"{name}\t{value}" for name, value in rows.items()))


def _judge_parses(args: argparse.Namespace) -> Rows:
    of_models = ("consensus", "model_format", "lexicon", "start", *_FOLDING_OPTIONS)
    refuse(args, of_models, "does not go with --parses")
    if args.model == "-" and "-" in args.corpus:
        raise UsageError("the parses and the gold trees cannot both be standard input")
    corpus = open_corpus(args)
    format = _format_of(corpus)
    if format is None:
        cause = "these are not gold trees; if they are, give --format penn or --format brackets"
        raise CorpusError(located(cause, source_name(args.corpus[0])))
    chunks = read_chunks(args.model, args.model_encoding)
    # The leaves of a parse are what the parser was given, so with --tags they are tags already.
    found = _read_trees(chunks, source_name(args.model), tags=args.tags, strip_words=False)
    gold = list(_gold(corpus, format, args))
    pairs = paired(gold, _in_step(list(found), len(gold)))
    scores = _compare((pair for pair in pairs if _fits(pair[0].tokens, args)), format, args)
    if scores.unparsed:
        warn(f"the scores leave out the {scores.unparsed:,} sentences that have no parse")
    counts: Rows = {"sentences": scores.sentences + scores.unparsed, "unparsed": scores.unparsed}
    return counts | _bracket_rows(scores, format)


def _in_step(parses: list[Bracketing | None], wanted: int) -> list[Bracketing | None]:
    """A blank line (None) is a failed parse, as in EVALB, if that makes the numbers agree."""
    trees: list[Bracketing | None] = [one for one in parses if one]
    if len(trees) < wanted <= len(parses) and not any(parses[wanted:]):
        return parses[:wanted]
    return trees


def _judge_model(opened: Opened, args: argparse.Namespace) -> Rows:
    family, model = opened
    if family.vocabulary_of is None:
        cause = f"eval takes a model of sentences, not a {type(model).__name__}"
        raise ModelError(located(cause, source_name(args.model)))
    corpus, vocabulary = corpus_for(model, args), family.vocabulary_of(model)
    format = _format_of(corpus)
    if format is None and (isinstance(corpus, RnaCorpus) or given(args, *_FOLDING_OPTIONS)):
        refuse(args, _BRACKET_OPTIONS, "needs gold trees, and the corpus has none")
        return _judge_folding(rna_grammar(model, args), vocabulary, corpus, args)
    refuse(args, _FOLDING_OPTIONS, "needs RNA with known structures")
    if format is None:
        refuse(args, _BRACKET_OPTIONS, "needs gold trees, and the corpus is plain sentences")
        short = (record for record in records(corpus) if _fits(record.tokens, args))
        return _perplexity_rows(model, vocabulary, short if args.max_length else corpus, args)
    if not family.parses:
        refuse(args, _BRACKET_OPTIONS, f"needs parses, which {family.noun} does not give")
    if not hasattr(model, "consensus_parse"):
        refuse(args, ("consensus",), f"does not apply to {family.noun}")
    gold = [one for one in _gold(corpus, format, args) if _fits(one.tokens, args)]
    sentences = [one.sentence for one in gold]
    rows = _perplexity_rows(model, vocabulary, sentences, args)
    if not family.parses:
        return rows
    trees: Iterable[Tree | None]
    if args.consensus:
        trees = consensus_of(model, sentences, args)
    else:
        parses = model.parse_all(sentences, threads=args.threads)
        trees = (best[0].tree if best else None for best in parses)
    found = (None if tree is None else bracketing_of(tree, args.tags) for tree in trees)
    scores = _compare(paired(gold, found), format, args)
    return rows | {"unparsed": scores.unparsed} | _bracket_rows(scores, format)


def _judge_folding(
    model: Model, vocabulary: Vocabulary, corpus: Corpus, args: argparse.Namespace
) -> Rows:
    """The perplexity takes whole charts, so a limit on the span of pairs leaves it out."""
    from kupiec.rna.api import folded

    rows: Rows = {}
    if args.max_span is None:
        short = (record for record in records(corpus) if _fits(record.tokens, args))
        rows = _perplexity_rows(model, vocabulary, short, args)
    known = (
        record
        for record in records(corpus)
        if structure_of(record.tokens) is not None and _fits(record.tokens, args)
    )
    counts, structures, unfolded = PairCounts(), 0, 0
    for record, structure in folded(model, known, args.gamma, args.max_span, args.threads):
        counts.add(record.structure or "", structure)
        structures, unfolded = structures + 1, unfolded + (structure is None)
    if not structures:
        refuse(args, _FOLDING_OPTIONS, "needs RNA with known structures")
        return rows
    rows = rows or {"sentences": structures, "unparsed": unfolded}
    rows |= {"structures": structures, "gold_pairs": counts.known, "test_pairs": counts.predicted}
    return rows | {f"pair_{name}": f"{100 * share:.2f}" for name, share in counts.shares().items()}


def _fits(tokens: Any, args: argparse.Namespace) -> bool:
    return len(tokens) <= (args.max_length or math.inf)


def _format_of(corpus: Corpus) -> str | None:
    """The format of gold trees ("penn" or "brackets"), or None for plain sentences."""
    formats = {
        source: format if format in ("penn", "brackets") else None
        for source, format, _ in texts_of(corpus)
    }
    first = next(iter(formats))
    for source, format in formats.items():
        if format != formats[first]:
            raise CorpusError(
                located(f"this is not in the format of {first}; give --format", source)
            )
    return formats[first]


def _gold(corpus: Corpus, format: str, args: argparse.Namespace) -> Iterator[Bracketing]:
    refuse(args, ("counts",), "does not go with gold trees, each of which counts once")
    for source, _, chunks in texts_of(corpus):
        if format == "penn":
            yield from filter(
                None, _read_trees(chunks, source, tags=args.tags, strip_words=args.tags)
            )
            continue
        for block in read_bracketed(chunks, source, labelled=False, tags=False, counts=False):
            for tokens, _, spans, _, line in block:
                yield Bracketing(tokens, tokens, [("", *span) for span in spans], source, line)


def _read_trees(
    chunks: Iterable[str], source: str, *, tags: bool, strip_words: bool
) -> Iterator[Bracketing | None]:
    """The trees, and None for each blank line between them."""
    for entry in penn.tree_entries(chunks, source):
        if not entry.tokens and not entry.remark:
            yield None
        for tree in penn.trees_in(entry, source, tags=strip_words, raw=False):
            yield bracketing_of(tree, tags, source, entry.line)


def _compare(
    pairs: Iterable[tuple[Bracketing, Bracketing | None]], format: str, args: argparse.Namespace
) -> BracketScores:
    # A bracketed corpus keeps only the spans that could be crossed.
    trivial = format == "penn" and not args.nontrivial
    return compare(pairs, punctuation=args.punctuation, trivial=trivial)


def _perplexity_rows(
    model: Any, vocabulary: Vocabulary, sentences: Sentences, args: argparse.Namespace
) -> Rows:
    tally = ScoreTotals(vocabulary)
    for block in blocks(sentences):
        tally.add(block, model.log_probs(block, args.threads))
    tally.warn_of_failures()
    if tally.perplexity is None:
        cause = f"none of {tally.sentences:,} sentences has words and a derivation"
        raise CorpusError(f"nothing to evaluate: {cause if tally.sentences else 'no sentences'}")
    share = 100 * tally.unknown.replaced / max(tally.unknown.tokens, 1)
    return {
        "sentences": tally.sentences,
        "unparsed": tally.failures,
        "log_likelihood": f"{tally.likelihood:.6f}",
        "perplexity": f"{tally.perplexity:.6g}",
    } | ({"unknown_tokens": f"{share:.2f}"} if share else {})


def _bracket_rows(scores: BracketScores, format: str) -> Rows:
    shares = {}
    for kind in ("labelled", "unlabelled") if format == "penn" else ("unlabelled",):
        for measure in ("precision", "recall", "f1"):
            shares[f"{kind}_{measure}"] = getattr(getattr(scores, kind), measure)
    shares["non_crossing"] = scores.non_crossing
    if format == "penn":
        shares["complete_match"] = scores.complete / scores.sentences
    if scores.sentence_f1 is not None:
        shares |= {name: getattr(scores, name) for name in _NONTRIVIAL_ROWS}
    counts: Rows = {"gold_brackets": scores.labelled.gold, "test_brackets": scores.labelled.test}
    return counts | {name: f"{100 * share:.2f}" for name, share in shares.items()}
