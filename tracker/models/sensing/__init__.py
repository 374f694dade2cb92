"""What a sensor model has to give, and how estimators use that."""
