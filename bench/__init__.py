"""Benchmarks. `make bench` runs them and writes the performance page."""
