"""Measured error rates and counts: reading them, and working out their keys."""
