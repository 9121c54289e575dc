"""Grammars with n-gram constraints: the model of Mark, Miller, Grenander and Abney."""

from kupiec.constrained.model import ConstrainedGrammar, Samples

__all__ = ["ConstrainedGrammar", "Samples"]
