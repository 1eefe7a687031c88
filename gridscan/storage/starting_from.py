"""Starting a job from a saved dataset: the points that they share are copied, and not computed."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan._version import VERSION
from gridscan.arrays.checks import Arrays
from gridscan.models.design import ROW, Design
from gridscan.question.keywords import PathLike
from gridscan.question.steps import parse_steps
from gridscan.scans.blocks import Region
from gridscan.scans.job import Job
from gridscan.scans.provenance import is_current, without_fingerprint
from gridscan.scans.recomputing import check_points
from gridscan.storage.description import UNVERIFIED_ATTRIBUTE, differences
from gridscan.storage.ledger import Ledger
from gridscan.storage.opening import open_checked
from gridscan.storage.paths import check_apart, existing

_NOT_SHARED = -1
_MOST_RECOMPUTED = 1024
_SHARE_RECOMPUTED = 0.05


def started_from(path: PathLike | None, job: Job, output: PathLike | None = None) -> Job:
    """The same job, which now takes what it can from the dataset at `path`."""
    if path is None:
        return job
    if "partial" in job.spec:
        raise InputError(f"a {job.kind} keeps no points, so it cannot start from another dataset")
    if output is not None:
        check_apart(path, output)
    opened = open_checked(path)
    dataset, description, edits = opened.dataset, opened.description, opened.edits
    try:
        if description and not is_current(description.spec):
            raise InputError("another release's formulas computed it, and values are never mixed")
        if not description:
            raise InputError("it is not a scan, a surface or a link")
        if not (earlier := job.like(description.spec)):
            changes = "; ".join(differences(description.spec, job.spec))
            raise InputError(f"it answers another question: {changes}")
        if doubt := edits.text or dataset.attrs.get(UNVERIFIED_ATTRIBUTE):
            raise InputError(f"its values are not known to be those of today's job, since {doubt}")
        saved = _Saved.shared_by(dataset, earlier, job)
        earlier = earlier.with_functions(job.space.functions, dataset)
        _check_data_files(existing(path), dataset, earlier, job)
        if job.space.model or dataset.attrs.get("gridscan_version") != VERSION:
            for positions in _samples(earlier):
                check_points(dataset, earlier, positions, path)
    except InputError as error:
        dataset.close()
        raise InputError(f"cannot start from {path}: {error}") from error.__cause__
    started = copy.copy(job)
    started.shortcut = saved.fill
    return started


def _check_data_files(path: Path, dataset: xr.Dataset, earlier: Job, job: Job) -> None:
    """Those that the model read beyond its probes, of which only a store's ledger knows."""
    if job.space.model and earlier.space.model and earlier.space.model.probed:
        entered = Ledger(path, dataset.attrs["gridscan_job_sha256"]).data_files()
        _, at_the_probes = earlier.space.model.probed
        if at_the_probes.files_vary and not entered:
            raise InputError(
                "its model reads other files at other points, and only the .zarr store that it "
                "was scanned into records them all"
            )
        job.space.model.check_files(entered)


