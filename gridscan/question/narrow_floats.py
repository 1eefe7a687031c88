"""Recovering the values that an axis of float32 or float16 stands for, and so its ties."""

import math
from fractions import Fraction

import numpy as np

_MOST_COINCIDENCE = 0.01


def intended_values(values: np.ndarray) -> np.ndarray:
    """Short decimals if they all are; else fractions of one denominator; else longer decimals.

    >>> (intended_values(np.float32([0.1, 1 / 60])) == [0.1, 1 / 60]).all().item()
    True
    """
    decimals, digits = values.astype(str).astype(np.float64), np.finfo(values.dtype).precision
    if all(float(f"{value:.{digits}g}") == value for value in decimals.tolist()):
        return decimals
    # An axis made by arithmetic in its own type has been rounded more than once.
    doubles, slack = values.astype(np.float64), 1.5 * np.spacing(values).astype(np.float64)
    denominator = 1
    while denominator * slack.max() < 0.25:
        ticks, reach = doubles * denominator, slack * denominator
        if not (off := np.flatnonzero(np.abs(ticks - ticks.round()) > reach)).size:
            coincidence = denominator * np.prod(2 * reach[doubles > 0])
            distinct = len(np.unique(ticks.round())) == len(ticks)
            fits = distinct and coincidence < _MOST_COINCIDENCE
            return ticks.round() / denominator if fits else decimals
        sharpest = off[doubles[off].argmin()]
        tick, margin = Fraction(ticks[sharpest]), Fraction(reach[sharpest])
        denominator *= _simplest(tick - margin, tick + margin).denominator
    return decimals


def _simplest(low: Fraction, high: Fraction) -> Fraction:
    """The fraction in [low, high] with the smallest denominator, by continued fractions."""
    if math.ceil(low) <= high:
        return Fraction(math.ceil(low))
    whole = math.floor(low)
    return whole + 1 / _simplest(1 / (high - whole), 1 / (low - whole))
