"""Time each family of grammars across sizes, lengths, batches and tasks, on every route."""

import argparse
import json
import tempfile
import warnings
from itertools import chain
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import machine
from benchmarks.inputs import Inputs
from benchmarks.report import duration, figure
from benchmarks.sweep.families import FAMILIES
from benchmarks.sweep.points import BOUND, sweep
from benchmarks.sweep.routes import TASKS
from kupiec.errors import KupiecWarning
from kupiec.text.atomic import check_writable, write_atomically


def report(points, steps):
    """A table of the families, and then each point that is out of bounds."""
    yield "| Family | Points | Worst choice | Steepest step | Out of bounds |"
    yield "|---|---:|---:|---:|---:|"
    for family in dict.fromkeys(point.family for point in points):
        own = [point for point in points if point.family == family]
        growth = {point.name: 0.0 for point in own}
        for step in steps:
            if step.point.family == family:
                growth[step.point.name] = max(growth[step.point.name], step.excess)
        outside = sum(max(point.regret, growth[point.name]) > BOUND for point in own)
        worst, steepest = figure(max(point.regret for point in own)), figure(max(growth.values()))
        yield f"| {family} | {len(own)} | {worst}× | {steepest}× | {outside} |"
    yield ""
    for point in points:
        if point.regret > BOUND:
            best = min(point.rivals, key=point.rivals.get)
            taken = f"{duration(point.seconds)} on {point.choice}"
            yield f"- {point.name}: {taken}, {figure(point.regret)}× the time on {best}"
    for step in steps:
        if step.excess > BOUND:
            point, other = step
            time, work = figure(point.seconds / other.seconds), figure(point.work / other.work)
            taken = f"{duration(point.seconds)} on {point.choice}"
            yield f"- {point.name}: {taken}, {time}× the time for {work}× the work of {other.name}"


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="real trees and RNA grammars")
    add("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    add("--tasks", nargs="+", choices=TASKS, default=TASKS)
    add("--seconds", type=float, default=0.05, help="about the longest that a point may take")
    add("--points", type=Path, metavar="PATH", help="also save every time, as JSON Lines")
    args = parser.parse_args(arguments)
    if args.points:
        check_writable(args.points)
    with (
        tempfile.TemporaryDirectory() as scratch,
        machine.pinned(machine.CORES[:1]),
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=KupiecWarning),
    ):
        inputs = Inputs(args.data, Path(scratch), quick=True)
        found = [sweep(inputs, family, args.tasks, args.seconds) for family in args.families]
    points, steps = ([*chain(*parts)] for parts in zip(*found, strict=True))
    print(*report(points, steps), sep="\n")
    if args.points:
        write_atomically(args.points, "".join(json.dumps(p._asdict()) + "\n" for p in points))


if __name__ == "__main__":
    main()
