"""Limits from the binary relative entropy D, in nats. Each errs toward the wider interval."""

from gridscan.simd.compiler import formula, routine
from gridscan.simd.lanes import (
    Lanes,
    absolute,
    any_lane,
    fma,
    maximum,
    minimum,
    polynomial,
    sqrt,
    where,
)
from gridscan.simd.logarithms import LN2, log2

_WIDER = 1 + 2e-13  # more than the rounding of D and what Newton's method leaves
_SOLVED = 1e-7  # a step this small leaves its square
_MOST_STEPS = 60
_TINY = 1e-280
_artanh_tail = polynomial(tuple(2 / odd for odd in range(3, 21, 2)))


@formula
def _term(share: Lanes, change: Lanes) -> Lanes:
    """change - share * ln(1 + change / share), which as written would cancel."""
    w = change / fma(share, 2.0, change)
    result = w * (change - share * (w * w) * _artanh_tail(w * w))
    large = absolute(w) > 0.125
    if any_lane(large):
        log = log2((share + change) / maximum(share, _TINY))
        result = where(large, fma(share * log, -LN2, change), result)
    return result


@formula
def divergence(share: Lanes, rest: Lanes, drop: Lanes) -> Lanes:
    """D(share || share - drop), where `rest` is 1 - share with all its digits."""
    return _term(share, 0.0 - drop) + _term(rest, drop)


@routine
def possible_drop(share: Lanes, rest: Lanes, z: Lanes) -> Lanes:
    """How far a frequency may lie below the observed `share`: the drop at which D is z.

    With the first two arguments exchanged, it is how far the frequency may lie above.
    """
    share = maximum(share, _TINY)
    normal, skew = sqrt(2.0 * share * rest * z), (share - rest) * z * (2 / 3)
    drop = minimum(
        where(skew < 0.0, normal * (normal / (normal - skew)), normal + skew), 0.9 * share
    )
    moving = share > _TINY
    for _ in range(_MOST_STEPS):
        left = share - drop
        step = (z - divergence(share, rest, drop)) * (rest + drop) / drop  # in the log of `left`
        change = left * step / maximum(1.0 + step, 1.0)
        drop = where(moving, drop + change, drop)
        drop = where(share - drop < 1e-10 * share, share, drop)
        moving &= (absolute(change) > _SOLVED * minimum(drop, left)) & (drop < share)
        if not any_lane(moving):
            break
    return where(moving, share, minimum(drop * _WIDER, share))


@routine
def possible_excess(mean: Lanes, z: Lanes) -> Lanes:
    """How far a binomial share, up to 3/4, may lie above its `mean`: until D(it || mean) is z."""
    most = 0.75 - mean
    excess = minimum(
        fma(z, (1.0 - 2.0 * mean) * (1 / 3), sqrt(2.0 * mean * (1.0 - mean) * z)), most
    )
    moving = mean > 0.0
    for _ in range(_MOST_STEPS):
        share = mean + excess
        odds = excess / (mean * (1.0 - share))
        slope = where(odds < 1e-4, odds * fma(odds, -0.5, 1.0), LN2 * log2(1.0 + odds))
        better = minimum(excess + (z - divergence(share, 1.0 - share, excess)) / slope, most)
        excess, moving = (
            where(moving, better, excess),
            moving & (absolute(better - excess) > _SOLVED * excess),
        )
        if not any_lane(moving):
            break
    return where(moving, most, excess * _WIDER)
