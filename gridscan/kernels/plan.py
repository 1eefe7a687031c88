"""What the fast kernels are told about a request: all that is the same at every point."""

import math
from collections.abc import Collection
from typing import NamedTuple

from gridscan.kernels.model import P_STEPS, POWER, ROUNDING, Coarseness, Runs


class Plan(NamedTuple):
    """The last five fields say which passes are needed."""

    runs: Runs
    f: float
    size: int  # the number of patterns
    coarse: Coarseness
    one_run: bool  # no B-step follows a P-step, so gain and cost have logarithms in closed form
    rounding: float
    rounding_near_one: float  # there a rate may keep its sign and yet few of its digits
    least_rate: float  # one below this may be positive only because its cost has underflowed
    steps: bool
    bias: bool
    rate: bool
    margin: bool
    others: bool  # any variable but the case and the rates

    @classmethod
    def of(
        cls, runs: Runs, f: float, size: int, coarse: Coarseness, names: Collection[str] = ()
    ) -> "Plan":
        rows = runs.tolist()
        power, p_steps = math.prod(row[POWER] for row in rows), sum(row[P_STEPS] for row in rows)
        rounding = rounding_after(power, size)
        digits = "rate" in names or "net_rate" in names or "margin" in names
        margin = "margin" in names or "has_key" in names
        bias = digits or margin or "phase_error" in names or "phase_bias" in names
        roundings = (rounding, max(rounding, digits * 2.0**-26), 1e-318 * f * 3**p_steps * size)
        others = any(name not in ("case", "rate", "net_rate") for name in names)
        passes = (bias or "bit_error" in names, bias, digits or margin, margin, others)
        return cls(runs, f, size, coarse, len(rows) == 1, *roundings, *passes)


def rounding_after(power: int, size: int) -> float:
    """Relative to the gain. With more patterns q0 can be smaller, and so has fewer digits."""
    return ROUNDING * power * max(size / 4, 1)
