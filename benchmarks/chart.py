"""Draw our speed against each peer, from what `pytest benchmarks --rows` saved."""

import argparse
import io
import sys
from collections import defaultdict

import matplotlib
from matplotlib.figure import Figure

from benchmarks.report import Report, figure
from kupiec.errors import FormatError, KupiecError
from kupiec.text.atomic import write_atomically

# How a row that compares kupiec with itself names the other side.
OURSELVES = ("one ", "our ", "`")
STYLE = {
    "svg.hashsalt": "kupiec",
    "svg.fonttype": "none",
    "font.size": 10,
    "text.parse_math": False,
}


def ratios_by_peer(report):
    ratios = defaultdict(list)
    for row in report.rows:
        peer = row.against.partition(",")[0]
        if row.unit == "×" and not peer.startswith(OURSELVES):
            ratios[peer + " (estimate)" * row.estimated].append(row.ratio)
    return dict(sorted(ratios.items(), key=lambda item: -max(item[1])))


def caption(ratios):
    return " to ".join(dict.fromkeys(f"{figure(pick(ratios))}×" for pick in (min, max)))


def draw(report):
    """A line for each peer, with a dot for each workload."""
    peers = ratios_by_peer(report)
    if not peers:
        raise FormatError("no row is against a peer, so there is nothing to draw")
    chart = Figure(figsize=(8, 1.1 + 0.32 * len(peers)), layout="constrained", facecolor="white")
    axes, places = chart.add_subplot(xscale="log"), range(len(peers))
    for place, ratios in enumerate(peers.values()):
        axes.plot(sorted(ratios), [place] * len(ratios), "o-", color="#1b7f5c", alpha=0.7)
    axes.axvline(1, color="black", linestyle="--", linewidth=1)
    axes.set_yticks(places, peers)
    axes.set_ylim(len(peers) - 0.4, -0.6)
    axes.xaxis.set_major_formatter("{x:,g}×")
    axes.set_xlabel("How many times as fast as the peer; a dot is one workload")
    captions = axes.secondary_yaxis("right")
    captions.set_yticks(places, map(caption, peers.values()), fontweight="bold")
    for side in (axes, captions):
        side.tick_params(axis="y", length=0)
        side.spines[["top", "right"]].set_visible(False)
    chart.suptitle(report.setting.partition("; float64")[0], fontsize=10)
    return chart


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
