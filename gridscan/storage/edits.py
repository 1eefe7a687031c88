"""Whether a dataset still is what its job says, or was cut, joined or added to since."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridscan.engine.job import Job
from gridscan.engine.provenance import SETTING_NAMES
from gridscan.storage.schema import stored_type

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


def edits_to(dataset: xr.Dataset, job: Job | None) -> Edits:
    """Only a job on a grid says what its dataset must hold."""
    edits = Edits([], [], [])
    if job is None:
        return edits
    layout, variables = job.dataset(""), dataset.variables
    for name, expected in layout.coords.variables.items():
        if name not in variables:
            if expected.ndim:  # earlier releases saved fewer of the scalar coordinates
                edits.foreign.append(f"it has no coordinate {name}")
        elif not np.isin(saved := variables[name].values, expected.values).all():
            edits.foreign.append(f"{name} has values that are not its job's")
        elif variables[name].dims != expected.dims or not np.array_equal(saved, expected.values):
            repeats = name in dataset.dims and len(np.unique(saved)) < saved.size
            found = edits.foreign if repeats else edits.removed
            found.append(f"{name} was {'repeated' if repeats else 'cut or reordered'}")
    for name in SETTING_NAMES:
        if name in dataset.coords and name not in layout.variables:
            edits.foreign.append(f"its job has no setting {name}")
    for name, expected in layout.data_vars.variables.items():
        if name not in variables:
            edits.removed.append(f"{name} was removed")
        elif not set(variables[name].dims) <= set(expected.dims):
            edits.foreign.append(f"{name} has a dimension that its job has not")
        elif variables[name].dims != expected.dims and not edits.removed:
            edits.removed.append(f"the dimensions of {name} were changed")
        elif variables[name].dtype not in (expected.dtype, stored_type(expected.dtype)):
            edits.removed.append(f"{name} was turned into {variables[name].dtype}")
    edits.added.extend(f"{name} was added" for name in dataset.data_vars if name not in layout)
    return edits
