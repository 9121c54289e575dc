"""`kupiec refine`: a parser from a treebank, by split-merge training."""

import argparse
from contextlib import closing

from kupiec.cli.outputs import check_outputs, refuse_grammar_suffix
from kupiec.console.options import (
    Subparsers,
    add_corpus_arguments,
    add_memory_option,
    add_threads_option,
    at_least,
    open_corpus,
)
from kupiec.console.printing import report
from kupiec.errors import KupiecError, UsageError


def add_parser(subparsers: Subparsers) -> None:
    """Register the command."""
    summary = "learn a parser from a treebank, by splitting its labels into subcategories"
    parser = subparsers.add_parser("refine", help=summary, description=summary)
    add_corpus_arguments(parser, "trees in Penn brackets")
    add = parser.add_argument
    add("-o", "--output", metavar="OUT", required=True, help="the parser, as JSON")
    add("--cycles", type=at_least(0), default=4, metavar="N", help="of splitting; default: 4")
    add(
        "--grammars",
        type=at_least(1),
        default=1,
        metavar="N",
        help="train N grammars, to parse with their product; default: 1",
    )
    add("--seed", type=at_least(0), default=0, metavar="S", help="default: 0")
    add("--dev", action="append", metavar="FILE", help="keep the cycle with the best F1 on this")
    add("--checkpoint", metavar="DIR", help="save the state here, and resume from it")
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")
    add_threads_option(parser)
    add_memory_option(parser)
    parser.set_defaults(run=run, to=None)


def run(args: argparse.Namespace) -> None:
    """Train the parser and save it, also when a signal comes after the first cycle."""
    from kupiec.latent.fitting import Settings, best_cycles
    from kupiec.latent.model import LatentGrammar

    try:
        settings = Settings(
            args.cycles, args.seed, args.threads, args.grammars, not args.quiet, args.checkpoint
        )
    except KupiecError as error:
        raise UsageError(str(error)) from None
    if "-" in args.corpus and "-" in (args.dev or ()):
        raise UsageError("the corpus and the development set cannot both be standard input")
    refuse_grammar_suffix(args)
    check_outputs(args)
    trees, dev = open_corpus(args), None if args.dev is None else open_corpus(args, args.dev)
    best: tuple[int, LatentGrammar] | None = None
    try:
        with closing(best_cycles(trees, dev, settings)) as found:
            for cycle, skeleton, grammars in found:
                best = cycle, LatentGrammar(skeleton, grammars)
    except KeyboardInterrupt:
        if best:
            best[1].save(args.output)
            report(f"interrupted; wrote the parser of cycle {best[0]} to {args.output}")
        else:
            report(f"interrupted in the first cycle; left {args.output} as it was")
        if args.checkpoint is not None:
            report(f"the same command resumes from {args.checkpoint}")
        raise
    assert best is not None
    best[1].save(args.output)
    if not args.quiet:
        report(f"wrote the parser of cycle {best[0]}" + f" to {args.output}" * (args.output != "-"))
