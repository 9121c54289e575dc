"""Sánchez and Benedí's experiments on k-best estimation, and bracketed against raw training."""
