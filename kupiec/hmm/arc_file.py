"""The text file of Duda, Șerban and Tătar, for HMMs with symbols on their arcs.

2 - the number of states; a dash after a line's fields starts a comment
s
f
s - the initial state
s 0 f 0.9 - an arc: source, symbol, target, weight
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from kupiec.core.escapes import NOTHING, UNWRITABLE, Escapes
from kupiec.errors import FormatError, located
from kupiec.text.decoding import shorten, split_tokens
from kupiec.text.numbers import read_number

_ESCAPES = Escapes("#", f"[ {UNWRITABLE}]")
_COMMENT_MARKS = ("-", "–", "—", "#")
_HEAD = 1 << 16


class Arc(NamedTuple):
    """A move from `source` to `target` that reads `symbol`.

    Example:
        >>> kupiec.hmm.ArcHMM([("q", "a", "q", 1.0)], "q").arcs[0]
        Arc(source='q', symbol='a', target='q', prob=1.0)
    """

    source: str
    symbol: str
    target: str
    prob: float


def looks_like(text: str) -> bool:
    """Whether the text opens with a count and then a name, each alone on its line."""
    rows = [row for _, row in islice(_rows(text[:_HEAD]), 2)]
    return (
        len(rows) == 2
        and rows[0][0].isdecimal()
        and all(
            _has_fields(row, 1) and row[1:2] != ["->"] and "-->" not in row[1:3] for row in rows
        )
    )


def read(text: str, source: str | None = None) -> tuple[list[str], str, list[Arc]]:
    """The states, the initial state and the arcs."""
    rows = _rows(text)
    line = 1

    def error(cause: str) -> FormatError:
        return FormatError(located(cause, source, line))

    def name(what: str) -> str:
        nonlocal line
        line, row = next(rows, (line, []))
        if not _has_fields(row, 1):
            raise error(f"expected {what}, not {shorten(' '.join(row)) if row else 'the end'}")
        return _ESCAPES.read(row[0])

    written = name("the number of states")
    if not written.isdecimal() or len(written) > 9 or not int(written):
        raise error(f"expected the number of states, 1 or more, not {shorten(written)}")
    count = int(written)
    states: dict[str, None] = {}
    while len(states) < count:
        state = name(f"the name of state {len(states) + 1} of {count}")
        if state in states:
            raise error(f"the state {state!r} is listed twice; are there really {count} states?")
        states[state] = None
    start = name(f"the initial state after the {count} states")
    if start not in states:
        raise error(f"the initial state {start!r} is not among the {count} states")
    arcs = []
    for line, row in rows:
        if not _has_fields(row, 4):
            raise error(f"expected `state symbol state weight`, not {shorten(' '.join(row))}")
        origin, symbol, target = map(_ESCAPES.read, row[:3])
        for state, side in ((origin, "from"), (target, "to")):
            if state not in states:
                raise error(f"a transition {side} the missing state {state!r}")
        weight = read_number(row[3], source, line, "weight")
        if weight < 0:
            raise error(f"the weight {row[3]} from {origin!r} to {target!r} is negative")
        arcs.append(Arc(origin, symbol, target, weight))
    if not arcs:
        raise error("there are no transitions")
    return list(states), start, arcs


def write(states: Iterable[str], start: str, arcs: Iterable[Arc]) -> str:
    """The inverse of `read`."""
    names = {state: _written(state) for state in states}
    lines = [str(len(names)), *names.values(), names[start]]
    lines += [f"{names[a.source]} {_written(a.symbol)} {names[a.target]} {a.prob!r}" for a in arcs]
    return "\n".join(lines) + "\n"


def _written(name: str) -> str:
    return _ESCAPES.write(name) or NOTHING


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    rows = enumerate(map(split_tokens, text.split("\n")), 1)
    return ((line, row) for line, row in rows if row and not row[0].startswith("#"))


def _has_fields(row: list[str], count: int) -> bool:
    return len(row) == count or (len(row) > count and row[count].startswith(_COMMENT_MARKS))
