"""RNA secondary structure: read it, train a grammar on it with `kupiec.train`, and fold.

Any grammar over A, C, G and U will do. A rule with a terminal at each end, and one or more
nonterminals and nothing else between, pairs those two bases.
"""

from typing import TYPE_CHECKING

from kupiec.core.lazy import on_first_use

if TYPE_CHECKING:
    from kupiec.rna.api import Record, fold, fold_all, pair_probs, read
    from kupiec.rna.grammars import grammar

__all__ = ["Record", "fold", "fold_all", "grammar", "pair_probs", "read"]

if not TYPE_CHECKING:
    _HOMES = dict.fromkeys(__all__, "api") | {"grammar": "grammars"}
    __getattr__, __dir__ = on_first_use(globals(), _HOMES)
