"""A sweep as the space of a job. A saved job has the model's name, but not the model."""

from __future__ import annotations

import copy
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError, ModelError
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.on_grids import answer_on_grid
from gridscan.evaluation.root_finding import bisect, evenly
from gridscan.evaluation.workload import grain_for
from gridscan.models.built_in import built_in
from gridscan.models.design import ROW, Design
from gridscan.models.model import Model, parameters_of, part_of, shape_of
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
from gridscan.question.axes import parameter_axis, parameter_spec
from gridscan.question.question import Purpose, Question
from gridscan.question.settings import Axis
from gridscan.question.variables import NOISE_VARIABLES, Ending, Variable, along_variables
from gridscan.scans.blocks import Blocks, Region, innermost
from gridscan.scans.job import Job, Space, Workload, in_columns, purpose_of
from gridscan.scans.provenance import Functions, Spec, job_keywords, model_needed, name_in_dataset
from gridscan.scans.sweep import Sweep

SOURCE_ATTRIBUTE = "gridscan_model_source"
PARTS_ATTRIBUTE = "gridscan_model_parts"
PROBES_ATTRIBUTE = "gridscan_model_probes"
_OF_THE_MODEL = ("model", "model_sha256", "design", "design_sha256", "meanings")
_ROWS = 64  # which share their work, if the first parameter sets s1 alone
_TRIALS = 16  # about how many times as long as one evaluation a threshold takes
_TRIALS_AT_ONCE = 1 << 20
_RESOLUTION = 2.0**-30  # as a share of the step between two values of the axis
_PROBED_HERE: set[str] = set()  # the tokens of the models that this process has tried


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
    model = Model(sweep.model).for_design(sweep._design)
    parameters, parties, noise = _parameters_and_parties(model, sweep, parties)
    tagged = tagging_of(noise)
    if variables is None and purpose == "rates":
        finite = asked.get("rounds") is not None
        usual = usual_variables(
            asked.get("steps", "B"), parties=parties, finite=finite, tagged=tagged
        )
        variables = [*usual, *own_variables(noise)]
    question = ask_on_grid(
        variables, purpose=purpose, of_noise=True, parties=parties, tagged=tagged, **asked
    )
    check_answerable(noise, question)
    named: Spec = model.spec | (model.design.spec if model.design else {})
    named |= {"meanings": sweep._meanings} if sweep._meanings else {}
    space = ModelSpace(parameters, question, named, along)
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
        """`named` has the model's name and fingerprint, any design's, and any `meanings`."""
        self.parameters, self.along, self.spec = dict(parameters), along, dict(named)
        self._parties = question.setting_axes.get("parties", np.array([question.parties]))
        if question.purpose == "thresholds":
            self.parameters[along] = _bracketing_axis(parameters, along, "design" in named)
            self.spec |= {"along": along, "along_axis": parameter_spec(self.parameters[along])}
        own = {name: values for name, values in parameters.items() if name != along}
        design = named.get("design", {"parameters": [], "labels": []})
        columns = [*design["parameters"], *design["labels"]]
        self.axes = {n: each for n, each in own.items() if len(each) > 1 or (columns and n == ROW)}
        self._fixed = {name: each.item() for name, each in own.items() if name not in self.axes}
        self._built_in = None if model_needed(named) else built_in(named["model"])
        self.meanings = {name: self._meaning_of(name) for name in (*own, *columns)}
        self.spec["grid"] = {name: parameter_spec(values) for name, values in own.items()}
        self.spec["parameters"] = [*parameters, *columns]
        self.remarks = [f"model {named['model']}"]
        if self._built_in:
            self.model = None if columns else Model(self._built_in)  # which then awaits its table
            self.assumes = self._built_in.assumes
            self.remarks += self._built_in.remarks

    def _meaning_of(self, name: str) -> Axis:
        long_name, units = self.spec.get("meanings", {}).get(name, (name, "1"))
        if self._built_in and name in parameters_of(self._built_in):
            units = self._built_in.units_of(name)
        return Axis(long_name, name, units)

    @staticmethod
    def job_from(spec: Spec) -> Job:
        asked = job_keywords(spec)
        named = {name: asked.pop(name) for name in _OF_THE_MODEL if name in asked}
        grid, dtype = asked.pop("grid"), asked.pop("dtype", "float64")
        if along := asked.pop("along", None):
            grid = grid | {along: asked.pop("along_axis")}
        names = [name for name in asked.pop("parameters") if name in grid]
        parameters = {name: parameter_axis(grid[name], name) for name in names}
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

    def with_functions(self, functions: Functions, saved: xr.Dataset) -> Space:
        if others := {name: each for name, each in functions.items() if name != "model"}:
            return super().with_functions(others, saved)
        if not (model := functions.get("model") or (self._built_in and Model(self._built_in))):
            return self
        if "design" in self.spec:
            if not (design := Design.saved_in(saved.coords, self.spec)):
                raise InputError(
                    "the dataset's table of settings is damaged or edited; to mend a store, run "
                    "the job that began it again"
                )
            model = model.for_design(design)
        name, was_built_in = self.spec["model"], not model_needed(self.spec)
        if (model.name, model.is_built_in) != (name, was_built_in):
            whose = "the built-in" if was_built_in else "your own"
            raise model.changed(f"the dataset was computed with {whose} {name}")
        if model.is_built_in:
            return self._tried_with(model)
        parts, summaries = _saved_identity(saved.attrs)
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
        declared = dict(question.variables)
        if self.along:
            declared = along_variables(self.along, self._meaning_of(self.along)) | {
                n: v for n, v in declared.items() if n != "s1_max"
            }
        variables = {}
        for name, variable in declared.items():
            if name in self.spec["parameters"] and name in NOISE_VARIABLES:
                name = f"noise_{name}"  # a parameter named s1 need not be the phase error rate
            variables[name_in_dataset(name, self.spec["parameters"])] = variable
        return variables

    def annotated(self, dataset: xr.Dataset) -> xr.Dataset:
        for name, value in self._fixed.items():
            dataset.coords[name] = ((), np.array(value), self.meanings[name].attributes())
        if self.model and (design := self.model.design):
            rows = dataset[ROW].values
            at = slice(None) if np.array_equal(rows, design.rows) else design.positions_of(rows)
            columns = design.columns.items()
            dataset = dataset.assign_coords(
                {n: (ROW, each[at], self.meanings[n].attributes()) for n, each in columns}
            )
        if self.model and self.probed:
            dataset.attrs[SOURCE_ATTRIBUTE] = self.model.source or "not available"
            dataset.attrs[PARTS_ATTRIBUTE] = json.dumps(self.probed.parts)
            dataset.attrs[PROBES_ATTRIBUTE] = json.dumps(self.probed.summaries)
        return dataset

    def workload(self, question: Question) -> Workload:
        work = Workload(
            rows=_ROWS if self.axes and not self.along and "design" not in self.spec else 0
        )
        if not self.model:
            return work
        if self.model.is_pointwise:
            return work._replace(pace="pointwise", blocks_per_thread=32)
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
                for row, own in enumerate(question.one_by_one()):
                    found = self._thresholds(own, others)
                    for name, values in zip(names, found, strict=True):
                        if name in flat:
                            np.atleast_2d(flat[name])[row, numbers] = values

    def _thresholds(self, question: Question, others: Arrays) -> list[np.ndarray]:
        """For lines on which the `others` each have one value: where the key ends, and how.

        With the best steps, also which those are there.
        """
        axis = self.parameters[self.along]

        def has_key(arrays: Arrays, *, rechecked: bool = False) -> np.ndarray:
            found = np.empty((2 + question.sequences.best, *shape_of(arrays)), np.int16)
            for region, noise in self._noise_in_pieces(question, arrays, rechecked=rechecked):
                target = found[:, *region]
                columns = at_points(noise, target.shape[1:], bases=question.bases)
                target[...] = np.reshape(has_key_on_noise(question, noise, columns), target.shape)
            return found

        by_line = {name: values[:, np.newaxis] for name, values in others.items()}
        keyed, physical = has_key(by_line | {self.along: axis[np.newaxis]}, rechecked=True)[:2] > 0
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
            return has_key(arrays | {self.along: last[searches] + shares * step[searches]})[0] > 0

        shares = bisect(
            has_key_within,
            with_key=np.zeros(len(lines)),
            without_key=np.ones(len(lines)),
            between=evenly(resolution=_RESOLUTION),
        )
        thresholds[lines] = last + shares * step
        if not question.sequences.best:
            return [thresholds, ending]
        keyed, _, winners = has_key(others | {self.along: np.nan_to_num(thresholds, nan=axis[0])})
        winners[keyed == 0] = np.minimum(winners[keyed == 0], 0)
        return [thresholds, ending, winners]


def _bracketing_axis(parameters: Arrays, along: Any, is_a_design: bool) -> np.ndarray:
    choices = [name for name in parameters if not (is_a_design and name == ROW)]
    if along not in choices:
        raise InputError(
            f"a surface of a sweep needs `along`, the parameter in which to find the "
            f"threshold; choose from {', '.join(choices) or 'further axes of the design'}, not "
            f"{along!r}"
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
