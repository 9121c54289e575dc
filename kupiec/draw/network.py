"""Networks and HMMs as Graphviz draws them, in the notation of Kupiec's figures."""

import heapq
import subprocess
from collections.abc import Mapping
from typing import Any, NamedTuple

from kupiec.core.arguments import real_number
from kupiec.draw.canvas import ACCENT, INK, require, shown
from kupiec.errors import KupiecError, LimitError, ModelError
from kupiec.grammar import Grammar
from kupiec.hmm import ArcHMM, CategoricalHMM
from kupiec.networks import NetworkGrammar

MOST_STATES = 300
MOST_ARROWS = 600
MOST_SECONDS = 60

_LINES_SHOWN = 3
# With more arrows than this in one network, dot's search for a good layout is cut short.
_MOST_ARROWS_POLISHED = 150
_FONT = "Helvetica,Arial,sans-serif"
_SMALLER = "choose one network, or raise the least probability (--network, --min-prob)"
_LOOKS: dict[str, dict[str, str]] = {
    "emit": {"shape": "circle"},
    "call": {"shape": "doublecircle", "color": ACCENT, "fontcolor": ACCENT},
    "start": {"shape": "point", "width": "0.1"},
    "end": {"shape": "square", "width": "0.1", "style": "filled", "fillcolor": INK},
}


class _Diagram(NamedTuple):
    """States as key -> (kind, lines of text), and arrows as (source, target, lines of text)."""

    title: str | None
    states: dict[object, tuple[str, list[str]]]
    arrows: list[tuple[object, object, list[str]]]


# Keys that no state's name can equal.
_START, _END = 0, 1


def draw_network(model: object, format: str, network: str | None, min_prob: float) -> bytes:
    """The picture's file, or with the format "dot" its source."""
    diagrams = _diagrams(model, network, real_number(min_prob, "min_prob", 0))
    source: str = _graph(diagrams).source
    if format == "dot":
        return source.encode()
    states = sum(isinstance(key, str) for one in diagrams for key in one.states)
    arrows = sum(len(one.arrows) for one in diagrams)
    if states > MOST_STATES or arrows > MOST_ARROWS:
        raise LimitError(
            f"{states:,} states and {arrows:,} arrows are too many to draw (the limits are "
            f"{MOST_STATES} and {MOST_ARROWS}): {_SMALLER}"
        )
    return _lay_out(source, format)


def _diagrams(model: object, network: str | None, least: float) -> list[_Diagram]:
    if isinstance(model, ArcHMM):
        if network is not None:
            raise ModelError(f"there is no network {network!r}: an ArcHMM is drawn whole")
        return [_arc_diagram(model, least)]
    if isinstance(model, Grammar):
        model = NetworkGrammar.from_grammar(model)
    elif isinstance(model, CategoricalHMM):
        model = model.to_network()
    if not isinstance(model, NetworkGrammar):
        raise ModelError(
            f"only networks, HMMs and grammars are drawn, not a {type(model).__name__}"
        )
    if network is not None and network not in model.networks:
        some = ", ".join(map(repr, model.networks[:8])) + ", ..." * (len(model.networks) > 8)
        raise ModelError(f"there is no network {network!r}; the model has {some}")
    document = model.to_dict()
    names = sorted(model.networks, key=lambda name: name != model.top)
    return [_network_diagram(document, name, least) for name in names if network in (None, name)]


def _network_diagram(document: Mapping[str, Any], name: str, least: float) -> _Diagram:
    states = document["networks"][name]
    weighted: list[tuple[object, object, float]] = []
    for state, fields in states.items():
        weighted.append((_START, state, fields.get("initial", 0)))
        weighted += [(state, target, prob) for target, prob in fields.get("next", {}).items()]
        weighted.append((state, _END, fields.get("final", 0)))
    weighted.append((_START, _END, document.get("empty", {}).get(name, 0)))
    # As a constraint, a final weight is no probability.
    unlabelled = _END if document["final"] == "constraint" else None
    arrows = [
        (source, target, [] if target == unlabelled and source != _START else [_number(prob)])
        for source, target, prob in weighted
        if prob and prob >= least
    ]
    looks: dict[object, tuple[str, list[str]]] = {_START: ("start", [])}
    for state, fields in states.items():
        if "call" in fields:
            called = fields["call"]
            looks[state] = "call", [shown(state), f"→ {shown(called)}"][: 1 + (state != called)]
        else:
            words = [] if fields["emit"] == {state: 1} else _likeliest(fields["emit"], least)
            looks[state] = "emit", [shown(state), *words]
    return _reached(_Diagram(shown(name), looks | {_END: ("end", [])}, arrows))


