"""Tables of error rates, with one run in each row."""
