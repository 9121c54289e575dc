"""A sentence's span posteriors, as a pyramid of cells over its words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kupiec.core.arrays import Floats, Indexes
from kupiec.draw.canvas import INK, new_figure, plain_style, render, shown, text_width
from kupiec.errors import CorpusError, ModelError
from kupiec.model import Model, lower
from kupiec.text.corpus import Record, Sentence, tokens_of
from kupiec.text.soft_tokens import spell_token

# In points.
_CELL = 46
_WIDEST = 1500
_MARGIN = 12
_SCALE_ROOM = 70
_FONT = 10
_SMALLEST_FONT = 5

_LEAST_LABELLED = 0.05
# Beyond this many words the cells are stored as an image, which keeps the file small.
_MOST_VECTOR_WORDS = 40


def draw_spans(model: Model, sentence: Sentence, format: str, label: str | None) -> bytes:
    """The picture's file."""
    tokens = tokens_of(sentence)
    names, posteriors = _posteriors(model, tokens, label)
    best = posteriors.max(axis=0)
    length = len(tokens)
    cell = min(_CELL, _WIDEST / length)
    with plain_style():
        size = min(_FONT, cell)
        words = [shown(spell_token(token)) for token in tokens] if size >= _SMALLEST_FONT else []
        widest = max((text_width(word, size) for word in words), default=0.0)
        upright = widest < cell - 2
        bottom = _MARGIN + (2 * _FONT if upright else widest + _FONT)
        across, up = length * cell, (length + 1) * cell / 2
        width, height = across + 2 * _MARGIN + _SCALE_ROOM, max(bottom + up, 120) + _MARGIN
        figure = new_figure(width, height)
        axes = figure.add_axes((_MARGIN / width, bottom / height, across / width, up / height))
        axes.set(xlim=(0, length), ylim=(0, length + 1), yticks=[])
        axes.spines[:].set_visible(False)
        if words:
            ticks = np.arange(length) + 0.5
            axes.set_xticks(ticks, words, size=size, rotation=0 if upright else 90)
            axes.tick_params(length=0)
        mesh = _shade(axes, best)
        _write_labels(axes, names, posteriors.argmax(axis=0), best, cell)
        box = (1 - (_SCALE_ROOM - 8) / width, 1 - (100 + _MARGIN) / height, 8 / width, 100 / height)
        title = "posterior" if label is None else f"posterior of {shown(label)}"
        figure.colorbar(mesh, cax=figure.add_axes(box), ticks=[0, 0.5, 1]).set_label(title, size=9)
        return render(figure, format)


def _posteriors(model: Model, tokens: Sequence[str], label: str | None) -> tuple[list[str], Floats]:
    if not isinstance(model, Model):
        raise ModelError(f"spans come from a grammar or networks, not a {type(model).__name__}")
    if not len(tokens):
        raise CorpusError("a sentence with no words has no spans to draw")
    lowered = lower(model)
    symbols = lowered.consensus_decoder.symbols
    names = [lowered.table.nonterminals[symbol] for symbol in symbols.tolist()]
    if label is not None:
        if label not in names:
            raise ModelError(f"the model has no nonterminal or network {label!r}")
        symbols, names = symbols[[names.index(label)]], [label]
    posteriors = lowered.evaluator.span_posteriors(lowered.vocabulary.sentence(tokens), symbols)
    if not posteriors.any() and model.log_prob(tokens) == -np.inf:
        raise CorpusError(lowered.vocabulary.explain_failure(Record(tokens)))
    return names, posteriors


def _shade(axes: Any, best: Floats) -> Any:
    """The span (i, j) is a diamond with its centre at x = (i + j) / 2, y = j - i."""
    length = len(best) - 1
    starts, ends = np.indices((length + 1, length + 1)) + np.array([-0.5, 0.5])[:, None, None]
    cells = np.ma.masked_array(best[:-1, 1:], np.tri(length, k=-1, dtype=bool))
    small = length <= _MOST_VECTOR_WORDS
    return axes.pcolormesh(
        (starts + ends) / 2,
        ends - starts,
        cells,
        cmap="Blues",
        vmin=0,
        vmax=1,
        edgecolors="#d3dfeb" if small else "none",
        linewidth=0.6,
        rasterized=not small,
    )


def _write_labels(axes: Any, names: list[str], labels: Indexes, best: Floats, cell: float) -> None:
    size = min(8.0, cell / 5.5)
    if size < _SMALLEST_FONT:
        return
    for start, end in np.argwhere(best >= _LEAST_LABELLED).tolist():
        name, posterior = shown(names[labels[start, end]]), best[start, end]
        whole = name
        for kept in range(len(whole) - 1, 0, -1):
            if text_width(name, size) <= 0.75 * cell:
                break
            name = whole[:kept] + "…"
        color = "white" if posterior > 0.55 else INK
        place = ((start + end) / 2, end - start)
        axes.text(*place, f"{name}\n{posterior:.2f}", ha="center", va="center", size=size, c=color)
