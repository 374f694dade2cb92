"""The backward-simulation smoother."""
