"""Variables from a gain and a cost in doubles, and the points where those are not enough."""

from collections.abc import Collection

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.fast.plan import Plan
from gridscan.kernels.model.conventions import FAINT, NEAR_ONE, TINY_PHASE_ERROR

_OF_THE_KEY = frozenset({"rate", "net_rate", "has_key", "margin"})
_LOGARITHMS = frozenset({"margin", "log2_gain", "log2_cost"})


def results_in_doubles(
    after: Arrays, plan: Plan, names: Collection[str]
) -> tuple[Arrays, np.ndarray]:
    """Those of the variables `names` that depend on the steps, and where any is in doubt."""
    gain, cost = after["gain"], after["cost"]
    rate = gain - cost
    formulas = {
        "rate": lambda: rate,
        "has_key": lambda: rate > 0,
        "net_rate": lambda: after["survival"] * np.maximum(rate, 0),
        "margin": lambda: np.log2(gain / cost),
        "log2_gain": lambda: np.log2(gain),
        "log2_cost": lambda: np.log2(cost),
        "phase_error": lambda: (1 - after["phase_bias"]) / 2,
    }
    results = {name: after[name] for name in names if name in after}
    with np.errstate(all="ignore"):  # only at points that are in doubt
        results |= {name: formulas[name]() for name in names if name in formulas}

    doubted = np.zeros(len(rate), bool)
    if not _OF_THE_KEY.isdisjoint(names):
        rounding = np.where(gain > NEAR_ONE, plan.rounding_near_one, plan.rounding)
        doubted |= (np.abs(rate) < rounding * gain) | (np.maximum(gain, cost) < FAINT)
    if not _LOGARITHMS.isdisjoint(names):
        doubted |= np.minimum(gain, cost) < FAINT
    if "phase_error" in names:
        doubted |= results["phase_error"] < TINY_PHASE_ERROR
    return results, doubted
