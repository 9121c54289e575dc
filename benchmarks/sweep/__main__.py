"""Time each family of grammars across sizes, lengths, batches and tasks, on every route."""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import machine
from benchmarks.inputs import Inputs
from benchmarks.report import duration, figure
from benchmarks.sweep.families import FAMILIES
from benchmarks.sweep.points import BOUND, cliffs, sweep
from benchmarks.sweep.routes import TASKS
from kupiec.errors import KupiecWarning
from kupiec.text.atomic import check_writable, write_atomically


def report(points):
    """A table of the families, and then each point that is out of bounds."""
    steps = list(cliffs(points))
    yield "| Family | Points | Worst choice | Steepest step | Out of bounds |"
    yield "|---|---:|---:|---:|---:|"
    for family in dict.fromkeys(point.family for point in points):
        own = [point for point in points if point.family == family]
        growth = {point.name: 0.0 for point in own}
        for point, _, excess in steps:
            if point.family == family:
                growth[point.name] = max(growth[point.name], excess)
        outside = sum(max(point.regret, growth[point.name]) > BOUND for point in own)
        worst, steepest = figure(max(point.regret for point in own)), figure(max(growth.values()))
        yield f"| {family} | {len(own)} | {worst}× | {steepest}× | {outside} |"
    yield ""
    for point in points:
        if point.regret > BOUND:
            best = min(point.rivals, key=point.rivals.get)
            taken = f"{duration(point.seconds)} on {point.choice}"
            yield f"- {point.name}: {taken}, {figure(point.regret)}× the time on {best}"
    for point, other, excess in steps:
        if excess > BOUND:
            time, work = figure(point.seconds / other.seconds), figure(point.work / other.work)
            taken = f"{duration(point.seconds)} on {point.choice}"
            yield f"- {point.name}: {taken}, {time}× the time for {work}× the work of {other.name}"


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="real trees and RNA grammars")
    add("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    add("--tasks", nargs="+", choices=TASKS, default=TASKS)
    add("--seconds", type=float, default=0.2, help="about the longest that a point may take")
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
        points = [
            point
            for family in args.families
            for point in sweep(inputs, family, args.tasks, args.seconds)
        ]
    print(*report(points), sep="\n")
    if args.points:
        write_atomically(args.points, "".join(json.dumps(p._asdict()) + "\n" for p in points))


if __name__ == "__main__":
    main()
