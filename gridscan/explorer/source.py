"""The values that the page shows: one slice of a dataset, or the whole answer at one point."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.engine.in_memory import untouched_origin
from gridscan.engine.kinds import job_from
from gridscan.figures.slicing import free_axes, job_of, with_declarations
from gridscan.question.settings import Axis
from gridscan.question.variables import CHOICES, Variable

Positions = Mapping[str, Any]  # along each dimension, one position or an array of them

# A chunk can only be read whole, so a slice across the chunks of a store would read all of it.
_MOST_BYTES_READ = 64 << 20
_MOST_CHUNKS = 2000  # past this, Dask takes longer to find a slice's chunks than to read them


class Source:
    """A scan, surface or link, whose variables and axes carry their declarations."""

    def __init__(self, dataset: xr.Dataset) -> None:
        if not isinstance(dataset, xr.Dataset):
            raise InputError(f"expected a Dataset, not {type(dataset).__name__}; see open_dataset")
        job = job_of(dataset)
        if job is None or not job.on_grid:
            raise InputError("only a scan, a surface or a link can be explored; try plot or info")
        self.job, self._origin = job, untouched_origin(dataset, job)
        self.dataset = with_declarations(dataset)
        self.dims = free_axes(self.dataset)
        self.axes = [name for name in self.dims if dataset.sizes[name] > 1]
        self.sequences = dataset.steps.values.tolist() if "steps" in dataset.dims else []
        self.variables = [
            str(name)
            for name, array in self.dataset.items()
            if name != "missing"
            and array.dtype.kind in "bfi"
            and set(self.dims) <= set(array.dims) <= {*self.dims, "steps"}
        ]
        if not self.axes or not self.variables:
            raise InputError("there is nothing to explore: no variable varies along an axis")

    def key_variable(self, shown: str) -> str | None:
        """The one that says where the key of the `shown` variable ends."""
        declared = {name: self.dataset[name].declared for name in self.variables}
        has_its_own = declared[shown].shows_key and not declared[shown].per_sequence
        if "has_key" in declared and not has_its_own:
            return "has_key"  # it is right even where a rate underflows
        telling = [name for name in (shown, *declared) if declared[name].shows_key]
        return telling[0] if telling else None

    def read(self, names: Sequence[str], positions: Positions) -> xr.Dataset:
        """With `missing` where nothing is computed yet, and the attribute `recomputed`."""
        origin = self._origin
        if (
            origin
            and self.job.can_compute
            and (not origin.saved or self._is_slow_to_read(names, positions))
        ):
            found = self._recompute(names, positions).assign_attrs(recomputed=origin.saved)
        else:
            # Its own `missing` is found by reading every variable, so the ledger's is preferred.
            marks = ["missing"] if "missing" in self.dataset and not origin else []
            found = self.dataset[[*names, *marks]].isel(positions, missing_dims="ignore")
            found = found.compute().assign_attrs(recomputed=False)
        if origin and origin.missing:
            gaps = origin.missing.cover(self._region(positions))
            return found.assign(
                missing=self._cut(xr.Variable(list(self.job.axes), gaps), positions)
            )
        return found.assign(missing=found.get("missing", False))

    def _is_slow_to_read(self, names: Sequence[str], positions: Positions) -> bool:
        size = 0
        for array in (self.dataset[name] for name in names):
            if array.data.npartitions > _MOST_CHUNKS:
                return True
            lengths = []
            for dim, chunks in array.chunksizes.items():
                touched = np.searchsorted(np.cumsum(chunks), positions[str(dim)], side="right")
                lengths.append(np.take(chunks, np.unique(touched)).sum())
            size += math.prod(lengths) * array.dtype.itemsize
        return size > _MOST_BYTES_READ

    def _recompute(self, names: Sequence[str], positions: Positions) -> xr.Dataset:
        found = self.dataset.coords.to_dataset().isel(positions)
        for name, values in self.job.compute(tuple(self._region(positions)), names).items():
            like = self.dataset[name]
            found[name] = self._cut(xr.Variable(like.dims, values, like.attrs), positions)
        return found

    def _region(self, positions: Positions) -> list[np.ndarray]:
        return [np.atleast_1d(positions[name]) for name in self.job.axes]

    def _cut(self, in_region: xr.Variable, positions: Positions) -> xr.Variable:
        """Without the dimensions that are held at one position."""
        held = {dim: 0 for dim in self.job.axes if not np.ndim(positions[dim])}
        return in_region.isel(held | {"steps": positions.get("steps", 0)}, missing_dims="ignore")


def answer_at(source: Source, positions: Positions) -> str:
    """The dataset's own values, any others that its job can add, and how to compute them."""
    own = source.read(source.variables, positions)
    point = {
        str(name): each.item()
        for name, each in own.coords.items()
        if isinstance(each.attrs.get("declared"), Axis) or name == "steps"
    }
    job = job_from(source.job.spec_at(point))
    assert job is not None
    fresh = job.compute((slice(None),) * len(job.axes)) if job.can_compute else {}
    values = {name: (each.item(), job.variables[name]) for name, each in fresh.items()}
    lines = [_where(source, own), *source.job.commands_at(point), ""]
    if own.missing and not fresh:
        return "\n".join([*lines, "This point is missing from the dataset."])
    if own.missing:
        lines += ["This point is missing from the dataset, and was computed just now.", ""]
    else:
        values |= {name: (own[name].item(), own[name].declared) for name in source.variables}

    width = max(map(len, values))
    declared_order = [*CHOICES, *values]
    for name in sorted(values, key=declared_order.index):
        value, variable = values[name]
        lines.append(f"{name:{width}}  {_in_words(value, variable):15}  {variable.long_name}")
    if "exact" in own.coords and not own.exact:
        lines += ["", "For these steps a rate may be a lower bound, and not the exact worst case."]
    return "\n".join(lines)


def _where(source: Source, point: xr.Dataset) -> str:
    held = [f"{name} = {point[name].item():.9g}" for name in source.dims]
    return ", ".join([*held, f"steps {point.steps.item()}"] if "steps" in point.coords else held)


def _in_words(value: Any, variable: Variable) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value != value or (variable.drawn == "classes" and value == variable.unphysical):
        return "unphysical"
    if variable.drawn == "classes":
        return "no key" if value == variable.no_key else variable.class_name(value)
    return f"{value:.9g}"
