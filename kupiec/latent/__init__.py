"""Treebank parsers whose labels are split into latent subcategories."""

from typing import TYPE_CHECKING

from kupiec.core.lazy import on_first_use

if TYPE_CHECKING:
    from kupiec.latent.model import LatentGrammar

__all__ = ["LatentGrammar"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = on_first_use(globals(), {"LatentGrammar": "model"})
