"""Figures, and the comparison with the paper."""
