"""`kupiec parse`, `score` and `convert` for a latent grammar."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from kupiec.console.options import given, open_corpus, probability
from kupiec.console.printing import print_aligned, print_scores, report
from kupiec.core.display import counted
from kupiec.text.sentences import SentenceBlock
from kupiec.text.vocabulary import Vocabulary


def vocabulary_of(model: Any) -> Vocabulary:
    """The treebank's words, and one terminal for all others."""
    from kupiec.latent.model import LatentGrammar

    assert isinstance(model, LatentGrammar)
    return model._vocabulary


def add_parse_options(parser: argparse.ArgumentParser) -> None:
    """--prune."""
    parser.add_argument_group("for a latent grammar").add_argument(
        "--prune",
        type=probability,
        metavar="P",
        help="leave out what is less likely in the unrefined grammar; 0 is exact; default: 1e-4",
    )


def parse(model: Any, args: argparse.Namespace) -> None:
    """Print the trees line for line, and sum them up on standard error."""
    sentences = flat = bracketed = 0

    def answer(block: SentenceBlock) -> Iterator[str]:
        nonlocal sentences, flat, bracketed
        if args.ignore_brackets:
            block = replace(block, brackets=())
        bracketed += sum(map(bool, block.brackets))
        for parses in model.parse_all(block, threads=args.threads, **given(args, "prune")):
            tree, log_prob = parses[0] if parses else ("(())", -math.inf)
            sentences += len(parses)
            flat += len(parses) * (log_prob == -math.inf)
            yield f"{log_prob!r}\t{tree}" if args.log_probs else str(tree)

    print_aligned(open_corpus(args), answer)
    summary = f"{counted(sentence=sentences)} parsed"
    if flat:
        summary += f", of which {flat:,} got a flat tree for want of any other"
    if bracketed:
        summary += f"; the brackets of {bracketed:,} were respected (see --ignore-brackets)"
    report(summary)


def score(model: Any, args: argparse.Namespace) -> None:
    """Print the exact log probability of each sentence."""
    corpus, vocabulary = open_corpus(args), vocabulary_of(model)
    print_scores(corpus, lambda block: model.log_probs(block, args.threads), vocabulary)


def convert(model: Any, args: argparse.Namespace) -> None:
    """Write the refined rules as a grammar; or the model itself, if JSON is asked for."""
    is_json = args.output.removesuffix(".gz").endswith(".json")
    if args.to == "json" or (args.to is None and is_json):
        model.save(args.output)
    else:
        model.to_grammar().save(args.output, args.to)
