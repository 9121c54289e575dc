"""Stochastic context-free grammars, with rules of any shape."""

from kupiec.grammar.model import Grammar
from kupiec.grammar.rules import Rule, Terminal

__all__ = ["Grammar", "Rule", "Terminal"]
