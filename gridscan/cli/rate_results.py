"""Showing and saving the results of `gridscan rate`."""

from pathlib import Path
from typing import Any

import numpy as np

from gridscan.arrays.checks import Arrays
from gridscan.cli.output import cell, print_table, print_text, printable, tell
from gridscan.cli.rate_answer import headline
from gridscan.cli.rate_hints import hints
from gridscan.cli.rows import (
    ROWS_IN_A_TABLE,
    brief,
    print_rows,
    records,
    save_rows,
    with_whole_counts,
)
from gridscan.measurements.columns import result_rows, run_columns
from gridscan.measurements.measured import OK, Measurements
from gridscan.question.question import Question
from gridscan.question.variables import CAVEAT, FINITE_VARIABLES, FORECAST

DOUBTS_IN_A_HEADLINE = 3
_ROWS_SIDE_BY_SIDE = 3
_READINGS_SHOWN = 5
_IN_A_TABLE = (
    "key_length", "min_rounds", "x_tests", "z_tests",
    "has_key", "net_rate", "steps", "exact", "rate", "rate_low", "rate_high", "three_basis_rate",
    "min_b_steps", "parties", "z_shots", "x_shots", "bit_order",
    "case", "s1", "s2", "s3", "s4", "worst_s4",
)  # fmt: skip


def _rows(measurements: Measurements, results: Arrays) -> Arrays:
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
    return rows


def show(
    measurements: Measurements,
    results: Arrays,
    question: Question,
    threads: int | None,
    as_json: bool,
) -> None:
    rows, count = _rows(measurements, results), results["steps"].size
    lead = headline(measurements, results, question)
    remarks = f"{CAVEAT} They are no finite-key guarantee; see --rounds."
    if question.size:
        remarks = f"{FORECAST} {CAVEAT}"
    if as_json or count > ROWS_IN_A_TABLE:
        if not as_json:
            for line in _after_any_doubts(measurements, [f"{lead} {remarks}"]):
                tell(line)
        return print_rows(rows, as_json)

    print_opening(measurements, [lead, *hints(measurements, results, question, threads)])
    rows = {name: values for name, values in rows.items() if name not in ("read_as", "doubt")}
    worded = [_in_words(record, measurements) for record in records(rows)]
    status = ["status"] if (rows["status"] != OK).any() else []
    if count <= _ROWS_SIDE_BY_SIDE:
        names = [name for name in worded[0] if name != "status"] + status
        lines = [[name, *(record[name] for record in worded)] for name in names]
        return print_table(None, lines, remarks=remarks)
    labels = list(run_columns(measurements, results)[0]) or ["row" if "row" in rows else "steps"]
    against_a = (name for name in measurements.rates if name.startswith("Q_A"))
    main = [*(name for name in _IN_A_TABLE if name in rows), *against_a]
    names = list(dict.fromkeys([*labels, *main, *status]))
    print_table(names, ([brief(each[name]) for name in names] for each in worded), "", remarks)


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
    readings = [f"Read {reading}." for reading in measurements.read_as if reading]
    if len(readings) > _READINGS_SHOWN:
        return [*readings[:_READINGS_SHOWN], "For the other runs, see read_as in --json."]
    return readings


def _in_words(record: dict[str, Any], measurements: Measurements) -> dict[str, Any]:
    record["exact"] = "yes" if record["exact"] else "no, a lower bound"
    from_counts = "bit_order" in measurements.details  # a table's columns may have such names too
    for name in [name for name in record if f"{name}_stderr" in record and from_counts]:
        error = record.pop(f"{name}_stderr")
        record[name] = f"{cell(record[name])} +/- {error:.2g}" if error == error else record[name]
    return record


def save(
    measurements: Measurements,
    results: Arrays,
    question: Question,
    command: str,
    path: Path,
    overwrite: bool,
) -> None:
    if path.suffix.lower() == ".nc":
        from gridscan.measurements.datasets import results_dataset
        from gridscan.storage.netcdf_writing import save_netcdf

        return save_netcdf(
            results_dataset(measurements, results, question, command), path, overwrite
        )
    save_rows(_rows(measurements, results), path, overwrite)
