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
from gridscan.models.model import Model, check_parameters, function_of, name_of
from gridscan.models.pointwise import ModelFunction
from gridscan.models.probes import Probes
from gridscan.noise.noise import Noise
from gridscan.noise.points import check_answerable, own_variables, tagging_of
from gridscan.question.asking import Names, ask_on_grid, usual_variables
from gridscan.question.axes import AxisLike, parameter_axis, parameter_spec
from gridscan.question.question import Purpose
from gridscan.scans.job import Job
from gridscan.scans.model_space import ModelSpace, parameter_axes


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


def sweep_job(
    sweep: Sweep,
    purpose: Purpose,
    *,
    variables: Names | None = None,
    dtype: Any = "float64",
    along: Any = None,
    parties: Any = None,
    y_errors: Any = None,
    **asked: Any,
) -> Job:
    """This freezes the model. With no `parties`, a sweep has its own."""
    if y_errors is not None:
        raise InputError("a model has its own Y error rates, so ask for three bases, not y_errors")
    model = Model(sweep.model)
    parameters, parties, noise = _parameters_and_parties(model, sweep, parties)
    tagged = tagging_of(noise)
    if variables is None and purpose == "rates":
        finite = asked.get("rounds") is not None
        usual = usual_variables(parties=parties, finite=finite, tagged=tagged)
        variables = [*usual, *own_variables(noise)]
    question = ask_on_grid(
        variables, purpose=purpose, of_noise=True, parties=parties, tagged=tagged, **asked
    )
    check_answerable(noise, question)
    space = ModelSpace(parameters, question, model.spec, along)
    return Job(space.begun_with(model), question, dtype)


def _parameters_and_parties(
    model: Model, sweep: Sweep, parties: Any
) -> tuple[dict[str, Any], Any, Noise]:
    """With the noise at the first point, which shows what kind the model gives."""
    parameters = dict(sweep.axes)
    if "parties" in parameters and parties is not None:
        raise InputError("parties is given twice: as an axis of the sweep, and as a setting")
    counts = parameters.pop(
        "parties", None if parties is None else parameter_axis(parties, "parties")
    )
    given = {"parties": counts} if counts is not None and "parties" in model.parameters else {}
    noise = model.noise_at(Probes(model, parameters | given).values(0))
    if counts is not None and not given and counts.tolist() != [noise.parties]:
        raise InputError(
            f"the model {model.name} is of {noise.parties} parties, and has no parameter parties"
        )
    return parameters, [noise.parties] if counts is None else counts, noise
