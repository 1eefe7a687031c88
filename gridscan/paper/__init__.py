"""The paper's formulas, on vectors of doubles. docs/theory derives them.

    key_rate    the key rate, Sec. II
    patterns    the state that the error rates fix, Sec. III
    b_step      the B map, Sec. III
    p_step      the P map, Sec. III
    cases       the eight cases of the worst attack, Table I in Sec. IV

The results that are gridscan's own are in `extensions`.

`pattern_count` is 4, except for other numbers of parties whose error patterns are all equally
likely: there each of the three `Patterns` stands for `copies(pattern_count)` of them.
"""
