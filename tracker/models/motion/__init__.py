"""Motion models, one to a file."""
