"""A checked description of what to compute at each point."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.protocol.steps import Sequences, StepsLike, parse_steps
from gridscan.protocol.variables import VARIABLES, parse_variables

DEFAULT_SEARCH_DEPTH = 6
MAX_SEARCH_DEPTH = 12
MAX_EFFICIENCY = 1e6


@dataclass(frozen=True)
class Request:
    sequences: Sequences
    f: float
    variables: tuple[str, ...]
    max_steps: int = DEFAULT_SEARCH_DEPTH

    @classmethod
    def for_rates(
        cls,
        steps: StepsLike,
        f: float,
        variables: str | Iterable[str],
        max_steps: int = DEFAULT_SEARCH_DEPTH,
    ) -> "Request":
        depth = whole_number(max_steps, "max_steps", 0, MAX_SEARCH_DEPTH)
        return cls(parse_steps(steps), efficiency(f), parse_variables(variables), depth)

    @classmethod
    def for_thresholds(cls, steps: StepsLike, f: float) -> "Request":
        return cls(parse_steps(steps, allow_limit=True), efficiency(f), ("s1_max",))

    def has_steps_axis(self, name: str) -> bool:
        return self.sequences.listed and VARIABLES[name].per_sequence

    def shape_of(self, name: str, points: tuple[int, ...]) -> tuple[int, ...]:
        return (len(self.sequences.each), *points) if self.has_steps_axis(name) else points

    def allocate(self, points: tuple[int, ...]) -> dict[str, np.ndarray]:
        return {n: np.empty(self.shape_of(n, points), VARIABLES[n].dtype) for n in self.variables}

    def part_for(self, out: dict[str, np.ndarray], index: int) -> dict[str, np.ndarray]:
        """The arrays that one sequence fills. The first also fills those that all share."""
        return {
            name: array[index] if self.has_steps_axis(name) else array
            for name, array in out.items()
            if index == 0 or VARIABLES[name].per_sequence
        }

    @property
    def bytes_per_point(self) -> int:
        return sum(array.nbytes for array in self.allocate(()).values())


def efficiency(f: Any) -> float:
    if not isinstance(f, numbers.Real) or math.isnan(f) or not 1 <= float(f) <= MAX_EFFICIENCY:
        raise InputError(
            f"the error-correction efficiency f must be a number from 1 to {MAX_EFFICIENCY:,.0f}, "
            f"not {f!r}"
        )
    return float(f)


def whole_number(value: Any, name: str, lowest: int, highest: int) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not lowest <= int(value) <= highest:
        raise InputError(
            f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}"
        )
    return int(value)
