"""Probabilistic type hierarchies with re-entrancy (Brew, "Stochastic HPSG")."""

from kupiec.hpsg.formats.descriptions import read_structures
from kupiec.hpsg.hierarchy import Candidate, TypeHierarchy

__all__ = ["Candidate", "TypeHierarchy", "read_structures"]
