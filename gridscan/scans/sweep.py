"""A model with the values of its parameters, as users give them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gridscan._errors import InputError
from gridscan.arrays.checks import has_units, in_units
from gridscan.arrays.labelled import is_labelled
from gridscan.models.built_in import BuiltIn
from gridscan.models.design import ROW, Design
from gridscan.models.function import name_of
from gridscan.models.model import check_parameters, function_of
from gridscan.models.pointwise import ModelFunction
from gridscan.question.axes import AxisLike, parameter_axis, parameter_spec
from gridscan.question.keywords import PathLike
from gridscan.question.settings import OWN_PREFIX
from gridscan.scans.design_tables import Meanings, design_of, meaning_of
from gridscan.scans.provenance import RESERVED

MAX_PARAMETERS = 24
_LONGEST_NAME = 64


class Sweep:
    """Every combination of the values of a model's parameters. It goes wherever a `Grid` goes.

    A model is a function from parameters to noise. It is called by keyword, with arrays that
    broadcast, a part of the sweep at a time. Its result at a point must depend on that point's
    parameters alone. A scan copies the model as it is at that moment, and calls only the copies.

    Parameters
    ----------
    model : callable or str
        A function that returns a `Noise`, or the tuple (s1, s2, s3, s4); see `pointwise` if it
        cannot take arrays. As text, it is "file.py:name", "module:name", or the built-in model
        "depolarising", "dephasing", "bit_flip" or "amplitude_damping". Those take `strength_a`,
        `strength_b` and so on for single arms, and `strength` for all the others.
    **axes : axis_like
        The values of each parameter, written as for a `Grid`, in the order of the dimensions. One
        value holds a parameter fixed. Integers stay integers, and may be written like "0..99". If
        the model takes `parties`, it gets one whole number at a time. A DataArray keeps its `units`
        and its `long_name`.

    Raises
    ------
    InputError
        If an axis is invalid, or if the axes are not the model's parameters.

    Examples
    --------
    >>> from gridscan import Noise, channels, scan
    >>> def damped(gamma_b, gamma_c):
    ...     arms = [channels.amplitude_damping(gamma) for gamma in (0, gamma_b, gamma_c)]
    ...     return Noise.from_channels(arms)
    >>> scan(Sweep(damped, gamma_b="0:1:101", gamma_c=0.1)).rate.shape
    (101,)
    """

    def __init__(self, model: ModelFunction | str | None = None, /, **axes: AxisLike) -> None:
        # A parameter may be called model too, unless the model itself is given by that keyword.
        self._model = function_of(axes.pop("model", None) if model is None else model)
        if not axes:
            raise InputError(f"a sweep needs the values of a parameter of {name_of(self._model)}")
        self._design: Design | None = None
        self._take_axes(axes, {})

    @classmethod
    def from_table(
        cls,
        model: ModelFunction | str,
        table: PathLike | Mapping[str, ArrayLike] | pd.DataFrame,
        /,
        **axes: AxisLike,
    ) -> Sweep:
        """Make a design: a sweep that has one point for each row of a table.

        Its dimension is `row`, along which the table's columns and index are coordinates. The table
        is copied, and its content is part of a job.

        Parameters
        ----------
        model : callable or str
            As for a `Sweep`.
        table : pandas.DataFrame, mapping of arrays, or path
            A column for each of some parameters. A title may end in its units, like "length (km)".
            Other columns are kept as labels. A file is CSV, TSV, xlsx or JSON.
        **axes : axis_like
            The values of further parameters, which are crossed with the rows.

        Returns
        -------
        Sweep
            The design.

        Raises
        ------
        InputError
            If a parameter's column has anything but finite numbers, or if a column of numbers is
            no parameter and a parameter is left at its default.

        Examples
        --------
        >>> from gridscan import scan
        >>> table = {"strength_b": [0.01, 0.05, 0.2], "strength_c": [0.1, 0.05, 0.0]}
        >>> scan(Sweep.from_table("depolarising", table, strength_a="0,0.01")).rate.dims
        ('row', 'strength_a')
        """
        return designed(model, table, axes)

    def _take_axes(self, axes: Mapping[str, Any], meanings: Meanings) -> None:
        columns = self._design.parameters if self._design else {}
        check_parameters(self._model, [*columns, *axes])
        check_names([*columns, *axes])
        _check_independent(axes)
        self._axes = {ROW: self._design.rows} if self._design else {}
        self._meanings = meanings
        for name, axis in axes.items():
            self._axes[name] = parameter_axis(_plain_values(self._model, name, axis), name)
            self._meanings |= meaning_of(name, axis)

    @property
    def model(self) -> ModelFunction:
        """The function."""
        return self._model

    @property
    def axes(self) -> MappingProxyType[str, np.ndarray]:
        """The values of each parameter, those that are held fixed included."""
        return MappingProxyType(self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis that has several values."""
        lengths = {name: len(values) for name, values in self._axes.items()}
        return tuple(n for name, n in lengths.items() if n > 1 or (self._design and name == ROW))

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def __repr__(self) -> str:
        axes = (f"{name}={parameter_spec(values)!r}" for name, values in self._axes.items())
        if not self._design:
            return f"Sweep({', '.join([name_of(self._model), *axes])})"
        table = f"<{len(self._design.rows):,} rows of {', '.join(self._design.columns)}>"
        return f"Sweep.from_table({', '.join([name_of(self._model), table, *list(axes)[1:]])})"


