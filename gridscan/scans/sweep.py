"""A model's parameters as axes."""

from __future__ import annotations

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.labelled import is_labelled
from gridscan.arrays.units import has_units, in_units
from gridscan.models.built_in import BuiltIn
from gridscan.models.model import check_parameters, function_of, name_of
from gridscan.models.pointwise import ModelFunction
from gridscan.question.axes import (
    AxisLike,
    axis_spec,
    parse_axis,
    parse_setting,
    whole_axis,
    whole_axis_spec,
)
from gridscan.question.settings import SETTING_AXES
from gridscan.scans.provenance import OWN_PREFIX

MAX_PARAMETERS = 24
_LONGEST_NAME = 64
# Readers of any dataset rely on these, so they cannot give way to a parameter.
_RESERVED = ("steps", "exact", "missing", "remarks", "pattern", "ledger")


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
        the model takes `parties`, it gets one whole number at a time.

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
        check_parameters(self._model, axes)
        self._axes = parameter_axes(
            {name: _plain_values(self._model, name, axis) for name, axis in axes.items()}
        )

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
        return tuple(len(values) for values in self._axes.values() if len(values) > 1)

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def __repr__(self) -> str:
        axes = (f"{name}={parameter_spec(values)!r}" for name, values in self._axes.items())
        return f"Sweep({', '.join([name_of(self._model), *axes])})"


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


def parameter_axes(axes: dict[str, Any]) -> dict[str, np.ndarray]:
    if len(axes) > MAX_PARAMETERS:
        raise InputError(f"that is {len(axes)} parameters, and the limit is {MAX_PARAMETERS}")
    for name in axes:
        if not name.isidentifier() or name.startswith("_") or len(name) > _LONGEST_NAME:
            raise InputError(
                f"the name of a parameter starts with a letter, and has at most {_LONGEST_NAME} "
                f"letters, digits and underscores, unlike {name[:80]!r}"
            )
        if name in _RESERVED or name.startswith(OWN_PREFIX):
            raise InputError(
                f"a dataset has its own {name}, so give the model's parameter another name"
            )
    return {name: parameter_axis(axis, name) for name, axis in axes.items()}


def parameter_axis(axis: Any, name: str) -> np.ndarray:
    if name == "parties":
        return parse_setting(axis, name, SETTING_AXES[name])
    called = f"the parameter {name}"  # which has no range, even if it is named s1
    if (whole := whole_axis(axis, called)) is not None:
        return whole
    values = parse_axis(axis, called)
    if not np.isfinite(values).all():
        raise InputError(f"{called} must be finite, not {values[~np.isfinite(values)][0]}")
    return values


def parameter_spec(values: np.ndarray) -> str:
    """Text that `parameter_axis` reads back exactly."""
    return axis_spec(values) if values.dtype.kind == "f" else whole_axis_spec(values)
