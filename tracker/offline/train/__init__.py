"""Training a learned sensor: tables become examples, examples a network, and that a report."""
