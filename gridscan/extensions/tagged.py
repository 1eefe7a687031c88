"""Rounds of which only a share is untagged, and the eavesdropper may know all the others.

docs/theory/weak-pulses.md has the proofs.
"""

import math
from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Batch, States, Tagged
from gridscan.evaluation.paper_bound import RAISED_BY_A_BETTER_GAIN, raise_to_gain
from gridscan.evaluation.router import allocate, exact_here, run_kernel, values_of
from gridscan.paper.ties import ULP
from gridscan.question.protocol import Protocol
from gridscan.simd.compiler import Kernel, Table, Vector, VectorOut
from gridscan.simd.lanes import WIDTH, broadcast, maximum, minimum, power, where
from gridscan.simd.logarithms import log2
from gridscan.simd.memory import load, store

# By which the logarithm of a gain is lowered: once, and again for each round of a block.
_ROUNDING, _ROUNDING_PER_ROUND = 2.0**-42, 2.0**-49
_SURE = 1e-9  # the margin by which the logarithms of the test must pass it


@Kernel
def log2_untagged_blocks(q: Table, r: Table, share: Vector, n: int, out: VectorOut) -> None:
    """For blocks of `n` rounds, of which all have the patterns `q` and the untagged ones `r`.

    Each sum of powers is taken relative to its largest term, so that it cannot underflow.
    """
    zero = broadcast(0.0)
    for start in range(0, len(out), WIDTH):
        omega, top, own_top = load(share, start), zero, zero
        for row in range(len(q)):
            chance = load(q[row], start)
            top = maximum(chance, top)
            own_top = maximum(minimum(omega * load(r[row], start), chance), own_top)
        total, own_total, scale, own_scale = zero, zero, 1.0 / top, 1.0 / own_top
        for row in range(len(q)):
            chance = load(q[row], start)
            untagged = minimum(omega * load(r[row], start), chance)
            term, own_term = power((chance * scale, untagged * own_scale), n)
            total, own_total = total + term, own_total + own_term
        logarithm = n * log2(own_top * scale) + log2(own_total / total)
        store(out, start, where(own_top > 1e-300, minimum(logarithm, 0.0), -math.inf))


def fill_tagged(protocol: Protocol, rounds: Tagged, out: Arrays) -> bool:
    """The diluted state gives a bound anywhere, which the untagged rounds' own gain then raises."""
    if RAISED_BY_A_BETTER_GAIN.isdisjoint(out):
        return run_kernel(protocol, _diluted(rounds), out)
    diluted = allocate(rounds, ["log2_cost", "survival"]) | out
    weaker = protocol if rounds.untagged is None else replace(protocol, bound="paper")
    doubtful = run_kernel(weaker, _diluted(rounds), diluted)
    if rounds.all_rounds.has_patterns or protocol.steps.power == 1:
        raise_to_gain(_log2_gain(replace(protocol, correction="first"), rounds), diluted, out)
    return doubtful


def is_exact(protocol: Protocol, rounds: Tagged) -> np.ndarray:
    if rounds.untagged is not None or protocol.steps.power == 1:
        return exact_here(protocol, rounds.untagged or rounds.all_rounds)
    exact = (rounds.share == 1) & exact_here(protocol, rounds.all_rounds)
    if protocol.gain_by == "paper" and rounds.all_rounds.has_patterns:
        exact[_worst_tagging(rounds, protocol.steps.power)[0]] = True
    return exact


def _diluted(rounds: Tagged) -> Batch:
    """All rounds as one state, in which the tagged ones have a random phase."""
    share, own = rounds.share, rounds.s1
    s1 = np.minimum(share * own + (1 - share) / 2, 0.5)
    s1 = np.where(share < 1, np.minimum(s1 * (1 + ULP), 0.5), s1)
    is_in_range = (own >= 0) & (own <= 0.5)  # or it must stay unphysical
    return rounds.all_rounds.with_s1(np.where(is_in_range, s1, own))


def _log2_gain(protocol: Protocol, rounds: Tagged) -> np.ndarray:
    """Rounded down. It is minus infinity where only the diluted state gives a bound."""

    def if_none_were_tagged(protocol: Protocol, batch: Batch) -> np.ndarray:
        return values_of(protocol, batch, ["log2_gain"])["log2_gain"]

    power, share = protocol.steps.power, rounds.share
    if rounds.untagged is not None:
        q, r = (each.single_patterns for each in rounds.tables)
        found = if_none_were_tagged(protocol, rounds.untagged) + _log2_blocks(q, r, share, power)
    elif power == 1:
        with np.errstate(divide="ignore"):
            found = if_none_were_tagged(protocol, rounds.all_rounds) + np.log2(share)
    else:
        found = np.full(len(share), -np.inf)
        points, q, worst = _worst_tagging(rounds, power)
        if len(points):
            found[points] = if_none_were_tagged(replace(protocol, bound="paper"), worst)
            found[points] += _log2_blocks(q, worst.q, share[points], power)
    return found - (_ROUNDING + power * _ROUNDING_PER_ROUND)


def _worst_tagging(rounds: Tagged, power: int) -> tuple[np.ndarray, np.ndarray, States]:
    """Where the eavesdropper is proved to do best by tagging no error.

    Returns those points, the patterns of all their rounds, and the state of the untagged ones.
    """
    share, q = rounds.share, rounds.all_rounds.states().single_patterns
    agreeing = share * (1 - 4 * ULP) - sum(q[1:])
    points = np.flatnonzero(_tagging_an_error_cannot_pay(agreeing, q[1:], share * rounds.s1, power))
    q = q.take(points, axis=1)
    r = np.vstack([agreeing[points], q[1:]]) / share[points]
    return points, q, States.from_patterns(rounds.s1[points], r)


def _log2_blocks(q: np.ndarray, r: np.ndarray, share: np.ndarray, power: int) -> np.ndarray:
    logarithms = np.empty(len(share))
    log2_untagged_blocks(q, r, share, power, logarithms)
    return logarithms


def _tagging_an_error_cannot_pay(
    agreeing: np.ndarray, errors: np.ndarray, phase_errors: np.ndarray, power: int
) -> np.ndarray:
    """The test of the theory, in logarithms. All three are shares of all rounds."""
    with np.errstate(all="ignore"):  # a NaN fails the test
        lost, ratios = 2 * phase_errors / agreeing, errors / agreeing
        log_c, log_m = np.log1p(-lost), np.log(ratios.max(axis=0))
        in_case_1 = (agreeing > 0) & (lost < 1) & (log_m <= log_c - _SURE)

        w = sum(ratios**power)
        x, below_one = (np.exp(power * log_c) + w) / (1 + w), -np.expm1(power * log_c) / (1 + w)
        alpha = (np.log1p(x) - np.log(below_one)) / 2
        beta = -(np.log1p(x) + np.log(below_one)) / 2
        # beta / alpha is just above x / 2 for a small x, which may itself have underflowed.
        log_x_at_most = power * log_c + np.log1p(sum(np.exp(power * (np.log(ratios) - log_c))))
        log_ratio = np.where(x > 1e-2, np.log(beta / alpha), log_x_at_most + np.log(0.5001))
        left = (power - 1) * log_c + np.log(-np.expm1((power - 1) * (log_m - log_c)))
        right = log_ratio + np.log(-np.expm1((power - 1) * log_m))
        return in_case_1 & ((lost == 0) | (left > right + _SURE * (1 + np.abs(right) * 1e-3)))
