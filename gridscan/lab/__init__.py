"""A lab's files, and the keys of measured runs."""
