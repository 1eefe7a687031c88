"""Noise from states, channels and users' models, and its key."""
