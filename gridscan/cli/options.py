"""Options that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from gridscan._errors import InputError
from gridscan.question.options import DEFAULTS, OPTIONS, Option


def _axis(name: str, meaning: str) -> Any:
    return typer.Option(f"--{name}", metavar="AXIS", help=meaning, rich_help_panel="Grid")


def _finite(**settings: Any) -> Any:
    return typer.Option(rich_help_panel="Finite keys", **settings)


def _running(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Running", **settings)


def _steps(more: str = "") -> Any:
    return typer.Option(
        metavar="SEQUENCES",
        help="The two-way steps, such as none, B, B3P2 or the block AD3. For several sequences, "
        f"write a list or a range, such as B,BP or B0..B5. {more}".strip(),
    )


_EFFICIENCY = "The efficiency f of error correction: the bits disclosed, over Shannon's limit."

Steps = Annotated[str, _steps()]
StepsOrBest = Annotated[
    str,
    _steps(
        "Write best to search all orders of B- and P-steps for the highest net rate, "
        "or with --rounds to pick the longest key from none to B6 and AD3 to AD12."
    ),
]
StepsOrLimit = Annotated[str, _steps("Binf is the limit of many B-steps.")]
Efficiency = Annotated[float, typer.Option(metavar="F", help=_EFFICIENCY)]
EfficiencyAxis = Annotated[str, typer.Option(metavar="AXIS", help=_EFFICIENCY)]
PartiesAxis = Annotated[
    str | None,
    typer.Option(
        metavar="AXIS",
        help="The number of parties, from 2 to 12, or a range such as 2..12. Any number other "
        "than 3 needs --sz or a model.",
        show_default="3",
        rich_help_panel="Grid",
    ),
]
YErrors = Annotated[
    tuple[str, str, str] | None,
    typer.Option(
        metavar="S5 S6 S7",
        help="The measured error rates of YYX, YXY and XYY. Without them the eavesdropper "
        "chooses those that suit her best.",
    ),
]
Dtype = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="Save real values as float64 or float32. A value that is too small for float32 "
        "keeps its sign, as +/-1.4e-45.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
Compress = Annotated[
    bool,
    typer.Option(
        "--compress", help="Compress a netCDF output, which is slow. Zarr is always compressed."
    ),
]
Dataset = Annotated[Path, typer.Argument(help="A saved .nc file or .zarr store.")]
GridOutput = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        help="A .nc file, or a .zarr store, which can be resumed and sharded. "
        "Without one, the results at a single point are printed.",
    ),
]

Points = Annotated[
    int,
    typer.Option(
        metavar="N",
        help="The number of values from 0 to 0.5 on each axis that is not given.",
        rich_help_panel="Grid",
    ),
]
S1 = Annotated[
    str | None,
    _axis(
        "s1",
        "Phase error rates. An axis is START:STOP:COUNT, a comma-separated list or one value. "
        "Append :log to a range for equal ratios.",
    ),
]
S2 = Annotated[str | None, _axis("s2", "Bit error rates between A and B.")]
S3 = Annotated[str | None, _axis("s3", "Bit error rates between A and C.")]
S4 = Annotated[str | None, _axis("s4", "Bit error rates between B and C.")]
SZ = Annotated[
    str | None, _axis("sz", "One bit error rate for every pair, in place of s2, s3 and s4.")
]

_MODEL = "FILE.py:NAME or MODULE:NAME"
Model = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help=f"Scan a model of the noise in place of the error rates: a function, as {_MODEL}, or "
        "depolarising, dephasing, bit_flip or amplitude_damping. Those four take strength_a, "
        "strength_b and so on for single arms, and strength for all the others. Each source of "
        "link is a model too.",
        rich_help_panel="Model",
    ),
]
ModelAgain = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help=f"The dataset's own model, as {_MODEL}, since a dataset holds no code."
    ),
]
ParameterAxes = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=AXIS",
        help="The values of one of the model's parameters, such as gamma=0:1:101. One value holds "
        "it fixed. Repeat this for each parameter.",
        rich_help_panel="Model",
    ),
]
Bases = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="With 3, the parties measure Y as well. That needs a model of states or channels.",
        show_default="2",
        rich_help_panel="Model",
    ),
]

_ROUNDS = (
    "The number of sifted rounds, such as 1e8. If given, the result is a finite-key forecast "
    "instead of an asymptotic one."
)
Rounds = Annotated[str | None, _finite(metavar="N", help=_ROUNDS)]
RoundsAxis = Annotated[str | None, _finite(metavar="AXIS", help=_ROUNDS)]
Epsilon = Annotated[
    str | None, _finite(metavar="VALUE", help="The security parameter.", show_default="1e-10")
]
XTests = Annotated[
    str | None,
    _finite(metavar="N", help="How many rounds are measured in X.", show_default="the best"),
]
ZTests = Annotated[
    str | None,
    _finite(metavar="N", help="How many Z rounds are disclosed.", show_default="the best"),
]

Threads = Annotated[
    int | None,
    _running(metavar="N", help="The number of threads.", show_default="all allotted cores"),
]
Scheduler = Annotated[
    str | None,
    _running(metavar="ADDRESS", help="Run on the Dask cluster at this address or scheduler file."),
]
Shard = Annotated[
    str | None,
    _running(
        metavar="I/N",
        help="Compute only share I of N, counted from 0. In a Slurm array, auto takes I and N "
        "from the task, and auto/N takes only I.",
    ),
]
StartFrom = Annotated[
    Path | None,
    _running(
        metavar="DATASET",
        help="Copy the points that a saved dataset of the same question shares with this job, and "
        "compute only the rest.",
    ),
]
DryRun = Annotated[bool, _running("--dry-run", help="Print the size of the job and stop.")]
Quiet = Annotated[bool, _running("--quiet", "-q", help="Show no progress.")]


def with_declared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that takes `**chosen` a flag for each option that is declared for it."""
    *own, _ = inspect.signature(command).parameters.values()
    names = [parameter.name for parameter in own]
    declared = [
        _parameter_for(name, option)
        for name, option in OPTIONS.items()
        if command.__name__ in option.commands and name not in names
    ]
    place = names.index("efficiency") + 1
    command.__signature__ = inspect.Signature([*own[:place], *declared, *own[place:]])  # type: ignore[attr-defined]
    return command


