"""Two-basis, three-party results for one sequence: the fast kernel, then the wide one."""

from typing import NamedTuple

import numpy as np

from gridscan.kernels.compiler import Coarseness
from gridscan.kernels.memory import scratch
from gridscan.kernels.sweep import Doubts, Results, sweep
from gridscan.kernels.tile import tile_slots
from gridscan.protocol.ranges import ALL_DOUBLES
from gridscan.protocol.states import States
from gridscan.protocol.steps import Steps

_IN_DOUBT = {
    "cancelled": ("rate", "net_rate", "has_key", "margin"),
    "underflowed": ("has_key", "margin"),
    "tiny_phase_error": ("phase_error",),
}
_WIDE_BATCH = 1 << 15  # keeps the wide kernel's tables small


class Points(NamedTuple):
    """Contiguous doubles of one length; or, if `crossed`, every s1 with every (s2, s3, s4)."""

    s1: np.ndarray
    s2: np.ndarray
    s3: np.ndarray
    s4: np.ndarray
    coarse: Coarseness = ALL_DOUBLES
    crossed: bool = False

    def take(self, columns: np.ndarray, s1: np.ndarray | None = None) -> "Points":
        """Some columns as scattered points, with another s1 if given."""
        phases = self.s1[columns] if s1 is None else s1
        return Points(phases, self.s2[columns], self.s3[columns], self.s4[columns], self.coarse)


def fill_sequence(points: Points, steps: Steps, f: float, out: dict[str, np.ndarray]) -> bool:
    """Fill those arrays of `out` that `sweep` knows. Returns whether a rate was out of range."""
    rows, columns = len(points.s1) if points.crossed else 1, len(points.s2)
    tables = {name: np.atleast_2d(out[name]) for name in Results._fields if name in out}
    no_bytes, no_reals = np.empty((rows, 0), np.int8), np.empty((rows, 0))
    results = Results(
        tables.get("case", no_bytes),
        tables.get("has_key", no_bytes).view(np.int8),
        *(tables.get(name, no_reals) for name in Results._fields[2:]),
    )
    flags = np.empty((len(Doubts._fields), rows, columns + 1), np.int8)
    flags[:, :, -1] = 0
    doubts, work = Doubts(*flags), scratch(tile_slots(steps.runs))
    outside = sweep(
        *points[:4], points.crossed, steps.runs, f, points.coarse, results, doubts, work
    )
    if flags[:, :, -1].any():
        for kind, names in _IN_DOUBT.items():
            if doubted := {name: tables[name] for name in names if name in tables}:
                _settle(getattr(doubts, kind), points, steps, f, doubted)
    return outside


def _settle(
    flags: np.ndarray, points: Points, steps: Steps, f: float, tables: dict[str, np.ndarray]
) -> None:
    flagged_rows = np.flatnonzero(flags[:, -1])
    positions, all_columns = np.nonzero(flags[flagged_rows, :-1])
    for start in range(0, len(positions), _WIDE_BATCH):
        rows = flagged_rows[positions[start : start + _WIDE_BATCH]]
        columns = all_columns[start : start + _WIDE_BATCH]
        doubted = points.take(columns, points.s1[rows] if points.crossed else None)
        settled = States.from_rates(doubted[:4], points.coarse).evaluate(steps, f)
        for name, table in tables.items():
            table[rows, columns] = settled[name]


def has_key(points: Points, steps: Steps, f: float) -> np.ndarray:
    """Whether each of some scattered points has a key."""
    keys = np.empty(len(points.s2), np.bool_)
    fill_sequence(points, steps, f, {"has_key": keys})
    return keys
