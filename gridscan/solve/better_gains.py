"""The entropy bound and the corner, which raise the paper's gain and leave all else as it is."""

from dataclasses import replace

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.any_parties.corner import ROWS, SLOTS_PER_ROW, certified_corners
from gridscan.kernels.entropy_bound import SLOTS_PER_PATTERN, entropy_gains
from gridscan.question.protocol import Protocol
from gridscan.question.steps import Steps
from gridscan.question.variables import VARIABLES, Primitives
from gridscan.simd.memory import scratch
from gridscan.solve.states import States

RAISED_BY_A_BETTER_GAIN = frozenset({"log2_gain", "rate", "net_rate", "margin", "has_key"})

_OF_THE_PHASE = frozenset({"phase_error", "phase_bias"})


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


def is_certified(steps: Steps, states: States) -> np.ndarray:
    return ~np.isnan(_after_the_steps(steps, states)["gain"])


def raise_to_corner(protocol: Protocol, states: States, out: Arrays) -> None:
    """Improve the lower bounds in `out` at the points where the corner is certified."""
    if not (names := out.keys() & (RAISED_BY_A_BETTER_GAIN | _OF_THE_PHASE)):
        return
    after = _after_the_steps(protocol.steps, states)
    points = np.flatnonzero(~np.isnan(after["gain"]))
    corners = _at_the_corner(states.take(points))
    after = corners.run_in_doubles(protocol) | {name: each[points] for name, each in after.items()}
    for name, values in corners.settle(protocol, after, names).items():
        # Where the two are equal, rounding must not put the corner below the lower bound.
        out[name][points] = values if name in _OF_THE_PHASE else np.fmax(out[name][points], values)


def _after_the_steps(steps: Steps, states: States) -> Arrays:
    def run(physical: States, out: np.ndarray) -> None:
        s1, q = map(np.ascontiguousarray, (physical.s1, physical.q))
        work = scratch(SLOTS_PER_ROW * len(q))
        certified_corners(s1, q, physical.grouping.counts, steps.runs, out, work)

    return dict(zip(ROWS, states.tabulate(run, len(ROWS), convolving=True), strict=True))


def _at_the_corner(states: States) -> States:
    """With all phase errors on the pattern in which the parties agree."""
    x = np.zeros_like(states.q)
    x[0] = states.s1
    return replace(states, d=states.q - 2 * x, x=x)
