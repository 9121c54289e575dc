"""The course of training, from its log or its result."""

import json
import math
from typing import Any, NamedTuple

from kupiec.draw.canvas import new_figure, plain_style, render, require
from kupiec.errors import FormatError, KupiecError, located, warn
from kupiec.text.decoding import FilePath, read_text, source_name
from kupiec.training.log import VERSION
from kupiec.training.reports import TrainingResult

_MOST_IN_LEGEND = 10
_MOST_MARKED = 40


class Point(NamedTuple):
    """One iteration."""

    restart: int
    iteration: int
    objective: float
    dev: float | None


def draw_curve(training: FilePath | TrainingResult[Any], format: str) -> bytes:
    """The picture's file: the objective and, below it, the development score if there is one."""
    points = _history(training) if isinstance(training, TrainingResult) else read_log(training)
    runs: dict[int, list[Point]] = {}
    for point in sorted(points, key=lambda point: point[:2]):
        runs.setdefault(point.restart, []).append(point)
    panels = {"objective": "objective"}
    if any(point.dev is not None for point in points):
        panels["dev"] = "development log-likelihood"
    with plain_style():
        figure = new_figure(460, 70 + 200 * len(panels), layout="constrained")
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (name, title) in zip(column, panels.items(), strict=True):
            for restart, run in runs.items():
                values = [getattr(point, name) for point in run]
                axes.plot(
                    [point.iteration for point in run],
                    [math.nan if value is None else value for value in values],
                    marker="." if len(run) <= _MOST_MARKED else None,
                    label=f"restart {restart}" if restart else "first run",
                )
            axes.set_ylabel(title)
            axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 9))
            axes.grid(alpha=0.3)
        whole = require("matplotlib.ticker").MaxNLocator(integer=True, min_n_ticks=1)
        column[-1].xaxis.set_major_locator(whole)
        column[-1].set_xlabel("iteration")
        if 1 < len(runs) <= _MOST_IN_LEGEND:
            column[0].legend(frameon=False, loc="lower right")
        return render(figure, format)


def read_log(path: FilePath) -> list[Point]:
    """The iterations of a training log, which may still be growing."""
    source, lines = source_name(path), read_text(path).split("\n")
    points: list[Point] = []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            if points and number == len(lines):
                warn(located("the last line is unfinished, and is left out", source, number))
                break
            entry = None
        points.append(_point(entry, source, number))
    if not points:
        raise FormatError(located("the log has no iterations", source))
    return points


def _point(entry: object, source: str, line: int) -> Point:
    if not isinstance(entry, dict) or "objective" not in entry:
        cause = "this is not a line of a training log, which kupiec train --log writes"
        raise FormatError(located(cause, source, line))
    if entry.get("version") != VERSION:
        cause = (
            f"the log has version {entry.get('version')!r:.20}, and this reads version {VERSION}"
        )
        raise FormatError(located(cause, source, line))
    for name in Point._fields:
        value, whole = entry.get(name), name in ("restart", "iteration")
        fits = (type(value) is int and abs(value) < 2**63) or (type(value) is float and not whole)
        if not fits and (name, value) != ("dev", None):
            cause = f'"{name}" must be a {"whole " * whole}number, not {value!r:.40}'
            raise FormatError(located(cause, source, line))
    return Point(entry["restart"], entry["iteration"], entry["objective"], entry.get("dev"))


def _history(result: TrainingResult[Any]) -> list[Point]:
    if not result.history:
        raise KupiecError("the training result has no iterations to draw")
    dev = dict(enumerate(result.dev_history))
    return [Point(0, at + 1, value, dev.get(at)) for at, value in enumerate(result.history)]
