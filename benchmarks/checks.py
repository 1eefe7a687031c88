"""Checking a peer's answers, by the standard that gridscan promises, before it is timed."""

from typing import Any

import numpy as np

import gridscan as gs
from benchmarks.peers.formulas import entropy

_SAMPLE = 300_000


def _verdict(wrong: np.ndarray) -> str:
    return f"WRONG at {wrong.sum():,} of {wrong.size:,} points checked" if wrong.any() else ""


def _disagree(found: np.ndarray, expected: np.ndarray, allowed: Any) -> np.ndarray:
    return (np.isnan(found) != np.isnan(expected)) | (np.abs(found - expected) > allowed)


def check_rates(answer: tuple[Any, Any], steps: str, rates: list[np.ndarray]) -> str:
    """Empty if the cases agree and the rates are within 1e-10 * (gain + cost), on a sample."""
    case, rate = map(np.asarray, answer)
    where = np.unravel_index(np.random.default_rng(0).integers(rate.size, size=_SAMPLE), rate.shape)
    points = [np.broadcast_to(each, rate.shape)[where] for each in rates]
    ours = gs.evaluate(*points, steps, variables="case,rate,bit_error")
    allowed = 1e-10 * (ours.rate.values + 2 * entropy(np, ours.bit_error.values)) + 1e-300
    return _verdict(
        (case[where] != ours.case.values) | _disagree(rate[where], ours.rate.values, allowed)
    )


def check_thresholds(answer: list[Any], expected: np.ndarray) -> str:
    return _verdict(_disagree(np.array(answer), expected, 1e-9))


def check_within(found: np.ndarray, expected: np.ndarray, allowed: Any) -> str:
    return _verdict(_disagree(found, expected, allowed))


def check_net_rates(found: np.ndarray, expected: np.ndarray) -> str:
    return _verdict(_disagree(found, expected, 1e-8 * expected + 1e-14))
