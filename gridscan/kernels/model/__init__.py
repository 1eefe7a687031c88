"""The formulas of the protocol, on vectors of doubles. docs/theory derives them.

`pattern_count` is 4, except for other numbers of parties whose error patterns are all equally
likely: there each of the three `Patterns` stands for `copies(pattern_count)` of them.
"""
