"""How good estimates are: against truth, or by their innovations."""
