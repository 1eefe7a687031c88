"""The key that a source, fibres and detectors give.

A parameter that is `axis_like` may be one number, an array, or text such as "1e-9:1e-4:6:log". With
several values it becomes a dimension.
"""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Unpack

import xarray as xr

from gridscan.api.scans import in_memory, on_disk
from gridscan.evaluation.on_arrays import codes_as_text
from gridscan.links.pass_tables import link_with_its_pass
from gridscan.links.sources import DISTANCE, LinkOptions
from gridscan.links.space import reach_of
from gridscan.question.axes import AxisLike
from gridscan.question.docstrings import public
from gridscan.question.keywords import (
    EFFICIENCY_AXIS,
    STEPS_OR_CANDIDATES,
    InMemory,
    OnDisk,
    PathLike,
)
from gridscan.question.steps import StepsLike

_SHOWN = {"distance": DISTANCE, "steps": STEPS_OR_CANDIDATES, "f": EFFICIENCY_AXIS}


class LinkInMemory(LinkOptions, InMemory): ...


class LinkOnDisk(LinkOptions, OnDisk): ...


@public(**_SHOWN)
def link(
    distance: AxisLike,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    *,
    lazy: bool = False,
    **options: Unpack[LinkInMemory],
) -> xr.Dataset:
    """Compute the key of parties who are each joined to a source by a fibre.

    Returns
    -------
    xarray.Dataset
        `key_per_pulse` in bits, the `coincidences` per pulse, and the error rates `s1` and
        `pair_error`. The manual's page on variables lists what the options add to these.

    {Raises}

    See Also
    --------
    reach : The distance at which the key ends.

    Examples
    --------
    >>> print(f"{link(50).key_per_pulse.item():.3e}")
    1.627e-04
    """
    job = functools.partial(link_with_its_pass, distance, steps, f)
    dataset = in_memory(job, lazy=lazy, **options)
    if "best_steps" in dataset:
        dataset["best_steps"] = codes_as_text(dataset["best_steps"])
    return dataset.squeeze("distance") if dataset.sizes["distance"] == 1 else dataset


@public(**_SHOWN)
def write_link(
    path: PathLike,
    distance: AxisLike,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    **options: Unpack[LinkOnDisk],
) -> Path:
    """Compute a `link` into a file or a store.

    Returns
    -------
    pathlib.Path
        The output, which `open_dataset` opens.

    {Raises on disk}

    Examples
    --------
    >>> write_link("link.nc", "0:200:21", dark_count=[1e-7, 1e-6]).name
    'link.nc'
    """
    return on_disk(functools.partial(link_with_its_pass, distance, steps, f), path, **options)


@public(**_SHOWN)
def reach(
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    *,
    min_rate: float | None = None,
    **options: Unpack[LinkOptions],
) -> float | xr.DataArray:
    """Find the length of the arms at which the key of a link ends.

    Close to that distance a key can be far too small for any use, so give a `min_rate`.

    Returns
    -------
    float or xarray.DataArray
        The distance in km. It is 0 if the key never starts, and infinite if it never ends. Several
        sequences or values give a DataArray.

    {Raises}

    Examples
    --------
    >>> print(f"{reach(source='pairs'):.1f}")
    276.7
    """
    job = link_with_its_pass(0, steps, f, **options)
    found = reach_of(job, "gridscan.reach", min_rate).reach
    if job.space.assumes:
        found.attrs["comment"] += f". {job.space.assumes}"
    return found if found.ndim else found.item()
