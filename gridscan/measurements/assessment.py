"""Whether measured runs yield a key, with which steps, and how much."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.measurements.records import Y_ERRORS, Measurements, pair_name, with_three_bases
from gridscan.protocol.best_sequence import sequence_names
from gridscan.protocol.dispatch import fill_states
from gridscan.protocol.finite import NOT_WITH_THREE_BASES, Size
from gridscan.protocol.pairwise import Pairwise
from gridscan.protocol.request import Request
from gridscan.protocol.states import States
from gridscan.protocol.steps import CANDIDATES, Sequences, Steps, parse_steps
from gridscan.protocol.three_parties import compute_rates
from gridscan.protocol.variables import (
    FINITE_VARIABLES,
    MIN_B_STEPS,
    POINT_VARIABLES,
    WORST_S4,
    Y_NAMES,
)

MAX_RESULTS = 12_000_000
NEEDS_COUNTS = (
    "for four or more parties B-steps need counts, since pairwise rates do not say which errors "
    "come together; --steps none needs only these"
)
_NEEDS_BC = "a finite key with steps needs Q_BC, since its Z test counts errors by pattern"
_WORST_S4 = "with no Q_BC, results with B-steps are the worst case over every s4; see worst_s4"
_MAIN_RATES = ("s1", "s2", "s3", "s4")
_FOR_ANY_PARTIES = {name: each for name, each in POINT_VARIABLES.items() if each.per_sequence}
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
    def parse(
        cls, steps: str, f: float, max_steps: int, bound: str, bases: int, size: Size | None = None
    ) -> "Question":
        if size and bases == 3:
            raise InputError(NOT_WITH_THREE_BASES)
        search = steps.strip().lower() == "best"
        variables = _SEARCHED if search and not size else POINT_VARIABLES
        request = Request.for_rates(
            "none" if search else steps, f, variables, max_steps, bound, size
        )
        return cls(request, search, bases)


def assess(measurements: Measurements, question: Question, threads: int | None) -> Arrays:
    """Tables of results with a row for each sequence and a column for each run.

    With two bases, runs that have Y error rates get the three-basis rate beside the two-basis one.
    What the user should know of them is added to the notes.
    """
    runs, request = len(measurements.status), question.request
    if runs * len(request.sequences.each) > MAX_RESULTS:
        raise InputError(f"too many runs times sequences; the limit is {MAX_RESULTS:,}")
    rates, over_half = measurements.rates, measurements.over_half
    usable = {
        n: values if n in Y_ERRORS else np.minimum(values, 0.5) for n, values in rates.items()
    }
    usable["s1"][over_half] = 0.5
    groups = list(_groups(measurements, usable, question.bases, threads))
    variables = POINT_VARIABLES if "s4" in rates else _FOR_ANY_PARTIES
    if "s3" in rates and "s4" not in rates:
        variables = variables | {"worst_s4": WORST_S4}

    if request.size:
        variables = FINITE_VARIABLES | variables

    found: Arrays = {}
    plan = _Plan(request.sequences.each, None, runs)
    if question.search and request.size:
        plan = _for_the_longest_key(request, groups, runs)
    elif question.search:
        found = plan.run(request, groups)
        unknown = (found["min_b_steps"] < 0) & _pairwise_only(measurements)
        found["min_b_steps"][unknown] = MIN_B_STEPS.unphysical
        plan = replace(plan, codes=found["best_steps"][0].clip(1))
    exact = plan.by_run(lambda steps: question.bases == 3 or steps.exact, bool)
    results = {"steps": plan.by_run(str, object), "exact": exact}
    results |= plan.run(replace(request, variables=variables), groups)
    if "case" in results:  # where an odd block has its worst case, and a three-party key lies
        results["exact"] |= (results["case"] == 1) & plan.by_run(
            lambda steps: steps.block > 0, bool
        )
    if request.size:  # with rounds, a key that only the limit has must not pass for one
        results["has_key"] = results["key_length"] > 0
        results["forecast"] = np.ones_like(results["has_key"])
        if question.search:
            results["best_steps"] = np.where(results["has_key"], results["steps"], "").astype(str)
    with_y = [
        (_three_parties(seven, tuple(seven), threads), np.flatnonzero(fits & ~measurements.failed))
        for seven, fits in with_three_bases(rates)
    ]
    if question.bases == 2 and with_y:
        beside = plan.run(request.asking("rate,net_rate"), with_y)
        results |= {f"three_basis_{name}": values for name, values in beside.items()}
    if found:
        results |= found | {"best_steps": sequence_names(found["best_steps"])}
    if "worst_s4" in results and (found or not np.isnan(results["worst_s4"]).all()):
        measurements.notes.append(_WORST_S4)
    if question.search and _pairwise_only(measurements).any():
        measurements.notes.append(f"only sequences with no B-step were searched: {NEEDS_COUNTS}")
    return results


def statuses(measurements: Measurements, results: Arrays) -> np.ndarray:
    """A table like the results: each run's status, or why one sequence has no result for it."""
    status = np.broadcast_to(measurements.status, results["rate"].shape)
    for cause, where in _gaps(measurements, results).items():
        status = np.where(where, cause, status)
    return status


