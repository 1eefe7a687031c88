"""Reading a measurements file of any kind."""

from pathlib import Path
from typing import TYPE_CHECKING

from gridscan._errors import InputError
from gridscan.measurements.counts import measurements_from
from gridscan.measurements.counts_file import BIT_ORDERS, parse_counts
from gridscan.measurements.records import Measurements
from gridscan.measurements.text import decode, read_bytes
from gridscan.storage.paths import PathLike, local_path

if TYPE_CHECKING:
    import xarray as xr

MAX_BYTES = 250_000_000


def read_measurements(
    path: PathLike,
    *,
    bit_order: str = "qiskit",
    encoding: str | None = None,
    sheet: str | None = None,
) -> "xr.Dataset":
    """Error rates over `run`, from a table (CSV, TSV or xlsx) or from counts (JSON).

    Each run has a `status`, which is "ok" or says what is wrong, and a table's other columns come
    along as text. Counts also give `patterns`, for `conference_rate`, and each rate's `_stderr`.
    In `bit_order="qiskit"` the rightmost character of outcomes and of setting names is the first
    party; in "left-to-right" the leftmost is. The attribute `notes` has any remarks on the file.
    """
    from gridscan.measurements.datasets import as_dataset

    return as_dataset(read_file(path, bit_order, encoding, sheet))


def read_file(
    path: PathLike, bit_order: str, encoding: str | None, sheet: str | None
) -> Measurements:
    if bit_order not in BIT_ORDERS:
        raise InputError(f"unknown bit order {bit_order!r}; choose from {', '.join(BIT_ORDERS)}")
    location = local_path(path)
    try:
        return _read(location, bit_order, encoding, sheet)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, bit_order: str, encoding: str | None, sheet: str | None) -> Measurements:
    from gridscan.measurements.delimited import delimited_rows
    from gridscan.measurements.tables import read_table

    content, notes = read_bytes(path, MAX_BYTES), list[str]()
    if content.startswith(b"PK\x03\x04"):
        from gridscan.measurements.workbook import workbook_rows

        return read_table(*workbook_rows(content, sheet), notes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "it is an old .xls or a password-protected workbook; save it as plain xlsx"
        )
    if sheet is not None:
        raise InputError("--sheet is for xlsx workbooks, and this is not one")
    text = decode(content, encoding, notes)
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        return measurements_from(parse_counts(text, bit_order, notes), notes)
    return read_table(*delimited_rows(text), notes)
