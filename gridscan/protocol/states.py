"""Whole states of any number of parties, evaluated by the wide kernel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridscan.kernels import model
from gridscan.kernels.model import Coarseness
from gridscan.kernels.states_from_rates import state_tables
from gridscan.kernels.wide_rates import ROWS, wide_rates
from gridscan.kernels.wide_steps import state_slots
from gridscan.protocol.ranges import ALL_DOUBLES
from gridscan.protocol.steps import Steps
from gridscan.simd.memory import scratch

NO_STATE = "no state has these Y error rates s5, s6, s7 together with s1..s4"


def why_unphysical(three: dict[str, float]) -> str:
    """Of the three bit error rates among three parties, by name."""
    *others, most = sorted(three, key=three.__getitem__)
    rest = f"{' + '.join(sorted(others))} = {sum(three[name] for name in others):g}"
    return f"unphysical, since {most} = {three[most]:g} exceeds {rest}"


@dataclass(frozen=True)
class States:
    """A column for each point and a row for each pattern; d and x have no rows with two bases."""

    s1: np.ndarray
    q: np.ndarray
    d: np.ndarray
    x: np.ndarray

    @classmethod
    def from_patterns(cls, s1: np.ndarray, q: np.ndarray) -> "States":
        return cls(s1, q, q[:0], q[:0])

    @classmethod
    def from_rates(cls, rates: Sequence[np.ndarray], coarse: Coarseness = ALL_DOUBLES) -> "States":
        """Three-party states from s1..s4 or s1..s7."""
        table = np.array(rates, np.float64, order="C")
        q = np.empty((4, table.shape[1]))
        d, x = np.empty((2, 4 if len(table) == 7 else 0, table.shape[1]))
        state_tables(table, coarse, q, d, x)
        return cls(table[0], q, d, x)

    @property
    def known(self) -> bool:
        """Whether Y measurements have left the eavesdropper nothing to choose."""
        return len(self.d) > 0

    @property
    def physical(self) -> np.ndarray:
        return ~np.isnan((self.d if self.known else self.q)[0])

    def take(self, points: np.ndarray) -> "States":
        parts = (self.s1, self.q, self.d, self.x)
        return States(*(np.ascontiguousarray(part[..., points]) for part in parts))

    def evaluate(self, steps: Steps, f: float) -> dict[str, np.ndarray]:
        """Every variable that depends on the steps."""
        table = np.full((len(ROWS), len(self.s1)), np.nan)
        results = dict(zip(ROWS, table, strict=True))
        physical = self.physical
        table[:, physical] = self.take(physical)._run(steps, f, with_correlations=False)
        rounding = model.ROUNDING * 2.0 ** steps.letters.count("B")
        cancelled = (results["phase_bias"] > 0.5) & (np.abs(results["rate"]) < rounding)
        if cancelled.any():
            table[:, cancelled] = self.take(cancelled)._run(steps, f, with_correlations=True)
        return results | {"has_key": results["has_key"] > 0}

    def _run(self, steps: Steps, f: float, *, with_correlations: bool) -> np.ndarray:
        out, work = np.empty((len(ROWS), len(self.s1))), scratch(state_slots(len(self.q)))
        wide_rates(self.s1, self.q, self.d, self.x, steps.runs, f, with_correlations, out, work)
        return out
