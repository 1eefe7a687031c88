"""The public functions for links."""

from typing import Any

import numpy as np
import xarray as xr

from gridscan.engine.in_memory import Chunks, as_dataset
from gridscan.engine.link_job import Link
from gridscan.protocol.finite import DEFAULT_EPSILON
from gridscan.protocol.link_parameters import PICKS
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.variables import describe


def link(
    distance: Any,
    steps: StepsLike = "B",
    f: Any = 1.0,
    *,
    parties: Any = None,
    source: str = "ghz",
    attenuation: Any = 0.2,
    extra_loss: Any = 0.0,
    detector_efficiency: Any = 0.8,
    dark_count: Any = 1e-7,
    misalignment: Any = 0.01,
    source_noise: Any = 0.0,
    brightness: Any = None,
    extra_distance: Any = None,
    pulses: Any = None,
    epsilon: Any = DEFAULT_EPSILON,
    pulse_rate: Any = None,
    bound: str = "paper",
    dtype: Any = "float64",
    lazy: bool = False,
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """The key of parties who are each `distance` km of fibre from a source.

    The `source` is `ghz`, by default for three `parties`, or `pairs` for two. `attenuation` is in
    dB/km, `extra_loss` in dB for each arm, `dark_count` for each detector and pulse, and
    `pulse_rate` in Hz. `extra_distance` lists further km for each party. Every other number may be
    an axis. Without a `brightness`, the pair source takes the best. With `pulses` the key is a
    forecast of a finite one, and without them it is asymptotic. `steps="best"` picks at each point
    from none, B to B6 and AD3 to AD12, and names its choice in `best_steps`.

    >>> print(f"{link(50).key_per_pulse.item():.3e}")
    1.627e-04
    """
    job = Link(
        {"distance": distance}, steps, f, parties=parties, source=source, attenuation=attenuation,
        extra_loss=extra_loss, detector_efficiency=detector_efficiency, dark_count=dark_count,
        misalignment=misalignment, source_noise=source_noise, brightness=brightness,
        extra_distance=extra_distance, pulses=pulses, epsilon=epsilon, pulse_rate=pulse_rate,
        bound=bound, dtype=dtype,
    )  # fmt: skip
    return _for_people(as_dataset(job, lazy, chunks, threads))


def _for_people(dataset: xr.Dataset) -> xr.Dataset:
    """With text for the codes of `best_steps`, and without a dimension for a single distance."""
    if "best_steps" in dataset:
        picks, about = np.array(PICKS), describe(dataset.best_steps.long_name)
        names = xr.apply_ufunc(
            picks.take, dataset.best_steps, dask="parallelized", output_dtypes=[picks.dtype]
        )
        dataset["best_steps"] = names.drop_attrs(deep=False).assign_attrs(about)
    return dataset.squeeze("distance") if dataset.sizes["distance"] == 1 else dataset


def reach(steps: StepsLike = "B", f: Any = 1.0, **options: Any) -> Any:
    """The distance in km at which the key of a `link` ends: 0 if it never starts, or infinite.

    The options are those of `link`. The result is a float, or a DataArray if there are several.

    >>> print(f"{reach(source='pairs'):.1f}")
    276.7
    """
    found = Link({"distance": 0}, steps, f, **options).reach("gridscan.reach").reach
    return found if found.ndim else found.item()
