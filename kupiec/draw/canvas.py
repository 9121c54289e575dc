"""What the pictures share: their optional libraries, and keeping users' symbols as text."""

import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from kupiec.core.escapes import UNWRITABLE
from kupiec.errors import import_extra, warn

INK = "#222222"
ACCENT = "#1f5fa8"
POINTS_AN_INCH = 72

_LONGEST_SYMBOL = 40
_NOT_IN_XML = re.compile(rf"[{UNWRITABLE}\x80-\x9f\ufffe\uffff]")
_DOTS_AN_INCH = 144
_MOST_PIXELS = 40e6
_LONGEST_SIDE = 32_000
_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    # With no date and a fixed salt, the same picture is the same file.
    "svg.hashsalt": "kupiec",
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def require(module: str) -> Any:
    """A module of the `draw` extra, or an error that says how to get it."""
    return import_extra(module, "draw")


def shown(symbol: str) -> str:
    """A symbol as pictures show it: not too long, and with control characters by their code."""
    if len(symbol) > _LONGEST_SYMBOL:
        symbol = symbol[: _LONGEST_SYMBOL - 1] + "…"
    return _NOT_IN_XML.sub(lambda match: rf"\x{{{ord(match[0]):x}}}", symbol)


@contextmanager
def plain_style() -> Iterator[None]:
    """Matplotlib's defaults whatever the user's settings are, and no `$` read as mathematics."""
    require("matplotlib")
    with require("matplotlib.style").context(["default", _STYLE]):
        yield


def new_figure(width: float, height: float, **options: Any) -> Any:
    """A figure, with its size in points, that needs no display."""
    size = (width / POINTS_AN_INCH, height / POINTS_AN_INCH)
    return require("matplotlib.figure").Figure(figsize=size, **options)


@lru_cache(maxsize=1 << 12)
def text_width(text: str, size: float) -> float:
    """The width in points. Wide letters get more room, as the default font may not have them."""
    font = require("matplotlib.font_manager").FontProperties(size=size)
    measure = require("matplotlib.textpath").text_to_path.get_text_width_height_descent
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")
        width: float = measure(text, font, ismath=False)[0]
    return max(width, size * sum(unicodedata.east_asian_width(c) in "WF" for c in text))


def render(figure: Any, format: str) -> bytes:
    """The figure as "svg", "png" or "pdf"."""
    width, height = figure.get_size_inches()
    dots = min(
        _DOTS_AN_INCH, (_MOST_PIXELS / width / height) ** 0.5, _LONGEST_SIDE / max(width, height)
    )
    file = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(file, format=format, dpi=dots, metadata=_NO_DATE.get(format))
    # In SVG the text stays text, and the viewer finds a font for it.
    if format != "svg" and any(str(one.message).startswith("Glyph") for one in caught):
        warn("the font lacks some of these letters, which show as boxes; SVG keeps them")
    return file.getvalue()
