"""Exact, fast training of stochastic context-free grammars, networks and HMMs."""

from typing import TYPE_CHECKING

from kupiec.core.lazy import on_first_use
from kupiec.core.pickles import keep_former_modules
from kupiec.errors import KupiecError, KupiecWarning
from kupiec.version import __version__

if TYPE_CHECKING:
    from kupiec import constrained as constrained
    from kupiec import draw as draw
    from kupiec import evaluation as evaluation
    from kupiec import hmm as hmm
    from kupiec import hpsg as hpsg
    from kupiec import latent as latent
    from kupiec import rna as rna
    from kupiec import torch as torch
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
_SUBPACKAGES = ("constrained", "draw", "evaluation", "hmm", "hpsg", "latent", "rna", "torch")

keep_former_modules()
if not TYPE_CHECKING:
    __getattr__, __dir__ = on_first_use(globals(), _HOMES | dict.fromkeys(_SUBPACKAGES))
