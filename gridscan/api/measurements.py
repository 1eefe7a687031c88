"""Reading a lab's error rates or counts."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

import xarray as xr

from gridscan.arrays.checks import warn_caller
from gridscan.lab.files import read_source
from gridscan.lab.measured import Guess
from gridscan.lab.options import Options
from gridscan.lab.results import as_dataset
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
    qubits: Sequence[int] | str | None = None,
    column: Mapping[str, str | list[str]] | None = None,
    z: str | None = None,
    x: str | None = None,
) -> xr.Dataset:
    """Read the error rates of some runs from a table or from counts.

    The manual's page on lab files describes the layouts that are understood.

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
    qubits : list of int, optional
        The qubits that are the parties, if the outcomes have more. They are numbered from 0 as
        `bit_order` says, and the first in the list is party A.
    column : dict, optional
        The header of the column that holds each thing, such as ``{"QX": "E_X"}``. A key is a rate,
        a party's letter, "counts", "outcome", "basis", "run", "time", "parties" or "ignore". The
        last may have a list of headers.
    z, x : str, optional
        The paths of the Z and X tables in JSON, such as "results/0/counts". Nothing else is read.

    Returns
    -------
    xarray.Dataset
        The error rates over `run`. Each run has a `status`, which is "ok" or says what is wrong. A
        table's other columns come along as text. Counts also give `patterns` and each rate's
        standard error. The attribute `read_as` says what was read as what, and `notes` has any
        remarks.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways.

    Warns
    -----
    UserWarning
        If something had to be guessed, or if the file has a second reading.

    Examples
    --------
    >>> counts = {"ZZ": {"00": 48, "11": 47, "01": 5}, "XX": {"00": 45, "11": 45, "10": 10}}
    >>> run = read_measurements(counts)
    >>> run.s1.item(), run.Q_AB.item()
    (0.1, 0.05)
    """
    options = Options.checked(
        bit_order=bit_order,
        encoding=encoding,
        sheet=sheet,
        parties=parties,
        state=state,
        qubits=qubits,
        column=column,
        z=z,
        x=x,
    )
    measurements = read_source(path, options)
    source = f"{path}: " if isinstance(path, str | os.PathLike) else ""
    for note in dict.fromkeys(measurements.notes):
        if isinstance(note, Guess):
            warn_caller(source + note)
    return as_dataset(measurements)
