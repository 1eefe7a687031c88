"""A model's parameters: as users give them, and as the space of a job.

A saved job has the model's name, but not the model.
"""

from __future__ import annotations

import copy
import json
import math
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError, ModelError
from gridscan.arrays.checks import Arrays, has_units, in_units
from gridscan.arrays.labelled import is_labelled
from gridscan.evaluation.on_grids import answer_on_grid
from gridscan.evaluation.root_finding import bisect, evenly
from gridscan.evaluation.workload import grain_for
from gridscan.models.built_in import BuiltIn, built_in
from gridscan.models.function import name_of
from gridscan.models.model import Model, check_parameters, function_of, part_of, shape_of
from gridscan.models.pointwise import ModelFunction
from gridscan.models.probes import PROBES, Probed, Probes, Summary, check_points_alone
from gridscan.noise.noise import Noise
from gridscan.noise.points import (
    answer_on_noise,
    at_points,
    check_answerable,
    crossed_points,
    has_key_on_noise,
    own_variables,
    points_at_once,
    tagging_of,
)
from gridscan.question.asking import Names, ask_on_grid, usual_variables
from gridscan.question.axes import AxisLike, parameter_axis, parameter_spec
from gridscan.question.protocol import Protocol
from gridscan.question.question import Purpose, Question
from gridscan.question.settings import Axis
from gridscan.question.variables import NOISE_VARIABLES, Ending, Variable, along_variables
from gridscan.scans.blocks import Blocks, Region, innermost
from gridscan.scans.job import Job, Space, Workload, in_columns, purpose_of
from gridscan.scans.provenance import (
    OWN_PREFIX,
    Functions,
    Spec,
    job_keywords,
    model_needed,
    name_in_dataset,
)

SOURCE_ATTRIBUTE = "gridscan_model_source"
PARTS_ATTRIBUTE = "gridscan_model_parts"
PROBES_ATTRIBUTE = "gridscan_model_probes"

MAX_PARAMETERS = 24
_LONGEST_NAME = 64
# Readers of any dataset rely on these, so they cannot give way to a parameter.
_RESERVED = ("steps", "exact", "missing", "remarks", "pattern", "ledger")
_ROWS = 64  # which share their work, if the first parameter sets s1 alone
_TRIALS = 16  # about how many times as long as one evaluation a threshold takes
_TRIALS_AT_ONCE = 1 << 20
_RESOLUTION = 2.0**-30  # as a share of the step between two values of the axis
_PROBED_HERE: set[str] = set()  # the tokens of the models that this process has tried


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


