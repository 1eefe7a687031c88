"""Noise thresholds for several sequences and numbers of parties, as a dataset to be saved."""

import numpy as np
import xarray as xr

from gridscan.engine.job import provenance
from gridscan.protocol.noise_threshold import noise_thresholds, threshold_attributes
from gridscan.protocol.request import Request
from gridscan.protocol.variables import describe, steps_coordinates


def threshold_table(
    request: Request, parties: list[int], noise: str, bases: int, command: str
) -> xr.Dataset:
    """`threshold` over `steps` and `parties`, each a dimension only if there are several."""
    sequences = request.sequences
    values = np.transpose([noise_thresholds(request, count, noise, bases) for count in parties])
    spec = {"kind": "threshold", "steps": sequences.names, "f": request.f}
    spec |= {"parties": parties, "noise": noise, "bases": bases}
    table = xr.Dataset(
        {"threshold": (("steps", "parties"), values, threshold_attributes(noise))},
        {"parties": ("parties", parties, describe("number of parties"))},
        provenance(spec, command),
    )
    table = table if sequences.listed else table.isel(steps=0)
    table = table if len(parties) > 1 else table.isel(parties=0)
    return table.assign_coords(steps_coordinates(sequences, known_state=bases == 3))
