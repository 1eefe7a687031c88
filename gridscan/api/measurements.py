"""A lab's own data: its error rates or counts, and the key of a real run."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Protocol

from gridscan.arrays.checks import warn_caller
from gridscan.lab.files import read_source
from gridscan.lab.measured import Guess
from gridscan.lab.options import FileOptions
from gridscan.lab.real_run import RealRun, doubts_about
from gridscan.lab.results import as_dataset
from gridscan.question.keywords import PathLike
from gridscan.question.options import Correction
from gridscan.question.settings import DEFAULT_EPSILON

if TYPE_CHECKING:
    import xarray as xr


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
    options = FileOptions.checked(
        **{name: each for name, each in locals().items() if name != "path"}
    )
    measurements = read_source(path, options)
    source = f"{path}: " if isinstance(path, str | os.PathLike) else ""
    for note in dict.fromkeys(measurements.notes):
        if isinstance(note, Guess):
            warn_caller(source + note)
    return as_dataset(measurements)


def key_from_run(
    *,
    x_tests: int,
    x_errors: int,
    z_counts: Sequence[int] | None = None,
    pair_errors: Sequence[float] | None = None,
    z_tests: int | None = None,
    key_rounds: int,
    survivors: int | None = None,
    leak: float,
    steps: str,
    epsilon: float = DEFAULT_EPSILON,
    candidates: int = 1,
    correction: Correction = "first",
) -> int:
    """Compute the length of the key that a real run gives, from its own counts.

    The key is secure under the assumptions in the manual's guide to finite keys.

    Parameters
    ----------
    x_tests : int
        Rounds in which every party measured X.
    x_errors : int
        Those of the X tests that had odd parity.
    z_counts : list of int, optional
        The disclosed Z rounds, counted by pattern in the order of `conference_rate`. With no steps
        they may all be 0.
    pair_errors : list of float, optional
        With no steps, in place of `z_counts`: the QBER of each other party against the first.
    z_tests : int, optional
        Z rounds that were disclosed to find the `pair_errors`.
    key_rounds : int
        Z rounds that went into the steps.
    survivors : int, optional
        Rounds that came out of the steps. With no steps, all do.
    leak : float
        Limit on the number of bits sent for error correction in all. It is not the efficiency f.
    steps : str
        One sequence: "none", B-steps such as "B2", or a block such as "AD3".
    epsilon : float, default 1e-10
        Security parameter, from 1e-30 to 0.99.
    candidates : int, default 1
        If the steps were chosen after the tests were seen, from how many sequences.
    correction : {"first", "best_reference", "joint"}, default "first"
        How the errors were corrected. It changes only the leak below which a warning is given. With
        "joint", the `leak` is the length of one syndrome if all parties used the same matrix.

    Returns
    -------
    int
        The length of the key in bits, which may be 0.

    Raises
    ------
    InputError
        If the counts cannot belong together.

    Warns
    -----
    UserWarning
        If the survivors or the leak are far from what the tests lead one to expect.

    Examples
    --------
    >>> key_from_run(x_tests=100_000, x_errors=10_000, z_counts=[34_000, 2_000, 2_000, 2_000],
    ...              key_rounds=860_000, survivors=313_900, leak=22_000, steps="B")
    44270
    """
    run = RealRun.checked(**locals())
    for doubt in doubts_about(run):
        warn_caller(doubt)
    return run.report()["key_length"]
