"""Exact, fast training of stochastic context-free grammars, networks and HMMs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kupiec.core.pickles import keep_former_modules
from kupiec.errors import KupiecError, KupiecWarning
from kupiec.version import __version__

if TYPE_CHECKING:
    from kupiec.core.derivations import Parse
    from kupiec.core.tree import Tree
    from kupiec.grammar import Grammar, Rule, Terminal
    from kupiec.loading import load
    from kupiec.networks import NetworkGrammar
    from kupiec.text.corpus import Corpus, read_corpus
    from kupiec.text.penn import read_trees
    from kupiec.training import TrainingResult, train

__all__ = [
    "Corpus",
    "Grammar",
    "KupiecError",
    "KupiecWarning",
    "NetworkGrammar",
    "Parse",
    "Rule",
    "Terminal",
    "TrainingResult",
    "Tree",
    "__version__",
    "load",
    "read_corpus",
    "read_trees",
    "train",
]

# Each name is imported on first use, so that a command pays only for the parts that it runs.
_HOMES = {
    "Corpus": "text.corpus",
    "Grammar": "grammar",
    "NetworkGrammar": "networks",
    "Parse": "core.derivations",
    "Rule": "grammar",
    "Terminal": "grammar",
    "TrainingResult": "training",
    "Tree": "core.tree",
    "load": "loading",
    "read_corpus": "text.corpus",
    "read_trees": "text.penn",
    "train": "training",
}
_SUBPACKAGES = ("constrained", "draw", "evaluation", "hmm", "hpsg")


def _look_up(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"kupiec.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'kupiec' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"kupiec.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES])


keep_former_modules()

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _look_up
