"""Results in formats other than a table."""
