"""Step sequences, rates, thresholds and many parties: the array functions."""
