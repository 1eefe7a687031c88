"""Points given by their error rates, evaluated by the fast kernel and, in doubt, the wide one."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.kernels.fast.plan import Plan
from gridscan.kernels.fast.rates import AFFECTED_BY, Codes, Doubts, Reals, fast_rates
from gridscan.kernels.fast.states_from_rates import mark_physical
from gridscan.kernels.fast.tile import tile_memory
from gridscan.kernels.model.conventions import Coarseness
from gridscan.protocol.ranges import ALL_DOUBLES
from gridscan.protocol.states import States
from gridscan.protocol.steps import Steps

_WIDE_BATCH = 1 << 15  # keeps the wide kernel's tables small
_TWO_BASES = (np.empty(0),) * 3
_BOUND_BY_ENTROPY = {"rate", "has_key", "margin", "net_rate"}


class Points(NamedTuple):
    """Contiguous doubles of one length; or, if `crossed`, every s1 with every (s2, s3, s4).

    Only scattered points of three parties may have `y_errors`. For other numbers of `parties`, the
    three bit error rates are equal and all error patterns are alike.
    """

    s1: np.ndarray
    s2: np.ndarray
    s3: np.ndarray
    s4: np.ndarray
    coarse: Coarseness = ALL_DOUBLES
    crossed: bool = False
    y_errors: tuple[np.ndarray, ...] = ()
    parties: int = 3

    @property
    def rates(self) -> tuple[np.ndarray, ...]:
        return self.s1, self.s2, self.s3, self.s4

    @property
    def size(self) -> int:
        """The number of patterns."""
        return 2 ** (self.parties - 1)

    def take(self, columns: np.ndarray, s1: np.ndarray | None = None) -> "Points":
        """Some columns as scattered points, with another s1 if given."""
        phases, y_errors = (
            self.s1[columns] if s1 is None else s1,
            [y[columns] for y in self.y_errors],
        )
        s2, s3, s4 = self.s2[columns], self.s3[columns], self.s4[columns]
        return Points(phases, s2, s3, s4, self.coarse, False, tuple(y_errors), self.parties)

    def physical(self) -> tuple[np.ndarray, bool]:
        """Which columns are physical at some s1, and whether a bit error rate is out of range."""
        marks, any_s1 = np.empty(len(self.s2), np.bool_), self.s2
        return marks, mark_physical((any_s1, *self.rates[1:]), self.coarse, marks.view(np.int8))

    def states(self) -> States:
        """Of scattered points."""
        if self.parties != 3:
            return States.uniform(self.s1, self.s2, self.parties)
        if self.y_errors:
            return States.from_rates([*self.rates, *self.y_errors], self.coarse)
        # B and C can trade places. In one order they round alike, which the census relies on.
        s2, s3 = np.minimum(self.s2, self.s3), np.maximum(self.s2, self.s3)
        alike = self.coarse[1] == self.coarse[2]
        return States.from_rates((self.s1, s2, s3, self.s4) if alike else self.rates, self.coarse)

    def plan(self, steps: Steps, f: float, names: Collection[str] = ()) -> Plan:
        return Plan.of(steps.runs, f, self.size, self.coarse, names)

    def has_key(self, steps: Steps, f: float) -> np.ndarray:
        keys = np.empty(len(self.s2), np.bool_)
        self.fill(steps, f, {"has_key": keys})
        return keys

    def fill(self, steps: Steps, f: float, out: Arrays) -> bool:
        """Fill the arrays that the fast kernel knows. The entropy bound needs scattered points.

        Returns whether a rate was out of range or, with Y error rates, of no state.
        """
        if self.y_errors and "PB" in steps.letters:  # the wide kernel carries d through P-steps
            settled = self.states().evaluate(steps, f)
            for name in settled.keys() & out.keys():
                out[name][...] = settled[name]
            return self._fill_by_paper(Steps(), f, {n: out[n] for n in out if n not in settled})
        if steps.entropy and _BOUND_BY_ENTROPY & out.keys():
            needed = ["log2_cost", *["survival"] * ("net_rate" in out)]
            paper = {name: np.empty(len(self.s1)) for name in needed} | out
            outside = self._fill_by_paper(steps, f, paper)
            self.states().raise_to_entropy_bound(steps, paper, out)
            return outside
        return self._fill_by_paper(steps, f, out)

    def _fill_by_paper(self, steps: Steps, f: float, out: Arrays) -> bool:
        rows, tables = len(self.s1) if self.crossed else 1, {n: np.atleast_2d(out[n]) for n in out}
        no_codes, no_reals = np.empty((rows, 0), np.int8), np.empty((rows, 0))
        codes = tuple([tables.get(name, no_codes).view(np.int8) for name in Codes._fields])
        reals = tuple([tables.get(name, no_reals) for name in Reals._fields])
        flags = np.empty((len(Doubts._fields), rows, len(self.s2) + 1), np.int8)
        flags[:, :, -1] = 0
        inputs = (self.rates, self.y_errors or _TWO_BASES, self.crossed, self.plan(steps, f, out))
        outside = fast_rates(*inputs, codes, reals, tuple(flags), tile_memory(steps.runs))
        if flags[:, :, -1].any():
            for kind, marks in zip(Doubts._fields, flags, strict=True):
                if doubted := {name: tables[name] for name in AFFECTED_BY[kind] if name in tables}:
                    self._settle(kind, marks, replace(steps, entropy=False), f, doubted)
        return outside

    def _settle(self, kind: str, flags: np.ndarray, steps: Steps, f: float, tables: Arrays) -> None:
        flagged_rows = np.flatnonzero(flags[:, -1])
        # As truth values in one dimension, NumPy finds them many times faster.
        flagged = np.flatnonzero(flags[flagged_rows, :-1].view(np.bool_))
        for start in range(0, len(flagged), _WIDE_BATCH):
            positions, columns = np.divmod(flagged[start : start + _WIDE_BATCH], len(self.s2))
            rows = flagged_rows[positions]
            doubted = self.take(columns, self.s1[rows] if self.crossed else None)
            settled = doubted.states().evaluate(steps, f, cancelling=kind == "cancelled")
            for name, table in tables.items():
                table[rows, columns] = settled[name]
