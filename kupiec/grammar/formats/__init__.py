"""Readers and writers of grammar files, one module for each format."""
