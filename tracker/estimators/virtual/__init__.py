"""Virtual sensors: readings of what no sensor measures, by fusion or by a neural network."""
