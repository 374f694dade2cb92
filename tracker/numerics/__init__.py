"""Mathematics that the filters share: assignment, neighbours, and elementary functions."""
