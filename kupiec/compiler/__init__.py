"""Turns rule tables into plans for the engine, and takes counts back to the rules."""
