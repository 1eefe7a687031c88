"""The table under the headline of `gridscan rate`: which variables it has, and what they mean."""

import math
from typing import Any

from gridscan.arrays.checks import Arrays
from gridscan.cli.output import cell, print_table
from gridscan.cli.rows import brief, records
from gridscan.measurements.measured import OK, Measurements
from gridscan.measurements.results import meaning_of, run_columns
from gridscan.question.variables import HAS_FINITE_KEY

_SEQUENCES_SIDE_BY_SIDE = 3
_IN_THE_OPENING = ("read_as", "doubt")

_OF_A_FORECAST = ("key_length", "min_rounds", "x_tests", "z_tests")
_OF_A_RATE = ("net_rate", "rate", "rate_low", "rate_high", "three_basis_net_rate", "worst_s4")
_AFTER_THE_STEPS = ("survival", "phase_error", "bit_error")


def print_results(
    measurements: Measurements, results: Arrays, rows: Arrays, *, show_all: bool
) -> None:
    """A line for each variable if there are few results, and otherwise a line for each result."""
    labels = list(run_columns(measurements, results)[0])
    lines = [_in_words(record, measurements, in_full=show_all) for record in records(rows)]
    one_run = len(measurements.status) == 1
    side_by_side = one_run and len(lines) <= _SEQUENCES_SIDE_BY_SIDE
    if show_all:
        names = [name for name in lines[0] if name not in (*labels, *_IN_THE_OPENING, "status")]
    else:
        names = _main_names(measurements, rows, with_details=side_by_side)
    meanings = {name: meaning_of(name) for name in names}
    if "key_length" in rows and "has_key" in meanings:
        meanings["has_key"] = HAS_FINITE_KEY.long_name
    status = ["status"] if (rows["status"] != OK).any() else []

    if side_by_side:
        # A status is long, and is on standard error too.
        shown = [*labels, *names, *(status if show_all else [])]
        table = ([name, *(line[name] for line in lines), meanings.get(name, "")] for name in shown)
        return print_table(None, table)
    if not labels and "row" in rows:
        labels = ["row"]
    header = list(dict.fromkeys([*labels, *names, *status]))
    print_table(header, ([line[name] for name in header] for line in lines))
    print()
    print_table(None, ([name, meanings[name]] for name in names if name != "steps"))


def _main_names(measurements: Measurements, rows: Arrays, *, with_details: bool) -> list[str]:
    """Those that answer the question, and then the error rates that were read from a file."""
    names = ["steps"]
    if "key_length" in rows:
        names += _OF_A_FORECAST
    else:
        if len(rows["steps"]) > 1:  # the headline speaks of only one, and a rate can underflow
            names.append("has_key")
        names += [name for name in _OF_A_RATE if name in rows]
        if with_details:
            names += _AFTER_THE_STEPS
        if not rows["exact_here"][rows["status"] == OK].all():
            names.append("exact_here")
    if measurements.read_as:
        of_three_parties = ("s1", "s2", "s3", "s4")
        names += [
            name
            for name in measurements.rates
            if name in of_three_parties or name.startswith("Q_A")
        ]
    if "bit_order" in measurements.details:  # it decides which party is A
        names.append("bit_order")
    return names


def _in_words(
    record: dict[str, Any], measurements: Measurements, *, in_full: bool
) -> dict[str, Any]:
    words = record.copy() if in_full else {name: brief(value) for name, value in record.items()}
    for name in ("exact", "exact_here"):
        words[name] = "yes" if record[name] else "no, a lower bound"
    if record["status"] != OK:
        words["exact_here"] = None
    if "bit_order" not in measurements.details:  # not counts, so these would be a table's own names
        return words
    for name in [name for name in record if f"{name}_stderr" in record]:
        del words[f"{name}_stderr"]
        error = record[f"{name}_stderr"]
        if not math.isnan(error):
            words[name] = f"{cell(words[name])} +/- {error:.2g}"
    return words
