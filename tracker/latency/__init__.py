"""Measuring the latency of a service from outside."""
