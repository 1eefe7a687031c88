"""How a dataset differs from its own description."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridscan.scans.provenance import SETTING_NAMES
from gridscan.storage.description import Description

EDITED_ATTRIBUTE = "gridscan_edited"
UNVERIFIED_ATTRIBUTE = "gridscan_unverified"


class Edits(NamedTuple):
    """Each entry says in words what differs from the job."""

    foreign: list[str]  # points or settings that are not the job's
    removed: list[str]
    added: list[str]
    is_a_copy: bool = False  # by another program, which may have changed any value

    @property
    def leave_the_job_whole(self) -> bool:
        return not self.foreign and not self.removed

    @property
    def changes(self) -> list[str]:
        return self.foreign + self.removed + self.added

    @property
    def text(self) -> str:
        copied = ["it is an unverified copy by another program"] if self.is_a_copy else []
        return "; ".join(self.changes + copied)


def edits_to(dataset: xr.Dataset, description: Description | None) -> Edits:
    edits = Edits([], [], [])
    if description is None:
        return edits
    variables, coordinates = dataset.variables, description.coordinates(dataset)
    for name, expected in coordinates.items():
        if name not in variables:
            if expected.ndim:
                edits.foreign.append(f"it has no coordinate {name}")
        elif not np.isin(saved := variables[name].values, expected).all():
            edits.foreign.append(f"{name} has values that are not its job's")
        elif not np.array_equal(saved, expected):
            repeats = name in dataset.dims and len(np.unique(saved)) < saved.size
            found = edits.foreign if repeats else edits.removed
            found.append(f"{name} was {'repeated' if repeats else 'cut or reordered'}")
    for name in SETTING_NAMES:
        if name in dataset.coords and name not in coordinates:
            edits.foreign.append(f"its job has no setting {name}")
    for name, stored in description.variables.items():
        if name not in variables:
            edits.removed.append(f"{name} was removed")
        elif not all(dim in stored.dims and dim in coordinates for dim in variables[name].dims):
            edits.foreign.append(f"{name} has a dimension that its job has not")
        elif variables[name].dims != stored.dims and not edits.removed:
            edits.removed.append(f"the dimensions of {name} were changed")
        elif variables[name].dtype != stored.dtype:
            edits.removed.append(f"{name} was turned into {variables[name].dtype}")
    added = (name for name in dataset.data_vars if name not in (*description.variables, "missing"))
    edits.added.extend(f"{name} was added" for name in added)
    return edits
