"""From counts to error rates, their uncertainties, and the best party to reconcile against."""

import math
from string import ascii_uppercase
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.measurements.counts_file import Counts
from gridscan.measurements.records import OK, Measurements
from gridscan.protocol.states import NO_STATE, States

_Y_RATES = {"YYX": "s5", "YXY": "s6", "XYY": "s7"}
_SIGMAS = 5


def measurements_from(runs: dict[str | None, Counts], notes: list[str]) -> Measurements:
    if len({len(next(iter(counts))) for counts in runs.values()}) > 1:
        raise InputError("its sets of counts are for different numbers of parties; split the file")
    rates, details, patterns, status = [], [], [], []
    for key, counts in runs.items():
        try:
            run_rates, run_details, run_patterns = _estimate(counts)
            _check_labels(counts)
            _check_ranges(run_rates)
            status.append(OK)
        except InputError as error:
            if len(runs) == 1:
                raise
            status.append(f"{key}: {error}")
        if "s5" in run_rates and status[-1] == OK and not _fits_a_state(run_rates):
            notes.append(f"no three-basis rate: {NO_STATE}, which shot noise alone can cause")
        rates.append(run_rates)
        details.append(run_details)
        patterns.append(run_patterns)
    labels = {} if list(runs) == [None] else {"key": np.array([key or "" for key in runs], object)}
    statuses, table = np.array(status, object), np.array(patterns)
    return Measurements(labels, _columns(rates), statuses, _columns(details), table, notes)


def _columns(rows: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, math.nan) for row in rows]) for name in names}


def _odd(counts: np.ndarray, mask: int) -> int:
    """The shots in which the parties in `mask` have an odd number of ones."""
    return int(counts[np.bitwise_count(np.arange(len(counts)) & mask) % 2 == 1].sum())


def _estimate(counts: Counts) -> tuple[dict[str, float], dict[str, Any], np.ndarray]:
    parties = len(next(iter(counts)))
    z, x, everyone = counts["Z" * parties], counts["X" * parties], 2**parties - 1
    differ = [[_odd(z, 1 << i ^ 1 << j) for j in range(parties)] for i in range(parties)]
    if parties == 3:
        pairs = {"s2": differ[0][1], "s3": differ[0][2], "s4": differ[1][2]}
    else:
        pairs = {f"Q_A{ascii_uppercase[other]}": differ[0][other] for other in range(1, parties)}
    tallies = {"s1": (_odd(x, everyone), x)} | {name: (errors, z) for name, errors in pairs.items()}
    for setting, name in _Y_RATES.items():
        if setting in counts:  # the GHZ state gives odd parity here
            shots = counts[setting]
            tallies[name] = (int(shots.sum()) - _odd(shots, everyone), shots)

    rates = {name: errors / int(shots.sum()) for name, (errors, shots) in tallies.items()}
    reference = min(range(parties), key=lambda party: max(differ[party]))
    details: dict[str, Any] = {"parties": parties, "z_shots": z.sum(), "x_shots": x.sum()}
    for name, (_, shots) in tallies.items():
        details[f"{name}_stderr"] = _standard_error(rates[name], int(shots.sum()))
    details["best_reference"] = ascii_uppercase[reference]
    # An outcome in which the first party has 0 and its complement are the same pattern.
    return rates, details, (z + z[::-1])[::2] / z.sum()


def _standard_error(rate: float, shots: int) -> float:
    """Binomial; with no errors seen, where that would be zero, the one-sigma Wilson bound."""
    return math.sqrt(rate * (1 - rate) / shots) or 1 / (shots + 1)


def _check_labels(counts: Counts) -> None:
    """In a GHZ state the parties agree in Z. In X and Y only their parity is fixed."""
    parties = len(next(iter(counts)))
    z_name, z = "Z" * parties, counts["Z" * parties]
    agree = {name: (shots[0] + shots[-1]) / shots.sum() for name, shots in counts.items()}
    for name, shots in counts.items():
        noise = _SIGMAS * 0.5 * math.sqrt(1 / shots.sum() + 1 / z.sum())
        if parties > 2 and agree[name] > max(agree[z_name], 0.25) + max(noise, 0.15):
            raise InputError(
                f"the settings look mislabelled or swapped: all parties agree in {agree[name]:.0%} "
                f"of the {name if 'Y' not in name else 'Y-setting'} shots but only "
                f"{agree[z_name]:.0%} of the {z_name} shots, and a GHZ state agrees in {z_name}"
            )


def _check_ranges(rates: dict[str, float]) -> None:
    for name, rate in rates.items():
        if rate > 0.5 and name not in _Y_RATES.values():
            raise InputError(
                f"{name} = {rate:.4f} is above 1/2, so these are not counts of the state "
                "|0..0> + |1..1>; check the settings' labels and the state's sign"
            )


def _fits_a_state(rates: dict[str, float]) -> bool:
    return bool(States.from_rates([np.array([rate]) for rate in rates.values()]).physical[0])
