"""A checked description of what to compute at each point."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, whole_number
from gridscan.protocol.finite import Size, refuse_what_is_not_proved
from gridscan.protocol.steps import NO_P_STEPS, Sequences, Steps, StepsLike, parse_steps
from gridscan.protocol.variables import (
    FINITE_VARIABLES,
    SEARCH_VARIABLES,
    SETTING_AXES,
    VARIABLES,
    Variable,
    parse_variables,
)

DEFAULT_SEARCH_DEPTH = 6
MAX_SEARCH_DEPTH = 12
MAX_EFFICIENCY = SETTING_AXES["f"].limits[1]

Names = str | Iterable[str]


class Results:
    """The arrays that some variables need. With several sequences, most gain a first axis."""

    variables: Mapping[str, Variable]
    sequences: Sequences | None

    def lead(self, name: str) -> dict[str, int]:
        """A variable's dimensions before those of the points, with their lengths."""
        if self.sequences and self.sequences.listed and self.variables[name].per_sequence:
            return {"steps": len(self.sequences.each)}
        return {}

    def allocate(self, points: tuple[int, ...], names: Iterable[str] | None = None) -> Arrays:
        each = ((name, self.variables[name]) for name in names or self.variables)
        return {n: np.empty((*self.lead(n).values(), *points), one.dtype) for n, one in each}

    @property
    def bytes_per_point(self) -> int:
        return sum(array.nbytes for array in self.allocate(()).values())


@dataclass(frozen=True)
class Request(Results):
    sequences: Sequences
    variables: Mapping[str, Variable]
    f: float
    max_steps: int = DEFAULT_SEARCH_DEPTH
    size: Size | None = None  # for finite keys

    def __post_init__(self) -> None:
        if self.size:
            refuse_what_is_not_proved(self.sequences)

    @classmethod
    def for_rates(
        cls,
        steps: StepsLike,
        f: float,
        variables: Names,
        max_steps: int = DEFAULT_SEARCH_DEPTH,
        bound: str = "paper",
        size: Size | None = None,
    ) -> "Request":
        depth = whole_number(max_steps, "max_steps", 0, MAX_SEARCH_DEPTH)
        sequences, chosen = parse_steps(steps, bound), parse_variables(variables, depth)
        if sequences.entropy and chosen.keys() & {*SEARCH_VARIABLES, "min_b_steps"}:
            raise InputError(f"the search for the best steps tries P-steps, and {NO_P_STEPS}")
        if size is None and (finite := [name for name in chosen if name in FINITE_VARIABLES]):
            raise InputError(f"{finite[0]} needs a number of rounds, as in finite_key or a scan")
        return cls(sequences, chosen, efficiency(f), depth, size)

    @classmethod
    def for_thresholds(
        cls, steps: StepsLike, f: float, bound: str = "paper", size: Size | None = None
    ) -> "Request":
        sequences = parse_steps(steps, bound, allow_limit=True)
        return cls(sequences, {"s1_max": VARIABLES["s1_max"]}, efficiency(f), size=size)

    @property
    def spec(self) -> dict[str, Any]:
        """What a saved dataset records of the bound: nothing, if it is the paper's."""
        return {"bound": "entropy"} if self.sequences.entropy else {}

    def asking(self, variables: Names) -> "Request":
        return replace(self, variables=parse_variables(variables, self.max_steps))

    def parts(self, out: Arrays) -> Iterator[tuple[Steps, Arrays]]:
        """Each sequence and the arrays that it fills. The first also fills the shared ones."""
        for index, steps in enumerate(self.sequences.each):
            own = [name for name in out if index == 0 or self.variables[name].per_sequence]
            yield steps, {name: out[name][index] if self.lead(name) else out[name] for name in own}


def efficiency(f: Any) -> float:
    if not isinstance(f, numbers.Real) or math.isnan(f) or not 1 <= float(f) <= MAX_EFFICIENCY:
        raise InputError(
            f"the error-correction efficiency f must be a number from 1 to {MAX_EFFICIENCY:,.0f}, "
            f"not {f!r}"
        )
    return float(f)
