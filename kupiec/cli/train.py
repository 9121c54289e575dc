"""`kupiec train`: re-estimate a model from a corpus."""

import argparse
import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np

from kupiec.cli.models import (
    add_family_options,
    add_model_arguments,
    choose_handler,
    handlers_of,
    load_model,
    plain_model,
)
from kupiec.cli.outputs import check_outputs, refuse_grammar_suffix
from kupiec.console.options import (
    Subparsers,
    add_corpus_arguments,
    add_memory_option,
    add_threads_option,
    at_least,
    checked,
    open_corpus,
    refuse,
)
from kupiec.console.printing import report
from kupiec.core.display import counted
from kupiec.errors import KupiecError, UsageError, import_extra, warn
from kupiec.grammar import Grammar
from kupiec.grammar.formats.saving import GRAMMAR_FORMATS, format_for, grammar_files
from kupiec.grammar.model import as_written
from kupiec.model import Lowered, Model, lower
from kupiec.text.atomic import write_atomically
from kupiec.text.decoding import source_name
from kupiec.training.loop import Trainer
from kupiec.training.options import METHODS, Options, duration
from kupiec.training.reports import TrainingResult

_ANNEAL_ITERATIONS = 20
_CONNECT_SECONDS = 10
_ENDINGS = {
    "tol": "converged",
    "dev": "the development score stopped rising",
    "max_iter": "reached --max-iter",
    "max_time": "reached --max-time",
}


def add_parser(subparsers: Subparsers) -> None:
    """Register the command. An option that is not given is None, so each model has its defaults."""
    summary = "re-estimate a model's probabilities from a corpus"
    parser = subparsers.add_parser("train", help=summary, description=summary)
    add_model_arguments(parser)
    add_corpus_arguments(parser)
    parser.add_argument("-o", "--output", metavar="OUT", required=True, help="the trained model")
    parser.add_argument(
        "--to", choices=GRAMMAR_FORMATS, help="default: io for .lt, bitpar for .gram, else kupiec"
    )
    _add_estimator_options(parser.add_argument_group("the estimator").add_argument)
    _add_stopping_options(parser.add_argument_group("when to stop").add_argument)
    _add_running_options(parser.add_argument_group("long runs").add_argument)
    add_threads_option(parser)
    add_memory_option(parser)
    add_family_options(parser, "train")
    parser.set_defaults(run=run)


def _add_estimator_options(add: Callable[..., object]) -> None:
    others = {family.title: handler.methods for family, handler in handlers_of("train")}
    add(
        "--method",
        choices=sum(others.values(), METHODS),
        metavar="M",
        help=f"{', '.join(METHODS)} (default: em)"
        + "".join(f"; for {title}, {', '.join(own)}" for title, own in others.items() if own),
    )
    add("-k", type=at_least(1), metavar="K", help="how many derivations kbest counts")
    add("--labels", action="store_true", help="count only derivations that print as the trees")
    add("--ignore-structures", action="store_true", help="train on RNA sequences alone")
    add("--prior", type=float, metavar="X", help="a pseudo-count for every rule")
    add("--frozen", type=_ranges, metavar="LIST", help="rules to keep, counted from 0: 0,4-7")
    add(
        "--frozen-lhs",
        action="append",
        metavar="SYMBOL",
        help="keep all the rules of this nonterminal; may be repeated",
    )
    add("--prune", type=float, metavar="P", help="set probabilities under P to zero")
    add("--anneal", type=float, metavar="B", help="flatten the weights, from the power B up to 1")
    add("--anneal-iter", type=at_least(1), metavar="N", help="over N iterations; default: 20")
    add("--batch-size", type=at_least(1), metavar="N", help="for stepwise; default: up to 1000")
    add("--decay", type=float, metavar="A", help="of stepwise's step size, 0.5 to 1; default: 0.7")
    add("--restarts", type=at_least(0), metavar="N", help="N further runs from random starts")
    add("--seed", type=at_least(0), metavar="S", help="default: 0")


def _add_stopping_options(add: Callable[..., object]) -> None:
    add("--max-iter", type=at_least(0), metavar="N", help="default: 100")
    add("--tol", type=float, metavar="T", help="the least relative gain; default: 1e-6")
    add("--dev", action="append", metavar="FILE", help="keep the model that does best on this")
    add("--patience", type=at_least(1), metavar="N", help="iterations to wait for it; default: 3")
    add("--max-time", type=checked(duration), metavar="TIME", help="such as 90m or 8h")


def _add_running_options(add: Callable[..., object]) -> None:
    add("--checkpoint", metavar="DIR", help="save the state here, and resume from it")
    add("--max-length", type=at_least(1), metavar="N", help="skip longer sentences")
    add("--scheduler", metavar="ADDRESS", help="count on the workers of this Dask scheduler")
    add("--log", metavar="FILE", help="write a line of JSON for each iteration")
    add("--skipped", metavar="FILE", help="list every skipped sentence, with its line and cause")
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")


