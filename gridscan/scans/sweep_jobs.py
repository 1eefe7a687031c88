"""The jobs over a model's parameters: a scan, and a surface of thresholds in one of them."""

import copy
import functools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from gridscan._errors import InputError, ModelError
from gridscan.arrays.checks import Arrays
from gridscan.evaluation.on_grids import answer_on_grid
from gridscan.evaluation.root_finding import bisect, evenly
from gridscan.evaluation.workload import grain_for
from gridscan.models.built_in import BUILT_IN
from gridscan.models.model import Model, Values, part_of, shape_of
from gridscan.models.probes import PROBES, Probed, Probes, Summary, check_points_alone
from gridscan.noise.answering import answer_on_noise, has_key_on_noise
from gridscan.noise.noise import Noise, check_answerable, columns_of, crossed_points, points_at_once
from gridscan.question.asking import ask_on_grid
from gridscan.question.protocol import Protocol
from gridscan.question.question import Purpose, Question
from gridscan.question.settings import BUILT_IN_FINGERPRINT, SETTING_AXES, Axis
from gridscan.question.variables import NOISE_VARIABLES, Ending, along_variables
from gridscan.scans.blocks import Blocks, Region, innermost
from gridscan.scans.job import Job
from gridscan.scans.provenance import OWN_PREFIX, Spec, command_line, name_in_dataset
from gridscan.scans.rate_jobs import RateJob, at_each_setting, in_columns, limit_of_many_rounds
from gridscan.scans.sweep import parameter_axes, parameter_axis, parameter_spec

SOURCE_ATTRIBUTE = "gridscan_model_source"
PARTS_ATTRIBUTE = "gridscan_model_parts"
PROBES_ATTRIBUTE = "gridscan_model_probes"

_TRIALS_AT_ONCE = 1 << 20
_RESOLUTION = 2.0**-30  # as a share of the step between two values of the axis
_PROBED_HERE: set[str] = set()  # the tokens of the jobs whose models this process has tried


