"""The paper's bound, by each of its kernels. What doubles cannot settle goes to the wide one.

The functions that the router chooses from fill some arrays by name. They return whether a rate was
out of range or, with Y error rates, of no state.
"""

import functools
from collections.abc import Collection

import numpy as np

from gridscan import extensions
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.batch import Points, States, y_error_rates
from gridscan.kernels import any_parties, wide
from gridscan.kernels.correction import grouping_of
from gridscan.kernels.fast import (
    AFFECTED_BY,
    Codes,
    Doubts,
    Reals,
    cases_and_rates,
    fast_rates,
    three_basis_rates,
)
from gridscan.kernels.tile import Plan, tile_memory
from gridscan.paper.cases import ABOVE_IN_CASE
from gridscan.paper.conventions import FAINT, NEAR_ONE, ROUNDING, TINY_PHASE_ERROR, Coarseness
from gridscan.paper.ties import RESIDUE
from gridscan.question.protocol import Protocol
from gridscan.question.settings import ALL_DOUBLES, Y_NAMES
from gridscan.question.steps import MAX_SEQUENCES, Steps
from gridscan.question.variables import OF_THREE_PARTIES, VARIABLES, Primitives
from gridscan.simd.memory import scratch

FAST_VARIABLES = frozenset(Codes._fields + Reals._fields)
RAISED_BY_A_BETTER_GAIN = frozenset({"log2_gain", "rate", "net_rate", "margin", "has_key"})

_OF_THE_KEY = frozenset({"rate", "net_rate", "has_key", "margin"})
_LOGARITHMS = frozenset({"margin", "log2_gain", "log2_cost"})
_CASE_OF_THOSE_ABOVE = 1 + np.argsort(np.dot(ABOVE_IN_CASE, [4, 2, 1]))
_PAPERS_COSTS = (np.empty(0),) * 2
_WIDE_BATCH = 1 << 15  # keeps the wide kernel's tables small


def fill_cases_and_rates(protocol: Protocol, points: Points, out: Arrays) -> bool:
    """The fast kernel without its other variables, which is quicker to compile and to run."""
    tables, flags = _tables_and_flags(points, out)
    results = (tables["case"], tables["rate"], Doubts(*flags).cancelled)
    plan, work = plan_for(protocol, points, out), tile_memory(protocol.steps.runs)
    outside = cases_and_rates(points.rates, points.crossed, plan, *results, work)
    _settle_doubts(protocol, points, flags, tables)
    return outside


def fill_fast(protocol: Protocol, points: Points, out: Arrays) -> bool:
    if "log2_gain" in out and "margin" not in out:  # the kernel finds them together
        out = out | {"margin": np.empty_like(out["log2_gain"])}
    tables, flags = _tables_and_flags(points, out)
    no_codes, no_reals = np.empty((flags.shape[1], 0), np.int8), np.empty((flags.shape[1], 0))
    codes = tuple([tables.get(name, no_codes).view(np.int8) for name in Codes._fields])
    reals = tuple([tables.get(name, no_reals) for name in Reals._fields])
    plan, work = plan_for(protocol, points, out), tile_memory(protocol.steps.runs)
    rest = (plan, costs_for(protocol, points), codes, reals, tuple(flags), work)
    if points.known:
        outside = three_basis_rates(points.rates, points.y_errors, *rest)
    else:
        outside = fast_rates(points.rates, points.crossed, *rest)
    _settle_doubts(protocol, points, flags, tables)
    return outside


def fill_known_points(protocol: Protocol, points: Points, out: Arrays) -> bool:
    """Only the wide kernel carries measured biases through a P-step."""
    after_the_steps = wide_results(protocol, points.states())
    copy_into(out, after_the_steps)
    rest = {name: array for name, array in out.items() if name not in after_the_steps}
    return fill_fast(Protocol(Steps()), points, rest)


def fill_known_states(protocol: Protocol, states: States, out: Arrays) -> bool:
    copy_into(out, wide_results(protocol, states) | _worst_attack(states, out))
    return False


def fill_states(protocol: Protocol, states: States, out: Arrays) -> bool:
    found = settled(protocol, states, in_doubles(protocol, states), out)
    copy_into(out, found | _worst_attack(states, out))
    return False


def copy_into(out: Arrays, results: Arrays) -> None:
    """Those of the `results` that are wanted."""
    for name in results.keys() & out.keys():
        out[name][...] = results[name]