def designed(model: Any, table: Any, axes: Mapping[str, Any], **reading: Any) -> Sweep:
    """`Sweep.from_table`, which the command line also tells how to read a file."""
    if ROW in axes:
        raise InputError("a design has its own row, so give the model's parameter another name")
    sweep = Sweep.__new__(Sweep)
    sweep._model = function_of(model)
    sweep._design, meanings = design_of(sweep._model, table, axes, **reading)
    sweep._take_axes(axes, meanings)
    return sweep


def _check_independent(axes: Mapping[str, Any]) -> None:
    """Labelled arrays along one dimension are the columns of a table, and no axes to be crossed."""
    labelled = {
        name: axis
        for name, axis in axes.items()
        if isinstance(axis, xr.DataArray | pd.Series) and axis.size > 1
    }
    for (first, one), (second, other) in itertools.combinations(labelled.items(), 2):
        if isinstance(one, xr.DataArray) and isinstance(other, xr.DataArray):
            is_shared = one.dims == other.dims
        else:
            is_shared = isinstance(one, pd.Series) and one.index.equals(
                getattr(other, "index", None)
            )
        if is_shared and not np.array_equal(one, other):
            raise InputError(
                f"{first} and {second} lie along one dimension, but a sweep takes every "
                "combination; use Sweep.from_table to pair them, or pass their .values to cross "
                "them"
            )


def _plain_values(model: ModelFunction, name: str, axis: Any) -> Any:
    """Only of a built-in model's parameters is it known what they mean."""
    if isinstance(model, BuiltIn):
        values = parameter_axis(in_units(axis, model.units_of(name), name), name)
        return values if name == "parties" else values.astype(np.float64)
    if has_units(axis):
        raise InputError(
            f"the parameter {name} has units, but a model gets plain numbers; give its values in "
            "the units that the model expects"
        )
    return axis.values if is_labelled(axis) else axis


def check_names(names: Collection[str]) -> None:
    if len(names) > MAX_PARAMETERS:
        raise InputError(f"that is {len(names)} parameters, and the limit is {MAX_PARAMETERS}")
    for name in names:
        if not name.isidentifier() or name.startswith("_") or len(name) > _LONGEST_NAME:
            raise InputError(
                f"the name of a parameter starts with a letter, and has at most {_LONGEST_NAME} "
                f"letters, digits and underscores, unlike {name[:80]!r}"
            )
        if name in RESERVED or name.startswith(OWN_PREFIX):
            raise InputError(
                f"a dataset has its own {name}, so give the model's parameter another name"
            )
