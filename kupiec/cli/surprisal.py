"""`kupiec surprisal`: how unexpected each token is, given those before it."""

import argparse
import csv
import math
import re
import sys
from collections.abc import Sequence

import numpy as np

from kupiec.cli.models import add_family_options, add_model_arguments, corpus_for, dispatch
from kupiec.console.options import Subparsers, add_corpus_arguments, add_memory_option
from kupiec.core.arrays import Floats
from kupiec.core.batch import UNKNOWN
from kupiec.errors import LimitError, warn
from kupiec.model import Model, lower
from kupiec.model.proper import describe_total
from kupiec.text.corpus import Record, records

COLUMNS = ("sentence", "line", "position", "token", "surprisal", "prefix_log_prob")
ENTROPY_COLUMNS = ("entropy", "rank")
END = "</s>"
_FAILURES_KEPT = 100
_VALUES_AT_ONCE = 1 << 20
_TIE = 1e-9  # Log probabilities this close differ only by rounding.
# What a spreadsheet would run as a formula, or turn into a number, date or truth value.
_NOT_TEXT = re.compile(r"[-=+@'\s]|.*\d|(?:true|false)$|#.", re.IGNORECASE)


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "print a table of each token's surprisal and prefix log probability"
    parser = subparsers.add_parser("surprisal", help=summary, description=summary)
    add_model_arguments(parser)
    add_corpus_arguments(parser)
    parser.add_argument("--bits", action="store_true", help="logarithms to base 2, not natural")
    parser.add_argument("--end", action="store_true", help=f"add a row {END} where a sentence ends")
    parser.add_argument(
        "--entropy",
        action="store_true",
        help="add the entropy of what could come at each position, and the token's rank in that",
    )
    parser.add_argument(
        "--spreadsheet",
        action="store_true",
        help="put ' before a token such as =1+1, to keep it text",
    )
    add_memory_option(parser)
    add_family_options(parser, "surprisal")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Print a tab-separated row for each token."""
    dispatch(args, _tabulate)


def _tabulate(model: Model, args: argparse.Namespace) -> None:
    corpus = corpus_for(model, args)
    log_total = lower(model).prefix_scorer.log_total
    if problem := describe_total(log_total):
        warn(f"{problem}; surprisal is among the sentences that end")
    unit = math.log(2) if args.bits else 1.0
    table = csv.writer(sys.stdout, delimiter="\t", lineterminator="\n")
    table.writerow(COLUMNS + ENTROPY_COLUMNS * args.entropy)
    failed: list[Record] = []
    number = failures = 0
    for number, record in enumerate(records(corpus), 1):
        try:
            tokens, prefixes = list(record.tokens), model.prefix_log_probs(record.tokens)
            further = (
                _entropies_and_ranks(model, record.tokens, args.end, unit) if args.entropy else ()
            )
        except LimitError as error:
            warn(f"{record.place}: skipped: {error}")
            continue
        if len(prefixes) and prefixes[-1] == -math.inf:
            failures += 1
            failed += [record][: _FAILURES_KEPT - len(failed)]
        if args.end:
            tokens, prefixes = [*tokens, END], np.append(prefixes, model.log_prob(record.tokens))
        if args.spreadsheet:
            tokens = ["'" * bool(_NOT_TEXT.match(token)) + token for token in tokens]
        values = (_surprisals(log_total, prefixes) / unit).tolist(), (prefixes / unit).tolist()
        rows = enumerate(zip(tokens, *values, *further, strict=True), 1)
        table.writerows((number, record.line, position, *row) for position, row in rows)
    if failures:
        warn(
            f"{failures:,} of {number:,} sentences reach a token that the model cannot continue "
            f"with; the first is {failed[0].place}"
        )
        if explanation := lower(model).vocabulary.explain_unknown(failed):
            warn(explanation)


def _entropies_and_ranks(
    model: Model, tokens: Sequence[str], end: bool, unit: float
) -> tuple[list[float | None], list[int | None]]:
    """Neither exists after an impossible prefix, and an impossible token has no rank."""
    lowered, outcomes = lower(model), len(model.terminals) + 1
    seen = lowered.vocabulary.ids(tokens).tolist() + [outcomes - 1] * end
    tokens = lowered.vocabulary.with_soft_codes(tokens)
    entropies: list[float | None] = []
    ranks: list[int | None] = []
    step = _VALUES_AT_ONCE // (outcomes + len(tokens)) + 1
    for first in range(0, len(seen), step):
        positions = range(first, min(first + step, len(seen)))
        prefixes = lowered.vocabulary.encode(Record(tokens[:position]) for position in positions)
        for position, logs in zip(positions, lowered.next_log_probs(prefixes), strict=True):
            own = -np.inf if seen[position] == UNKNOWN else logs[seen[position]]
            logs = logs[logs > -np.inf]
            entropies.append(abs(float(np.sum(np.exp(logs) * logs))) / unit if len(logs) else None)
            ranks.append(1 + int(np.sum(logs > own + _TIE)) if own > -np.inf else None)
    return entropies, ranks


def _surprisals(log_total: float, prefixes: Floats) -> Floats:
    """The drop in log probability at each token: infinite once the prefix is impossible."""
    before = np.append(log_total, prefixes)[:-1]
    drops = np.full(len(prefixes), np.inf)
    np.subtract(before, prefixes, out=drops, where=prefixes > -np.inf)
    return drops.clip(min=0.0)  # Rounding can put a certain token a hair below zero.
