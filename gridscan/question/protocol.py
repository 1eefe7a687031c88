"""One sequence of steps, with all that decides its key."""

import functools
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from gridscan.question.options import Options
from gridscan.question.run_size import RunSize, has_rounds
from gridscan.question.steps import Steps, marked


@dataclass(frozen=True)
class Protocol(Options):
    """What a `Question` asks of one of its sequences. With a `size` the key is a finite one."""

    steps: Steps
    f: float = 1.0
    size: RunSize | None = None

    @functools.cached_property
    def not_at_default(self) -> frozenset[str]:
        """The fields that a route must support."""
        return frozenset([name for name, usual in _DEFAULTS if getattr(self, name) != usual])

    @property
    def gain_by(self) -> Literal["paper", "entropy", "corner"]:
        """The argument that the bound uses for these steps."""
        if self.bound != "best":
            return self.bound
        if self.steps.mixed_order:
            return "corner"
        return "paper" if "P" in self.steps.letters else "entropy"

    @property
    def counts_rounds(self) -> bool:
        """If so, to have a key is to have at least one bit from those rounds."""
        return has_rounds(self.size)

    def is_exact(self, *, known_state: bool = False) -> bool:
        """Whether the rate is always the worst case of the formula, and not a lower bound on it."""
        if known_state:
            return True
        odd_block = self.steps.block % 2 == 1
        return not self.steps.mixed_order and (self.gain_by == "entropy" or not odd_block)

    @property
    def label(self) -> str:
        return marked(str(self.steps), self.is_exact())

    def take(self, points: np.ndarray) -> "Protocol":
        """For some of the points, each of which may have its own size."""
        return replace(self, size=self.size.take(points)) if self.size else self


_DEFAULTS = [(each.name, each.default) for each in fields(Protocol) if each.name != "steps"]
