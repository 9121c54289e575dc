"""Kupiec's recursive transition networks."""

from kupiec.networks.network_grammar import NetworkGrammar

__all__ = ["NetworkGrammar"]
