"""A seeded search for shapes of grammar and input that run slower than they should."""
