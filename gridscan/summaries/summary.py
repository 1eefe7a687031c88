"""A summary's job: its partial results, and the shortcuts that its request allows."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.allocation import size_text
from gridscan.arrays.checks import Arrays, warn_caller
from gridscan.evaluation.on_grids import has_its_keys_lowest
from gridscan.models.design import ROW
from gridscan.question.protocol import MIRROR_IMAGES, can_take
from gridscan.question.question import Question
from gridscan.question.settings import SETTING_AXES, describe
from gridscan.question.variables import (
    CHOICES,
    FINITE_VARIABLES,
    NOISE_VARIABLES,
    Variable,
    parse_variables,
)
from gridscan.scans.grid import Grid, GridSpace, job_for
from gridscan.scans.job import Job
from gridscan.scans.provenance import Functions, Spec
from gridscan.summaries import pieces
from gridscan.summaries.columns import has_mirror_images
from gridscan.summaries.merging import own_name
from gridscan.summaries.partial import Block, PartialSpace
from gridscan.summaries.request import (
    ROLES,
    Request,
    checked_edges,
    checked_ranks,
    classes_of,
    names_in,
    variable_meant,
)
from gridscan.summaries.visit import Visit

if TYPE_CHECKING:
    from gridscan.scans.sweep import Sweep

MOST_BYTES = 256 << 20
MOST_CLASSES = np.iinfo(np.int16).max
# These stay the same to the last bit when B and C trade places.
SYMMETRIC = frozenset(CHOICES) - {"case", "s5", "s6", "s7"}
_CHEAP_COLUMNS = 1 << 4  # how many times less a point costs if only its column's keys are visited
_WORTH_MERGING = 1 << 4  # how many times larger a block is than a scan's, which merges nothing


def summary_job(
    space: Grid | Sweep,
    *,
    of: Any,
    where: Any = None,
    by: Any = None,
    bins: Any = None,
    top: Any = None,
    bottom: Any = None,
    variables: Any = None,
    **asked: Any,
) -> Job:
    """This freezes the user's functions."""
    given = {"of": of} if where is None else {"of": of, "where": where}
    functions = {role: frozen(each, role) for role, each in given.items() if _is_a_function(each)}
    names = {role: functions[role].name if role in functions else given[role] for role in given}
    request = Request(
        of=names["of"],
        where=names.get("where"),
        by=tuple(names_in(by)),
        edges=checked_edges(bins),
        ranks=checked_ranks(top=top, bottom=bottom),
        of_functions={role: each.first_fingerprint for role, each in functions.items()},
    )
    wanted = _variables_for(request, space)
    if not functions and variables is not None:
        warn_caller("variables has no effect here: it says what a function of a block is given")
    elif functions and variables is None:
        wanted += job_for(space, "rates", **asked).question.variables
    elif functions:
        wanted += parse_variables(variables, of_noise=not isinstance(space, Grid))
    _check_rounds_are_used(wanted, asked)
    inner = job_for(space, "rates", variables=wanted or ["rate"], **asked)
    return SummarySpace(inner, request).begun_with(inner, functions).cut(inner, None)


def frozen(function: Any, role: str) -> Any:
    from gridscan.summaries.functions import BlockFunction  # a name need not wait for the models

    return BlockFunction(function, role)


def summary_of(job_from: Callable[[Spec], Job], saved: Spec) -> Job:
    """The job again, with the `job_from` of the space that it visits."""
    request = Request.from_spec(saved)
    scan = {n: each for n, each in saved.items() if n not in (*request.spec, "partial")}
    inner = job_from(scan | {"kind": "scan"})
    space = SummarySpace(inner, request)
    space.per_sequence = saved.get("partial", {}).get("per_sequence", space.per_sequence)
    return space.cut(inner, saved)


def _is_a_function(given: Any) -> bool:
    return not isinstance(given, str) or ":" in given


def _variables_for(request: Request, space: Any) -> list[str]:
    """Those that it names. What is no axis or setting must be one."""
    axes = list(getattr(space, "axes", ()))
    parameters = () if isinstance(space, Grid) else axes
    columns = design.columns if (design := getattr(space, "_design", None)) else {}
    numbers = [name for name, values in columns.items() if values.dtype.kind != "U"]
    choices = CHOICES | NOISE_VARIABLES if parameters else CHOICES
    named = [(role, request.named(role)) for role in ROLES] + [("by", each) for each in request.by]
    variables = []
    for role, name in named:
        others = {"of": [*axes, *numbers], "where": [], "by": [*axes, "steps", *SETTING_AXES]}[role]
        if name is None or name in others:
            continue
        if (variable := variable_meant(name, parameters)) not in choices:
            raise InputError(
                f"{role} cannot be {name!r}; choose from {', '.join([*others, *choices])}"
            )
        if role == "where" and choices[variable].dtype is not np.bool_:
            raise InputError(
                f"where takes a truth value such as has_key, or a function of a block, not {name}"
            )
        variables.append(variable)
    return variables


