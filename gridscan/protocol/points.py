"""Three-party points with two bases, evaluated by the fast kernel and, in doubt, the wide one."""

from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.fast_rates import AFFECTED_BY, Codes, Doubts, Plan, Reals, fast_rates
from gridscan.kernels.model import Coarseness
from gridscan.kernels.states_from_rates import mark_physical
from gridscan.kernels.tile import tile_memory
from gridscan.protocol.ranges import ALL_DOUBLES
from gridscan.protocol.states import States
from gridscan.protocol.steps import Steps

_WIDE_BATCH = 1 << 15  # keeps the wide kernel's tables small


class Points(NamedTuple):
    """Contiguous doubles of one length; or, if `crossed`, every s1 with every (s2, s3, s4)."""

    s1: np.ndarray
    s2: np.ndarray
    s3: np.ndarray
    s4: np.ndarray
    coarse: Coarseness = ALL_DOUBLES
    crossed: bool = False

    @property
    def rates(self) -> tuple[np.ndarray, ...]:
        return self.s1, self.s2, self.s3, self.s4

    def take(self, columns: np.ndarray, s1: np.ndarray | None = None) -> "Points":
        """Some columns as scattered points, with another s1 if given."""
        phases = self.s1[columns] if s1 is None else s1
        return Points(phases, self.s2[columns], self.s3[columns], self.s4[columns], self.coarse)

    def physical(self) -> tuple[np.ndarray, bool]:
        """Which columns are physical at some s1, and whether a bit error rate is out of range."""
        marks, any_s1 = np.empty(len(self.s2), np.bool_), self.s2
        return marks, mark_physical((any_s1, *self.rates[1:]), self.coarse, marks.view(np.int8))

    def has_key(self, steps: Steps, f: float) -> np.ndarray:
        keys = np.empty(len(self.s2), np.bool_)
        self.fill(steps, f, {"has_key": keys})
        return keys

    def fill(self, steps: Steps, f: float, out: Arrays) -> bool:
        """Fill the arrays that the fast kernel knows. Returns whether a rate was out of range."""
        rows, tables = len(self.s1) if self.crossed else 1, {n: np.atleast_2d(out[n]) for n in out}
        no_codes, no_reals = np.empty((rows, 0), np.int8), np.empty((rows, 0))
        codes = tuple(tables.get(name, no_codes).view(np.int8) for name in Codes._fields)
        reals = tuple(tables.get(name, no_reals) for name in Reals._fields)
        flags = np.empty((len(Doubts._fields), rows, len(self.s2) + 1), np.int8)
        flags[:, :, -1] = 0
        plan, work = Plan.of(steps.runs, f, self.coarse, out), tile_memory(steps.runs)
        outside = fast_rates(self.rates, self.crossed, plan, codes, reals, tuple(flags), work)
        if flags[:, :, -1].any():
            for kind, marks in zip(Doubts._fields, flags, strict=True):
                if doubted := {name: tables[name] for name in AFFECTED_BY[kind] if name in tables}:
                    self._settle(marks, steps, f, doubted)
        return outside

    def _settle(self, flags: np.ndarray, steps: Steps, f: float, tables: Arrays) -> None:
        flagged_rows = np.flatnonzero(flags[:, -1])
        positions, all_columns = np.nonzero(flags[flagged_rows, :-1])
        for start in range(0, len(positions), _WIDE_BATCH):
            rows = flagged_rows[positions[start : start + _WIDE_BATCH]]
            columns = all_columns[start : start + _WIDE_BATCH]
            doubted = self.take(columns, self.s1[rows] if self.crossed else None)
            settled = States.from_rates(doubted.rates, self.coarse).evaluate(steps, f)
            for name, table in tables.items():
                table[rows, columns] = settled[name]
