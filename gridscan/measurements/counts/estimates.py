"""From counts to error rates, their uncertainties, and the best party to reconcile against."""

import math
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.measurements.counts.outcomes import Setting
from gridscan.measurements.counts.qubits import (
    joined,
    measured_registers,
    only_these_qubits,
    register_of,
)
from gridscan.measurements.counts.records import Table
from gridscan.measurements.counts.runs import Y_RATES, CountedRun, TablesByRun, counted_run
from gridscan.measurements.measured import (
    NEAR_HALF,
    OK,
    Doubt,
    Guess,
    Measurements,
    pair_name,
    with_three_bases,
)
from gridscan.measurements.options import QISKIT, Options
from gridscan.solve.states import NO_STATE

MAX_RUNS = 1000
_SIGMAS = 5
_LARGEST_SHARE_IN_X = 0.3  # of one outcome: a GHZ state of three or more parties gives 1/4 at most
_UNKNOWN = {"parties": 0, "z_shots": 0, "x_shots": 0, "best_reference": "", "bit_order": ""}


class _Estimate(NamedTuple):
    """Of one run. One that failed has as much as was found before that."""

    rates: dict[str, float]
    details: dict[str, Any]
    patterns: np.ndarray
    read_as: str = ""
    fault: str = ""


_NOTHING = _Estimate({"s1": math.nan}, {"parties": 0}, np.array([math.nan]))


def measurements_from(runs: TablesByRun, options: Options, notes: list[str]) -> Measurements:
    if not runs:
        raise InputError("no outcome has every party in Z, like HHV, or in X, like DDA or ++-")
    if len(runs) > MAX_RUNS:
        raise InputError(f"it has {len(runs):,} sets of counts; the limit is {MAX_RUNS:,}")
    found = {key: _read_run(tables, options, notes) for key, tables in runs.items()}
    estimates = list(found.values())
    if len(estimates) == 1 and estimates[0].fault:
        raise InputError(estimates[0].fault)

    # The added patterns are those of further parties who never err, which changes no rate.
    width = max(len(each.patterns) for each in estimates)
    return Measurements(
        labels={"key": np.array(list(runs), object)} if any(runs) else {},
        rates=_columns([each.rates for each in estimates]),
        status=np.array(
            [f"{k}: {each.fault}" if each.fault else OK for k, each in found.items()], object
        ),
        details=_columns([each.details for each in estimates]),
        patterns=np.array(
            [np.pad(each.patterns, (0, width - len(each.patterns))) for each in estimates]
        ),
        notes=notes,
        read_as=[each.read_as for each in estimates],
    )


def _read_run(tables: list[Table], options: Options, notes: list[str]) -> _Estimate:
    estimate, register, qubits = _NOTHING, None, options.qubits or ()
    try:
        tables, qubits = _of_the_parties(tables, options, notes)
        register = register_of(tables, options)
        as_measured = counted_run(tables, options, notes)
        run = _in_standard_form(as_measured, options.state)
        read_as = f"{run.read_as}, with the qubits {joined(qubits)}" if qubits else run.read_as
        estimate = _Estimate(*_estimate(run), read_as)
        _check_labels(run)
        _check_spread_in_x(run)
        _check_ranges(estimate.rates, as_measured)
        if register and not register.changing:
            raise InputError("every shot in Z and in X has one outcome, which no state gives")
    except InputError as error:
        fault = str(error)
        if register and register.idle and len(register.changing) > 1 and not qubits:
            fault += f"; {register.advice}"
        return estimate._replace(fault=fault)

    if register and register.idle and not qubits:
        notes.append(Doubt(register.advice))
    alone = {name: np.array([rate]) for name, rate in estimate.rates.items()}
    if not all(fits[0] for _, fits in with_three_bases(alone)):
        cause = NO_STATE if "s5" in alone else "no state has this sY together with s1 and Q_AB"
        notes.append(f"no three-basis rate: {cause}, which shot noise alone can cause")
    return estimate


def _of_the_parties(
    tables: list[Table], options: Options, notes: list[str]
) -> tuple[list[Table], tuple[int, ...]]:
    """The tables with only the parties' qubits, and those if they are not all."""
    qubits = options.qubits or ()
    if not qubits and (register := register_of(tables, options)):
        qubits = tuple(measured_registers(tables, register, options))
        if qubits:
            notes.append(Guess("a whole register was never written to, and was left out"))
    return (only_these_qubits(tables, qubits, options) if qubits else tables), qubits


def _columns(rows: list[dict[str, Any]]) -> Arrays:
    names = dict.fromkeys(name for row in rows for name in row)
    return {n: np.array([row.get(n, _UNKNOWN.get(n, math.nan)) for row in rows]) for n in names}


def _in_standard_form(run: CountedRun, state: str | None) -> CountedRun:
    """The counts that |0..0> + |1..1> would give, after local flips of bits and of the sign."""
    if not state:
        return run
    if len(bits := state.rstrip("+-")) != run.parties:
        raise InputError(f"the state {state} is for {len(bits)} parties, not these {run.parties}")
    flips, settings = bits[::-1] if run.bit_order == QISKIT else bits, {}
    for name, (weights, shots) in run.settings.items():
        mask = sum(1 << i for i, basis in enumerate(name) if flips[i] == "1" and basis != "X")
        mask ^= state.endswith("-") and name[0] != "Z"
        settings[name] = Setting(weights[np.arange(len(weights)) ^ mask], shots)
    return run._replace(settings=settings)


