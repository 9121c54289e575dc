"""Grammars whose symbols have subcategories: sums over given trees, and the pruned decoder."""