def raise_to_gain(log2_gain: np.ndarray, paper: Arrays, out: Arrays) -> None:
    """Improve the paper's results in `out`, given its `log2_cost` and perhaps its `survival`."""
    better = Primitives(
        log2_gain=log2_gain, log2_cost=paper["log2_cost"], survival=paper.get("survival", np.nan)
    )
    with np.errstate(invalid="ignore", under="ignore"):
        for name in RAISED_BY_A_BETTER_GAIN.intersection(out):
            formula = VARIABLES[name].formula if name in VARIABLES else None
            out[name][...] = np.fmax(out[name], formula(better) if formula else log2_gain)


def plan_for(protocol: Protocol, points: Points, names: Collection[str] = ()) -> Plan:
    return _plan(protocol.steps, protocol.f, points.pattern_count, points.coarse, tuple(names))


@functools.lru_cache(maxsize=MAX_SEQUENCES)  # a search asks for the same few again and again
def _plan(
    steps: Steps, f: float, pattern_count: int, coarse: Coarseness, names: tuple[str, ...]
) -> Plan:
    return Plan.of(steps.runs, f, pattern_count, coarse, names)


def costs_for(protocol: Protocol, points: Points) -> tuple[np.ndarray, ...]:
    """The `Costs` of each column, which the fast kernels then take in place of the paper's."""
    if protocol.correction == "first":
        return _PAPERS_COSTS
    return extensions.cheaper_correction.costs(protocol, points)


def _tables_and_flags(points: Points, out: Arrays) -> tuple[Arrays, np.ndarray]:
    """Each kind of doubt has a flag for each point, and at the end of each row one for the row."""
    rows = len(points.s1) if points.crossed else 1
    flags = np.empty((len(Doubts._fields), rows, len(points.s2) + 1), np.int8)
    flags[:, :, -1] = 0
    return {name: np.atleast_2d(array) for name, array in out.items()}, flags


def _settle_doubts(protocol: Protocol, points: Points, flags: np.ndarray, tables: Arrays) -> None:
    for kind, arose in enumerate(flags[:, :, -1].max(axis=1, initial=0).tolist()):
        doubt = Doubts._fields[kind]
        if arose and (doubted := {n: tables[n] for n in AFFECTED_BY[doubt] if n in tables}):
            _settle(protocol, points, flags[kind], doubted, cancelling=doubt == "cancelled")


def _settle(
    protocol: Protocol, points: Points, flags: np.ndarray, tables: Arrays, *, cancelling: bool
) -> None:
    flagged_rows = np.flatnonzero(flags[:, -1])
    # As truth values in one dimension, NumPy finds them many times faster.
    flagged = np.flatnonzero(flags[flagged_rows, :-1].view(np.bool_))
    for start in range(0, len(flagged), _WIDE_BATCH):
        positions, columns = np.divmod(flagged[start : start + _WIDE_BATCH], len(points.s2))
        rows = flagged_rows[positions]
        doubted = points.take(columns, points.s1[rows] if points.crossed else None)
        # With no phase error and an independent party, gain and cost are both exactly 1. These are
        # the only doubts on most grids, which so need no wide kernel to be compiled.
        may_tie = cancelling and protocol.f == 1 and not points.known
        tied = (doubted.s1 == 0) & doubted.has_an_independent_party & may_tie
        for table in tables.values():
            table[rows[tied], columns[tied]] = 0
        if len(rest := np.flatnonzero(~tied)):
            found = wide_results(protocol, doubted.take(rest).states(), cancelling=cancelling)
            for name, table in tables.items():
                table[rows[rest], columns[rest]] = found[name]


def in_doubles(protocol: Protocol, states: States) -> Arrays:
    def run(physical: States, out: np.ndarray) -> None:
        s1, q = map(np.ascontiguousarray, (physical.s1, physical.q))
        grouping = grouping_of(states.parties, len(q), protocol.correction)
        work = scratch(any_parties.slots_for(grouping))
        any_parties.pattern_rates(s1, q, grouping, protocol.steps.runs, protocol.f, out, work)

    table = states.tabulate(run, len(any_parties.ROWS), convolving=_convolves(protocol))
    return dict(zip(any_parties.ROWS, table, strict=True))


