"""The entropy bound, which raises the paper's gain and leaves all else as it is."""

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.entropy_bound import SLOTS_PER_PATTERN, entropy_gains
from gridscan.question.primitives import Primitives
from gridscan.question.variables import VARIABLES
from gridscan.simd.memory import scratch
from gridscan.solve.states import States

RAISED_BY_A_BETTER_GAIN = frozenset({"log2_gain", "rate", "net_rate", "margin", "has_key"})


def log2_entropy_gain(states: States, power: int) -> np.ndarray:
    """After distillation to this power; NaN where unphysical."""
    if not (physical := states.physical).all():
        log2_gain = np.full(len(states.s1), np.nan)
        log2_gain[physical] = log2_entropy_gain(states.take(physical), power)
        return log2_gain
    log2_gain, work = np.empty(len(states.s1)), scratch(SLOTS_PER_PATTERN * len(states.q))
    q = np.ascontiguousarray(states.q)
    entropy_gains(states.s1, q, states.d, states.copies, power, log2_gain, work)
    return log2_gain


def raise_to_gain(log2_gain: np.ndarray, paper: Arrays, out: Arrays) -> None:
    """Improve the paper's results in `out`, given its `log2_cost` and perhaps its `survival`."""
    better = Primitives(
        log2_gain=log2_gain, log2_cost=paper["log2_cost"], survival=paper.get("survival", np.nan)
    )
    with np.errstate(invalid="ignore", under="ignore"):
        for name in RAISED_BY_A_BETTER_GAIN.intersection(out):
            formula = VARIABLES[name].formula if name in VARIABLES else None
            out[name][...] = np.fmax(out[name], formula(better) if formula else log2_gain)
