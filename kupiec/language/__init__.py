"""Weighted rules as a language model: sampling, prefix probabilities and checks."""
