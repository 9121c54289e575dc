"""Grammars with n-gram constraints: the model of Mark, Miller, Grenander and Abney."""

from typing import TYPE_CHECKING

from kupiec.core.lazy import on_first_use

if TYPE_CHECKING:
    from kupiec.constrained.model import ConstrainedGrammar, Samples
else:
    _HOMES = {"ConstrainedGrammar": "model", "Samples": "model"}
    __getattr__, __dir__ = on_first_use(globals(), _HOMES)

__all__ = ["ConstrainedGrammar", "Samples"]
