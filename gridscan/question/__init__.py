"""What can be asked: steps, settings and variables, and which of them go together."""
