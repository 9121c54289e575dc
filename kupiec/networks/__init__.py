"""Kupiec's recursive transition networks."""

from typing import TYPE_CHECKING

from kupiec.core.lazy import on_first_use

if TYPE_CHECKING:
    from kupiec.networks.network_grammar import NetworkGrammar
else:
    _HOMES = {"NetworkGrammar": "network_grammar"}
    __getattr__, __dir__ = on_first_use(globals(), _HOMES)

__all__ = ["NetworkGrammar"]
