"""The values that the page shows: one slice of a dataset, read or else computed."""

import functools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.figures.slicing import design_columns, free_axes, job_of, with_declarations
from gridscan.models.design import ROW
from gridscan.scans.lazy import lazy_arrays
from gridscan.scans.provenance import is_current, untouched_origin

Positions = Mapping[str, Any]  # along each dimension, one position or an array of them

# A chunk can only be read whole, so a slice across the chunks of a store would read all of it.
_MOST_BYTES_READ = 64 << 20
_MOST_CHUNKS = 2000  # past this, Dask takes longer to find a slice's chunks than to read them


class Slices:
    """A scan, surface or link, whose variables and axes carry their declarations."""

    def __init__(self, dataset: xr.Dataset) -> None:
        job = job_of(dataset)
        if job is None or "partial" in job.spec:
            raise InputError("only a scan, a surface or a link can be explored; try plot or info")
        self.job, self._origin = job, untouched_origin(dataset, job.axes)
        self.is_current = is_current(json.loads(dataset.gridscan_job))
        self.dataset = with_declarations(dataset)
        self.dims = free_axes(self.dataset)
        self.columns = design_columns(self.dataset)
        self.axes = [n for n in self.dims if dataset.sizes[n] > 1 or (self.columns and n == ROW)]
        self.order = {name: np.argsort(self.dataset[name].values) for name in self.axes}
        self.sequences = self.dataset.steps.values.tolist() if "steps" in dataset.dims else []
        self.variables = [
            str(name)
            for name, array in self.dataset.items()
            if name != "missing"
            and array.dtype.kind in "bfi"
            and set(self.dims) <= set(array.dims) <= {*self.dims, "steps"}
        ]
        if not self.axes or not self.variables:
            raise InputError("there is nothing to explore: no variable varies along an axis")
        self.is_complete = "missing" not in dataset
        self.offered = self.variables  # in the menu
        is_as_saved = self._origin is not None and self._origin.saved
        # Its file, provided that `gridscan plot` would find the same values there.
        self.file = Path(dataset.encoding["source"]) if is_as_saved else None

    @property
    def fixed(self) -> list[str]:
        """In words, the axes that have just one value, and so no slider."""
        names = dict.fromkeys([*self.job.spec["grid"], *self.job.varied])
        held = (self.dataset[n] for n in names if n in self.dataset.coords and n not in self.axes)
        numbers = (each for each in held if each.size == 1 and each.dtype.kind in "fiu")
        return [f"{each.name} = {each.item():.9g}" for each in numbers]

    @property
    def share_computed(self) -> float:
        if not self._origin or not (missing := self._origin.missing):
            return 1.0
        return 1 - missing.blocks.points(missing.numbers) / self.job.points

    def job_has_point(self, point: Mapping[str, Any]) -> bool:
        """It may not, once the dataset's axes or steps have been renamed, added or dropped."""
        names = self.job.sequences.names
        has_its_steps = all(each in names for each in point.get("steps", "").split(",") if each)
        needed = {*self.job.axes, *self.job.spec.get("design", {}).get("parameters", ())}
        has_its_axes = set(self.dims) <= self.job.axes.keys() and needed <= point.keys()
        return has_its_steps and has_its_axes

    def texts_of(self, axis: str, positions: Any) -> list[str]:
        """Of some of its values. Each has enough digits to be found again on the axis."""
        values = self.dataset[axis].values
        if labels := self.dataset[axis].attrs.get("labels"):
            return [labels[values[position]] for position in positions]
        rising = values[self.order[axis]].astype(float)
        ranks = np.searchsorted(rising, values[positions])
        gaps = np.r_[0, np.diff(rising), 0]  # nothing may fall beyond an end
        allowed = 0.01 * np.minimum(gaps[ranks], gaps[ranks + 1])
        return list(map(_short_text, rising[ranks].tolist(), allowed.tolist()))

    def read(self, names: Sequence[str], positions: Positions) -> xr.Dataset:
        """With the attribute `recomputed`. Where a value is `missing`, it may also be `damaged`."""
        origin, source = self._origin, self.dataset
        can_recompute = origin is not None and origin.saved and self.job.can_compute
        if recomputed := can_recompute and self._is_slow_to_read(names, positions):
            source = self._computed_afresh
        marks = ["missing"] if "missing" in source and not origin else []
        marks += ["steps"] if self.sequences else []  # even if no variable depends on them
        found = source[[*names, *marks]].isel(positions, missing_dims="ignore")
        found = found.compute().assign_attrs(recomputed=recomputed)
        if not origin or not origin.missing:
            return found.assign(missing=found.get("missing", False), damaged=False)
        places = [positions[name] for name in self.job.axes]
        numbers = origin.missing.numbers_at(list(map(np.atleast_1d, places)))
        held = [name for name, each in zip(self.job.axes, places, strict=True) if not np.ndim(each)]
        blocks = xr.Variable(list(self.job.axes), numbers).squeeze(held)
        lacking = {"missing": origin.missing.numbers, "damaged": origin.missing.damaged}
        return found.assign(
            {n: (blocks.dims, np.isin(blocks, each)) for n, each in lacking.items()}
        )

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

    @functools.cached_property
    def _computed_afresh(self) -> xr.Dataset:
        lazy, saved = lazy_arrays(self.job, {}), self.dataset.drop_vars("missing", errors="ignore")
        return saved.copy(deep=False, data={name: lazy[str(name)] for name in saved})


def _short_text(value: float, allowed: float) -> str:
    texts = (f"{value:.{digits}g}" for digits in (6, 9, 12))
    return next((text for text in texts if abs(float(text) - value) <= allowed), repr(value))
