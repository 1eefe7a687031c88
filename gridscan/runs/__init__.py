"""Measured runs, from a file or as four plain numbers, and the keys that they give."""
