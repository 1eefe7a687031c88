"""The parameters that several functions and commands share, each declared once.

A function takes a group of them as `**options: Unpack[Group]`. Type checkers read the group, and
`public` writes it out in the function's signature and docstring.
"""

import functools
import os
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict, get_args, get_origin

import numpy as np

from gridscan.question.axes import AxisLike
from gridscan.question.options import OPTIONS, Method, Parameter, Search
from gridscan.question.settings import SETTING_AXES

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int], None]  # called with the points done so far and the points to do
BlockFormula = Callable[[Any], Any]  # from an xarray Dataset to a DataArray
ChunkLengths = int | Mapping[str, int] | None
FloatType = Literal["float64", "float32"] | type[float | np.floating] | np.dtype[np.floating]

as_an_axis = functools.partial(Parameter, "axis_like", metavar="AXIS")
_array = functools.partial(Parameter, "array_like")
_switch = functools.partial(Parameter, "bool", default=False, typed=bool)


def _steps(more: str) -> Parameter:
    text = (
        'The two-way steps, such as "none", "B", "B3P2" or the block "AD3". Several sequences are '
        f'a list or a range, such as "B,BP" or "B0..B5". {more}'
    )
    return Parameter("str or list of str", text.strip(), "B", metavar="SEQUENCES")


STEPS = _steps("")
STEPS_OR_LIMIT = _steps('"Binf" is the limit of many B-steps.')
_CANDIDATES = "among none, B to B6 and AD3 to AD12"
STEPS_OR_CANDIDATES = _steps(f'"best" takes the most key {_CANDIDATES}.')
STEPS_OF_A_SURFACE = _steps(
    '"Binf" is the limit of many B-steps, and "best" takes the best steps at each point.'
)
STEPS_OR_BEST = _steps(
    '"best" takes at each point the order of B- and P-steps with the highest net rate, or for a '
    f"finite key the longest key {_CANDIDATES}."
)
_EFFICIENCY = "The efficiency f of error correction: the bits disclosed, over Shannon's limit."
EFFICIENCY = Parameter("float", _EFFICIENCY, 1.0, typed=float, metavar="F", flags=("--efficiency",))
EFFICIENCY_AXIS = as_an_axis(_EFFICIENCY, "1", flags=EFFICIENCY.flags)
EPSILON = as_an_axis(
    "The security parameter of a finite key.",
    usual="1e-10",
    axis=SETTING_AXES["epsilon"],
    panel="Finite keys",
)
ROUNDS = as_an_axis(
    "The number of sifted rounds, tests included, such as 1e8 and at most 1e18. If given, the "
    "result is a finite-key forecast instead of an asymptotic one.",
    panel="Finite keys",
)
_tests = functools.partial(_array, usual="the best", metavar="N", panel="Finite keys")

# Those that functions name one by one.
SHARED = {
    "s1": _array("Phase error rate, which is the QBER of the X parity, from 0 to 0.5."),
    "s2": _array("Bit error rate of the pair A-B, from 0 to 0.5."),
    "s3": _array("Bit error rate of the pair A-C, from 0 to 0.5."),
    "s4": _array("Bit error rate of the pair B-C, from 0 to 0.5."),
    "patterns": _array(
        "Chances of the Z-error patterns along the last axis, which sum to 1. For M parties, from "
        "2 to 12, there are 2^(M-1). Bit i of the index is set when party i+2 differs from party 1."
    ),
    "y_errors": Parameter(
        "tuple of three",
        "The measured error rates s5, s6 and s7 of YYX, YXY and XYY. Without them the eavesdropper "
        "chooses those that suit her best.",
        typed=tuple[str, str, str],
        metavar="S5 S6 S7",
    ),
    "coincidences": _array(
        "Sifted rounds for each pulse, from 0 to 1. With them there is a `key_per_pulse`."
    ),
    "grid": Parameter("Grid or Sweep", "The axes of the error rates, or of a model's parameters."),
    "steps": STEPS_OR_BEST,
    "f": EFFICIENCY,
    "rounds": replace(ROUNDS, kind="array_like", metavar="N"),
    "epsilon": replace(EPSILON, kind="array_like", metavar="VALUE"),
    "x_tests": _tests("How many rounds are measured in X."),
    "z_tests": _tests("How many Z rounds are disclosed."),
    "variables": Parameter(
        "str or list of str",
        "What to compute; the manual's page on variables lists them. The default is `case` and "
        "`rate` for three parties, and `rate` for any other number. With `rounds` it is "
        "`key_length` and `key_per_round`. A sweep adds what describes its noise.",
    ),
    "along": Parameter(
        "str",
        "For a model, the parameter in which to find the threshold. That is where the key first "
        "ends, going from the first value of its axis, and bisection refines it.",
        panel="Model",
    ),
    "min_rate": Parameter(
        "float",
        "Find where the key falls below this rate, and not where it ends. It is in bits for each "
        "pulse if the noise has coincidences, as a link has, and otherwise for each round.",
        metavar="RATE",
    ),
    "path": Parameter(
        "str or path-like",
        'The output. One that ends in ".nc" is a netCDF file, and one in ".zarr" a Zarr store, '
        "which is resumed if it already holds the same job. "
        'One in ".csv", ".tsv" or ".json" is a table, which `open_dataset` does not open.',
    ),
    "lazy": _switch("Whether to return Dask arrays. If false, the values are computed now."),
    "chunks": Parameter(
        "int or dict", "Length of the Dask chunks along every axis, or along each axis by name."
    ),
    "dtype": Parameter(
        '{"float64", "float32"}',
        'The type of the real values, "float64" or "float32". They are always computed in doubles. '
        "One that is too small for float32 keeps its sign, as +/-1.4e-45.",
        "float64",
    ),
    "start_from": Parameter(
        "str or path-like",
        "A saved dataset of the same question, with other axes or sequences. The points that it "
        "shares with this one are copied, and only the rest are computed.",
        typed=Path,
        metavar="DATASET",
        panel="Running",
    ),
    "compress": _switch("Compress a netCDF file, which is slow. A store is always compressed."),
    "overwrite": _switch("Replace an existing output."),
    "shard": Parameter(
        "str or tuple of two ints",
        'Compute only share I of N of a store, counted from 0 and written "I/N". In a Slurm array, '
        '"auto" takes both from the task, and "auto/N" takes only I.',
        metavar="I/N",
        panel="Running",
    ),
    "threads": Parameter(
        "int",
        "The number of cores to use, unless the result is lazy.",
        usual="all allotted cores",
        typed=int,
        metavar="N",
        panel="Running",
    ),
    "progress": Parameter(
        "callable", "Called from time to time with the points done and the points to do."
    ),
}


