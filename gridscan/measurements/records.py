"""Measurements as every reader returns them."""

import itertools
from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

OK = "ok"


@dataclass
class Measurements:
    """Columns with an entry for each run."""

    labels: dict[str, np.ndarray]  # text that is only carried through
    rates: dict[str, np.ndarray]  # s1..s4 and maybe s5..s7; NaN where a run has no usable value
    status: np.ndarray  # OK, or what is wrong with the run
    details: dict[str, np.ndarray] = field(default_factory=dict)  # what the reader worked out
    patterns: np.ndarray | None = None  # from counts: a row for each run
    notes: list[str] = field(default_factory=list)  # what the user should know about the file

    @property
    def failed(self) -> np.ndarray:
        return self.status != OK


def unique_name(name: str, taken: Container[str]) -> str:
    """`name`, with a number added if it is taken."""
    candidates = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)
