"""Noise from states, channels and links, and its key."""