def _ranges(text: str) -> list[range]:
    matches = [re.fullmatch(r" *(\d+)(?:-(\d+))? *", part) for part in text.split(",")]
    ranges = [range(int(m[1]), int(m[2] or m[1]) + 1) if m else range(0) for m in matches]
    if not all(ranges):
        raise argparse.ArgumentTypeError(f"expected rule numbers such as 0,4-7, not {text!r}")
    return ranges


def run(args: argparse.Namespace) -> None:
    """Train the model and save it, also when a signal cuts training short."""
    check_outputs(args)
    opened = load_model(args)
    if handler := choose_handler(opened, args):
        refuse_grammar_suffix(args)
        handler.run(opened.model, args)
    else:
        _train(plain_model(opened.model, args), args)


def _train(model: Model, args: argparse.Namespace) -> None:
    _check_grammar_options(model, args)
    options = _options(lower(model), args)
    corpus = open_corpus(args)
    dev = None if args.dev is None else open_corpus(args, args.dev)
    with _connected(args.scheduler) as options.client, Trainer(model, options) as trainer:
        try:
            result = trainer.train(corpus, dev)
            kept = result.stopped_by == "max_time" and _would_lose_result(trainer, args)
            if not kept:
                result.model.save(args.output, args.to)
        except KeyboardInterrupt:
            if not _would_lose_result(trainer, args):
                trainer.best_model().save(args.output, args.to)
                report(f"interrupted; wrote the model so far to {args.output}")
            else:
                report(f"interrupted before the first update; left {args.output} as it was")
            _say_how_to_resume(args)
            raise
        if args.skipped is not None:
            write_atomically(args.skipped, "".join(f"{skip}\n" for skip in trainer.skips()))
        if kept:
            warn(f"out of time before the first update; left {args.output} as it was")
            _say_how_to_resume(args)
        elif not args.quiet:
            report(_summary(result, trainer.objective_name, args.output))
            if result.stopped_by == "max_time":
                _say_how_to_resume(args)


def _would_lose_result(trainer: Trainer, args: argparse.Namespace) -> bool:
    """An earlier result is worth more than the untrained model."""
    return not trainer.best_run.updates and os.path.exists(args.output)


def _options(model: Lowered, args: argparse.Namespace) -> Options:
    given = {member.name: getattr(args, member.name, None) for member in fields(Options)}
    given |= {"progress": not args.quiet, "frozen": _frozen(model, args)}
    if args.anneal is not None:
        if not 0.001 <= args.anneal <= 1:
            raise UsageError(f"--anneal must be from 0.001 to 1, not {args.anneal}")
        steps = args.anneal_iter or _ANNEAL_ITERATIONS
        given["anneal"] = np.linspace(args.anneal, 1, steps, endpoint=False).tolist()
    for option, needed in (("anneal_iter", "anneal"), ("patience", "dev")):
        if getattr(args, option) is not None and getattr(args, needed) is None:
            raise UsageError(f"--{option.replace('_', '-')} needs --{needed}")
    if "-" in args.corpus and "-" in (args.dev or ()):
        raise UsageError("the corpus and the development set cannot both be standard input")
    try:
        return Options(**{name: value for name, value in given.items() if value is not None})
    except KupiecError as error:
        raise UsageError(str(error)) from None


def _frozen(model: Lowered, args: argparse.Namespace) -> Any:
    if not args.frozen and not args.frozen_lhs:
        return None
    mask = np.zeros(len(model.parameters.values), bool)
    for numbers in args.frozen or ():
        if numbers.stop > len(mask):
            raise UsageError(f"--frozen names rule {numbers.stop - 1}; the last is {len(mask) - 1}")
        mask[numbers.start : numbers.stop] = True
    for symbol in args.frozen_lhs or ():
        if symbol not in model.table.nonterminals:
            raise UsageError(f"--frozen-lhs: {source_name(args.model)} has no nonterminal {symbol}")
        mask |= model.table.lhs == model.table.nonterminals.index(symbol)
    return mask


def _check_grammar_options(model: Model, args: argparse.Namespace) -> None:
    if not isinstance(model, Grammar):
        refuse_grammar_suffix(args)
        refuse(args, ("frozen_lhs",), "is for grammars; networks are frozen in their own file")
        refuse(args, ("to",), f"is for grammars, and this is a {type(model).__name__}")
    elif format_for(args.output, args.to) != "kupiec":
        # Other programs' formats cannot hold every grammar, so try the one asked for beforehand.
        grammar_files(as_written(model), args.output, args.to)


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask")
    # Training recovers from what the client would log, or reports it without a traceback.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise KupiecError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def _say_how_to_resume(args: argparse.Namespace) -> None:
    if args.checkpoint is not None:
        report(f"the same command resumes from {args.checkpoint}")


def _summary(result: TrainingResult[Any], objective: str, output: str) -> str:
    parts = [f"{_ENDINGS[result.stopped_by]} after {counted(iteration=len(result.history))}"]
    if result.history:
        parts.append(f"{objective} {result.history[-1]:.6f}")
    if result.skipped:
        parts.append(f"{len(result.skipped):,} skipped")
    return f"{', '.join(parts)}; wrote {'the model' if output == '-' else output}"
