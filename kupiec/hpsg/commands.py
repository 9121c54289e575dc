"""`kupiec train`, `score` and `sample` for a type hierarchy."""

import argparse
import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from kupiec.console.options import at_least, given
from kupiec.console.printing import Ticker, report
from kupiec.core.display import counted
from kupiec.errors import UsageError, warn

if TYPE_CHECKING:
    from kupiec.hpsg.formats.descriptions import Description
    from kupiec.hpsg.hierarchy import TypeHierarchy

_TITLE = "type hierarchies"
_FILE_HELP = "CORPUS holds feature structures in ALE's syntax."


def add_train_options(parser: argparse.ArgumentParser) -> None:
    """The model of re-entrancy, and what to do about omitted values."""
    smoothing = "--prior smooths every choice; --max-iter is 500 and --tol 1e-10 by default."
    group = parser.add_argument_group(_TITLE, f"{_FILE_HELP} {smoothing}")
    _add_reentrancy(group)
    _add_omitted(group)


def add_score_options(parser: argparse.ArgumentParser) -> None:
    """Those of training, and ranking."""
    group = parser.add_argument_group(_TITLE, _FILE_HELP)
    _add_reentrancy(group)
    _add_omitted(group)
    group.add_argument(
        "--rank",
        action="store_true",
        help="blank lines separate the candidates of each sentence; print each one's line, "
        "log probability, share and text, best first",
    )


def add_sample_options(parser: argparse.ArgumentParser) -> None:
    """The model of re-entrancy, and the limit on size."""
    group = parser.add_argument_group(_TITLE)
    _add_reentrancy(group)
    group.add_argument(
        "--max-nodes", type=at_least(1), metavar="N", help="redraw larger ones (default: 10000)"
    )


def _add_reentrancy(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--reentrancy",
        choices=("none", "pairwise", "partition"),
        help="default: the model's own, which for a signature is none",
    )


def _add_omitted(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--omitted",
        choices=("sum", "skip"),
        help="with re-entrancy: sum over the values that are not written (default), or skip them",
    )


def check_train_options(args: argparse.Namespace) -> None:
    """Refuse values that only other models take."""
    if args.method not in (None, "em"):
        raise UsageError(f"a type hierarchy is trained by em, not {args.method}")
    for name, value in given(args, "prior", "tol").items():
        if not 0 <= value < math.inf:
            raise UsageError(f"--{name} must be a finite number of at least 0, not {value}")


def train(model: "TypeHierarchy", args: argparse.Namespace) -> None:
    """Fit the probabilities and save them."""
    model = _configured(model, args)
    structures = [structure for path in args.corpus for structure in _read(path, args)]
    options = given(args, "max_iter", "tol", "omitted")
    ticker = Ticker()

    def show(objective: float) -> None:
        ticker.tick(ticker.iterations + 1, f"objective {objective:.6f}")

    progress = None if args.quiet else show
    trained = model.fit(structures, smoothing=args.prior or 0.0, callback=progress, **options)
    trained.save(args.output)
    if not args.quiet:
        count = len(trained.history)
        ending = "converged" if trained.converged else "reached --max-iter"
        summary = f"{counted(structure=len(structures))}: {ending} after {counted(iteration=count)}"
        if count:
            name = "log-likelihood with prior" if args.prior else "log-likelihood"
            summary += f", {name} {trained.history[-1]:.6f}"
        report(f"{summary}; wrote {'the model' if args.output == '-' else args.output}")


def score(model: "TypeHierarchy", args: argparse.Namespace) -> None:
    """Print each structure's log probability on the line where it starts, or the rankings."""
    model = _configured(model, args)
    scored: list[tuple[Description, float]] = []
    for path in args.corpus:
        structures = _read(path, args)
        scores = model.log_probs(structures, **given(args, "omitted")).tolist()
        pairs = list(zip(structures, scores, strict=True))
        if args.rank and scored and pairs:
            print()
        sys.stdout.writelines(_rankings(pairs) if args.rank else _aligned(pairs))
        scored += pairs
    impossible = [structure for structure, value in scored if value == -math.inf]
    if impossible:
        warn(
            f"probability 0 for {len(impossible):,} of {counted(structure=len(scored))}, "
            f"the first at {impossible[0].source}, line {impossible[0].line}; "
            "training with --prior avoids that"
        )
    total = math.fsum(value for _, value in scored if value > -math.inf)
    report(f"{counted(structure=len(scored) - len(impossible))} scored, log-likelihood {total:.6f}")


def sample(model: "TypeHierarchy", args: argparse.Namespace) -> None:
    """Print random structures, one a line."""
    drawn = _configured(model, args).sample(args.n, args.seed, **given(args, "max_nodes"))
    sys.stdout.writelines(f"{structure}\n" for structure in drawn)


def _aligned(pairs: "list[tuple[Description, float]]") -> Iterator[str]:
    line = 0
    for structure, value in pairs:
        yield "\n" * (structure.line - line - 1) + f"{value!r}\n"
        line = max(structure.line, line + 1)


def _rankings(pairs: "list[tuple[Description, float]]") -> Iterator[str]:
    from kupiec.hpsg.hierarchy import ranked

    starts = [i for i, (structure, _) in enumerate(pairs) if not i or structure.after_blank]
    for start, end in zip(starts, [*starts[1:], len(pairs)], strict=False):
        group = pairs[start:end]
        yield "\n" * bool(start)
        for candidate in ranked([text for text, _ in group], [value for _, value in group]):
            text = " ".join(part.strip() for part in candidate.structure.split("\n"))
            line = group[candidate.position][0].line
            yield f"{line}\t{candidate.log_prob!r}\t{candidate.share:.6g}\t{text}\n"


def _configured(model: "TypeHierarchy", args: argparse.Namespace) -> "TypeHierarchy":
    if args.reentrancy is None:
        return model
    return model.replace(reentrancy=None if args.reentrancy == "none" else args.reentrancy)


def _read(path: str, args: argparse.Namespace) -> "list[Description]":
    from kupiec.hpsg.formats.descriptions import read_structures

    return read_structures(path, args.encoding)
