"""Text in and out: decoding, atomic writes, corpora and their formats, and the vocabulary."""
