"""Whether measured runs yield a key, with which steps, and how much."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.measurements.records import Measurements
from gridscan.protocol.best_sequence import sequence_names
from gridscan.protocol.dispatch import fill_states
from gridscan.protocol.request import Names, Request
from gridscan.protocol.states import States
from gridscan.protocol.steps import Sequences, Steps
from gridscan.protocol.three_parties import compute_rates
from gridscan.protocol.variables import POINT_VARIABLES, Y_NAMES

MAX_RESULTS = 12_000_000
_MAIN_RATES = ("s1", "s2", "s3", "s4")
_FOR_ANY_PARTIES = tuple(name for name, each in POINT_VARIABLES.items() if each.per_sequence)
_SEARCHED = ("best_steps", "best_net_rate", "min_b_steps")

# Computes a request for the runs with the given indices.
Compute = Callable[[Request, np.ndarray], Arrays]


@dataclass(frozen=True)
class Question:
    """The sequences to evaluate or, if `search`, the depth to which to look for the best."""

    request: Request
    search: bool
    bases: int

    @classmethod
    def parse(cls, steps: str, f: float, max_steps: int, *, bases: int) -> "Question":
        search = steps.strip().lower() == "best"
        request = Request.for_rates("none" if search else steps, f, POINT_VARIABLES, max_steps)
        return cls(request, search, bases)


def assess(measurements: Measurements, question: Question, threads: int | None) -> Arrays:
    """Tables of results with a row for each sequence and a column for each run.

    With two bases, runs that have Y error rates get the three-basis rate beside the two-basis one.
    """
    runs, request, bases = len(measurements.status), question.request, question.bases
    if runs * len(request.sequences.each) > MAX_RESULTS:
        raise InputError(f"too many runs times sequences; the limit is {MAX_RESULTS:,}")
    good, rates = np.flatnonzero(~measurements.failed), measurements.rates
    if "s4" in rates:
        compute = _three_parties(rates, _MAIN_RATES + Y_NAMES * (bases == 3), threads)
    else:
        compute, request = _many_parties(measurements), request.asking(_FOR_ANY_PARTIES)

    found = {}
    if question.search:
        found = _blank(request.asking(_SEARCHED), runs)
        for name, values in compute(request.asking(_SEARCHED), good).items():
            found[name][0, good] = values
    plan = _Plan(request, found["best_steps"][0].clip(1) if found else None, runs)
    results = plan.names(known_state=bases == 3) | plan.run(compute, request.variables, good)
    if bases == 2 and "s5" in rates:
        known = good[States.from_rates([rates[n][good] for n in _MAIN_RATES + Y_NAMES]).physical]
        with_y = _three_parties(rates, _MAIN_RATES + Y_NAMES, threads)
        beside = plan.run(with_y, ("rate", "net_rate"), known)
        results |= {f"three_basis_{name}": values for name, values in beside.items()}
    if found:
        results |= found | {"best_steps": sequence_names(found["best_steps"])}
    return results


def _three_parties(rates: Arrays, names: tuple[str, ...], threads: int | None) -> Compute:
    return lambda request, runs: compute_rates(request, {n: rates[n][runs] for n in names}, threads)


def _many_parties(measurements: Measurements) -> Compute:
    assert measurements.patterns is not None
    states = States.from_patterns(measurements.rates["s1"], measurements.patterns.T)

    def compute(request: Request, runs: np.ndarray) -> Arrays:
        out = request.allocate(runs.shape)
        fill_states(states.take(runs), request, out)
        return out

    return compute


def _blank(request: Request, runs: int) -> Arrays:
    shape = (len(request.sequences.each), runs)
    return {n: np.full(shape, each.unphysical, each.dtype) for n, each in request.variables.items()}


@dataclass(frozen=True)
class _Plan:
    """Which steps each run gets: all those requested, or its own by their code."""

    request: Request
    codes: np.ndarray | None
    runs: int

    def _groups(self, among: np.ndarray) -> list[tuple[int, Steps, np.ndarray]]:
        if self.codes is None:
            return [(row, steps, among) for row, steps in enumerate(self.request.sequences.each)]
        own = self.codes[among]
        return [(0, Steps.from_code(code), among[own == code]) for code in np.unique(own).tolist()]

    def names(self, *, known_state: bool) -> Arrays:
        shape = (len(self.request.sequences.each), self.runs)
        names, exact = np.empty(shape, object), np.empty(shape, bool)
        for row, steps, runs in self._groups(np.arange(self.runs)):
            names[row, runs], exact[row, runs] = str(steps), known_state or steps.exact
        return {"steps": names, "exact": exact}

    def run(self, compute: Compute, variables: Names, among: np.ndarray) -> Arrays:
        request = self.request.asking(variables)
        out = _blank(request, self.runs)
        for row, steps, runs in self._groups(among):
            alone = replace(request, sequences=Sequences((steps,), False))
            for name, values in compute(alone, runs).items():
                out[name][row, runs] = values
        return out
