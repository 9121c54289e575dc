"""The trellis for long, nearly unambiguous input, which holds only the items of its parses."""
