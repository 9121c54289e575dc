"""Single derivations, read off a filled trellis."""