def _samples(job: Job) -> Iterator[Region]:
    """For each axis, a small grid that is fine along that axis and coarse along the others.

    A change in a model may show in only a part of one parameter's range.
    """
    axes = len(job.shape)
    points = max(min(job.points * _SHARE_RECOMPUTED, _MOST_RECOMPUTED) / axes, 2)
    for close, length in enumerate(job.shape):
        counts = [int(max(points / length, 1) ** (1 / max(axes - 1, 1)))] * axes
        counts[close] = int(min(points, length))
        spread = zip(counts, job.shape, strict=True)
        yield tuple(np.unique((2 * np.arange(n) + 1) * size // (2 * n)) for n, size in spread)


@dataclass(frozen=True)
class _Saved:
    job: Job
    dataset: xr.Dataset  # without the dimensions along which the job has one value
    places: list[np.ndarray]  # for each position along each of the job's axes, that in the dataset
    rows: np.ndarray  # the same for its sequences
    other_sequences: Job | None

    @classmethod
    def shared_by(cls, dataset: xr.Dataset, earlier: Job, job: Job) -> "_Saved":
        theirs, ours = _values_along(earlier, dataset), _values_along(job, job.dataset(""))
        if changes := differences(_question(earlier, theirs), _question(job, ours)):
            raise InputError(f"it answers another question: {'; '.join(changes)}")
        if lacking := job.variables.keys() - earlier.variables.keys():
            raise InputError(f"it lacks {', '.join(sorted(lacking))}")

        places = {name: _places(ours[name], theirs[name]) for name in ours}
        for name, found in places.items():
            if (found == _NOT_SHARED).all():
                raise InputError(f"it shares no point with this job, whose {name} is different")
        held = {n: each[0] for n, each in places.items() if n not in job.axes and n != "steps"}
        other_sequences = None
        if new := ours["steps"][places["steps"] == _NOT_SHARED].tolist():
            other_sequences = Job(
                job.space, replace(job.question, sequences=parse_steps(new)), job.dtype
            )
        return cls(
            job=job,
            dataset=dataset.isel(held, missing_dims="ignore"),
            places=[places[name] for name in job.axes],
            rows=places["steps"],
            other_sequences=other_sequences,
        )

    def fill(self, region: Region, out: Arrays) -> None:
        positions = [
            np.arange(length)[part] for length, part in zip(self.job.shape, region, strict=True)
        ]
        places = [every[own] for every, own in zip(self.places, positions, strict=True)]
        shared = [np.flatnonzero(each != _NOT_SHARED) for each in places]
        if not all(map(len, shared)):
            return self.job.compute_into(region, out)

        def in_the_job(box: list[np.ndarray]) -> Region:
            return tuple(own[within] for own, within in zip(positions, box, strict=True))

        for box in _boxes_around(shared, places):
            crossed: Region = np.ix_(*box)
            for name, values in self.job.compute(in_the_job(box), out).items():
                out[name][..., *crossed] = values

        saved_places = [each[within] for each, within in zip(places, shared, strict=True)]
        by_sequence = [name for name in out if self.job.lead(name)]
        computed = {}
        if self.other_sequences and by_sequence:
            computed = self.other_sequences.compute(in_the_job(shared), by_sequence)
        for name, array in out.items():
            values = self._read(name, saved_places)
            if name not in by_sequence:
                array[np.ix_(*shared)] = values[0]
                continue
            array[np.ix_(np.flatnonzero(self.rows != _NOT_SHARED), *shared)] = values
            if name in computed:
                array[np.ix_(np.flatnonzero(self.rows == _NOT_SHARED), *shared)] = computed[name]

    def _read(self, name: str, places: list[np.ndarray]) -> np.ndarray:
        """With a first axis for the sequences that are shared, and then the axes of the job."""
        wanted: dict[str, Any] = {"steps": self.rows[self.rows != _NOT_SHARED]}
        wanted |= zip(self.job.axes, places, strict=True)
        saved = self.dataset[name].variable.isel(wanted, missing_dims="ignore").load()
        return saved.set_dims(list(wanted)).values


def _values_along(job: Job, dataset: xr.Dataset) -> Arrays:
    """Of the sequences and of everything else that can be an axis, whether it is one or not."""
    coordinates = job.dataset("").coords
    values = {
        name: np.atleast_1d(coordinates[name]) for name in job.meanings if name in coordinates
    }
    if "design" in job.spec and (design := Design.saved_in(dataset.coords, job.spec)):
        values[ROW] = design.settings_as_keys()  # wherever in its table a setting stands
        values = {name: each for name, each in values.items() if name not in design.columns}
    return values | {"steps": np.atleast_1d(job.spec.get("steps", "none"))}


def _question(job: Job, values: Arrays) -> dict[str, Any]:
    """What two jobs must have in common."""
    settings = {
        job.name_in_dataset(name): each
        for name, each in without_fingerprint(job.spec).items()  # the model is compared by itself
        if name not in ("grid", "variables", "parameters", "design_sha256")
    }
    if "design" in settings:
        settings["design"] = sorted(settings["design"]["parameters"])
    return settings | dict.fromkeys(values, "given")


def _places(wanted: np.ndarray, saved: np.ndarray) -> np.ndarray:
    order = np.argsort(saved)
    nearest = order[np.searchsorted(saved, wanted, sorter=order).clip(max=len(saved) - 1)]
    return np.where(saved[nearest] == wanted, nearest, _NOT_SHARED)


def _boxes_around(shared: list[np.ndarray], places: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
    """Each point that is not shared is in one: that of the first axis on which it is new."""
    for axis, along in enumerate(places):
        if len(new := np.flatnonzero(along == _NOT_SHARED)):
            yield [*shared[:axis], new, *(np.arange(len(each)) for each in places[axis + 1 :])]
