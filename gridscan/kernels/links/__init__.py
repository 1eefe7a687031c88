"""The error rates that a source and its fibres give."""
