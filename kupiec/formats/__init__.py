"""Readers and writers, one module for each format. They know nothing of the engine."""