class PhysicalSettings(Method, total=False):
    parties: Annotated[
        AxisLike | None,
        as_an_axis(
            'The number of parties, from 2 to 12, or a range such as "2..12". A grid has three by '
            "default, and for others needs the axis `sz`, on which all error patterns are equally "
            "likely. A model has its own number, unless it has a parameter of this name.",
            panel="Grid",
        ),
    ]
    bases: Annotated[
        Literal[2, 3] | None,
        Parameter(
            "{2, 3}",
            "With 3, the parties measure Y as well. That needs a model of states or channels.",
            typed=int,
            metavar="N",
            panel="Model",
        ),
    ]
    rounds: Annotated[AxisLike | None, ROUNDS]
    epsilon: Annotated[AxisLike | None, EPSILON]


class Settings(PhysicalSettings, total=False):
    dtype: FloatType


class SurfaceSettings(Search, Settings, total=False):
    min_rate: float | None


class ScanSettings(Search, Settings, total=False):
    y_errors: Sequence[float] | None


_of_a_summary = functools.partial(Parameter, panel="Summary")
_A_FUNCTION = (
    "a function of a block, which is an xarray Dataset with the `variables` and the axes. As text, "
    'a function is "FILE.py:NAME"'
)
OF = _of_a_summary(
    "str or callable",
    f"What to summarise: a variable, an axis, or {_A_FUNCTION}.",
    "net_rate",
)


def _ranks(which: str) -> Parameter:
    text = f"List so many of the {which} values in each group, with their points."
    return _of_a_summary("int", text, typed=int, metavar="N")


class Summarised(TypedDict, total=False):
    by: Annotated[
        str | Sequence[str] | None,
        _of_a_summary(
            "str or list of str",
            "What divides the points into groups: any axes, and variables that hold codes or truth "
            'values, such as "case,s1". The steps and the settings do so in any case.',
            typed=list[str],
            metavar="LIST",
        ),
    ]
    where: Annotated[
        str | BlockFormula | None,
        _of_a_summary(
            "str or callable",
            'Count only the points at which this is true: a variable such as "has_key", or a '
            "function like that of `of`.",
        ),
    ]
    bins: Annotated[
        AxisLike | None,
        as_an_axis('The edges of a histogram\'s bins, such as "0:1:101".', panel="Summary"),
    ]
    top: Annotated[int | None, _ranks("highest")]
    bottom: Annotated[int | None, _ranks("lowest")]
    variables: Annotated[
        str | Sequence[str] | None,
        _of_a_summary(
            "str or list of str",
            "What the block of a function holds, beside any variables that `of`, `where` and `by` "
            "name.",
            usual="those of a scan",
            typed=list[str],
            metavar="LIST",
        ),
    ]


class SummarySettings(Summarised, Search, PhysicalSettings, total=False):
    y_errors: Sequence[float] | None


class AtOnce(TypedDict, total=False):
    threads: int | None
    progress: Progress | None


class Saving(TypedDict, total=False):
    compress: bool
    overwrite: bool
    shard: str | tuple[int, int] | None


class InMemory(TypedDict, total=False):
    start_from: PathLike | None
    chunks: ChunkLengths
    threads: int | None


class OnDisk(Saving, AtOnce, total=False):
    start_from: PathLike | None


def declared_in(group: Any) -> dict[str, Parameter]:
    """A keyword carries its own declaration, or else is an option or one of the `SHARED`."""
    known = SHARED | OPTIONS
    return {
        name: get_args(hint)[1] if get_origin(hint) is Annotated else known[name]
        for name, hint in group.__annotations__.items()
    }


def group_of(function: Callable[..., Any]) -> dict[str, Parameter]:
    """The keywords that a function takes as `**options`."""
    hint = str(function.__annotations__.get("options", ""))
    named = re.search(r"Unpack\[(?:.*\.)?(\w+)\]", hint)
    return declared_in(function.__globals__[named[1]]) if named else {}


def as_flags(functions: Mapping[str, str]) -> str:
    """How a command names some of the user's functions."""
    return " ".join(f"--{name} {shlex.quote(place)}" for name, place in functions.items())
