"""Showing and saving the results of `gridscan rate`."""

import sys
from pathlib import Path
from typing import IO, Any

import numpy as np

from gridscan.cli.output import CONTROL, cell, print_json, print_table
from gridscan.measurements.assessment import Question
from gridscan.measurements.columns import result_rows, run_columns
from gridscan.measurements.records import Measurements
from gridscan.protocol.elementwise import Arrays
from gridscan.protocol.variables import CAVEAT
from gridscan.storage.staging import new_file

ENDINGS = (".csv", ".tsv", ".json", ".nc")
_ROWS_SIDE_BY_SIDE = 3
_ROWS_IN_A_TABLE = 1000
_IN_A_TABLE = (
    "s1", "s2", "s3", "s4", "steps", "exact", "case", "has_key", "rate", "net_rate",
    "three_basis_rate", "min_b_steps",
)  # fmt: skip
_REMARKS = f"{CAVEAT} They are no finite-key guarantee."


def _rows(measurements: Measurements, results: Arrays) -> Arrays:
    """`result_rows`, with what does not exist masked, so that it is written as null."""
    rows = result_rows(measurements, results)
    if "best_steps" in results:
        rows["best_steps"] = np.ma.masked_equal(rows["best_steps"], "")
        rows["min_b_steps"] = np.ma.masked_less(rows["min_b_steps"], 0)
    return rows


def _records(rows: Arrays) -> list[dict[str, Any]]:
    lines = zip(*(values.tolist() for values in rows.values()), strict=True)
    return [dict(zip(rows, line, strict=True)) for line in lines]


def show(measurements: Measurements, results: Arrays, as_json: bool) -> None:
    rows, count = _rows(measurements, results), results["steps"].size
    if count > _ROWS_IN_A_TABLE:
        _show_many(rows, as_json)
    elif as_json:
        print_json(_records(rows))
    else:
        labels, _ = run_columns(measurements, results)
        records = [_in_words(record, results) for record in _records(rows)]
        if count <= _ROWS_SIDE_BY_SIDE:
            names = [name for name in records[0] if name != "status" or measurements.failed.any()]
            lines = [[name, *(record[name] for record in records)] for name in names]
            print_table(None, lines, remarks=_REMARKS)
        else:
            names = [*labels, *(name for name in _IN_A_TABLE if name in rows)]
            names += ["status"] * bool(measurements.failed.any())
            print_table(
                names,
                ([_brief(each[name]) for name in names] for each in records),
                remarks=_REMARKS,
            )


def _brief(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) and value == value else value


def _in_words(record: dict[str, Any], results: Arrays) -> dict[str, Any]:
    record["exact"] = "yes" if record["exact"] else "no, a lower bound"
    if "best_steps" in results and not np.isnan(record["rate"]):
        record["best_steps"] = record["best_steps"] or "no key with the sequences searched"
        if record["min_b_steps"] is None:
            record["min_b_steps"] = "no number of B-steps yields a key"
    for name in [name for name in record if f"{name}_stderr" in record and "parties" in record]:
        record[name] = f"{cell(record[name])} +/- {record.pop(f'{name}_stderr'):.2g}"
    return record


def _show_many(rows: Arrays, as_json: bool) -> None:
    from gridscan.measurements.export import write_delimited, write_json

    sys.stdout.flush()
    if as_json:
        write_json(rows, sys.stdout.buffer)
    else:
        write_delimited(rows, sys.stdout.buffer, "\t", unprintable=CONTROL)
        print(f"gridscan: {_REMARKS}", file=sys.stderr)


def _write(rows: Arrays, file: IO[bytes], ending: str) -> None:
    from gridscan.measurements.export import write_delimited, write_json

    if ending == ".json":
        write_json(rows, file)
    else:
        write_delimited(rows, file, "," if ending == ".csv" else "\t")


def save(
    measurements: Measurements,
    results: Arrays,
    question: Question,
    bases: int,
    command: str,
    path: Path,
    overwrite: bool,
) -> None:
    if path.suffix.lower() == ".nc":
        from gridscan.measurements.datasets import results_dataset
        from gridscan.storage import netcdf

        netcdf.save(
            results_dataset(measurements, results, question, bases, command), path, overwrite
        )
    else:
        with new_file(path, overwrite) as temporary, open(temporary, "wb") as file:
            _write(_rows(measurements, results), file, path.suffix.lower())
