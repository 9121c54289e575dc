"""Probabilistic type hierarchies with re-entrancy (Brew, "Stochastic HPSG")."""

from typing import TYPE_CHECKING

from kupiec.core.lazy import on_first_use

if TYPE_CHECKING:
    from kupiec.hpsg.formats.descriptions import read_structures
    from kupiec.hpsg.hierarchy import Candidate, TypeHierarchy
else:
    _HOMES = {
        "Candidate": "hierarchy",
        "TypeHierarchy": "hierarchy",
        "read_structures": "formats.descriptions",
    }
    __getattr__, __dir__ = on_first_use(globals(), _HOMES)

__all__ = ["Candidate", "TypeHierarchy", "read_structures"]
