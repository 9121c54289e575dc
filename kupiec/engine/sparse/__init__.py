"""The trellis that visits only the items that are live."""