class SweepJob(Job):
    """A question, asked of a model's noise. A saved job has the model's name, but not the model."""

    purpose: ClassVar[Purpose]
    of_a_model = True
    usual_settings: ClassVar = RateJob.usual_settings
    _trials = 1  # about how many times as long as one evaluation a result takes
    _known_points_at_once = 0
    probed: Probed | None = None  # unless the model is built in, and so is gridscan's own code

    def __init__(
        self,
        parameters: Mapping[str, np.ndarray],
        question: Question,
        dtype: Any,
        *,
        model: str,
        model_sha256: str,
        **more: Any,
    ) -> None:
        self.parameters, self.question, self.sequences = parameters, question, question.sequences
        self.variables = {self.name_in_dataset(n): each for n, each in self.variables.items()}
        own = {name: each for name, each in parameters.items() if name != more.get("along")}
        self._fixed = {name: each.item() for name, each in own.items() if len(each) == 1}
        self.axis_meanings = {self.name_in_dataset(n): each for n, each in SETTING_AXES.items()}
        self.axis_meanings |= {name: Axis(name, name) for name in own}
        super().__init__(
            {name: each for name, each in own.items() if len(each) > 1},
            dtype,
            model=model,
            model_sha256=model_sha256,
            parameters=list(parameters),
            **question.job_spec() | ({"bases": 3} if question.bases == 3 else {}) | more,
        )
        if not self.axes:  # a store needs a dimension
            f = self.name_in_dataset("f")
            self.axes, self.varied, self.shape = {f: np.array([question.f])}, [f], (1,)
        if model_sha256 == BUILT_IN_FINGERPRINT and model in BUILT_IN:
            self.model = Model(model)

    def name_in_dataset(self, name: str) -> str:
        return name_in_dataset(name, self.parameters)

    def read_axis(self, name: str, axis: Any) -> np.ndarray:
        return parameter_axis(axis, name)

    @classmethod
    def from_spec(cls, grid: Mapping[str, Any], dtype: Any = "float64", **settings: Any) -> Self:
        own = {n: settings.pop(n) for n in ("model", "model_sha256", "along") if n in settings}
        if "along" in own:
            grid = {**grid, own["along"]: settings.pop("along_axis")}
        parameters = parameter_axes({name: grid[name] for name in settings.pop("parameters")})
        question = ask_on_grid(purpose=cls.purpose, of_noise=True, **settings)
        return cls(parameters, question, dtype, **own)

    @functools.cached_property
    def spec(self) -> Spec:
        names = [name for name in self.axes if name not in self.varied] + list(self._fixed)
        return super().spec | {"grid": {n: parameter_spec(self.parameters[n]) for n in names}}

    def like(self, spec: Spec) -> Self:
        job = super().like(spec)
        job.model, job.probed = self.model, self.probed
        job.token, job.point_by_point = self.token, self.point_by_point
        return job

    def begun_with(self, model: Model) -> Self:
        """A new job, which takes the model's fingerprint once that has read its files."""
        job = self._tried_with(model)
        if job.probed:
            job._probes.check_repeatable(job.probed)
            job.settings = job.settings | {"model_sha256": job.probed.fingerprint}
        else:  # a built-in model has limits on each parameter, which need not wait for their block
            for end in (np.min, np.max):
                model.noise_at({name: end(axis).item() for name, axis in job._probes.axes.items()})
        return job

    def with_model(self, model: Model | None, saved: Mapping[Any, Any]) -> Self:
        if model is None:
            return self
        was_built_in = self.settings["model_sha256"] == BUILT_IN_FINGERPRINT
        if (model.name, model.is_built_in) != (self.settings["model"], was_built_in):
            was = f"{'the built-in' if was_built_in else 'your own'} {self.settings['model']}"
            raise model.changed(f"the dataset was computed with {was}")
        if model.is_built_in:
            return self
        parts, summaries = _saved_identity(saved)
        job = self._tried_with(model)
        assert job.probed is not None
        model.check_parts(job.probed.parts, parts)
        job._probes.check_unchanged(summaries, job.probed, "when the dataset was begun")
        return job

    def _tried_with(self, model: Model) -> Self:
        job = copy.copy(self)
        vars(job).pop("spec", None)  # which was worked out before the fingerprint was known
        job.model, job.point_by_point = model, model.is_pointwise
        if not model.is_built_in:
            job.model, job.probed = job._probes.first_run()
            job.token = job.model.token
            _PROBED_HERE.add(job.token)
        return job

    @property
    def _probes(self) -> Probes:
        assert self.model is not None
        parties = self.axes.get(self.name_in_dataset("parties"), np.array([self.question.parties]))
        return Probes(self.model, {**self.parameters} | self._parties_for_the_model(parties))

    def _parties_for_the_model(self, parties: Any) -> dict[str, Any]:
        return {"parties": parties} if self.model and "parties" in self.model.parameters else {}

    def dataset(self, command: str, arrays: Mapping[str, Any] | None = None) -> xr.Dataset:
        dataset = super().dataset(command, arrays)
        if self.model and self.probed:
            dataset.attrs[SOURCE_ATTRIBUTE] = self.model.source or "not available"
            dataset.attrs[PARTS_ATTRIBUTE] = json.dumps(self.probed.parts)
            dataset.attrs[PROBES_ATTRIBUTE] = json.dumps(self.probed.summaries)
        return dataset

    def coordinates(self) -> dict[str, Any]:
        fixed = {
            name: ((), np.array(value), self.axis_meanings[name].attributes())
            for name, value in self._fixed.items()
        }
        return super().coordinates() | fixed | self.question.steps_coordinates()

    @property
    def remarks(self) -> list[str]:
        bases = ["three bases"] if self.question.bases == 3 else []
        return [f"model {self.settings['model']}", *bases, *super().remarks]

    def commands_at(self, point: Mapping[str, Any]) -> list[str]:
        spec = self.spec_at(point)
        axes, name = spec.pop("grid"), spec.pop("model")
        is_built_in = spec.pop("model_sha256") == BUILT_IN_FINGERPRINT
        if "along" in spec:
            axes[spec["along"]] = spec.pop("along_axis")
        words = ["--model", name if is_built_in else f"FILE.py:{name}"]
        for parameter in spec.pop("parameters"):
            words += ["--axis", f"{parameter}={axes[parameter]}"]
        usual = {"kind": self.kind, **self.usual_settings}
        options = {name: each for name, each in spec.items() if each != usual.get(name)}
        return [command_line(self.kind, options, *words)]

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        self.check_can_compute()
        if self.probed and self.token not in _PROBED_HERE:  # on a worker
            since = "where the job was started"
            self._probes.check_unchanged(self.probed.summaries, self._probes.run(), since)
            _PROBED_HERE.add(self.token)

        named = dict(zip(self.axes, axes, strict=True))
        settings = {name.removeprefix(OWN_PREFIX): named.pop(name) for name in self.varied}
        for question, part in at_each_setting(self.question, settings, out, len(named)):
            held = self._fixed | self._parties_for_the_model(question.parties)
            self._fill(question, held, named, part)

    @property
    def least_points(self) -> int:
        if self.point_by_point or not self.model:
            return 1
        # With many parties a point costs more, and fewer are taken at once.
        return max(min(grain_for(self.question).task, self._points_at_once) // self._trials, 1)

    @property
    def blocks_per_thread(self) -> int:
        """Few if points are checked in each block, since the other threads wait for that."""
        return 4 if self.probed and not self.point_by_point else super().blocks_per_thread

    def _fill(self, question: Question, held: Values, axes: Arrays, out: Arrays) -> None:
        """For one value of each setting, and every combination of some parameters' `axes`."""
        raise NotImplementedError

    def _pieces(
        self, question: Question, values: Values, *, rechecked: bool = True
    ) -> Iterator[tuple[Region, Noise]]:
        """The noise at a block's arrays of parameters, in stretches that fit the memory."""
        assert self.model is not None
        shape = shape_of(values)
        pieces = Blocks(shape, innermost(shape, self._points_at_once))
        check = functools.partial(self._check, question)
        for number, region in enumerate(map(pieces.region, range(len(pieces)))):
            noise = self.model.noise_at(part := part_of(values, region), check=check)
            if rechecked and number == 0 and self.probed and not self.point_by_point:
                check_points_alone(self.model, part, noise)
            yield region, noise

    @staticmethod
    def _check(question: Question, noise: Noise) -> None:
        if noise.parties != question.parties:
            raise InputError(f"its noise is of {noise.parties} parties, not {question.parties}")
        check_answerable(noise, question)

    @property
    def _points_at_once(self) -> int:
        # Not a cached_property, whose lock in Python 3.11 would hang a model that scans another.
        if not self._known_points_at_once:
            assert self.model is not None
            values = dict(self._probes.values(0))
            if "parties" in values:
                values["parties"] = self._probes.axes["parties"].max().item()
            self._known_points_at_once = points_at_once(self.model.noise_at(values))
        return self._known_points_at_once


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


class SweepScan(SweepJob):
    kind = "scan"
    purpose = "rates"

    def __init__(
        self, parameters: Mapping[str, np.ndarray], question: Question, dtype: Any, **model: Any
    ) -> None:
        # A parameter that is named s1 need not be the phase error rate.
        self.variables = {
            f"noise_{name}" if name in parameters and name in NOISE_VARIABLES else name: variable
            for name, variable in question.variables.items()
        }
        super().__init__(parameters, question, dtype, **model)
        self._asked_as = dict(zip(self.variables, question.variables, strict=True))
        if len(self.axes) > len(self.varied):
            self.rows = 64  # which share their work, if the first parameter sets s1 alone

    def _fill(self, question: Question, held: Values, axes: Arrays, out: Arrays) -> None:
        values = {**held} | dict(zip(axes, np.ix_(*axes.values()), strict=True))
        for region, noise in self._pieces(question, values):
            part = {self._asked_as[name]: array[..., *region] for name, array in out.items()}
            shape = tuple(each.stop - each.start for each in region)
            if part.keys().isdisjoint(NOISE_VARIABLES) and (grid := crossed_points(noise, shape)):
                answer_on_grid(question, grid, in_columns(part, len(shape) - 1))
                continue
            found = question.allocate((math.prod(shape),), part)
            answer_on_noise(question, columns_of(noise, shape, bases=question.bases), found)
            for name, array in part.items():
                array[...] = found[name].reshape(array.shape)

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        return limit_of_many_rounds(self, self.question) if self.can_compute else {}


class SweepSurface(SweepJob):
    kind = "surface"
    purpose = "thresholds"
    _trials = 16

    def __init__(
        self,
        parameters: Mapping[str, np.ndarray],
        question: Question,
        dtype: Any,
        *,
        along: str,
        **model: Any,
    ) -> None:
        if along not in tuple(parameters):
            raise InputError(
                f"a surface of a sweep needs `along`, the parameter in which to find the "
                f"threshold; choose from {', '.join(parameters)}, not {along!r}"
            )
        # The threshold lies between its values, even if those are integers.
        parameters = {**parameters, along: parameters[along].astype(np.float64)}
        self._along, steps = along, np.diff(parameters[along])
        if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(
                f"the axis {along} must bracket the threshold, so it needs at least two values, "
                "which only rise or only fall"
            )
        self.variables = along_variables(along)
        axis = parameter_spec(parameters[along])
        super().__init__(parameters, question, dtype, along=along, along_axis=axis, **model)

    def _fill(self, question: Question, held: Values, axes: Arrays, out: Arrays) -> None:
        shape = tuple(map(len, axes.values()))
        lines = math.prod(shape)
        at_once = max(_TRIALS_AT_ONCE // len(self.parameters[self._along]), 1)
        flat = in_columns(out, len(shape))
        for start in range(0, lines, at_once):
            numbers = np.arange(start, min(start + at_once, lines))
            places = np.unravel_index(numbers, shape) if shape else ()
            others = {name: axis[at] for (name, axis), at in zip(axes.items(), places, strict=True)}
            for row, protocol in enumerate(question.protocols):
                found = self._thresholds(question, protocol, held, others)
                for name, values in zip(self.variables, found, strict=True):
                    if name in flat:
                        (flat[name][row] if self.lead(name) else flat[name])[numbers] = values

    def _thresholds(
        self, question: Question, protocol: Protocol, held: Values, others: Arrays
    ) -> tuple[np.ndarray, np.ndarray]:
        """For lines on which the `others` each have one value: where the key ends, and how."""
        axis = self.parameters[self._along]

        def has_key(arrays: Arrays, *, rechecked: bool = False) -> np.ndarray:
            found = np.empty((2, *shape_of(arrays)), bool)
            for region, noise in self._pieces(question, {**held} | arrays, rechecked=rechecked):
                target = found[:, *region]
                columns = columns_of(noise, target.shape[1:], bases=question.bases)
                target[...] = np.reshape(has_key_on_noise(protocol, columns), target.shape)
            return found

        by_line = {name: values[:, np.newaxis] for name, values in others.items()}
        keyed, physical = has_key(by_line | {self._along: axis[np.newaxis]}, rechecked=True)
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
            return has_key(arrays | {self._along: last[searches] + shares * step[searches]})[0]

        shares = bisect(
            has_key_within,
            with_key=np.zeros(len(lines)),
            without_key=np.ones(len(lines)),
            between=evenly(resolution=_RESOLUTION),
        )
        thresholds[lines] = last + shares * step
        return thresholds, ending
