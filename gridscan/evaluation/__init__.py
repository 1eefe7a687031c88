"""Answering a question: the choice of a kernel, the best steps, thresholds, finite keys, links."""