def settled(protocol: Protocol, states: States, after: Arrays, names: Collection[str]) -> Arrays:
    """The variables `names`, from what doubles have found `after` the steps."""
    plan = _plan(protocol.steps, protocol.f, 2 ** (states.parties - 1), ALL_DOUBLES, tuple(names))
    results, doubted = _results_and_doubts(after, plan, names)
    if doubted.any():
        found = wide_results(protocol, states.take(doubted))
        for name, values in results.items():
            values[doubted] = found[name]
    return results


def _results_and_doubts(
    after: Arrays, plan: Plan, names: Collection[str]
) -> tuple[Arrays, np.ndarray]:
    """Those of the variables `names` that depend on the steps, and where any is in doubt."""
    gain, cost = after["gain"], after["cost"]
    rate = gain - cost
    formulas = {
        "rate": lambda: rate,
        "has_key": lambda: rate > 0,
        "net_rate": lambda: after["survival"] * np.maximum(rate, 0),
        "margin": lambda: np.log2(gain / cost),
        "log2_gain": lambda: np.log2(gain),
        "log2_cost": lambda: np.log2(cost),
        "phase_error": lambda: (1 - after["phase_bias"]) / 2,
    }
    results = {name: after[name] for name in names if name in after}
    with np.errstate(all="ignore"):  # only at points that are in doubt
        results |= {name: formulas[name]() for name in names if name in formulas}

    doubted = np.zeros(len(rate), bool)
    if not _OF_THE_KEY.isdisjoint(names):
        rounding = np.where(gain > NEAR_ONE, plan.rounding_near_one, plan.rounding)
        doubted |= (np.abs(rate) < rounding * gain) | (np.maximum(gain, cost) < FAINT)
    if not _LOGARITHMS.isdisjoint(names):
        doubted |= np.minimum(gain, cost) < FAINT
    if "phase_error" in names:
        doubted |= results["phase_error"] < TINY_PHASE_ERROR
    return results, doubted


def wide_results(protocol: Protocol, states: States, *, cancelling: bool = False) -> Arrays:
    """Every variable that depends on the steps.

    `cancelling` saves a first try, for points whose gain and cost are known to be close.
    """
    table = _wide_table(protocol, states, with_correlations=cancelling)
    results: Arrays = dict(zip(wide.ROWS, table, strict=True))
    if not cancelling:
        rounding = ROUNDING * protocol.steps.power
        cancelled = (results["phase_bias"] > 0.5) & (np.abs(results["rate"]) < rounding)
        if cancelled.any():
            again = states.take(cancelled)
            table[:, cancelled] = _wide_table(protocol, again, with_correlations=True)
    results["has_key"] = results["has_key"] > 0
    return results


def _wide_table(protocol: Protocol, states: States, *, with_correlations: bool) -> np.ndarray:
    def run(physical: States, out: np.ndarray) -> None:
        state = map(np.ascontiguousarray, (physical.s1, physical.q, physical.d, physical.x))
        grouping = grouping_of(states.parties, len(physical.q), protocol.correction)
        steps = (protocol.steps.runs, protocol.f, with_correlations)
        wide.wide_rates(*state, grouping, *steps, out, scratch(wide.slots_for(grouping)))

    convolving = with_correlations or _convolves(protocol)
    return states.tabulate(run, len(wide.ROWS), convolving=convolving)


def _convolves(protocol: Protocol) -> bool:
    """Only a B-step or joint decoding needs to know which errors a P-step brings together."""
    steps = protocol.steps
    return steps.mixed_order or (protocol.correction == "joint" and "P" in steps.letters)


def _worst_attack(states: States, names: Collection[str]) -> Arrays:
    """The case and the Y error rates of three parties, even with a bit error rate above 1/2."""
    if set(names).isdisjoint(OF_THREE_PARTIES):
        return {}
    q, bias = states.q, 1 - 2 * states.s1
    under_water = np.cumsum([np.zeros_like(bias), *np.sort(q, axis=0)[:3]], axis=0)
    level = ((bias - under_water) / np.arange(4, 0, -1)[:, np.newaxis]).max(axis=0)
    above = q[[3, 1, 2]] > level + RESIDUE
    y_errors = y_error_rates(states.s1, states.d if states.known else np.minimum(q, level))
    case = _CASE_OF_THOSE_ABOVE[np.dot([4, 2, 1], above)]
    return {"case": case, **dict(zip(Y_NAMES, y_errors, strict=True))}
