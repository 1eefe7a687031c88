"""The table of a pass, with one slice of time in each row."""
