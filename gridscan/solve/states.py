"""Whole states of any number of parties, which the wide kernel takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.fast.states_from_rates import state_tables
from gridscan.kernels.model.conventions import ROUNDING, Coarseness
from gridscan.kernels.wide.rates import ROWS, wide_rates
from gridscan.kernels.wide.steps import state_slots
from gridscan.question.protocol import Protocol
from gridscan.question.ranges import ALL_DOUBLES
from gridscan.simd.memory import scratch

NO_STATE = "no state has these Y error rates s5, s6, s7 together with s1..s4"


def why_unphysical(three: dict[str, float]) -> str:
    """Of the three bit error rates among three parties, by name."""
    *others, most = sorted(three, key=three.__getitem__)
    rest = f"{' + '.join(sorted(others))} = {sum(three[name] for name in others):g}"
    return f"unphysical, since {most} = {three[most]:g} exceeds {rest}"


@dataclass(frozen=True)
class States:
    """A column for each point and a row for each pattern; d and x have no rows with two bases.

    If all error patterns are alike there are two rows, and the second counts `copies` times.
    """

    s1: np.ndarray
    q: np.ndarray
    d: np.ndarray
    x: np.ndarray
    copies: int = 1

    @classmethod
    def from_patterns(cls, s1: np.ndarray, q: np.ndarray) -> "States":
        return cls(s1, q, q[:0], q[:0])

    @classmethod
    def uniform(cls, s1: np.ndarray, sz: np.ndarray, parties: int) -> "States":
        """With two bases, the error rate sz for every pair, and all error patterns alike."""
        pattern_count = 2 ** (parties - 1)
        each_error = 2 * sz / pattern_count
        q = np.array([(1 - 2 * sz) + each_error, each_error])
        return cls(s1, q, q[:0], q[:0], copies=pattern_count - 1)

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
    def parties(self) -> int:
        return (1 + self.copies * (len(self.q) - 1)).bit_length()

    @property
    def physical(self) -> np.ndarray:
        return ~np.isnan((self.d if self.known else self.q)[0])

    def take(self, points: np.ndarray) -> "States":
        indices = np.flatnonzero(points) if points.dtype == np.bool_ else points
        s1, q, d, x = (part.take(indices, axis=-1) for part in (self.s1, self.q, self.d, self.x))
        return States(s1, q, d, x, self.copies)

    def run_wide_kernel(self, protocol: Protocol, *, cancelling: bool = False) -> Arrays:
        """Every variable that depends on the steps, by the paper's bound.

        `cancelling` saves a first try, for points whose gain and cost are known to be close.
        """
        if (physical := self.physical).all():
            table = self._run(protocol, with_correlations=cancelling)
        else:
            table = np.full((len(ROWS), len(self.s1)), np.nan)
            table[:, physical] = self.take(physical)._run(protocol, with_correlations=cancelling)
        results: Arrays = dict(zip(ROWS, table, strict=True))
        if not cancelling:
            rounding = ROUNDING * protocol.steps.power
            cancelled = (results["phase_bias"] > 0.5) & (np.abs(results["rate"]) < rounding)
            if cancelled.any():
                table[:, cancelled] = self.take(cancelled)._run(protocol, with_correlations=True)
        results["has_key"] = results["has_key"] > 0
        return results

    def _run(self, protocol: Protocol, *, with_correlations: bool) -> np.ndarray:
        out, work = np.empty((len(ROWS), len(self.s1))), scratch(state_slots(len(self.q)))
        s1, q, d, x = map(np.ascontiguousarray, (self.s1, self.q, self.d, self.x))
        runs, f = protocol.steps.runs, protocol.f
        wide_rates(s1, q, d, x, self.copies, runs, f, with_correlations, out, work)
        return out
