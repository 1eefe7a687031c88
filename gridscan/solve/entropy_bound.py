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
    physical = states.physical
    usable = states if physical.all() else states.take(physical)
    found, work = np.empty(len(usable.s1)), scratch(SLOTS_PER_PATTERN * len(usable.q))
    q = np.ascontiguousarray(usable.q)
    entropy_gains(usable.s1, q, usable.d, usable.copies, power, found, work)
    log2_gain = np.full(len(states.s1), np.nan)
    log2_gain[physical] = found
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
