"""Reading a lab's error rates or counts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, Protocol

import xarray as xr

from gridscan.arrays.checks import warn_caller
from gridscan.measurements.datasets import as_dataset
from gridscan.measurements.files import read_source
from gridscan.measurements.records import Guess, Options
from gridscan.storage.paths import PathLike


class QiskitResult(Protocol):
    def to_dict(self) -> Mapping[str, object]: ...


def read_measurements(
    path: PathLike | Mapping[str, object] | QiskitResult,
    *,
    bit_order: Literal["qiskit", "left-to-right"] = "qiskit",
    encoding: str | None = None,
    sheet: str | None = None,
    parties: int | None = None,
    state: str | None = None,
) -> xr.Dataset:
    """Read the error rates of some runs from a table or from counts.

    docs/measurements.md describes the layouts that are understood.

    Parameters
    ----------
    path : str, path-like, mapping or Qiskit Result
        A table as CSV, TSV or xlsx, or counts as JSON. Counts may also be given directly, as a
        mapping from each setting to its outcomes.
    bit_order : {"qiskit", "left-to-right"}, default "qiskit"
        Whether the first party is rightmost or leftmost in outcomes, settings and `state`.
    encoding : str, optional
        The code page of a text file. By default it is detected.
    sheet : str, optional
        The sheet of a workbook. By default it is the only one with error rates.
    parties : int, optional
        Number of parties, from 2 to 12, where the file does not show it.
    state : str, optional
        The state whose counts these are, if it is not the usual GHZ state. For example, "010-"
        is ``|010> - |101>``.

    Returns
    -------
    xarray.Dataset
        The error rates over `run`. Each run has a `status`, which is "ok" or says what is wrong. A
        table's other columns come along as text. Counts also give `patterns` and each rate's
        standard error. The attribute `notes` has any remarks.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways.

    Warns
    -----
    UserWarning
        If something about the file had to be guessed.

    Examples
    --------
    >>> counts = {"ZZ": {"00": 48, "11": 47, "01": 5}, "XX": {"00": 45, "11": 45, "10": 10}}
    >>> run = read_measurements(counts)
    >>> run.s1.item(), run.Q_AB.item()
    (0.1, 0.05)
    """
    measurements = read_source(path, Options(bit_order, encoding, sheet, parties, state))
    for note in measurements.notes:
        if isinstance(note, Guess):
            warn_caller(f"{path}: {note}")
    return as_dataset(measurements)
