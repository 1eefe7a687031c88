"""What the fast kernels are told about a question: all that is the same at every point."""

import math
from collections.abc import Collection
from typing import NamedTuple

from gridscan.paper.conventions import P_STEPS, POWER, ROUNDING, Coarseness, Runs

_WITH_DIGITS = frozenset({"rate", "net_rate", "margin"})  # more than the sign of gain - cost
_OF_THE_MARGIN = frozenset({"margin", "has_key"})
_OF_THE_BIAS = _WITH_DIGITS | _OF_THE_MARGIN | {"phase_error", "phase_bias"}
_OF_THE_BIT_ERRORS = frozenset({"bit_error", "log2_cost"})
_IN_THE_MAIN_LOOP = frozenset({"case", "rate", "net_rate"})
_ROUNDING_OF_DIGITS = 2.0**-26
_LOST_COST = 1e-318  # for each pattern, before f and the P-steps multiply it


class Plan(NamedTuple):
    runs: Runs
    f: float
    pattern_count: int
    coarse: Coarseness
    one_run: bool  # no B-step follows a P-step, so gain and cost have logarithms in closed form
    rounding: float
    rounding_near_one: float  # there a rate may keep its sign and yet few of its digits
    least_rate: float  # one below this may be positive only because its cost has underflowed
    needs_steps: bool
    needs_bias: bool
    needs_rate: bool
    needs_margin: bool
    needs_others: bool

    @classmethod
    def of(
        cls,
        runs: Runs,
        f: float,
        pattern_count: int,
        coarse: Coarseness,
        names: Collection[str] = (),
    ) -> "Plan":
        """The plan that computes the variables `names`, and makes no pass that they do not need."""
        rows = runs.tolist()
        power = math.prod(row[POWER] for row in rows)
        p_steps = sum(row[P_STEPS] for row in rows)
        rounding = rounding_after(power, pattern_count)

        needs_digits = not _WITH_DIGITS.isdisjoint(names)
        needs_margin = not _OF_THE_MARGIN.isdisjoint(names)
        needs_bias = not _OF_THE_BIAS.isdisjoint(names)
        return cls(
            runs=runs,
            f=f,
            pattern_count=pattern_count,
            coarse=coarse,
            one_run=len(rows) == 1,
            rounding=rounding,
            rounding_near_one=max(rounding, _ROUNDING_OF_DIGITS) if needs_digits else rounding,
            least_rate=_LOST_COST * f * 3**p_steps * pattern_count,
            needs_steps=needs_bias or not _OF_THE_BIT_ERRORS.isdisjoint(names),
            needs_bias=needs_bias,
            needs_rate=needs_digits or needs_margin,
            needs_margin=needs_margin,
            needs_others=not _IN_THE_MAIN_LOOP.issuperset(names),
        )


def rounding_after(power: int, pattern_count: int) -> float:
    """Relative to the gain. With more patterns q0 can be smaller, and so has fewer digits."""
    return ROUNDING * power * max(pattern_count / 4, 1)
