"""Points given by their error rates, which the fast kernel takes."""

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.evaluation.states import States
from gridscan.extensions.cheaper_correction import cheaper_costs
from gridscan.kernels.fast import (
    AFFECTED_BY,
    Codes,
    Doubts,
    Reals,
    cases_and_rates,
    fast_rates,
    three_basis_rates,
)
from gridscan.kernels.grouping import grouping_of
from gridscan.kernels.plan import Plan
from gridscan.kernels.states import mark_physical
from gridscan.kernels.tile import tile_memory
from gridscan.paper.conventions import Coarseness
from gridscan.question.protocol import Protocol
from gridscan.question.ranges import ALL_DOUBLES
from gridscan.question.steps import MAX_SEQUENCES, Steps
from gridscan.simd.memory import scratch

_WIDE_BATCH = 1 << 15  # keeps the wide kernel's tables small
_PAPERS_COSTS = (np.empty(0),) * 2
FAST_VARIABLES = frozenset(Codes._fields + Reals._fields)


@functools.lru_cache(maxsize=MAX_SEQUENCES)  # a search asks for the same few again and again
def _plan(
    steps: Steps, f: float, pattern_count: int, coarse: Coarseness, names: tuple[str, ...]
) -> Plan:
    return Plan.of(steps.runs, f, pattern_count, coarse, names)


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
    def pattern_count(self) -> int:
        return 2 ** (self.parties - 1)

    @property
    def known(self) -> bool:
        """Whether Y measurements have left the eavesdropper nothing to choose."""
        return bool(self.y_errors)

    @property
    def physical(self) -> np.ndarray:
        """Of scattered points."""
        if self.known:
            return self.states().physical
        marks = np.empty(len(self.s1), np.bool_)
        mark_physical(self.rates, self.coarse, marks.view(np.int8))
        return marks

    @property
    def has_no_key_with_any_steps(self) -> np.ndarray:
        """Of scattered points: the phases are random, or one party's bits are."""
        if self.known:
            return np.zeros(len(self.s1), bool)
        return (self.s1 == 0.5) | self._has_an_independent_party()

    def _has_an_independent_party(self) -> np.ndarray:
        return np.count_nonzero(np.equal([self.s2, self.s3, self.s4], 0.5), axis=0) >= 2

    def take(self, columns: np.ndarray, s1: np.ndarray | None = None) -> "Points":
        """Some columns as scattered points, with another s1 if given."""
        return Points(
            self.s1[columns] if s1 is None else s1,
            self.s2[columns],
            self.s3[columns],
            self.s4[columns],
            self.coarse,
            y_errors=tuple([rates[columns] for rates in self.y_errors]),
            parties=self.parties,
        )

    def with_errors_sorted(self) -> "Points":
        """With the parties renamed so that s2 <= s3 <= s4, if that can change no other input."""
        if self.known or len(set(self.coarse[1:])) > 1:
            return self
        low, high = np.minimum(self.s2, self.s3), np.maximum(self.s2, self.s3)
        middle = np.maximum(low, np.minimum(high, self.s4))
        return self._replace(s2=np.minimum(low, self.s4), s3=middle, s4=np.maximum(high, self.s4))

    def distinct_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """One column for each (s2, s3, s4) of a grid, and which of those each column equals."""
        values = np.unique(self.rates[1:])
        ranks = [np.searchsorted(values, rates) for rates in self.rates[1:]]
        numbers = np.ravel_multi_index(ranks, (len(values),) * 3)
        _, distinct, copies = np.unique(numbers, return_index=True, return_inverse=True)
        return distinct, copies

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

    def plan(self, protocol: Protocol, names: Collection[str] = ()) -> Plan:
        return _plan(protocol.steps, protocol.f, self.pattern_count, self.coarse, tuple(names))

    def costs(self, protocol: Protocol) -> tuple[np.ndarray, ...]:
        """The `Costs` of each column, which the fast kernels then take in place of the paper's."""
        if protocol.correction == "first":
            return _PAPERS_COSTS
        grouping = grouping_of(self.parties, 4 if self.parties == 3 else 2, protocol.correction)
        table, work = np.empty((2, len(self.s2))), scratch(4 + len(grouping.groups))
        runs = protocol.steps.runs
        cheaper_costs(self.rates, runs, protocol.f, self.pattern_count, grouping, table, work)
        return tuple(table)

    def run_fast_kernel(self, protocol: Protocol, out: Arrays) -> bool:
        """Fill `out` by the paper's bound, and leave what doubles cannot settle to the wide kernel.

        Returns whether a rate was out of range or, with Y error rates, of no state.
        """
        if "log2_gain" in out and "margin" not in out:  # the kernel finds them together
            out = out | {"margin": np.empty_like(out["log2_gain"])}
        rows = len(self.s1) if self.crossed else 1
        tables = {name: np.atleast_2d(array) for name, array in out.items()}
        no_codes, no_reals = np.empty((rows, 0), np.int8), np.empty((rows, 0))
        flags = np.empty((len(Doubts._fields), rows, len(self.s2) + 1), np.int8)
        flags[:, :, -1] = 0
        tables_of_flags = tuple(flags)
        plan, work = self.plan(protocol, out), tile_memory(protocol.steps.runs)
        if out.keys() == {"case", "rate"} and protocol.correction == "first" and not self.known:
            results = (tables["case"], tables["rate"], Doubts(*tables_of_flags).cancelled)
            outside = cases_and_rates(self.rates, self.crossed, plan, *results, work)
        else:
            codes = [tables.get(name, no_codes).view(np.int8) for name in Codes._fields]
            reals = [tables.get(name, no_reals) for name in Reals._fields]
            rest = (plan, self.costs(protocol), tuple(codes), tuple(reals), tables_of_flags, work)
            if self.known:
                outside = three_basis_rates(self.rates, self.y_errors, *rest)
            else:
                outside = fast_rates(self.rates, self.crossed, *rest)
        arose = flags[:, :, -1].max(axis=1, initial=0).tolist()
        for doubt, marks, any_marked in zip(Doubts._fields, tables_of_flags, arose, strict=True):
            if not any_marked:
                continue
            if doubted := {name: tables[name] for name in AFFECTED_BY[doubt] if name in tables}:
                self._settle(protocol, marks, doubted, cancelling=doubt == "cancelled")
        return outside

    def _settle(
        self, protocol: Protocol, flags: np.ndarray, tables: Arrays, *, cancelling: bool
    ) -> None:
        flagged_rows = np.flatnonzero(flags[:, -1])
        # As truth values in one dimension, NumPy finds them many times faster.
        flagged = np.flatnonzero(flags[flagged_rows, :-1].view(np.bool_))
        for start in range(0, len(flagged), _WIDE_BATCH):
            positions, columns = np.divmod(flagged[start : start + _WIDE_BATCH], len(self.s2))
            rows = flagged_rows[positions]
            doubted = self.take(columns, self.s1[rows] if self.crossed else None)
            tied = doubted._has_rate_zero(protocol.f) if cancelling else np.zeros(len(rows), bool)
            for table in tables.values():
                table[rows[tied], columns[tied]] = 0
            if len(rest := np.flatnonzero(~tied)):
                states = doubted.take(rest).states()
                settled = states.run_wide_kernel(protocol, cancelling=cancelling)
                for name, table in tables.items():
                    table[rows[rest], columns[rest]] = settled[name]

    def _has_rate_zero(self, f: float) -> np.ndarray:
        """Where gain and cost are both exactly 1, whatever the steps.

        That is where there is no phase error, and one party's bits are independent of the others'.
        These are the only doubts on most grids, which so need no wide kernel to be compiled.
        """
        return (self.s1 == 0) & self._has_an_independent_party() & (f == 1 and not self.known)
