"""Day-ahead bid curves, from plans over price scenarios."""
