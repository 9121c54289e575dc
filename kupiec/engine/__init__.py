"""Typed loops over arrays: the trellises and the forest of derivations."""