def _parameter_for(name: str, option: Option) -> inspect.Parameter:
    """A number is None unless it is given, so that one with no effect can be warned of."""
    is_a_number, default = not option.choices, DEFAULTS[name]
    flag = typer.Option(
        metavar={str: "NAME", int: "N", float: "VALUE"}[option.kind],
        help=option.help,
        show_default=str(default) if is_a_number and default is not None else True,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.POSITIONAL_OR_KEYWORD,
        default=None if is_a_number else default,
        annotation=Annotated[option.kind | None, flag],
    )


def numbers_from(**texts: str | None) -> dict[str, Any]:
    """The values of --rounds and of the options that go with it, if they were given."""
    from gridscan.question.axes import exact_value

    given = {name: text for name, text in texts.items() if text is not None}
    if given and "rounds" not in given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} needs --rounds")
    return {name: float(exact_value(text, name)) for name, text in given.items()}


def grid_from(points: int, s1: str | None, *bit_axes: str | None, sz: str | None) -> Any:
    from gridscan.scans.grid import Grid, full_axis

    default = full_axis(points)
    filled = (default if axis is None and sz is None else axis for axis in bit_axes)
    return Grid(default if s1 is None else s1, *filled, sz=sz)


def model_from(name: str | None) -> Any:
    """This runs the user's code."""
    from gridscan.models.model import Model

    return None if name is None else Model(name)
