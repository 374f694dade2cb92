"""Extended targets, each of which gives many returns in a sweep. `step.py` has the outline."""
