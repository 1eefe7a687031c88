"""The runs that `rate` and `compare` answer for: one point, or those of a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.cli.output import BAD_INPUT, tell

if TYPE_CHECKING:
    from gridscan.lab.measured import Measurements

_FAILURES_SHOWN = 10
_OF_THE_LAYOUT = ("qubits", "column", "z", "x")
_OF_THE_FILE = ("bit_order", "encoding", "sheet", "parties", "state", *_OF_THE_LAYOUT)


def _file_option(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Measurements", **settings)


Rates = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="S1 S2 S3 S4",
        help="The phase error rate, and the bit error rates A-B, A-C and B-C. Write each as "
        "0.05, 1/20 or 5%.",
    ),
]
Input = Annotated[
    Path | None,
    _file_option(
        "--input", "-i", help="Read error rates or counts from a CSV, TSV, xlsx or JSON file."
    ),
]
BitOrder = Annotated[
    str,
    _file_option(
        metavar="NAME",
        help="Where party A is in an outcome: rightmost for qiskit, or leftmost for left-to-right.",
    ),
]
Encoding = Annotated[
    str | None,
    _file_option(metavar="NAME", help="The encoding of a text file.", show_default="detected"),
]
Sheet = Annotated[str | None, _file_option(metavar="NAME", help="The sheet of a workbook to read.")]
Parties = Annotated[
    int | None,
    _file_option(
        metavar="N", help="The number of parties, from 2 to 12, if the file does not show it."
    ),
]
State = Annotated[
    str | None,
    _file_option(
        metavar="BITS",
        help="The state that was measured, if not the usual GHZ state: 010- is |010> - |101>.",
    ),
]
Qubits = Annotated[
    str | None,
    _file_option(
        metavar="LIST", help="The qubits that are the parties, such as 0,2. The first is party A."
    ),
]
Column = Annotated[
    list[str] | None,
    _file_option(
        metavar="NAME=HEADER",
        help="Say what a column holds. NAME is a rate such as QX, a party such as A, counts, "
        "outcome, basis, run, time, parties or ignore. This option may be repeated.",
    ),
]
Z = Annotated[
    str | None,
    _file_option("--z", metavar="PATH", help="Where a JSON file has its Z counts, as in runs/0/a."),
]
X = Annotated[
    str | None, _file_option("--x", metavar="PATH", help="Where a JSON file has its X counts.")
]


def check_options(rates: Sequence[str] | None) -> None:
    """These commands take unknown options for rates, so that a negative rate is called one."""
    if unknown := [text for text in rates or [] if text.startswith("--")]:
        raise InputError(f"No such option: {unknown[0]}")


def measurements_from(given: Mapping[str, Any]) -> "Measurements":
    """`given` has the command's parameters by name."""
    source, rates, y_errors = given["source"], given["rates"], given.get("y_errors")
    if source is None and (given["parties"] not in (None, 3) or given["state"]):
        raise InputError("--parties and --state are for --input; S1 S2 S3 S4 are of three parties")
    if source is None and any(given[name] for name in _OF_THE_LAYOUT):
        raise InputError("--qubits, --column, --z and --x say how the file of --input is laid out")
    if source is None:
        return _one_point(rates or [], y_errors)
    if rates or y_errors:
        raise InputError("give either --input or the rates themselves, not both")

    from gridscan.lab.files import read_source
    from gridscan.lab.options import Options
    from gridscan.storage.paths import check_apart

    if given["output"]:
        check_apart(Path(source), Path(given["output"]))
    options = {name: given[name] for name in _OF_THE_FILE}
    options["column"] = list(given["column"] or ()) or None
    return read_source(Path(source), Options.checked(**options))


def report_failures(
    measurements: "Measurements", *, from_a_file: bool, causes: Sequence[str] = ()
) -> None:
    """An unphysical point is a result, but a bad row or a sequence with no answer is bad input."""
    failures = measurements.status[measurements.failed]
    for failure in failures[:_FAILURES_SHOWN]:
        tell(failure)
    if from_a_file and len(failures):
        tell(f"{len(failures):,} of {len(measurements.status):,} runs failed; see their status")
    for cause in causes:
        tell(cause)
    if causes or (from_a_file and len(failures)):
        raise typer.Exit(BAD_INPUT)


def _one_point(texts: list[str], y_errors: tuple[str, str, str] | None) -> "Measurements":
    import numpy as np

    from gridscan.evaluation.points import Points
    from gridscan.evaluation.states import NO_STATE, States, why_unphysical
    from gridscan.lab.measured import OK, Measurements
    from gridscan.question.axes import parse_rate

    if len(texts) != 4:
        raise InputError(
            f"give the four rates S1 S2 S3 S4, or --input FILE; got {len(texts)} rates"
        )
    values = [parse_rate(text, f"s{n}") for n, text in enumerate([*texts, *(y_errors or ())], 1)]
    rates = {f"s{number}": np.array([value]) for number, value in enumerate(values, 1)}
    columns = list(rates.values())
    point = Points(columns[0], columns[1], columns[2], columns[3])
    bit_errors = dict(zip(("s2", "s3", "s4"), values[1:], strict=False))
    status = OK if point.physical[0] else why_unphysical(bit_errors)
    if y_errors and not States.from_rates(columns).physical[0]:
        raise InputError(NO_STATE if status == OK else f"no state has these rates: {status}")
    return Measurements({}, rates, np.array([status], object), {"parties": np.array([3])})
