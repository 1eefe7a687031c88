"""The length of a finite key, and the choice of tests that makes it longest."""