def unanswered(measurements: Measurements, results: Arrays) -> list[str]:
    """Why some sequence has no result for a run that is sound."""
    return [cause for cause, where in _gaps(measurements, results).items() if where.any()]


def _gaps(measurements: Measurements, results: Arrays) -> Arrays:
    no_rate = np.isnan(results["rate"])
    no_length = np.isnan(results.get("key_length", results["rate"]))
    return {NEEDS_COUNTS: no_rate & _pairwise_only(measurements), _NEEDS_BC: no_length & ~no_rate}


def _pairwise_only(measurements: Measurements) -> np.ndarray:
    many = (measurements.details["parties"] > 3) & ~measurements.failed
    return many & (measurements.patterns is None)


Group = tuple[Compute, np.ndarray]


def _groups(
    measurements: Measurements, rates: Arrays, bases: int, threads: int | None
) -> Iterator[Group]:
    """The usable runs by their number of parties, each with the route that their data allow."""
    parties = np.where(measurements.failed, 0, measurements.details["parties"])
    for count in np.unique(parties[parties > 0]).tolist():
        if count == 3 and "s4" in rates:
            compute = _three_parties(rates, _MAIN_RATES + Y_NAMES * (bases == 3), threads)
        elif measurements.patterns is not None:
            patterns = measurements.patterns.T[: 2 ** (count - 1)]
            compute = _from_states(States.from_patterns(rates["s1"], patterns))
        else:
            errors = [rates[pair_name(0, other, count)] for other in range(1, count)]
            compute = _from_states(Pairwise(rates["s1"], np.array(errors)))
        yield compute, np.flatnonzero(parties == count)


def _three_parties(rates: Arrays, names: tuple[str, ...], threads: int | None) -> Compute:
    return lambda request, runs: compute_rates(request, {n: rates[n][runs] for n in names}, threads)


def _from_states(states: States | Pairwise) -> Compute:
    def compute(request: Request, runs: np.ndarray) -> Arrays:
        out = _blank(request, runs.shape)
        fill_states(states.take(runs), request, out)
        return out

    return compute


def _blank(request: Request, shape: tuple[int, ...]) -> Arrays:
    return {n: np.full(shape, each.unphysical, each.dtype) for n, each in request.variables.items()}


@dataclass(frozen=True)
class _Plan:
    """Which steps each run gets: all those requested, or its own by their code."""

    sequences: tuple[Steps, ...]
    codes: np.ndarray | None
    runs: int
    decode: Callable[[int], Steps] = Steps.from_code

    def _by_steps(self, among: np.ndarray) -> list[tuple[int, Steps, np.ndarray]]:
        if self.codes is None:
            return [(row, steps, among) for row, steps in enumerate(self.sequences)]
        own = self.codes[among]
        return [(0, self.decode(code), among[own == code]) for code in np.unique(own).tolist()]

    def by_run(self, describe: Callable[[Steps], Any], dtype: type) -> np.ndarray:
        table: np.ndarray = np.empty((len(self.sequences), self.runs), dtype)
        for row, steps, runs in self._by_steps(np.arange(self.runs)):
            table[row, runs] = describe(steps)
        return table

    def run(self, request: Request, groups: list[Group]) -> Arrays:
        out = _blank(request, (len(self.sequences), self.runs))
        for compute, among in groups:
            for row, steps, runs in self._by_steps(among):
                alone = replace(request, sequences=Sequences((steps,), False))
                for name, values in compute(alone, runs).items():
                    out[name][row, runs] = values
        return out


def _for_the_longest_key(request: Request, groups: list[Group], runs: int) -> _Plan:
    """Where no candidate gives a key, the one that needs the fewest rounds."""
    candidates = _Plan(parse_steps(CANDIDATES).each, None, runs)
    lengths = np.nan_to_num(candidates.run(request.asking("key_length"), groups)["key_length"])
    keyed = lengths.max(axis=0) > 0
    others = [(compute, among[~keyed[among]]) for compute, among in groups]
    needed = candidates.run(request.asking("min_rounds"), others)["min_rounds"]
    codes = np.where(keyed, lengths.argmax(axis=0), np.fmin(needed, np.inf).argmin(axis=0))
    return _Plan(request.sequences.each, codes, runs, candidates.sequences.__getitem__)
