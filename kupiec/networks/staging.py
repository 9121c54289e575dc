"""Staged training: putting networks that were trained alone into a larger grammar."""

from kupiec.errors import ModelError
from kupiec.networks.document import Document


def inserted(outer: Document, inner: Document) -> Document:
    """The outer grammar with the inner one's networks, which replace any of the same name."""
    if inner["final"] != outer["final"]:
        raise ModelError(
            f"cannot insert {inner['top']!r}, whose 'final' is {inner['final']!r}, where 'final' "
            f"is {outer['final']!r}; `CategoricalHMM.to_network(stop=...)` gives probabilities"
        )
    replaced = inner["networks"]
    networks = outer["networks"] | replaced
    empty = {name: w for name, w in outer.get("empty", {}).items() if name not in replaced}
    frozen = [place for place in outer.get("frozen", []) if place[0] not in replaced]
    ties = [[place for place in tie if place[0] not in replaced] for tie in outer.get("tied", [])]
    emitted = {
        word
        for states in networks.values()
        for state in states.values()
        for word in state.get("emit", ())
    }
    classes = {word: name for word, name in outer.get("classes", {}).items() if name in emitted}
    for word, name in inner.get("classes", {}).items():
        if classes.setdefault(word, name) != name:
            raise ModelError(f"{word!r} would be in two classes, {classes[word]!r} and {name!r}")
    unknowns = sorted(emitted & {outer.get("unknown"), inner.get("unknown")})
    if len(unknowns) > 1:
        raise ModelError("unknown words would be in two classes, {!r} and {!r}".format(*unknowns))
    return outer | {
        "networks": networks,
        "empty": empty | inner.get("empty", {}),
        "frozen": frozen + inner.get("frozen", []),
        "tied": [tie for tie in ties if len(tie) > 1] + inner.get("tied", []),
        "classes": classes,
        "unknown": next(iter(unknowns), None),
    }