def _check_rounds_are_used(variables: Collection[str], asked: Mapping[str, Any]) -> None:
    """Or the usual, asymptotic rate would pass for a finite key."""
    finite = {*FINITE_VARIABLES, "has_key", "key_per_pulse"}
    if asked.get("rounds") is not None and finite.isdisjoint(variables):
        raise InputError(
            f"rounds does not change {' or '.join(variables) or 'an axis'}; for a finite key, "
            "summarise key_per_round or key_length"
        )


class SummarySpace(PartialSpace):
    kind = "summary"

    def __init__(self, inner: Job, request: Request) -> None:
        question, axes = inner.question, inner.space.axes
        self._parameters = inner.spec.get("parameters", ())
        self._in_dataset = dict(zip(question.variables, inner.variables, strict=True))
        # Only the space's axes and its variables divide the points. Settings do so in any case.
        others = {*self._parameters, "steps", *SETTING_AXES} - axes.keys()
        by = {name: self._variable(name) for name in request.by if name not in others}
        self.classes = {
            variable: classes_of(self._in_dataset[variable], question.variables[variable], question)
            for name, variable in by.items()
            if name not in axes
        }
        dims = [name if name in axes else self._in_dataset[by[name]] for name in by]
        self.request = request = replace(request, by=tuple(dims))
        super().__init__(inner, dims, self._leading(inner.spec))
        self.spec |= request.spec
        self.remarks = [*self.remarks, *([f"where {request.where}"] if request.where else [])]
        self.users_functions: dict[str, Any] = {}
        self._settings = inner.coordinates()
        named = [*self.classes, *map(self.key_of, ROLES)]
        named = [name for name in named if name in question.variables]
        self.needed = list(question.variables if request.of_functions else dict.fromkeys(named))
        self.per_sequence = any(question.variables[name].per_sequence for name in named)
        self._check_size(inner)

    def _variable(self, name: str) -> str:
        return variable_meant(name, self._parameters)

    @property
    def axis_of_the_quantity(self) -> str | None:
        """If `of` is an axis, or a column of a design."""
        name = self.request.named("of")
        if name in self.inner.axes:
            return name
        is_a_column = any(name in names for names in self.inner.spec.get("design", {}).values())
        return ROW if is_a_column else None

    def quantity_along_its_axis(self) -> np.ndarray:
        columns = self.model.design.columns if self.model and self.model.design else {}
        return (self.inner.axes | columns)[self.request.of]

    def key_of(self, role: str) -> str:
        """Under which a piece has the values of `of` or `where`."""
        name = self.request.named(role)
        is_an_axis = role == "of" and self.axis_of_the_quantity
        return role if name is None or is_an_axis else self._variable(name)

    def _leading(self, spec: Spec) -> dict[str, xr.Variable]:
        leading, request = {str(each.dims[0]): each for each in self.classes.values()}, self.request
        if request.edges is not None:
            dim, numbers = own_name("bin", spec), np.arange(len(request.edges) - 1)
            leading[dim] = xr.Variable(dim, numbers, describe("number of the bin"))
        if request.ranks:
            dim, numbers = own_name("rank", spec), np.arange(max(request.ranks.values())) + 1
            leading[dim] = xr.Variable(dim, numbers, describe("rank"))
        return leading

    def _check_size(self, inner: Job) -> None:
        if (name := self.request.named("of")) in self._parameters and not self.axis_of_the_quantity:
            raise InputError(f"{name} has only one value, so there is nothing to summarise")
        if (count := math.prod(each.size for each in self.classes.values())) > MOST_CLASSES:
            raise InputError(
                f"the variables in by have {count:,} combinations, and the limit is "
                f"{MOST_CLASSES:,}"
            )
        if (size := self.result_bytes(inner)) > MOST_BYTES:
            raise InputError(
                f"this summary would take {size_text(size)}, and the limit is "
                f"{size_text(MOST_BYTES)}; ask for fewer groups, bins or ranks, or save a scan"
            )

    def begun_with(self, inner: Job, functions: Functions) -> SummarySpace:
        """For a new job. A few points show if the functions work, and if they keep the steps."""
        self.users_functions = dict(functions)
        if functions:
            box = {axis: np.arange(len(values))[:2] for axis, values in self.inner.axes.items()}
            found = pieces.values_in(box, self.inner, inner.question, self.needed)
            block = self.dataset_of(inner.question, box, found)
            for function in functions.values():
                self.per_sequence |= function.values_in(block, list(box)).ndim > len(box)
            self._check_size(inner)
        return self

    def cut(self, inner: Job, saved: Spec | None, *more: int) -> Job:
        super().cut(inner, saved, *more)
        self.spec["partial"]["per_sequence"] = self.per_sequence
        return Job(self, inner.question)

    def job_from(self, spec: Spec) -> Job:
        return summary_of(self.inner.job_from, spec)

    @property
    def functions(self) -> Functions:
        return {**self.inner.functions, **self.users_functions}

    def with_functions(self, functions: Functions, saved: xr.Dataset) -> SummarySpace:
        own = {n: each for n, each in functions.items() if n in self.request.of_functions}
        for role, function in own.items():
            if function.first_fingerprint != self.request.of_functions[role]:
                parts = json.loads(saved.attrs.get(f"gridscan_{role}_parts", "{}"))
                function.check_parts(function.first_parts, parts)
                raise function.changed("its fingerprint is not that of the dataset")
        space = super().with_functions({n: f for n, f in functions.items() if n not in own}, saved)
        assert isinstance(space, SummarySpace)
        space.users_functions = self.users_functions | own
        return space

    def annotated(self, dataset: xr.Dataset) -> xr.Dataset:
        for role, function in self.users_functions.items():
            dataset.attrs[f"gridscan_{role}_source"] = function.source or "not available"
            dataset.attrs[f"gridscan_{role}_parts"] = json.dumps(function.first_parts)
        return super().annotated(dataset)

    def declared(self, question: Question) -> dict[str, Variable]:
        request, spec = self.request, self.spec
        quantity = question.variables.get(self.key_of("of")) or Variable(request.of)
        if self.axis_of_the_quantity:
            quantity = Variable(**self.inner.meanings[request.of].attributes())
        classes = [str(each.dims[0]) for each in self.classes.values()]

        def result(long_name: str, dtype: type, *more: str, units: str = "1") -> Variable:
            along = self.along(*classes, *(own_name(dim, spec) for dim in more))
            return Variable(
                long_name, dtype, units=units, per_sequence=self.per_sequence, along=along
            )

        def real(what: str, *more: str) -> Variable:
            return result(f"{quantity.long_name}, {what}", np.float64, *more, units=quantity.units)

        declared = {"points": result("physical points that count", np.int64)}
        declared |= {name: real(name) for name in ("sum", "lowest", "highest")}
        if request.edges is not None:
            declared["histogram"] = result("points in the bin", np.int64, "bin")
        for end in request.ranks:
            declared[end] = real(f"from the {end}", "rank")
            declared[f"{end}_place"] = result("place among all the points", np.int64, "rank")
        return declared

    def least_points(self, question: Question) -> int:
        work = self.inner.workload(question)
        if work.pace != "quick" or self.request.of_functions:
            return work.least_points * (_WORTH_MERGING if work.pace == "quick" else 1)
        cheaper = _CHEAP_COLUMNS if self.needs_only_keys(question) else 1
        return work.least_points * _WORTH_MERGING * cheaper

    def results_in(self, question: Question, block: Block) -> Arrays:
        return Visit(self, question, block).results()

    def goes_by_columns(self, question: Question) -> bool:
        """Whether a point's column says if it is physical, and no function needs a whole block."""
        is_a_grid = isinstance(self.inner, GridSpace)
        return is_a_grid and not question.y_errors and not self.request.of_functions

    def is_symmetric(self, question: Question) -> bool:
        """Whether a column has the same values as its mirror image, in the mirror cases."""
        asked = {self.request.of, *self.kept, *self.classes.keys() - {"case"}}
        if not can_take(MIRROR_IMAGES, question.protocol_of_search):
            return False
        return has_mirror_images(self.inner.axes) and asked <= SYMMETRIC | {"s1", "s4"}

    def needs_only_keys(self, question: Question) -> bool:
        """Whether the points with no key are left out, or else are zeros that can be counted."""
        request = self.request
        if not self.goes_by_columns(question) or not has_its_keys_lowest(question):
            return False
        is_zero = request.of in ("net_rate", "has_key") and request.where is None
        are_counted = self.classes.keys() <= {"case"} and not request.ranks
        return request.where == "has_key" or (is_zero and are_counted)

    @property
    def witness(self) -> str | None:
        """A cheap variable that shows which points are physical, unless all are."""
        if not isinstance(self.inner, GridSpace):
            quantity = CHOICES.get(self.key_of("of"))
            return None if quantity and quantity.dtype is np.float64 else "s1"
        return "case" if "s2" in self.inner.axes or "y_errors" in self._settings else None

    def asking(self, question: Question, names: Collection[str]) -> Question:
        return (
            question
            if question.variables.keys() >= {*names}
            else question.asking([*question.variables, *names])
        )

    def dataset_of(self, question: Question, box: Block, values: Arrays) -> xr.Dataset:
        """What a user's function is given. It cannot change the values."""
        data = {}
        for name in self.needed:
            values[name].flags.writeable = False
            dims = (*question.lead(name), *box)
            data[self._in_dataset[name]] = (
                dims,
                values[name],
                {"units": question.variables[name].units},
            )
        # Each further coordinate would slow every operation of the function.
        coordinates = {n: each for n, each in self._settings.items() if n == "steps"}
        settings = {
            "f": question.f,
            "parties": question.parties,
            **(question.size.spec if question.size else {}),
        }
        coordinates |= {own_name(name, self.spec): each for name, each in settings.items()}
        coordinates |= {axis: self.inner.axes[axis][at] for axis, at in box.items()}
        return self.inner.annotated(xr.Dataset(data, coordinates))
