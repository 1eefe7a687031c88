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

    def run(physical: States, out: np.ndarray) -> None:
        q, work = np.ascontiguousarray(physical.q), scratch(SLOTS_PER_PATTERN * len(physical.q))
        entropy_gains(physical.s1, q, physical.d, physical.grouping.counts, power, out[0], work)

    return states.tabulate(run, 1)[0]


def raise_to_gain(log2_gain: np.ndarray, paper: Arrays, out: Arrays) -> None:
    """Improve the paper's results in `out`, given its `log2_cost` and perhaps its `survival`."""
    better = Primitives(
        log2_gain=log2_gain, log2_cost=paper["log2_cost"], survival=paper.get("survival", np.nan)
    )
    with np.errstate(invalid="ignore", under="ignore"):
        for name in RAISED_BY_A_BETTER_GAIN.intersection(out):
            formula = VARIABLES[name].formula if name in VARIABLES else None
            out[name][...] = np.fmax(out[name], formula(better) if formula else log2_gain)
