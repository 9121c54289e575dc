"""Exact, fast training of stochastic context-free grammars, networks and HMMs."""

from kupiec.errors import KupiecError, KupiecWarning
from kupiec.version import __version__

__all__ = ["KupiecError", "KupiecWarning", "__version__"]
