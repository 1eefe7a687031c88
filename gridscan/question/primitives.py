"""The few quantities that every kernel yields, and from which other variables are derived."""

from dataclasses import dataclass, fields

import numpy as np

from gridscan.question.run_size import Values


@dataclass(frozen=True, kw_only=True)
class Primitives:
    """All are after the steps, and gain and cost are in bits for each surviving round.

    After many steps the gain and the cost underflow, but their logarithms never do. So a formula
    that divides or compares them should use those.
    """

    log2_gain: Values
    log2_cost: Values
    survival: Values = np.nan
    phase_error: Values = np.nan
    phase_bias: Values = np.nan
    bit_error: Values = np.nan

    @property
    def gain(self) -> Values:
        return np.exp2(self.log2_gain)

    @property
    def cost(self) -> Values:
        return np.exp2(self.log2_cost)


PRIMITIVES = tuple(field.name for field in fields(Primitives))
