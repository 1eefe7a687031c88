"""Noise thresholds for several sequences, parties, bounds and bases, as a dataset to be saved."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from gridscan.engine.provenance import SETTING_NAMES, with_provenance
from gridscan.protocol.finite import Size
from gridscan.protocol.noise_threshold import noise_thresholds, threshold_attributes
from gridscan.protocol.request import Request
from gridscan.protocol.steps import StepsLike
from gridscan.protocol.variables import STEPS_NAMES, describe, steps_coordinates


def threshold_table(
    steps: StepsLike,
    f: float,
    noise: str,
    command: str,
    *,
    bound: list[str],
    bases: list[int],
    parties: list[int],
    size: Size | None = None,
) -> xr.Dataset:
    """`threshold` over `steps` and the keywords, each a dimension only if there are several."""
    requests = [Request.for_thresholds(steps, f, each, size) for each in bound]
    sequences = requests[0].sequences
    choices: dict[str, list[Any]] = {"bound": bound, "bases": bases, "parties": parties}
    cells = itertools.product(requests, bases, parties)
    values = np.transpose(
        [noise_thresholds(request, m, noise, count) for request, count, m in cells]
    )
    each_steps = zip(*(request.sequences.each for request in requests), strict=True)
    exact = [[[one.exact or count == 3 for count in bases] for one in row] for row in each_steps]

    spec: dict[str, Any] = {"kind": "threshold", "steps": sequences.names, "f": requests[0].f}
    spec |= {"parties": parties, "noise": noise, "bases": bases if bases[1:] else bases[0]}
    spec |= size.spec if size else {}
    if bound != ["paper"] or bases[1:]:
        spec["bound"] = bound if bound[1:] else bound[0]
    values = values.reshape(-1, *map(len, choices.values()))
    coords = {name: (name, each, describe(SETTING_NAMES[name])) for name, each in choices.items()}
    table = xr.Dataset(
        {"threshold": (("steps", *choices), values, threshold_attributes(noise))},
        coords | {"exact": (("steps", "bound", "bases"), exact, describe(STEPS_NAMES["exact"]))},
    )
    table = table.isel({name: 0 for name, each in choices.items() if not each[1:]})
    table = table if sequences.listed else table.isel(steps=0)
    table = table.assign_coords(steps=steps_coordinates(sequences)["steps"])
    return with_provenance(table, spec, command)