class ModelSpace(Space):
    """With a parameter to go `along`, a point is a line on which a threshold is found."""

    probed: Probed | None = None  # unless the model is built in, and so is gridscan's own code
    _known_points_at_once = 0

    def __init__(self, parameters: Arrays, question: Question, named: Spec, along: Any) -> None:
        """`named` has the model's name and fingerprint."""
        self.parameters, self.along, self.spec = dict(parameters), along, dict(named)
        self._parties = question.setting_axes.get("parties", np.array([question.parties]))
        if question.purpose == "thresholds":
            self.parameters[along] = _bracketing_axis(parameters, along)
            self.spec |= {"along": along, "along_axis": parameter_spec(self.parameters[along])}
        own = {name: values for name, values in parameters.items() if name != along}
        self.axes = {name: values for name, values in own.items() if len(values) > 1}
        self._fixed = {name: values.item() for name, values in own.items() if len(values) == 1}
        self.meanings = {name: Axis(name, name) for name in own}
        self.spec["grid"] = {name: parameter_spec(values) for name, values in own.items()}
        self.spec["parameters"] = list(parameters)
        self.remarks = [f"model {named['model']}"]
        if not model_needed(named) and (function := built_in(named["model"])):
            self.model, self.assumes = Model(function), function.assumes
            self.remarks += function.remarks

    @staticmethod
    def job_from(spec: Spec) -> Job:
        asked = job_keywords(spec)
        named = {name: asked.pop(name) for name in ("model", "model_sha256")}
        grid, dtype = asked.pop("grid"), asked.pop("dtype", "float64")
        if along := asked.pop("along", None):
            grid = grid | {along: asked.pop("along_axis")}
        parameters = parameter_axes({name: grid[name] for name in asked.pop("parameters")})
        question = ask_on_grid(purpose=purpose_of(spec), of_noise=True, **asked)
        return Job(ModelSpace(parameters, question, named, along), question, dtype)

    def begun_with(self, model: Model) -> ModelSpace:
        """For a new job, which takes the model's fingerprint once that has read its files."""
        space = self._tried_with(model)
        if space.probed:
            space._probes.check_repeatable(space.probed)
            space.spec = space.spec | {"model_sha256": space.probed.fingerprint}
        else:  # a built-in model has limits on each parameter, which need not wait for their block
            for end in (np.min, np.max):
                model.noise_at(
                    {name: end(axis).item() for name, axis in space._probes.axes.items()}
                )
        return space

    def with_functions(self, functions: Functions, saved: Mapping[Any, Any]) -> Space:
        if others := {name: each for name, each in functions.items() if name != "model"}:
            return super().with_functions(others, saved)
        model = functions["model"]
        name, was_built_in = self.spec["model"], not model_needed(self.spec)
        if (model.name, model.is_built_in) != (name, was_built_in):
            whose = "the built-in" if was_built_in else "your own"
            raise model.changed(f"the dataset was computed with {whose} {name}")
        if model.is_built_in:
            return self
        parts, summaries = _saved_identity(saved)
        space = self._tried_with(model)
        assert space.probed is not None
        model.check_parts(space.probed.parts, parts)
        space._probes.check_unchanged(summaries, space.probed, "when the dataset was begun")
        return space

    def _tried_with(self, model: Model) -> ModelSpace:
        space = copy.copy(self)
        space.model = model
        if not model.is_built_in:
            space.model, space.probed = space._probes.first_run()
            _PROBED_HERE.add(space.model.token)
        return space

    @property
    def _probes(self) -> Probes:
        assert self.model is not None
        return Probes(self.model, self.parameters | self._if_taken(parties=self._parties))

    def _if_taken(self, *, parties: Any) -> dict[str, Any]:
        return {"parties": parties} if self.model and "parties" in self.model.parameters else {}

    def variables(self, question: Question) -> dict[str, Variable]:
        declared = along_variables(self.along) if self.along else question.variables
        variables = {}
        for name, variable in declared.items():
            if name in self.parameters and name in NOISE_VARIABLES:
                name = f"noise_{name}"  # a parameter named s1 need not be the phase error rate
            variables[name_in_dataset(name, self.parameters)] = variable
        return variables

    def annotated(self, dataset: xr.Dataset) -> xr.Dataset:
        for name, value in self._fixed.items():
            dataset.coords[name] = ((), np.array(value), self.meanings[name].attributes())
        if self.model and self.probed:
            dataset.attrs[SOURCE_ATTRIBUTE] = self.model.source or "not available"
            dataset.attrs[PARTS_ATTRIBUTE] = json.dumps(self.probed.parts)
            dataset.attrs[PROBES_ATTRIBUTE] = json.dumps(self.probed.summaries)
        return dataset

    def workload(self, question: Question) -> Workload:
        work = Workload(rows=_ROWS if self.axes and not self.along else 0)
        if not self.model:
            return work
        if self.model.is_pointwise:
            return work._replace(pace="pointwise")
        # With many parties a point costs more, and fewer are taken at once.
        least = min(grain_for(question).task, self._points_at_once) // (
            _TRIALS if self.along else 1
        )
        work = work._replace(least_points=max(least, 1))
        # Other threads wait while two points of each block are checked.
        return work._replace(blocks_per_thread=4) if self.probed else work

    @property
    def _points_at_once(self) -> int:
        # Not a cached_property, whose lock in Python 3.11 would hang a model that scans another.
        if not self._known_points_at_once:
            most = self._if_taken(parties=self._parties.max().item())
            noise = self._probes.model.noise_at({**self._probes.values(0), **most})
            self._known_points_at_once = points_at_once(noise)
        return self._known_points_at_once

    def fill(self, question: Question, axes: Arrays, out: Arrays) -> None:
        if self.model and self.probed and self.model.token not in _PROBED_HERE:  # on a worker
            since = "where the job was started"
            self._probes.check_unchanged(self.probed.summaries, self._probes.run(), since)
            _PROBED_HERE.add(self.model.token)
        if self.along:
            return self._fill_thresholds(question, axes, out)
        asked_as = dict(zip(self.variables(question), question.variables, strict=True))
        crossed = dict(zip(axes, np.ix_(*axes.values()), strict=True))
        for region, noise in self._noise_in_pieces(question, crossed):
            part = {asked_as[name]: array[..., *region] for name, array in out.items()}
            shape = tuple(each.stop - each.start for each in region)
            if part.keys().isdisjoint(NOISE_VARIABLES) and (grid := crossed_points(noise, shape)):
                with in_columns(part, len(shape) - 1) as columns:
                    answer_on_grid(question, grid, columns)
                continue
            found = question.allocate((math.prod(shape),), part)
            answer_on_noise(question, noise, at_points(noise, shape, bases=question.bases), found)
            for name, array in part.items():
                array[...] = found[name].reshape(array.shape)

    def _noise_in_pieces(
        self, question: Question, arrays: Arrays, *, rechecked: bool = True
    ) -> Iterator[tuple[Region, Noise]]:
        """At some arrays of parameters, in stretches that fit the memory."""
        assert self.model is not None

        def check(noise: Noise) -> None:
            if noise.parties != question.parties:
                raise InputError(f"its noise is of {noise.parties} parties, not {question.parties}")
            check_answerable(noise, question)

        values = self._fixed | self._if_taken(parties=question.parties) | arrays
        pieces = Blocks(shape := shape_of(values), innermost(shape, self._points_at_once))
        for number, region in enumerate(map(pieces.region, range(len(pieces)))):
            noise = self.model.noise_at(part := part_of(values, region), check=check)
            if rechecked and number == 0 and self.probed and not self.model.is_pointwise:
                check_points_alone(self.model, part, noise)
            yield region, noise

    def _fill_thresholds(self, question: Question, axes: Arrays, out: Arrays) -> None:
        shape, names = tuple(map(len, axes.values())), list(self.variables(question))
        lines, at_once = (
            math.prod(shape),
            max(_TRIALS_AT_ONCE // len(self.parameters[self.along]), 1),
        )
        with in_columns(out, len(shape)) as flat:
            for start in range(0, lines, at_once):
                numbers = np.arange(start, min(start + at_once, lines))
                places = np.unravel_index(numbers, shape) if shape else ()
                others = {n: axes[n][at] for n, at in zip(axes, places, strict=True)}
                for row, protocol in enumerate(question.protocols):
                    found = self._thresholds(question, protocol, others)
                    for name, values in zip(names, found, strict=True):
                        if name in flat:
                            np.atleast_2d(flat[name])[row, numbers] = values

    def _thresholds(
        self, question: Question, protocol: Protocol, others: Arrays
    ) -> tuple[np.ndarray, np.ndarray]:
        """For lines on which the `others` each have one value: where the key ends, and how."""
        axis = self.parameters[self.along]

        def has_key(arrays: Arrays, *, rechecked: bool = False) -> np.ndarray:
            found = np.empty((2, *shape_of(arrays)), bool)
            for region, noise in self._noise_in_pieces(question, arrays, rechecked=rechecked):
                target = found[:, *region]
                columns = at_points(noise, target.shape[1:], bases=question.bases)
                target[...] = np.reshape(has_key_on_noise(protocol, noise, columns), target.shape)
            return found

        by_line = {name: values[:, np.newaxis] for name, values in others.items()}
        keyed, physical = has_key(by_line | {self.along: axis[np.newaxis]}, rechecked=True)
        unbroken = np.logical_and.accumulate(keyed, axis=1).sum(axis=1)
        more = keyed.sum(axis=1) > unbroken
        ending = np.select(
            [~physical[:, 0], (unbroken == 0) & more, unbroken == 0, unbroken == len(axis), more],
            [
                Ending.UNPHYSICAL,
                Ending.STARTS_LATER,
                Ending.NEVER_STARTS,
                Ending.NEVER_ENDS,
                Ending.COMES_BACK,
            ],
            Ending.ENDS,
        )
        thresholds = np.where(physical[:, 0], axis[np.maximum(unbroken - 1, 0)], np.nan)

        lines = np.flatnonzero((unbroken > 0) & (unbroken < len(axis)))
        last, step = thresholds[lines], axis[unbroken[lines]] - thresholds[lines]

        def has_key_within(searches: np.ndarray, shares: np.ndarray) -> np.ndarray:
            arrays = {name: values[lines[searches]] for name, values in others.items()}
            return has_key(arrays | {self.along: last[searches] + shares * step[searches]})[0]

        shares = bisect(
            has_key_within,
            with_key=np.zeros(len(lines)),
            without_key=np.ones(len(lines)),
            between=evenly(resolution=_RESOLUTION),
        )
        thresholds[lines] = last + shares * step
        return thresholds, ending


def _bracketing_axis(parameters: Arrays, along: Any) -> np.ndarray:
    if along not in tuple(parameters):
        raise InputError(
            f"a surface of a sweep needs `along`, the parameter in which to find the "
            f"threshold; choose from {', '.join(parameters)}, not {along!r}"
        )
    axis = parameters[along].astype(np.float64)  # the threshold lies between its values
    steps = np.diff(axis)
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"the axis {along} must bracket the threshold, so it needs at least two values, "
            "which only rise or only fall"
        )
    return axis


def _saved_identity(attributes: Mapping[Any, Any]) -> tuple[dict[str, str], list[Summary]]:
    """The digests of the parts of a dataset's model, and its noise at the probes."""
    if PARTS_ATTRIBUTE not in attributes:
        raise ModelError(
            f"the dataset has no {PARTS_ATTRIBUTE}, as before release 1.4.0, so no model can be "
            "shown to be its own. It still opens; to finish it use the release that began it, or "
            "compute it afresh"
        )
    try:
        parts, saved = (
            json.loads(attributes[each]) for each in (PARTS_ATTRIBUTE, PROBES_ATTRIBUTE)
        )
        summaries = [None if each is None else list(map(float, each)) for each in saved]
    except (KeyError, TypeError, ValueError):
        parts, summaries = None, []
    if len(summaries) != PROBES or not isinstance(parts, dict):
        raise ModelError("the dataset's record of its model is damaged, so no model can match it")
    return parts, summaries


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
