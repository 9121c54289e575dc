"""How each peer is run. Every time is for one sentence, and leaves out start-up and loading."""
