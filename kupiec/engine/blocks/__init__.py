"""The trellis for grammars that are lists of pairs and dense blocks."""
