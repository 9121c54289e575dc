"""`kupiec train`, `score` and `sample` for a grammar with n-gram constraints."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from kupiec.console.options import at_least, given, open_corpus, refuse
from kupiec.console.printing import Ticker, print_scores, report
from kupiec.errors import CorpusError, UsageError, located
from kupiec.model import lower
from kupiec.text.corpus import read_corpus, records

if TYPE_CHECKING:
    from kupiec.constrained.model import ConstrainedGrammar

METHODS = ("exact", "pseudolikelihood", "stochastic")


def add_train_options(parser: argparse.ArgumentParser) -> None:
    """The options for fitting constraints, to a plain grammar or afresh to a constrained one."""
    group = parser.add_argument_group(
        "n-gram constraints", f"These fit alphas, not rules. --method is {', '.join(METHODS)}."
    )
    group.add_argument(
        "--order",
        type=at_least(1),
        metavar="N",
        help="the n-grams' length (default: the model's, or 2)",
    )
    group.add_argument("--l2", type=float, metavar="X", help="the penalty on alphas (default: 0)")
    group.add_argument(
        "--targets",
        action="store_true",
        help="each line of CORPUS is a count for an average sentence, and then an n-gram",
    )


def add_score_options(parser: argparse.ArgumentParser) -> None:
    """--unnormalized."""
    parser.add_argument(
        "--unnormalized", action="store_true", help="with n-gram constraints: do not divide by Z"
    )


def add_sample_options(parser: argparse.ArgumentParser) -> None:
    """The choice of sampler, and the Metropolis chain's settings."""
    group = parser.add_argument_group("n-gram constraints")
    group.add_argument("--method", choices=("exact", "metropolis"), help="default: exact")
    group.add_argument(
        "--burn-in", type=at_least(0), metavar="N", help="steps before the first (default: 10000)"
    )
    group.add_argument(
        "--thin", type=at_least(1), metavar="N", help="steps between sentences (default: 100)"
    )


def wanted(model: object, args: argparse.Namespace) -> bool:
    """Whether `kupiec train` is asked to fit constraints to a model that has none."""
    return args.method in METHODS or bool(given(args, "order", "l2", "targets"))


def check_train_options(args: argparse.Namespace) -> None:
    """Refuse a method for rules, and what --targets makes needless."""
    if args.method not in (None, *METHODS):
        raise UsageError(f"n-gram constraints are fitted by --method {', '.join(METHODS)}")
    if args.targets and args.order is not None:
        raise UsageError("--targets names the n-grams, so --order does not apply")
    if args.targets:
        refuse(args, ("format", "tags"), "does not apply to --targets")


def train(model: Any, args: argparse.Namespace) -> None:
    """Fit the alphas, and save them with the grammar."""
    from kupiec.constrained.model import ConstrainedGrammar

    if not isinstance(model, ConstrainedGrammar):
        model = ConstrainedGrammar(model)
    options = given(args, "method", "l2", "max_iter", "tol", "seed", "threads")
    ticker = Ticker()

    def show(iteration: int, gap: float) -> None:
        ticker.tick(iteration, f"counts are within {gap:.3g} a sentence of the targets")

    progress = None if args.quiet else show
    if args.targets:
        fitted = model.fit(targets=_read_targets(args), callback=progress, **options)
    else:
        order = args.order or model.order
        fitted = model.fit(open_corpus(args), order=order, callback=progress, **options)
    fitted.save(args.output)
    if progress is not None:
        report(f"fitted {len(fitted.alphas):,} alphas in {ticker.iterations:,} iterations")


def score(model: "ConstrainedGrammar", args: argparse.Namespace) -> None:
    """Print each sentence's log probability."""
    corpus, normalized = open_corpus(args), not args.unnormalized
    if normalized:
        report(f"log Z = {model.log_partition()!r}")
    else:
        report("Z is left out, so these are weights, not probabilities")
    print_scores(
        corpus,
        lambda block: model.log_probs(block, args.threads, normalized=normalized),
        lower(model.grammar).vocabulary,
    )


def sample(model: "ConstrainedGrammar", args: argparse.Namespace) -> None:
    """Print random sentences, and for a chain its acceptance rate."""
    by_chain = args.method == "metropolis"
    if not by_chain:
        refuse(args, ("burn_in", "thin"), "goes with --method metropolis")
    samples = model.sample(
        args.n, args.seed, **given(args, "max_length", "method", "burn_in", "thin")
    )
    sys.stdout.writelines(" ".join(sentence) + "\n" for sentence in samples)
    if by_chain:
        report(f"acceptance rate {samples.acceptance_rate:.3f}")


def _read_targets(args: argparse.Namespace) -> dict[tuple[str, ...], float]:
    targets: dict[tuple[str, ...], float] = {}
    for record in records(read_corpus(args.corpus, "lines", args.encoding, args.chars, True)):
        ngram = tuple(record.tokens)
        if not ngram or ngram in targets:
            cause = "this n-gram has a target already" if ngram else "a count needs its n-gram"
            raise CorpusError(located(cause, record.source, record.line))
        targets[ngram] = record.weight
    return targets
