"""Pictures of networks, trees, span posteriors and training, as SVG text.

They need the `draw` extra, and a network also needs Graphviz's `dot` program.
"""

from typing import Any

from kupiec.draw.curve import draw_curve
from kupiec.draw.network import draw_network
from kupiec.draw.spans import draw_spans
from kupiec.draw.tree import draw_tree
from kupiec.text.corpus import Sentence

__all__ = ["curve_svg", "network_svg", "spans_svg", "tree_svg"]


def network_svg(model: Any, *, network: str | None = None, min_prob: float = 0.0) -> str:
    """The states of a NetworkGrammar, an HMM or a Grammar, with double circles for calls.

    `network` names the only one to draw. Arrows and words under `min_prob` are left out.

    Graphviz lays `model` out, and over 300 states or 600 arrows are refused as too slow.

    Example:
        >>> svg = kupiec.draw.network_svg(kupiec.NetworkGrammar.from_ebnf("S -> 'a'+"))
        >>> "<svg" in svg
        True
    """
    return draw_network(model, "svg", network, min_prob).decode()


def tree_svg(tree: Any) -> str:
    """A `Tree`, a `Parse` or an `nltk.Tree`, with its words on one line.

    The picture grows in proportion to `tree`.

    Example:
        >>> "<svg" in kupiec.draw.tree_svg(kupiec.Tree("NP", ["old", "dogs"]))
        True
    """
    return draw_tree(tree, "svg").decode()


def spans_svg(model: Any, sentence: Sentence, *, label: str | None = None) -> str:
    """A cell for each span, shaded by the posterior of `label` or else of its likeliest label.

    It costs `model.span_posteriors(sentence)`, and a cell for each pair of words.

    Example:
        >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
        >>> "<svg" in kupiec.draw.spans_svg(g, "a a a")
        True
    """
    return draw_spans(model, sentence, "svg", label).decode()


def curve_svg(training: Any) -> str:
    """The objective by iteration, from the path of a training log or from a `TrainingResult`.

    `training` is either. A log may still be growing, and has a curve for each restart.

    Example:
        >>> g = kupiec.Grammar.from_string("S -> S S [0.4] | 'a' [0.6]")
        >>> "<svg" in kupiec.draw.curve_svg(kupiec.train(g, ["a", "a a a"]))
        True
    """
    return draw_curve(training, "svg").decode()
