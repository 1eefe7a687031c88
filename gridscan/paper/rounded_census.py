"""The census as plain double arithmetic would take it, where rounding decides the boundary points.

This is not a result of gridscan's. It shows how counts close to the paper's can arise.
"""

import numpy as np

from gridscan.api.rates import key_rate

_INSET = 1e-12


def rounded_census(points: int = 31) -> dict[str, int]:
    """Evaluate the inequalities of the paper's appendix left to right, all of them strict."""
    axis = np.linspace(_INSET, 0.5 - _INSET, points)
    s1, s2, s3, s4 = np.meshgrid(axis, axis, axis, axis, indexing="ij", sparse=True)
    physical = (s2 + s3 - s4 > 0) & (s2 - s3 + s4 > 0) & (-s2 + s3 + s4 > 0)
    b, half = 1 - 2 * s1, 1 / 2 - s1
    corner = (b - s3 - s4 > 0) & (b - s2 - s4 > 0) & (b - s2 - s3 > 0)
    others = (
        (b - s3 - s4 < 0) & (b - 2 * s2 + s3 - s4 > 0) & (b - 2 * s2 - s3 + s4 > 0)
        | (b - s2 - s4 < 0) & (b + s2 - 2 * s3 - s4 > 0) & (b - s2 - 2 * s3 + s4 > 0)
        | (b - s2 - s3 < 0) & (b + s2 - s3 - 2 * s4 > 0) & (b - s2 + s3 - 2 * s4 > 0)
        | (half + s2 - s3 - s4 > 0) & (b - s2 + s3 - 2 * s4 < 0) & (b - s2 - 2 * s3 + s4 < 0)
        | (half - s2 + s3 - s4 > 0) & (b + s2 - s3 - 2 * s4 < 0) & (b - 2 * s2 - s3 + s4 < 0)
        | (half - s2 - s3 + s4 > 0) & (b + s2 - 2 * s3 - s4 < 0) & (b - 2 * s2 + s3 - s4 < 0)
        | (half + s2 - s3 - s4 < 0) & (half - s2 + s3 - s4 < 0) & (half - s2 - s3 + s4 < 0)
    )
    corner, others = physical & corner, physical & others & ~corner
    positive = key_rate(s1, s2, s3, s4, "B") > 0
    return {
        "physical": int((corner | others).sum()),
        "case_1": int(corner.sum()),
        "positive_case_1": int((positive & corner).sum()),
        "positive_others": int((positive & others).sum()),
    }
