"""An RNA's dot plot: its pair probabilities above the diagonal, and a structure below it."""

from typing import Any

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.draw.canvas import ACCENT, INK, new_figure, plain_style, render, require, shown
from kupiec.errors import CorpusError
from kupiec.model import Model
from kupiec.rna.api import Record, fold, pair_probs
from kupiec.text.bases import pairs_of

# In points.
_CELL = 12
_NARROWEST, _WIDEST = 260, 1200
_MARGIN = 52
_SMALLEST_FONT = 5

_LEAST_SHOWN = 1e-3
# Beyond this many, the dots are stored as an image, which keeps the file small.
_MOST_VECTOR_DOTS = 20_000


def draw_pairs(
    model: Model, record: Record, format: str, gamma: float | None, max_span: int | None
) -> bytes:
    """The picture's file. A dot's area is its probability. The record is tidy."""
    if not (length := len(record.sequence)):
        raise CorpusError("a sequence with no bases has no pairs to draw")
    probs: Any = pair_probs(model, record, max_span)
    above = np.column_stack((probs >= _LEAST_SHOWN).nonzero())
    sides = np.sqrt(probs[above[:, 0], above[:, 1]]) if len(above) else np.zeros(0)
    structure, title = record.structure, "the known structure"
    if structure is None:
        structure = fold(model, record, gamma, max_span)
        title = "the most probable structure" if gamma is None else f"MEA with gamma {gamma:g}"
    below = np.reshape(pairs_of(structure), (-1, 2))
    side = min(max(_CELL * length, _NARROWEST), _WIDEST)
    with plain_style():
        whole = side + 2 * _MARGIN
        figure = new_figure(whole, whole)
        axes = figure.add_axes((_MARGIN / whole, _MARGIN / whole, side / whole, side / whole))
        ends = (0.5, length + 0.5)
        axes.set(xlim=ends, ylim=ends[::-1], xlabel=f"below: {title}")
        axes.set_title("above: pair probabilities", size=10, pad=18)
        figure.suptitle(shown(record.name), x=0.01, y=1 - 6 / whole, ha="left", size=10)
        axes.spines[:].set_visible(True)
        axes.locator_params(integer=True)
        axes.grid(color="#e4e9ef", linewidth=0.5)
        axes.set_axisbelow(True)
        axes.plot(ends, ends, color="#b8c2cc", linewidth=0.6)
        _add_dots(axes, above[:, ::-1] + 1.0, sides, ACCENT)
        _add_dots(axes, below + 1.0, np.ones(len(below)), INK)
        if (size := min(9.0, 0.85 * side / length)) >= _SMALLEST_FONT:
            for letters in (axes.secondary_xaxis("top"), axes.secondary_yaxis("right")):
                letters.set_ticks(np.arange(length) + 1, list(record.sequence), size=size)
                letters.tick_params(length=0)
        return render(figure, format)


def _add_dots(axes: Any, centres: Floats, sides: Floats, color: str) -> None:
    corners = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
    squares = centres[:, None] + sides[:, None, None] * corners
    # In a long sequence a cell is less than a pixel, so likely pairs get an outline.
    dots = require("matplotlib.collections").PolyCollection(
        squares, color=color, linewidths=0.4 * sides**2, rasterized=len(sides) > _MOST_VECTOR_DOTS
    )
    axes.add_collection(dots, autolim=False)
