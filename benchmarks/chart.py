"""Draw the measured ratios against their targets, from what `pytest benchmarks --rows` saved."""

import argparse
import io
import sys

import matplotlib
from matplotlib.figure import Figure

from benchmarks.report import Report
from kupiec.errors import FormatError, KupiecError
from kupiec.text.atomic import write_atomically

# The colours of a bar that meets its tuned target, only its first one, or neither.
GRADES = {"meets the tuned target": "#1b7f5c", "meets the first": "#5b9bd5", "below": "#d08770"}
STYLE = {
    "svg.hashsalt": "kupiec",
    "svg.fonttype": "none",
    "font.size": 10,
    "text.parse_math": False,
}


def grade(row):
    if row.margin(row.tuned) >= 1:
        return "meets the tuned target"
    return "meets the first" if row.first is not None and row.margin(row.first) >= 1 else "below"


def caption(row):
    other = row.against.partition(",")[0]
    if row.unit == "×":
        return f"{row.show(row.ratio)} {other}" + " (estimate)" * row.estimated
    return row.show(row.ratio) + f" of {other}" * (row.unit == "× the time")


def draw(report):
    """The units differ, so each bar is its row's ratio as a multiple of the tuned target."""
    rows = [row for row in report.rows if row.tuned is not None]
    if not rows:
        raise FormatError("no row has a tuned target, so there is nothing to draw")
    figure = Figure(figsize=(10, 1.3 + 0.32 * len(rows)), layout="constrained", facecolor="white")
    axes, places = figure.add_subplot(), range(len(rows))
    for name, colour in GRADES.items():
        bars = [(y, row.margin(row.tuned)) for y, row in enumerate(rows) if grade(row) == name]
        if bars:
            axes.barh(*zip(*bars, strict=True), height=0.6, color=colour, label=name)
    firsts = [
        (row.margin(row.tuned) / row.margin(row.first), y)
        for y, row in enumerate(rows)
        if row.first is not None
    ]
    if firsts:
        axes.scatter(*zip(*firsts, strict=True), marker="|", s=220, c="black", label="first target")
    axes.axvline(1, color="black", linestyle="--", linewidth=1, label="tuned target")
    axes.set_yticks(places, [row.workload.replace("`", "") for row in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_xlabel("Performance as a multiple of the tuned target (longer is better)")
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(places, map(caption, rows), fontweight="bold")
    for side in (axes, figures):
        side.tick_params(axis="y", length=0)
        side.spines[["top", "right"]].set_visible(False)
    figure.suptitle(report.setting.partition("; float64")[0], fontsize=10)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chart", description=__doc__)
    parser.add_argument("rows", metavar="ROWS.json")
    parser.add_argument("output", metavar="OUT.svg")
    args = parser.parse_args(arguments)
    try:
        with matplotlib.rc_context(STYLE):
            svg = io.StringIO()
            draw(Report.load(args.rows)).savefig(svg, format="svg", metadata={"Date": None})
        write_atomically(args.output, svg.getvalue())
    except KupiecError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