def _arc_diagram(hmm: ArcHMM, least: float) -> _Diagram:
    readings: dict[tuple[str, str], dict[str, float]] = {}
    for source, symbol, target, prob in hmm.arcs:
        symbols = readings.setdefault((source, target), {})
        symbols[symbol] = symbols.get(symbol, 0) + prob
    arrows: list[tuple[object, object, list[str]]] = [(_START, hmm.start, [])]
    for (source, target), symbols in readings.items():
        if lines := _likeliest(symbols, least):
            arrows.append((source, target, lines))
    looks: dict[object, tuple[str, list[str]]] = {_START: ("start", [])}
    looks |= {state: ("emit", [shown(state)]) for state in hmm.states}
    return _reached(_Diagram(None, looks, arrows))


def _reached(diagram: _Diagram) -> _Diagram:
    """The part that the arrows lead to from the start."""
    targets: dict[object, list[object]] = {}
    for source, target, _ in diagram.arrows:
        targets.setdefault(source, []).append(target)
    pending: list[object] = [_START]
    seen = set(pending)
    while pending:
        new = set(targets.get(pending.pop(), ())) - seen
        seen |= new
        pending += new
    states = {key: look for key, look in diagram.states.items() if key in seen}
    return _Diagram(diagram.title, states, [one for one in diagram.arrows if one[0] in seen])


def _likeliest(probs: Mapping[str, float], least: float) -> list[str]:
    kept = [(word, prob) for word, prob in probs.items() if prob and prob >= least]
    room = _LINES_SHOWN + (len(kept) == _LINES_SHOWN + 1)
    first = heapq.nlargest(room, kept, key=lambda pair: pair[1])
    lines = [f"{shown(word)} {_number(prob)}" for word, prob in first]
    return lines + [f"+{len(kept) - room:,} more"] * (len(kept) > room)


def _number(prob: float) -> str:
    return f"{prob:.3g}"


def _graph(diagrams: list[_Diagram]) -> Any:
    graphviz = require("graphviz")

    def label(lines: list[str]) -> Any:
        # Graphviz reads backslash escapes and HTML entities in any label, and <...> as HTML.
        escaped = (line.replace("&", "&amp;").replace("\\", "\\\\") for line in lines)
        return graphviz.nohtml("\\n".join(escaped))

    text = {"fontname": _FONT, "fontcolor": INK}
    graph = graphviz.Digraph(
        "networks",
        graph_attr={"rankdir": "LR", "nodesep": "0.35", "ranksep": "0.3", **text},
        node_attr={"fontsize": "10", "margin": "0.02", "color": INK, **text},
        edge_attr={"fontsize": "9", "arrowsize": "0.6", "color": "#666666", **text},
    )
    if max(len(one.arrows) for one in diagrams) > _MOST_ARROWS_POLISHED:
        graph.attr(nslimit="0.1", nslimit1="0.1", mclimit="0.1")
    # From left to right, dot stacks clusters upwards.
    for number, diagram in reversed(list(enumerate(diagrams))):
        names = {key: f"n{number}s{index}" for index, key in enumerate(diagram.states)}
        with graph.subgraph(name=f"cluster{number}") as box:
            if diagram.title is None:
                box.attr(peripheries="0")
            else:
                box.attr(label=label([diagram.title]), labeljust="l", color="#bbbbbb")
            for key, (kind, lines) in diagram.states.items():
                box.node(names[key], label(lines), **_LOOKS[kind])
            for source, target, lines in diagram.arrows:
                box.edge(names[source], names[target], label(lines) if lines else None)
    return graph


def _lay_out(source: str, format: str) -> bytes:
    # Run here, because the graphviz package cannot put a limit on the time.
    command = ["dot", f"-T{format}", *["-Gdpi=144"] * (format == "png")]
    try:
        done = subprocess.run(
            command, input=source.encode(), capture_output=True, timeout=MOST_SECONDS, check=False
        )
    except (FileNotFoundError, PermissionError):
        raise KupiecError(
            "drawing a network needs Graphviz's dot program on the PATH: install the graphviz "
            "package of apt, Homebrew or conda"
        ) from None
    except subprocess.TimeoutExpired:
        raise LimitError(f"dot took over {MOST_SECONDS} seconds: {_SMALLER}") from None
    if done.returncode or not done.stdout:
        said = done.stderr.decode(errors="replace").strip()[:200]
        raise KupiecError(f"dot failed: {said or f'exit status {done.returncode}'}")
    return done.stdout