def _odd(setting: Setting, mask: int, parity: int = 1) -> float:
    """The share of shots in which the parties in `mask` have this parity."""
    chosen = np.bitwise_count(np.arange(len(setting.weights)) & mask) % 2 == parity
    return setting.weights[chosen].sum().item() / setting.weights.sum().item()


def _estimate(run: CountedRun) -> tuple[dict[str, float], dict[str, Any], np.ndarray]:
    parties, everyone = run.parties, 2**run.parties - 1
    z, x = run.settings["Z" * parties], run.settings["X" * parties]
    differ = [[_odd(z, 1 << i ^ 1 << j) for j in range(parties)] for i in range(parties)]
    pairs = [(0, other) for other in range(1, parties)] + ([(1, 2)] if parties == 3 else [])
    found = {"s1": (_odd(x, everyone), x)}
    found |= {pair_name(i, j, parties): (differ[i][j], z) for i, j in pairs}
    for letters, name in Y_RATES.items():
        if y := run.settings.get(letters):  # the GHZ state gives odd parity here
            found[name] = (_odd(y, everyone, parity=0), y)

    details: dict[str, Any] = {"parties": parties, "bit_order": run.bit_order}
    details |= {name: each.shots for name, each in (("z_shots", z), ("x_shots", x)) if each.shots}
    for name, (rate, setting) in found.items():
        if setting.shots:
            details[f"{name}_stderr"] = _standard_error(rate, setting.shots)
    details["best_reference"] = ascii_uppercase[min(range(parties), key=lambda i: max(differ[i]))]
    # An outcome in which the first party has 0 and its complement are the same pattern.
    patterns = (z.weights + z.weights[::-1])[::2] / z.weights.sum()
    return {name: rate for name, (rate, _) in found.items()}, details, patterns


def _standard_error(rate: float, shots: int) -> float:
    """Binomial; with no errors seen, where that would be zero, the one-sigma Wilson bound."""
    return math.sqrt(rate * (1 - rate) / shots) or 1 / (shots + 1)


def _check_labels(run: CountedRun) -> None:
    """In a GHZ state the parties agree in Z. In X and Y only their parity is fixed."""
    z_name = "Z" * run.parties
    agree = {n: (each[0] + each[-1]) / each.sum() for n, (each, _) in run.settings.items()}
    for name, setting in run.settings.items():
        variance = sum(1 / each.shots for each in (setting, run.settings[z_name]) if each.shots)
        noise = _SIGMAS * 0.5 * math.sqrt(variance)
        if run.parties > 2 and agree[name] > max(agree[z_name], 0.25) + max(noise, 0.15):
            raise InputError(
                f"the settings look mislabelled or swapped: all parties agree in {agree[name]:.0%} "
                f"of the {name if 'Y' not in name else 'Y-setting'} shots but only "
                f"{agree[z_name]:.0%} of the {z_name} shots, and a GHZ state agrees in {z_name}"
            )


def _check_spread_in_x(run: CountedRun) -> None:
    """With three or more parties, a GHZ state spreads its X shots over at least four outcomes."""
    weights, shots = run.settings["X" * run.parties]
    shares = weights / weights.sum()
    noise = _SIGMAS * 0.5 / math.sqrt(shots) if shots else 0
    if run.parties > 2 and np.minimum(shares, shares[::-1]).max() > _LARGEST_SHARE_IN_X + noise:
        raise InputError(
            "the table that was taken for X looks like counts in Z, since one outcome and its "
            "opposite hold most of its shots; say which tables are which with --z PATH --x PATH"
        )


def _check_ranges(rates: dict[str, float], as_measured: CountedRun) -> None:
    for name, rate in rates.items():
        if rate >= NEAR_HALF and name not in Y_RATES.values():
            state = _nearest_state(as_measured)
            advice = f"if it is {_spelled(state)}, pass --state {state}"
            raise InputError(
                f"{name} = {rate:.4f} is above 1/2, so these are not counts of the state assumed; "
                f"{advice if state.strip('0+') else 'check --state and the labels of the settings'}"
            )


def _nearest_state(run: CountedRun) -> str:
    """As --state takes it, with the bits in the order of the file's outcomes."""
    z, x = run.settings["Z" * run.parties], run.settings["X" * run.parties]
    flips = [_odd(z, 1 ^ 1 << party) > 0.5 for party in range(run.parties)]
    ordered = flips[::-1] if run.bit_order == QISKIT else flips
    forms = ["".join("01"[flip ^ other] for flip in ordered) for other in (False, True)]
    sign = "-" if _odd(x, 2**run.parties - 1) > 0.5 else "+"
    return min(forms, key=lambda bits: (bits.count("1"), bits)) + sign


def _spelled(state: str) -> str:
    return f"|{state[:-1]}> {state[-1]} |{state[:-1].translate(str.maketrans('01', '10'))}>"
