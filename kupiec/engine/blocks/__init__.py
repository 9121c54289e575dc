"""The trellises whose rules are dense blocks."""
