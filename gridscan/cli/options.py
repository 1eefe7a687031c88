"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan._errors import InputError


def _axis(name: str, meaning: str) -> Any:
    return typer.Option(f"--{name}", metavar="AXIS", help=meaning, rich_help_panel="Grid")


def _finite(**settings: Any) -> Any:
    return typer.Option(rich_help_panel="Finite keys", **settings)


def _running(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Running", **settings)


Steps = Annotated[
    str, typer.Option(help="A sequence such as none, B, B3P2 or AD3; or several: B,BP or B0..B5.")
]
StepsOrBest = Annotated[
    str, typer.Option(help="A sequence such as none, B, B3P2 or AD3; several; or best, to search.")
]
StepsOrLimit = Annotated[
    str,
    typer.Option(
        help="A sequence such as none, B, B3P2, AD3 or the limit Binf; or several: B0..B5,Binf."
    ),
]
Efficiency = Annotated[float, typer.Option(help="The error-correction efficiency f, at least 1.")]
EfficiencyAxis = Annotated[
    str,
    typer.Option(metavar="AXIS", help="The error-correction efficiency f, at least 1; or several."),
]
Bound = Annotated[
    str,
    typer.Option(
        help="paper; entropy, which never gives less but allows no P-steps; or best, the highest "
        "that is proved for each sequence."
    ),
]
Correction = Annotated[
    str,
    typer.Option(
        help="How errors are corrected: against the first party; against the best_reference; or "
        "joint, which decodes all parties' errors together and never costs more."
    ),
]
PartiesAxis = Annotated[
    str,
    typer.Option(
        help="From 2 to 12, or several like 2..12. Other than 3 need --sz.", rich_help_panel="Grid"
    ),
]
MaxSteps = Annotated[
    int | None,
    typer.Option(help="The longest sequence to try for the best, up to 12.", show_default="6"),
]
YErrors = Annotated[
    tuple[str, str, str] | None,
    typer.Option(metavar="S5 S6 S7", help="Measured Y error rates, which make the state known."),
]
Dtype = Annotated[
    str,
    typer.Option(help="float64; or float32, in which a value that would round to 0 is +/-1.4e-45."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
Compress = Annotated[
    bool,
    typer.Option("--compress", help="Compress a netCDF output, which is slow. Zarr always is."),
]
Dataset = Annotated[Path, typer.Argument(help="A saved .nc file or .zarr store.")]
GridOutput = Annotated[Path | None, typer.Option("--output", "-o", help="OUT.nc or OUT.zarr.")]

Points = Annotated[
    int, typer.Option(help="Points from 0 to 0.5 on each axis not given.", rich_help_panel="Grid")
]
S1 = Annotated[
    str | None,
    _axis("s1", "Phase error rates: START:STOP:COUNT, with :log if wanted; a list; or one value."),
]
S2 = Annotated[str | None, _axis("s2", "Bit error rates A-B.")]
S3 = Annotated[str | None, _axis("s3", "Bit error rates A-C.")]
S4 = Annotated[str | None, _axis("s4", "Bit error rates B-C.")]
SZ = Annotated[str | None, _axis("sz", "One axis for s2 = s3 = s4.")]

Rounds = Annotated[
    str | None, _finite(help="Forecast the key from this many sifted rounds, like 1e8.")
]
RoundsAxis = Annotated[
    str | None, _finite(metavar="AXIS", help="Sifted rounds to forecast for, like 1e5:1e12:29:log.")
]
Epsilon = Annotated[str | None, _finite(help="The security parameter.", show_default="1e-10")]
XTests = Annotated[str | None, _finite(help="Rounds measured in X.", show_default="the best")]
ZTests = Annotated[str | None, _finite(help="Z rounds disclosed.", show_default="the best")]

Threads = Annotated[int | None, _running(help="Threads to use; by default, all allotted cores.")]
Scheduler = Annotated[str | None, _running(help="A Dask scheduler's address or scheduler file.")]
Shard = Annotated[
    str | None,
    _running(metavar="I/N", help="Do share I of N, from 0; in a Slurm array, auto or auto/N."),
]
DryRun = Annotated[bool, _running("--dry-run", help="Print the size of the job and stop.")]
Quiet = Annotated[bool, _running("--quiet", "-q", help="Show no progress.")]


def numbers_from(**texts: str | None) -> dict[str, Any]:
    """The values of --rounds and of the options that go with it, if they were given."""
    from gridscan.question.axes import exact_value

    given = {name: text for name, text in texts.items() if text is not None}
    if given and "rounds" not in given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} needs --rounds")
    return {name: float(exact_value(text, name)) for name, text in given.items()}


def axes_from(points: int, s1: str | None, *bit_axes: str | None, sz: str | None) -> Any:
    from gridscan.engine.grid import Grid, full_axis

    default = full_axis(points)
    filled = (default if axis is None and sz is None else axis for axis in bit_axes)
    return Grid(default if s1 is None else s1, *filled, sz=sz).axes
