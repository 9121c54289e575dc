"""The trellises for finite-state grammars."""
