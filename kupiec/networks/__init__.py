"""Kupiec's recursive transition networks."""

from kupiec.networks.network_grammar import NetworkGrammar
from kupiec.networks.trellis import Trellis
from kupiec.networks.views import Parameter, StatePath

__all__ = ["NetworkGrammar", "Parameter", "StatePath", "Trellis"]
