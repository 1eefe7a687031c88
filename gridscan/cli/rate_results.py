"""Showing and saving the results of `gridscan rate`."""

from pathlib import Path

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.output import print_text, printable, tell
from gridscan.cli.rate_answer import headline
from gridscan.cli.rate_hints import hints
from gridscan.cli.rate_table import print_results
from gridscan.cli.rows import (
    ROWS_IN_A_TABLE,
    print_rows,
    save_rows,
    with_newer_variables_last,
    with_record,
    with_whole_counts,
)
from gridscan.measurements.measured import Measurements
from gridscan.measurements.results import result_rows
from gridscan.question.question import Question
from gridscan.question.variables import CAVEAT, FINITE_VARIABLES, FORECAST, VARIABLES

DOUBTS_IN_A_HEADLINE = 3
_READINGS_SHOWN = 5
_BESIDE_A_FORECAST = "Only rate, net_rate and margin are asymptotic."
_THE_REST = "Add --all to see every variable."


def _rows(measurements: Measurements, results: Arrays, question: Question) -> Arrays:
    """`result_rows`, with what does not exist masked, so that it is written as null."""
    rows = result_rows(measurements, results)
    for name in rows.keys() & measurements.details.keys() & {"parties", "z_shots", "x_shots"}:
        rows[name] = np.ma.masked_equal(rows[name], 0)
    if "case" in rows:
        rows["case"] = np.ma.masked_where(
            (rows["case"] == 0) & ~np.isnan(rows["rate"]), rows["case"]
        )
    if "best_steps" in results:
        rows["best_steps"] = np.ma.masked_equal(rows["best_steps"], "")
    if "min_b_steps" in results:
        rows["min_b_steps"] = np.ma.masked_less(rows["min_b_steps"], 0)
    if "key_length" in results:
        rows = with_whole_counts(rows, FINITE_VARIABLES)
    own = {name: variable for name, variable in VARIABLES.items() if name in results}
    return with_newer_variables_last(with_record(rows, question.record), own)


def show(
    measurements: Measurements,
    results: Arrays,
    question: Question,
    threads: int | None,
    *,
    as_json: bool,
    show_all: bool,
) -> None:
    rows, count = _rows(measurements, results, question), results["steps"].size
    lead = headline(measurements, results, question)
    remarks = f"{CAVEAT} They are not a finite-key guarantee; see --rounds."
    if question.size:
        remarks = f"{FORECAST} {_BESIDE_A_FORECAST}" if show_all else FORECAST
    if as_json or count > ROWS_IN_A_TABLE:
        if not as_json:
            for line in _after_any_doubts(measurements, [f"{lead} {remarks}"]):
                tell(line)
        return print_rows(rows, as_json)

    print_opening(measurements, [lead, *hints(measurements, results, question, threads)])
    if show_all or not measurements.failed.all() or len(measurements.status) > 1:
        print_results(measurements, results, rows, show_all=show_all)
        print_text(f"\n{remarks}" if show_all else f"\n{remarks}\n{_THE_REST}")


def print_opening(measurements: Measurements, sentences: list[str]) -> None:
    """What stands above a table: any doubts, the answer, and how the file was read."""
    for line in [*_after_any_doubts(measurements, sentences), *_what_was_read(measurements), ""]:
        if line.startswith("In doubt"):  # its option could not be pasted if it were folded
            print(printable(line))
        else:
            print_text(line)


def _after_any_doubts(measurements: Measurements, sentences: list[str]) -> list[str]:
    """Any doubt of the file comes first, so that nobody takes a misreading for a key."""
    if not (doubts := measurements.doubts[:DOUBTS_IN_A_HEADLINE]):
        return sentences
    first, *others = sentences
    as_read = f"As it was read: {first[0].lower()}{first[1:]}"
    return [*(f"In doubt: {doubt}" for doubt in doubts), as_read, *others]


def _what_was_read(measurements: Measurements) -> list[str]:
    readings = [f"Read {reading}." for reading in dict.fromkeys(measurements.read_as) if reading]
    if len(readings) > _READINGS_SHOWN:
        return [*readings[:_READINGS_SHOWN], "For the other runs, see read_as in --json."]
    return readings


def save(
    measurements: Measurements,
    results: Arrays,
    question: Question,
    command: str,
    path: Path,
    overwrite: bool,
) -> None:
    if path.suffix.lower() == ".nc":
        from gridscan.measurements.results import results_dataset
        from gridscan.storage.netcdf_writing import save_netcdf

        return save_netcdf(
            results_dataset(measurements, results, question, command), path, overwrite
        )
    save_rows(_rows(measurements, results, question), path, overwrite)
